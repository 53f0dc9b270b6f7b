//! One limit, on a whole feeder or on one of its phases, and what the meter says of it.
//!
//! The room is worked out from a model, in which each device does what it is told. The meter has
//! the last word: an excess that outlasts every delay is taken off the room, and is given back
//! once the limit holds something back with as much to spare.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::LowPass;

/// An excess that has shrunk by this share is still being answered.
const SHRINKING: f64 = 0.1;
/// A limit counts as broken beyond these watts, and this share of itself.
const BROKEN_BY_W: f64 = 100.0;
const BROKEN_BY: f64 = 0.01;
const ALARM_AFTER_S: f64 = 40.0;
/// A limit that holds for less long is still broken.
const MENDED_AFTER_S: f64 = 10.0;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Bound {
    /// A limit tightens at once, and eases slowly.
    limit_w: Option<f64>,
    pub correction_w: f64,
    pub effect: Effect,
    miss: Option<Miss>,
    /// When it was first and last seen broken.
    broken_s: Option<[f64; 2]>,
    /// By how much it was last seen broken.
    pub broken_by_w: f64,
}

/// A stretch in which the meter has stayed on one side of the aim.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Miss {
    since_s: f64,
    first_w: f64,
    /// The nearest that it has come. It is positive beyond the limit.
    least_w: f64,
}

/// What has come of the last requests.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Effect {
    /// Some device is held back.
    pub binds: bool,
    /// Some device could be held back further.
    pub can_yield: bool,
}

pub struct Seen {
    /// How far the meter is beyond the limit.
    pub excess_w: f64,
    pub limit_w: f64,
    pub margin_w: f64,
    pub now_s: f64,
    /// By then the meter shows all that a request has done.
    pub settle_s: f64,
}

impl Bound {
    pub fn eased_w(&mut self, limit_w: f64, elapsed_s: f64, recovery_s: f64) -> f64 {
        let mut eased = LowPass::at(self.limit_w.unwrap_or(limit_w));
        *self.limit_w.insert(eased.update(limit_w, elapsed_s, recovery_s).min(limit_w))
    }

    pub fn observe(&mut self, seen: &Seen) {
        self.correct(seen);
        let is_broken = seen.excess_w > BROKEN_BY_W.max(BROKEN_BY * seen.limit_w);
        self.broken_s.take_if(|[_, last_s]| seen.now_s - *last_s > MENDED_AFTER_S);
        if is_broken {
            self.broken_s.get_or_insert([seen.now_s; 2])[1] = seen.now_s;
            self.broken_by_w = seen.excess_w;
        }
    }

    fn correct(&mut self, &Seen { excess_w, margin_w, now_s, settle_s, .. }: &Seen) {
        let (miss_w, effect) = (excess_w + margin_w, self.effect);
        let counts = match excess_w > 0.0 {
            true => effect.can_yield,
            false => effect.binds && self.correction_w > 0.0 && miss_w < 0.0,
        };
        self.miss.take_if(|miss| !counts || miss_w / miss.first_w < 1.0 - SHRINKING);
        if !counts {
            return;
        }
        let miss =
            self.miss.get_or_insert(Miss { since_s: now_s, first_w: miss_w, least_w: miss_w });
        miss.least_w = if miss_w.abs() < miss.least_w.abs() { miss_w } else { miss.least_w };
        if now_s - miss.since_s >= settle_s {
            (self.correction_w, self.miss) = ((self.correction_w + miss.least_w).max(0.0), None);
        }
    }

    pub fn stays_broken(&self) -> bool {
        self.broken_s.is_some_and(|[first_s, last_s]| last_s - first_s >= ALARM_AFTER_S)
    }

    /// Time that nobody has watched says nothing of the meter.
    pub fn interrupt(&mut self) {
        self.miss = None;
    }
}
