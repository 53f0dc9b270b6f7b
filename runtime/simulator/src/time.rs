//! The simulator's clock: whole microseconds, so that a year of steps adds up exactly.

use std::time::Duration;

/// A time since the Unix epoch, or a length of time.
pub type Micros = i64;

pub const SECOND: Micros = 1_000_000;
pub const HOUR: Micros = 3600 * SECOND;
pub const DAY: Micros = 24 * HOUR;

/// Saturates far enough below the largest value that adding it to a time cannot overflow.
pub fn micros(duration: Duration) -> Micros {
    duration.as_micros().min(1 << 60) as Micros
}

pub fn seconds(length: Micros) -> f64 {
    length as f64 / SECOND as f64
}

/// Instants at even intervals, such as the polls of a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recurring {
    /// Any one of the instants.
    pub anchor: Micros,
    /// At least a microsecond.
    pub every: Micros,
}

impl Recurring {
    /// The first of the instants that is `time` or later.
    pub fn at_or_after(&self, time: Micros) -> Micros {
        time + (self.anchor - time).rem_euclid(self.every)
    }

    /// The first of the instants that is later than `time`.
    pub fn after(&self, time: Micros) -> Micros {
        self.at_or_after(time + 1)
    }
}
