//! Sensor noise: white, Gaussian and seeded.
//!
//! Each channel has a stream of its own, so noise on one leaves that of the others as it was.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use sitewatt_config::Section;
use sitewatt_control::DeviceSpec;

/// Standard deviations by quantity, each in its channel's unit.
pub type Deviations = BTreeMap<String, f64>;

/// Reads a `noise` table, whose keys are quantities that some of `devices` report.
pub(crate) fn read<'a>(
    section: &mut Section,
    devices: impl IntoIterator<Item = &'a DeviceSpec>,
) -> Deviations {
    let mut table = section.table_or_empty("noise");
    let mut deviations = Deviations::new();
    for read in devices.into_iter().flat_map(|device| &device.reads).filter(|read| !read.series) {
        if let Some(deviation) = table.number(&read.name, 0.0..=1e10) {
            deviations.insert(read.name.clone(), deviation);
        }
    }
    table.finish();
    deviations
}

/// Random numbers that depend on the seed and the name, and on nothing else in the site.
pub(crate) fn random_stream(seed: u64, name: &str) -> fastrand::Rng {
    let mix = |seed: u64, byte| fastrand::Rng::with_seed(seed ^ u64::from(byte)).u64(..);
    fastrand::Rng::with_seed(name.bytes().fold(mix(seed, 0), mix))
}

pub(crate) struct Noise {
    deviation: f64,
    random: fastrand::Rng,
}

impl Noise {
    pub fn new(deviation: f64, seed: u64, channel: &str) -> Self {
        Self { deviation, random: random_stream(seed, channel) }
    }

    /// By the method of Box and Muller.
    pub fn draw(&mut self) -> f64 {
        let radius = (-2.0 * (1.0 - self.random.f64()).ln()).sqrt();
        self.deviation * radius * (TAU * self.random.f64()).cos()
    }
}
