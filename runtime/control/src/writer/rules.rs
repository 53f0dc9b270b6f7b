//! What a driver declares of its device, for the writer to keep to.
//!
//! Recordings store these types, so a new field needs `#[serde(default)]`.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// For one control. By default it is written at once when it changes, and never again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct WriteRules {
    /// How often a set-point is written again.
    pub refresh: Option<Duration>,
    /// Whether a release is refreshed too.
    pub refresh_release: bool,
    /// The device's own timer, which ends a set-point that is not refreshed.
    pub revert_after: Option<Duration>,
    pub flash: Option<FlashBudget>,
    /// The least time from one write to the next.
    pub min_gap: Duration,
    pub raise_gap: Option<RaiseGap>,
    /// What the driver leaves a device at that has no `fallback`, if it does not release it.
    #[serde(default)]
    pub default_fallback: Option<f64>,
}

/// For a set-point that the device keeps in flash. It outlasts a restart of the device.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FlashBudget {
    pub writes_per_day: u32,
    /// Whether the number is for all the device's controls together.
    pub shared: bool,
    /// A hash of all that decides what a set-point becomes in the device. While an edit leaves it
    /// the same, what is in the flash is still right.
    #[serde(default)]
    pub encoding: u32,
}

impl FlashBudget {
    /// `encoding` is any text that differs if a set-point would be written differently.
    pub fn new(writes_per_day: u32, shared: bool, encoding: &str) -> Self {
        let encoding = BuildHasherDefault::<DefaultHasher>::default().hash_one(encoding) as u32;
        Self { writes_per_day, shared, encoding }
    }
}

/// A longer wait before a limit is raised. Lowering it, or starting from a stop, does not wait.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct RaiseGap {
    pub gap: Duration,
    /// Below this limit the device is stopped.
    pub stopped_below: f64,
}

/// What a device needs beside its set-points. It is written only while the device is steered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Upkeep {
    /// Whether it needs a [`Write::Start`](crate::Write::Start) whenever it has been away.
    pub start: bool,
    /// How often it needs a [`Write::Heartbeat`](crate::Write::Heartbeat).
    pub heartbeat: Option<Duration>,
}
