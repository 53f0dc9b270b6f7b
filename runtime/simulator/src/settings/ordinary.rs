//! The delays of ordinary equipment, for the keys that a site file leaves out.

use std::time::Duration;

use sitewatt_config::Device;
use sitewatt_control::Kind;

/// The value of `key` under `[simulation.devices.<name>]`, if such a device has that delay.
pub fn ordinary_delay(device: &Device, key: &str) -> Option<Duration> {
    const SECOND: Duration = Duration::from_secs(1);
    let reads = || device.spec.reads.iter();
    // A short `max_age` says that the meter reports more often, and a slow poll hides its pace.
    let has_own_pace = device.poll <= SECOND && reads().all(|read| read.max_age >= 2 * SECOND);
    let millis = match (device.spec.kind, key) {
        (Kind::Grid | Kind::Circuit, "report_every") if has_own_pace => 1000,
        (Kind::Grid | Kind::Circuit, "report_delay") => 1500,
        (Kind::Pv | Kind::Battery, "dead_time") => 1500,
        (Kind::Pv | Kind::Battery | Kind::EvCharger, "lag") => 1000,
        (Kind::EvCharger, "dead_time") => 3000,
        (Kind::Load, "dead_time") => 500,
        _ => return None,
    };
    Some(Duration::from_millis(millis))
}
