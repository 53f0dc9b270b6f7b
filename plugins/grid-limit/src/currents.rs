//! Gives a meter's currents their direction. Many meters report them with no sign, and `invert`
//! then makes them all negative.
//!
//! | Currents  | Phases' powers | Total, in A | Read as     | Because                          |
//! |-----------|----------------|-------------|-------------|----------------------------------|
//! | 20, 16, 1 | -, +, +        | Any         | -20, 16, 1  | Each has the sign of its power   |
//! | 9, 9, 9   | Not given      | -27         | -9, -9, -9  | They go the way of the total     |
//! | 20, 16, 1 | Not given      | -3          | -20, 16, 1  | No other signs add up to it      |

/// Reactive current makes a sum too large by up to this share, though all phases go one way.
const REACTIVE: f64 = 0.4;
/// Mixed signs are believed if they come this near to the total, as a share of all the current.
const EXPLAINS: f64 = 0.1;

/// A phase that the meter lacks has 0 A. `total_a` is its power over the voltage.
pub fn directed(amps: [f64; 3], powers_w: [Option<f64>; 3], total_a: Option<f64>) -> [f64; 3] {
    let powers_w = powers_w.map(|watts| watts.filter(|watts| *watts != 0.0));
    // A map may have turned the total round, and not its phases.
    let sum_w = powers_w.into_iter().sum::<Option<f64>>().zip(total_a);
    let turn = if sum_w.is_some_and(|(sum_w, total_a)| sum_w * total_a < 0.0) { -1.0 } else { 1.0 };
    let amps =
        [0, 1, 2].map(|it| powers_w[it].map_or(amps[it], |watts| amps[it].copysign(turn * watts)));
    let is_mixed = amps.iter().any(|it| *it > 0.0) && amps.iter().any(|it| *it < 0.0);
    let Some(total_a) = total_a.filter(|total_a| *total_a != 0.0 && !is_mixed) else { return amps };
    let gross_a: f64 = amps.iter().map(|it| it.abs()).sum();
    let miss_a = |signed: &[f64; 3]| (signed.iter().sum::<f64>() - total_a).abs();
    let uniform = amps.map(|it| it.copysign(total_a));
    if miss_a(&uniform) <= REACTIVE * gross_a || powers_w.iter().any(Option::is_some) {
        return uniform;
    }
    let signed =
        |mask: u8| [0, 1, 2].map(|it| if mask >> it & 1 == 0 { 1.0 } else { -1.0 } * amps[it]);
    let best = (0..8).map(signed).min_by(|a, b| miss_a(a).total_cmp(&miss_a(b)));
    best.filter(|best| miss_a(best) <= EXPLAINS * gross_a).unwrap_or(uniform)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_above_holds_and_signed_currents_stay() {
        let (mixed, none) = ([20.0, 16.0, 1.0], [None; 3]);
        assert_eq!(directed(mixed, [-4600.0, 3680.0, 230.0].map(Some), None), [-20.0, 16.0, 1.0]);
        let turned = [4600.0, -3680.0, -230.0].map(Some);
        assert_eq!(directed(mixed, turned, Some(-3.0)), [-20.0, 16.0, 1.0]);
        assert_eq!(directed([9.0; 3], none, Some(-27.0)), [-9.0; 3]);
        assert_eq!(directed(mixed, none, Some(-3.0)), [-20.0, 16.0, 1.0]);
        assert_eq!(directed([-9.0; 3], none, Some(19.0)), [9.0; 3]);
        assert_eq!(directed([5.0, -9.0, 1.0], none, Some(8.0)), [5.0, -9.0, 1.0]);
    }
}
