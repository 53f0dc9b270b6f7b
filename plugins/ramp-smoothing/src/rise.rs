//! The cap that limits rises.
//!
//! The cap itself never climbs faster than the limit. Under a cloud it must also come down to near
//! the output, or the sun would find it far above. How near depends on the inverter:
//!
//! - A quick one may be given the lowest power of the last window plus one window's rise.
//! - One with a time constant τ trails a climbing cap by τ times the limit, so that is its lead.
//!   With less it would crawl, and with more it would rise too fast.
//!
//! While the cap is what holds the output, both bounds grow with the age of the reading, so the cap
//! climbs on between slow polls.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Sample;

use crate::dip::Dip;
use crate::lag::LagMeter;

/// An inverter is quick if its time constant is below this share of the window.
const QUICK: f64 = 0.1;
/// A reading that is low by so many times its noise does not yet pull the cap down.
const NOISE_ALLOWED: f64 = 2.0;
/// A cap in force that differs by less is the one that was asked for.
const ROUNDING_W: f64 = 1e-6;

pub struct RiseLimit {
    pub w_per_s: f64,
    pub window_s: f64,
    pub period_s: f64,
    pub rated_w: f64,
    /// From the site file.
    pub lag_s: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Cap {
    watts: Option<f64>,
    /// The chain just after this plugin, in the last step.
    left_w: Option<f64>,
    /// Time and power of the readings that may yet be the lowest of a window; both rising.
    troughs: VecDeque<(f64, f64)>,
    lag: LagMeter,
    /// The latest reading's time and power, and whether it was above the one before.
    #[serde(default)]
    latest: Option<(f64, f64, bool)>,
    #[serde(default)]
    dip: Dip,
}

impl Cap {
    /// Whether a higher priority has cut the cap to `applied_w`.
    pub fn was_lowered_to(&self, applied_w: f64) -> bool {
        self.left_w.is_some_and(|left| applied_w < left - ROUNDING_W)
    }

    /// Whether the output has taken half of the rise that it was offered since the reading before.
    fn is_climbing(&mut self, power: Sample, limit: &RiseLimit) -> bool {
        let Some((before_s, before_w, was_climbing)) = self.latest else {
            return self.latest.insert((power.sampled_s, power.value, false)).2;
        };
        if before_s == power.sampled_s {
            return was_climbing;
        }
        let offered_w = limit.w_per_s * limit.window_s.min(power.sampled_s - before_s);
        let climbing = power.value - before_w >= offered_w / 2.0;
        if climbing
            && !was_climbing
            && let Some(trough) = self.troughs.back_mut()
        {
            // The rise may have come only just now, and used up this window.
            trough.0 = trough.0.max(power.sampled_s - limit.period_s);
        }
        self.latest.insert((power.sampled_s, power.value, climbing)).2
    }

    /// Gives the lowest power since `since_s`. The latest reading counts however old it is.
    fn trough(&mut self, power: Sample, since_s: f64) -> f64 {
        if self.troughs.back().is_none_or(|&(sampled_s, _)| sampled_s != power.sampled_s) {
            self.troughs.truncate(self.troughs.partition_point(|&(_, watts)| watts < power.value));
            self.troughs.push_back((power.sampled_s, power.value));
        }
        while self.troughs.len() > 1 && self.troughs[0].0 < since_s {
            self.troughs.pop_front();
        }
        self.troughs[0].1
    }
}

impl RiseLimit {
    pub fn lag_s(&self, cap: &Cap) -> Option<f64> {
        self.lag_s.or(cap.dip.delay_s.filter(|_| !cap.lag.is_sure())).or(cap.lag.time_constant_s())
    }

    pub fn update(
        &self,
        cap: &mut Cap,
        power: Sample,
        applied_w: Option<f64>,
        pending_w: Option<f64>,
        now_s: f64,
        elapsed_s: f64,
    ) -> f64 {
        let power = Sample { value: power.value.max(0.0), ..power };
        cap.lag.observe(self, power, applied_w.or(cap.left_w), elapsed_s);
        // The cap that is set now shows in the next period's power.
        let age_s = now_s - power.sampled_s;
        let climbing = cap.is_climbing(power, self);
        let ahead_s = self.period_s + if climbing { age_s } else { age_s.min(self.period_s) };
        let trough = cap.trough(power, now_s + self.period_s / 2.0 - self.window_s);
        let near = match self.lag_s(cap) {
            Some(lag_s) if lag_s > QUICK * self.window_s => {
                power.value + self.w_per_s * (lag_s + ahead_s)
            }
            Some(_) => trough + self.w_per_s * self.window_s.max(ahead_s),
            None => trough + self.w_per_s * (self.window_s * cap.lag.lead_share()).max(ahead_s),
        };
        let cut_w = cap.dip.update(self, power, now_s, self.lag_s.is_none() && !cap.lag.is_sure());
        let is_slow = self.lag_s(cap).is_some_and(|lag_s| lag_s > QUICK * self.window_s);
        let near =
            cut_w.unwrap_or(near + if is_slow { NOISE_ALLOWED * cap.dip.noise_w } else { 0.0 });
        // Power that a higher priority has let through is not taken back.
        let raised =
            applied_w.filter(|&applied| cap.left_w.is_some_and(|left| applied > left + ROUNDING_W));
        let let_through = raised.map_or(0.0, |applied| applied.min(power.value));
        let climbed = cap.watts.map_or(f64::INFINITY, |watts| watts + self.w_per_s * elapsed_s);
        let watts = climbed.min(near).max(let_through).min(self.rated_w);
        (cap.watts, cap.left_w) = (Some(watts), Some(pending_w.map_or(watts, |p| p.min(watts))));
        watts
    }
}
