//! The gateway's two clocks.

use std::time::Instant;

use jiff::tz::TimeZone;
use sitewatt_config::Calendar;
pub use sitewatt_config::unix_s;
use sitewatt_control::Now;
use sitewatt_store::Stamp;

/// 1 January 2026. A gateway that has not yet been told the time shows something earlier.
pub const EARLIEST_PLAUSIBLE_UNIX_S: f64 = 1_767_225_600.0;
/// How long the gateway is taken to have been down when the calendar cannot tell.
const UNKNOWN_DOWNTIME_S: f64 = 86_400.0;

#[derive(Clone)]
pub struct Clock {
    started: Instant,
    /// The monotonic time at `started`. It goes on from the last run, since saved states hold it.
    origin_s: f64,
    calendar: Calendar,
}

impl Clock {
    pub fn resume(saved: Option<Stamp>, zone: TimeZone) -> Self {
        let origin_s = saved.map_or(0.0, |saved| {
            let downtime_s = unix_s() - saved.unix_s;
            let known = downtime_s >= 0.0 && saved.unix_s >= EARLIEST_PLAUSIBLE_UNIX_S;
            saved.monotonic_s + if known { downtime_s } else { UNKNOWN_DOWNTIME_S }
        });
        Self { started: Instant::now(), origin_s, calendar: Calendar::new(zone) }
    }

    pub fn set_zone(&mut self, zone: TimeZone) {
        self.calendar = Calendar::new(zone);
    }

    pub fn at(&self, instant: Instant) -> f64 {
        self.origin_s + instant.saturating_duration_since(self.started).as_secs_f64()
    }

    pub fn now(&mut self) -> Now {
        let Stamp { monotonic_s, unix_s } = self.stamp();
        let plausible = unix_s >= EARLIEST_PLAUSIBLE_UNIX_S;
        Now { monotonic_s, wall: plausible.then(|| self.calendar.wall(unix_s)).flatten() }
    }

    pub fn stamp(&self) -> Stamp {
        Stamp { monotonic_s: self.at(Instant::now()), unix_s: unix_s() }
    }
}
