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
    event: Option<Event>,
}

/// The device's power when a response began, and the lowest and highest that it was asked for since.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Event {
    from_w: f64,
    lowest_w: f64,
    highest_w: f64,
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

    /// How far the device has moved for this plugin, with all that it makes up for. A battery's plugin
    /// must not see any of that as load, or the two would answer each other for ever.
    pub fn delivered_w(&mut self, latched_w: Option<f64>, response_w: f64, step: &Step) -> f64 {
        let Some(latched_w) = latched_w else {
            self.event = None;
            return 0.0;
        };
        let begun = Event { from_w: latched_w, lowest_w: latched_w, highest_w: latched_w };
        let (event, asked_w) = (self.event.get_or_insert(begun), latched_w + response_w);
        (event.lowest_w, event.highest_w) =
            (event.lowest_w.min(asked_w), event.highest_w.max(asked_w));
        step.input(POWER).max(event.lowest_w).min(event.highest_w) - event.from_w
    }

    pub fn rest_w(&self) -> f64 {
        self.rest_w.unwrap_or(0.0)
    }
}
