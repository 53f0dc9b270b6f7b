//! The time of a cycle.

use serde::{Deserialize, Serialize};

/// Slack for comparing sums of periods, which do not add up exactly in binary.
pub(crate) const TOLERANCE_S: f64 = 1e-6;

/// The two clocks at one instant.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Now {
    /// Seconds on a clock that never goes back. Ages, periods and filters use it.
    pub monotonic_s: f64,
    /// The calendar time, unless the clock is not yet plausible. Only schedules use it.
    pub wall: Option<Wall>,
}

/// Calendar time, with enough of the site's zone to work out local times in the days ahead.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Wall {
    pub unix_s: f64,
    pub utc_offset_s: i32,
    /// When the offset next changes; infinite if it never does.
    pub next_change_unix_s: f64,
    pub next_utc_offset_s: i32,
}

impl Now {
    /// An instant with no calendar time.
    pub fn monotonic(monotonic_s: f64) -> Self {
        Self { monotonic_s, wall: None }
    }

    pub fn unix_s(&self) -> Option<f64> {
        self.wall.map(|wall| wall.unix_s)
    }
}
