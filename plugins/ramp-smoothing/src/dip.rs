//! Measures an inverter's whole delay with one small cut of its cap.
//!
//! With a dead time or a noisy reading, rises alone cannot tell a slow inverter from a slow sun.
//! Only the cap can make power fall on request, so the area between power and a cut cap, divided by
//! the cut, is the dead time plus the time constant. A cloud meanwhile makes it too short, which is
//! the safe side. The cut is made once, when output has crawled upwards for a while.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Sample;

use crate::rise::RiseLimit;

/// Of the rating, and of the reading's noise.
const CUT: f64 = 0.015;
const CUT_OVER_NOISE: f64 = 10.0;
/// Output crawls if over so many windows it rises by a share of the limit between these.
/// A window counts as a second at least, and the lower share shrinks with one that is shorter.
const CRAWL_WINDOWS: f64 = 15.0;
const CRAWL: std::ops::Range<f64> = 0.08..0.75;
/// The cut ends once only this share of it is left to follow, or after so long.
const FOLLOWED: f64 = 0.1;
const LONGEST_S: f64 = 20.0;
/// Readings that are further apart miss the fall, and no cut is made.
const LONGEST_GAP_S: f64 = 2.0;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Dip {
    pub delay_s: Option<f64>,
    is_done: bool,
    /// When the present stretch began, and the power then.
    stretch: Option<(f64, f64)>,
    crawls: bool,
    cut: Option<Cut>,
    /// The two latest readings' values, and the time of the last.
    latest: Option<([f64; 2], f64)>,
    gap_s: f64,
    /// About the median of how far a reading is from the line through its neighbours.
    pub noise_w: f64,
}

#[derive(Serialize, Deserialize)]
struct Cut {
    cap_w: f64,
    size_w: f64,
    since_s: f64,
    until_s: f64,
    area_ws: f64,
}

impl Dip {
    /// Gives the cap while it is cut. `is_needed` is false once the lag is known well enough.
    pub fn update(
        &mut self,
        limit: &RiseLimit,
        power: Sample,
        now_s: f64,
        is_needed: bool,
    ) -> Option<f64> {
        let is_new = self.note_noise(power, limit.rated_w);
        if let Some(cut) = &mut self.cut {
            let left_w = power.value - cut.cap_w;
            if is_new {
                cut.area_ws += left_w.max(0.0) * (power.sampled_s - cut.until_s).max(0.0);
                cut.until_s = power.sampled_s;
            }
            if left_w < FOLLOWED * cut.size_w {
                self.delay_s = Some(cut.area_ws / cut.size_w);
            } else if now_s - cut.since_s < LONGEST_S {
                return Some(cut.cap_w);
            }
            (self.cut, self.is_done) = (None, true);
        }
        let (since_s, from_w) = *self.stretch.get_or_insert((now_s, power.value));
        let stretch_s = CRAWL_WINDOWS * limit.window_s.max(1.0);
        if self.is_done || !is_needed || now_s - since_s < stretch_s {
            return None;
        }
        self.stretch = None;
        let size_w = (CUT * limit.rated_w).max(CUT_OVER_NOISE * self.noise_w);
        let share = (power.value - from_w) / (now_s - since_s) / limit.w_per_s;
        // One stretch may only have caught the start of a rise.
        let crawls = (CRAWL.start * limit.window_s.min(1.0)..CRAWL.end).contains(&share);
        let crawled_before = std::mem::replace(&mut self.crawls, crawls);
        let cap_w = power.value - size_w;
        if !(crawled_before && self.crawls && cap_w > 0.0 && self.gap_s <= LONGEST_GAP_S) {
            return None;
        }
        self.cut = Some(Cut { cap_w, size_w, since_s: now_s, until_s: now_s, area_ws: 0.0 });
        Some(cap_w)
    }

    /// Says whether the reading is a new one.
    fn note_noise(&mut self, power: Sample, rated_w: f64) -> bool {
        const STEP: f64 = 0.1;
        const LEAST: f64 = 1e-5;
        let ([older_w, last_w], last_s) = self.latest.unwrap_or(([power.value; 2], f64::MIN));
        if last_s == power.sampled_s {
            return false;
        }
        self.gap_s = (power.sampled_s - last_s).min(LONGEST_S);
        self.latest = Some(([last_w, power.value], power.sampled_s));
        let off_line_w = (last_w - f64::midpoint(older_w, power.value)).abs();
        let step_w = STEP * self.noise_w.max(LEAST * rated_w);
        self.noise_w += (off_line_w - self.noise_w).clamp(-step_w, step_w);
        true
    }
}
