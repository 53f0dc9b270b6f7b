//! Measures the inverter's time constant from rises as they happen.
//!
//! Over a stretch in which power rises, the area between cap and power, divided by the rise, is the
//! time constant if the cap led the inverter, and more if the sun held it back. So a small ratio
//! proves a quick inverter at once. A large one proves nothing by itself. While the lag is unknown,
//! the cap's lead is therefore halved in every other stretch: only a lagging inverter slows down in
//! proportion, and keeps its ratio. The test never lets power rise faster than it otherwise could.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Sample;

use crate::rise::RiseLimit;

/// A stretch counts if power rose by this share of what the limit allows.
const LEAST_RISE: f64 = 0.02;
/// So many stretches in a row must agree.
const AGREEING: usize = 4;
/// Ratios agree, and mean gaps differ, if the smaller is above, or below, this share of the larger.
const ALIKE: f64 = 0.85;
/// A ratio below this share of the window is a quick inverter's.
const PROVES_QUICK: f64 = 0.05;

#[derive(Default, Serialize, Deserialize)]
pub struct LagMeter {
    time_constant_s: Option<f64>,
    stretch: Option<Stretch>,
    /// The ratio and the mean gap of the latest stretches of one rise.
    recent: Vec<(f64, f64)>,
    halved: bool,
    /// A whole run of stretches has agreed on it, which noise does not bring about.
    #[serde(default)]
    is_sure: bool,
}

#[derive(Serialize, Deserialize)]
struct Stretch {
    first_w: f64,
    last_w: f64,
    last_sampled_s: f64,
    length_s: f64,
    unread_s: f64,
    area_ws: f64,
}

impl LagMeter {
    pub fn time_constant_s(&self) -> Option<f64> {
        self.time_constant_s
    }

    pub fn is_sure(&self) -> bool {
        self.is_sure
    }

    pub fn lead_share(&self) -> f64 {
        if self.halved { 0.5 } else { 1.0 }
    }

    /// `cap_w` has been in force for the last `elapsed_s`.
    pub fn observe(
        &mut self,
        limit: &RiseLimit,
        power: Sample,
        cap_w: Option<f64>,
        elapsed_s: f64,
    ) {
        let unbroken = cap_w.filter(|_| elapsed_s <= 3.0 * limit.period_s);
        if let Some((stretch, cap_w)) = self.stretch.as_mut().zip(unbroken) {
            stretch.area_ws += cap_w * elapsed_s;
            stretch.unread_s += elapsed_s;
            if power.sampled_s == stretch.last_sampled_s {
                return;
            }
            // Power is taken to have run straight between two readings, a step behind the cap.
            let rise_w = power.value - stretch.last_w;
            stretch.area_ws -=
                (stretch.last_w + rise_w / 2.0) * stretch.unread_s + rise_w * elapsed_s / 2.0;
            stretch.length_s += std::mem::take(&mut stretch.unread_s);
            (stretch.last_w, stretch.last_sampled_s) = (power.value, power.sampled_s);
            if stretch.length_s < limit.window_s - limit.period_s / 2.0 {
                return;
            }
            let (rise_w, length_s, area_ws) =
                (power.value - stretch.first_w, stretch.length_s, stretch.area_ws);
            if rise_w > LEAST_RISE * limit.w_per_s * length_s
                && area_ws > -PROVES_QUICK * limit.window_s * rise_w
            {
                self.learn(area_ws.max(0.0) / rise_w, area_ws / length_s, limit.window_s);
            } else {
                (self.recent, self.halved) = (Vec::new(), false);
            }
        }
        self.stretch = Some(Stretch {
            first_w: power.value,
            last_w: power.value,
            last_sampled_s: power.sampled_s,
            length_s: 0.0,
            unread_s: 0.0,
            area_ws: 0.0,
        });
    }

    fn learn(&mut self, ratio_s: f64, mean_gap_w: f64, window_s: f64) {
        if self.recent.len() == AGREEING {
            self.recent.remove(0);
        }
        self.recent.push((ratio_s, mean_gap_w));
        let (ratios, gaps): (Vec<_>, Vec<_>) = self.recent.iter().copied().unzip();
        let highest = ratios.iter().copied().fold(0.0, f64::max);
        let swings = gaps.windows(2).all(|pair| !alike(pair))
            && gaps.windows(3).all(|g| (g[1] > g[0]) == (g[1] > g[2]));
        let is_quick_throughout = highest < PROVES_QUICK * window_s;
        self.is_sure |=
            self.recent.len() == AGREEING && (is_quick_throughout || (alike(&ratios) && swings));
        self.time_constant_s = match self.time_constant_s {
            // One stretch may be noise, so a known lag falls only when a whole run of them says so.
            Some(known) if self.recent.len() == AGREEING => Some(known.min(highest)),
            None if ratio_s < PROVES_QUICK * window_s => Some(ratio_s),
            None if self.recent.len() == AGREEING && alike(&ratios) && swings => {
                Some(ratios.iter().sum::<f64>() / AGREEING as f64)
            }
            unchanged => unchanged,
        };
        self.halved = !self.halved;
    }
}

fn alike(values: &[f64]) -> bool {
    let highest = values.iter().copied().fold(0.0, f64::max);
    values.iter().all(|&value| value > ALIKE * highest)
}
