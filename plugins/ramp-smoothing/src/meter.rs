//! Ramps at the connection point, where only what the site does not use of its PV shows.
//!
//! The meter is never followed directly, since it is late. The ramps act on the PV's own reading
//! less an estimate of the rest of the site.

use rest_of_site::{Flow, RestOfSite};
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Step;

use crate::{BATTERY, BATTERY_POWER, GRID, POWER, SETPOINT};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AtMeter {
    estimator: Option<RestOfSite>,
    pub used_w: f64,
}

impl AtMeter {
    /// What the site takes of the PV: its load, less what lower priorities have the battery give.
    /// It is 0 with no meter bound, and stays as it was while the meter is lost.
    pub fn update(&mut self, is_bound: bool, step: &Step) -> f64 {
        match step.sample(GRID) {
            _ if !is_bound => *self = Self::default(),
            None => self.estimator.iter_mut().for_each(RestOfSite::forget_readings),
            Some(meter) => {
                let flows = [
                    Flow::of_pv(step.sample(POWER), step.outcome(SETPOINT)),
                    Flow::of_battery(step.sample(BATTERY_POWER), step.outcome(BATTERY)),
                ];
                let rest_w = self.estimator.get_or_insert_default().update(step, meter, &flows);
                self.used_w = rest_w - step.pending(BATTERY).or_free(0.0);
            }
        }
        self.used_w
    }
}
