//! Which of a charger's phases its car is drawing on.

/// A car that draws less on its fullest phase shows nothing of the phases that it has.
const CLEAR_A: f64 = 4.0;
/// A phase is in use from this share of the fullest one's current.
const IN_USE: f64 = 0.25;
/// Currents that explain less of the charger's power than this are not all of them.
const EXPLAINED: f64 = 0.75;

/// None unless the charger's currents show it clearly.
pub fn phases_in_use(amps: [Option<f64>; 3], watts: f64, volts: f64) -> Option<[bool; 3]> {
    let amps = amps.map(|amps| amps.map_or(0.0, f64::abs));
    let fullest_a = amps.into_iter().fold(0.0, f64::max);
    let explains = volts * amps.iter().sum::<f64>() >= EXPLAINED * watts.abs();
    (fullest_a >= CLEAR_A && explains).then(|| amps.map(|amps| amps >= IN_USE * fullest_a))
}
