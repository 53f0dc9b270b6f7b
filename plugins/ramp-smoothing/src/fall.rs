//! The battery's part: it fills the gap between falling PV and a line that falls at the limit.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Device, Refusal};

/// Recharging takes at most this share of the battery's charge rating, and of the PV's power.
const RECHARGE_SHARE: f64 = 0.2;
/// It fades out over the last points of charge, so that its end is no step.
const RECHARGE_FADE_SOC: f64 = 5.0;

pub struct FallLimit {
    w_per_s: f64,
    max_discharge_w: f64,
    max_charge_w: f64,
    recharge_to_soc: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Cushion {
    /// PV and battery together.
    combined_w: Option<f64>,
}

impl FallLimit {
    pub fn new(battery: &Device, w_per_s: f64, recharge_to_soc: f64) -> Result<Self, Refusal> {
        let (max_discharge_w, max_charge_w) = (battery.max_discharge_w()?, battery.max_charge_w()?);
        Ok(Self { w_per_s, max_discharge_w, max_charge_w, recharge_to_soc })
    }

    /// The power to add to the battery's. With no `soc` it is not recharged.
    ///
    /// `cut_to_w` is a cap that a higher priority has set. Such a fall is wanted, and is let be.
    pub fn update(
        &self,
        cushion: &mut Cushion,
        pv_w: f64,
        cut_to_w: Option<f64>,
        soc: Option<f64>,
        elapsed_s: f64,
    ) -> f64 {
        let need = soc
            .map_or(0.0, |soc| ((self.recharge_to_soc - soc) / RECHARGE_FADE_SOC).clamp(0.0, 1.0));
        let recharge_w = need * RECHARGE_SHARE * self.max_charge_w.min(pv_w.max(0.0));
        let line_w = cushion.combined_w.map_or(pv_w, |last| last - self.w_per_s * elapsed_s);
        let line_w = line_w.min(pv_w + self.max_discharge_w).min(cut_to_w.unwrap_or(f64::INFINITY));
        *cushion.combined_w.insert(line_w.max(pv_w - recharge_w)) - pv_w
    }
}
