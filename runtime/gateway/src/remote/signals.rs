//! The channels that a party's commands can set, and how their values reach the cycle.

use std::time::Instant;

use sitewatt_config::{Provider, Site};
use sitewatt_drivers::Report;

/// Their whole names.
pub fn channels(site: &Site) -> Vec<String> {
    let devices = site.devices.iter().filter(|device| device.declared.provider == Provider::Orders);
    devices
        .flat_map(|d| d.spec.reads.iter().map(|read| format!("{}.{}", d.spec.name, read.name)))
        .collect()
}

pub fn reading(channel: &str, value: Option<f64>) -> Report {
    let (device, quantity) = channel.split_once('.').unwrap_or_default();
    let values = vec![(quantity.into(), value)];
    Report::Readings { device: device.into(), sampled: Instant::now(), values }
}
