//! The `[recorder]` table.

use std::time::Duration;

use crate::Section;
use crate::site::{DAY, DISK_BYTES};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RecorderSettings {
    /// How much of the past is kept, memory allowing.
    pub before: Duration,
    /// How long after an alarm its recording is saved.
    pub after: Duration,
    pub memory_bytes: u64,
    /// For the recordings of alarms. With 0 none is saved.
    pub disk_bytes: u64,
}

impl RecorderSettings {
    pub(crate) fn read(mut section: Section<'_>) -> Self {
        let seconds = Duration::from_secs;
        let settings = Self {
            before: section.duration("before", seconds(1)..=DAY).unwrap_or(seconds(300)),
            after: section.duration("after", seconds(0)..=seconds(3600)).unwrap_or(seconds(10)),
            memory_bytes: section.size("memory", 64 << 10..=256 << 20).unwrap_or(1 << 20),
            disk_bytes: section.size("disk", DISK_BYTES).unwrap_or(64 << 20),
        };
        section.finish();
        settings
    }
}
