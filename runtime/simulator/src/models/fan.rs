//! A fan on a variable-speed drive: Magerko's blower (2016, equation 3.1), scaled.

use super::{Response, Step};
use crate::settings::DeviceSettings;

/// The blower's drive frequency at 100 % speed.
const BASE_HZ: f64 = 60.0;

fn blower_w(hz: f64) -> f64 {
    ((1.6266e-4 * hz + 2.9997e-3) * hz + 7.7925e-3) * hz + 7.8064
}

pub struct Fan {
    own_speed: f64,
    response: Response,
    pub speed: f64,
}

impl Fan {
    pub fn new(settings: &DeviceSettings) -> Self {
        let response = Response::new(settings.lag.unwrap_or_default().as_secs_f64(), None);
        Self { own_speed: settings.speed.unwrap_or(100.0), response, speed: 0.0 }
    }

    /// Gives its power as a share of that at 100 % speed.
    pub fn run(&mut self, step: &Step, running: bool, speed_setpoint: Option<f64>) -> f64 {
        let highest = if running { f64::INFINITY } else { 0.0 };
        self.speed =
            self.response.follow(speed_setpoint.unwrap_or(self.own_speed), step, 0.0, highest);
        f64::from(running) * blower_w(BASE_HZ * (self.speed / 100.0)) / blower_w(BASE_HZ)
    }
}
