//! The gateway's two clocks.

use std::time::Instant;

use jiff::tz::TimeZone;
use sitewatt_config::Calendar;
pub use sitewatt_config::unix_s;
use sitewatt_control::Now;
use sitewatt_store::Stamp;

/// 1 January 2026. A gateway that has not yet been told the time shows something earlier.
const EARLIEST_PLAUSIBLE_UNIX_S: f64 = 1_767_225_600.0;
/// How long the gateway is taken to have been down when the calendar cannot tell.
const UNKNOWN_DOWNTIME_S: f64 = 86_400.0;

#[derive(Clone)]
pub struct Clock {
    started: Instant,
    /// The monotonic time at `started`. It goes on from the last run, since saved states hold it.
    origin_s: f64,
    calendar: Calendar,
}

pub fn is_plausible(unix_s: f64) -> bool {
    unix_s >= EARLIEST_PLAUSIBLE_UNIX_S
}

/// The monotonic time now, in a run that follows the one which saved the stamp.
fn resumed_s(saved: Stamp, unix_s: f64) -> f64 {
    let downtime_s = unix_s - saved.unix_s;
    let is_known = downtime_s >= 0.0 && is_plausible(saved.unix_s);
    saved.monotonic_s + if is_known { downtime_s } else { UNKNOWN_DOWNTIME_S }
}

impl Clock {
    pub fn resume(saved: Option<Stamp>, zone: TimeZone) -> Self {
        let origin_s = saved.map_or(0.0, |saved| resumed_s(saved, unix_s()));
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
        Now {
            monotonic_s,
            wall: is_plausible(unix_s).then(|| self.calendar.wall(unix_s)).flatten(),
        }
    }

    pub fn stamp(&self) -> Stamp {
        Stamp { monotonic_s: self.at(Instant::now()), unix_s: unix_s() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAVED: Stamp = Stamp { monotonic_s: 500.0, unix_s: 1.8e9 };

    #[test]
    fn monotonic_time_goes_on_by_the_time_that_the_gateway_was_down() {
        assert_eq!(resumed_s(SAVED, SAVED.unix_s), 500.0);
        assert_eq!(resumed_s(SAVED, SAVED.unix_s + 90.0), 590.0);
    }

    #[test]
    fn a_downtime_that_the_calendar_cannot_tell_counts_as_a_day() {
        let saved_unset = Stamp { unix_s: 40.0, ..SAVED };
        for (saved, now) in
            [(SAVED, SAVED.unix_s - 1.0), (SAVED, 40.0), (saved_unset, 1.8e9), (saved_unset, 50.0)]
        {
            assert_eq!(resumed_s(saved, now), 500.0 + 86_400.0, "{saved:?} at {now}");
        }
    }
}
