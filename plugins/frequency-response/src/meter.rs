//! A response at the connection point: the device also makes up for what the rest of the site does
//! meanwhile, so that the meter moves by the response and by nothing else.

use rest_of_site::{Flow, RestOfSite};
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Step;

use crate::{GRID, POWER, SETPOINT};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AtMeter {
    estimator: RestOfSite,
    /// What the site draws beside the device. It stays as it was while the meter is lost.
    rest_w: Option<f64>,
}

impl AtMeter {
    /// Gives by how much the rest of the site has risen since the last step.
    pub fn update(&mut self, is_pv: bool, step: &Step) -> f64 {
        let Some(meter) = step.sample(GRID) else {
            self.estimator.forget_readings();
            return 0.0;
        };
        let flow = if is_pv { Flow::of_pv } else { Flow::of_battery };
        let flows = [flow(step.sample(POWER), step.outcome(SETPOINT))];
        let rest_w = self.estimator.update(step, meter, &flows);
        self.rest_w.replace(rest_w).map_or(0.0, |before_w| rest_w - before_w)
    }

    pub fn rest_w(&self) -> f64 {
        self.rest_w.unwrap_or(0.0)
    }
}
