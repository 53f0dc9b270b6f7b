//! The rest of the site: the meter's reading less what the steered devices did.
//!
//! Meter and devices report at different moments. When a car starts, whichever reports first makes
//! the rest seem to jump by the car's power, until the other has reported too:
//!
//! | Reported last | Meter | Charger | The rest seems | The charger is taken to draw |
//! |---------------|-------|---------|----------------|------------------------------|
//! | Both          | 500   | 0       | 500            | 0                            |
//! | The meter     | 11500 | 0       | 11500          | 11000                        |
//! | The charger   | 11500 | 11000   | 500            | 11000                        |
//!
//! So until both have reported again, a jump is put down to the chargers as far as they could have
//! caused it. A meter that shows an overload is believed at once.

use serde::{Deserialize, Serialize};

use crate::devices::Flows;

/// A smaller change is believed at once.
const JUMP_W: f64 = 250.0;
/// For a charger that reports rarely.
const LONGEST_DOUBT_S: f64 = 15.0;
/// A car may pass its set-point by this share, and the load may move meanwhile.
const TOLERANCE: f64 = 0.05;

/// As last believed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Rest {
    watts: f64,
    chargers_w: f64,
    doubted_since_s: Option<f64>,
}

/// A reading of the meter, and what goes with it.
pub struct Reading {
    pub meter_w: f64,
    /// When the meter measured it, and the devices' flows then.
    pub moment_s: f64,
    pub flows: Flows,
    /// Now, less the meter's delay.
    pub now_s: f64,
    /// Readings of one poll come within this of each other.
    pub slack_s: f64,
    /// The most that the chargers may be drawing.
    pub allowed_w: f64,
    /// How far the import is past its limit.
    pub overload_w: f64,
}

pub struct Verdict {
    /// What the chargers are taken to have drawn, while their readings are in doubt.
    pub chargers_w: Option<f64>,
    /// An inverter's reading of the same poll may still be on its way.
    pub is_provisional: bool,
}

impl Rest {
    pub fn of(reading: &Reading) -> Self {
        let watts = reading.meter_w + reading.flows.given_w();
        Self { watts, chargers_w: reading.flows.chargers_w, doubted_since_s: None }
    }

    pub fn judge(&mut self, reading: &Reading) -> Verdict {
        let Reading { flows, now_s, .. } = *reading;
        let jump_w = Self::of(reading).watts - self.watts;
        let since_s = *self.doubted_since_s.get_or_insert(now_s);
        let awaits = |read_s: Option<f64>, patience_s: f64| {
            let is_behind = read_s.is_some_and(|read_s| read_s.min(reading.moment_s) < since_s);
            jump_w.abs() > JUMP_W && is_behind && now_s - since_s < patience_s
        };
        let most_w = (1.0 + TOLERANCE) * reading.allowed_w.max(self.chargers_w);
        let drawn_w = (flows.chargers_w + jump_w).min(most_w.max(flows.chargers_w));
        let drawn_w = drawn_w.max(flows.chargers_w.min(self.chargers_w).min(0.0));
        let is_overload = reading.overload_w > TOLERANCE * (drawn_w - flows.chargers_w).abs();
        let doubts_chargers = awaits(flows.chargers_read_s, LONGEST_DOUBT_S) && !is_overload;
        let is_provisional = awaits(flows.inverters_read_s, reading.slack_s);
        if !doubts_chargers && !is_provisional {
            *self = Self::of(reading);
        }
        Verdict { chargers_w: doubts_chargers.then_some(drawn_w), is_provisional }
    }
}
