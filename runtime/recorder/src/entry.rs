//! One input of the engine, as it is stored.
//!
//! Entries are in postcard's encoding, which numbers the variants: a new one goes at the end, and
//! an old one never changes. Channels and controls are places in the lists of the checkpoint in
//! force.

use serde::{Deserialize, Serialize};
use sitewatt_control::{Call, DriverChange, DriverId, Feedback, Now};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Entry {
    /// The sample time of the readings that follow.
    Sampled(f64),
    Reading(usize, Option<f64>),
    /// The channel's last value again.
    Unchanged(usize),
    /// Start, end and value of each slot.
    Series(usize, Vec<[f64; 3]>),
    Problem {
        device: String,
        problem: Option<String>,
    },
    /// For the cycles that follow: the offset from UTC, when it changes, and to what.
    Zone(i32, f64, i32),
    /// What the next cycle makes of a control, and later ones too: value, lower and upper bound.
    Setpoint(usize, [Option<f64>; 3]),
    Cycle {
        monotonic_s: f64,
        unix_s: Option<f64>,
    },
    /// A plugin's job or restart has ended. A replay computes a result anew, but not a fault.
    Finished {
        plugin: String,
        fault: Option<String>,
    },
    StatesSaved,
    Hold {
        control: String,
        value: Option<f64>,
        duration_s: f64,
        monotonic_s: f64,
    },
    /// Format 1 only: the next configuration takes over, without the readings of these devices.
    Swap {
        forgotten: Vec<String>,
    },
    // The rest came with format 2.
    /// The next configuration takes over.
    Reconfigure(Vec<(String, DriverChange)>),
    Driver {
        driver: DriverId,
        feedback: Feedback,
        at_s: f64,
    },
    Tick(f64),
    Stop(f64),
    /// Of one plugin.
    StateSaved(String),
    Stalled(f64),
    Command {
        call: Call,
        now: Now,
    },
}

/// Equal only if every bit is.
pub(crate) fn same_bits(first: Option<f64>, second: Option<f64>) -> bool {
    first.map(f64::to_bits) == second.map(f64::to_bits)
}

pub(crate) fn same_setpoint(first: [Option<f64>; 3], second: [Option<f64>; 3]) -> bool {
    first.into_iter().zip(second).all(|(first, second)| same_bits(first, second))
}

pub(crate) fn setpoint(setpoint: sitewatt_control::Setpoint) -> [Option<f64>; 3] {
    let sitewatt_control::Pending { value, min, max } = setpoint.into();
    [value, min, max]
}
