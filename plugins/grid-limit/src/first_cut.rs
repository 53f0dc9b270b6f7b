//! An export limit that is broken from the very first reading.
//!
//! A meter that is still beyond the limit after the PV has followed a cut may be late. But it may
//! also be at the end of its range, and then waiting out each possible delay would take minutes. So
//! until the limit has held once, such a meter is taken at its word. If it was only late, that costs
//! some seconds of sun.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Sample;

/// By then the PV has been cut to nothing, if that was needed.
const LONGEST_S: f64 = 30.0;
/// A meter that is beyond the limit by these watts, or this share of it, may only be noisy.
const NEAR_W: f64 = 100.0;
const NEAR: f64 = 0.02;
/// PV has followed a cut once it is above its cap by less than this share of the export.
const UNFOLLOWED: f64 = 0.01;
/// Readings of one round of polls are closer together than this.
const ONE_POLL_S: f64 = 0.5;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FirstCut {
    is_over: bool,
    /// The times of the first reading, and of the last that was taken at its word.
    taken_s: Option<[f64; 2]>,
}

impl FirstCut {
    /// Whether to start the estimate afresh from this reading. `pv` is the sum of its readings.
    pub fn starts_afresh(
        &mut self,
        meter: Sample,
        limit_w: Option<f64>,
        pv: Sample,
        cap_w: Option<f64>,
    ) -> bool {
        let [first_s, last_s] = self.taken_s.get_or_insert([meter.sampled_s; 2]);
        let is_within = |watts: f64, most_w: f64| watts <= most_w + NEAR_W.max(NEAR * most_w);
        self.is_over |= limit_w.is_none_or(|limit_w| is_within(-meter.value, limit_w))
            || meter.sampled_s - *first_s > LONGEST_S;
        let is_new = meter.sampled_s > (*last_s + ONE_POLL_S).max(pv.sampled_s - ONE_POLL_S);
        let has_followed =
            cap_w.is_some_and(|cap_w| pv.value <= cap_w + NEAR_W - UNFOLLOWED * meter.value);
        let starts = !self.is_over && is_new && has_followed && pv.value > NEAR_W;
        *last_s = if starts { meter.sampled_s } else { *last_s };
        starts
    }
}
