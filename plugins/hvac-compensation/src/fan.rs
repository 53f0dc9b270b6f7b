//! Between a fan's speed and its power.

use std::ops::RangeInclusive;

use sitewatt_sdk::{Device, Refusal};

/// Enough to find a speed to a ten-thousandth of a per cent.
const HALVINGS: u32 = 21;

pub struct Fan {
    /// In watts, with 1 for 100 % speed.
    curve: [f64; 4],
    min_speed: f64,
    max_speed: f64,
}

impl Fan {
    pub fn new(device: &Device, curve: [f64; 4]) -> Result<Self, Refusal> {
        let scale = device.rated_w()? / curve.iter().sum::<f64>();
        let fan = Self {
            curve: curve.map(|factor| factor * scale),
            min_speed: device.number("min_speed").unwrap_or(0.0),
            max_speed: device.number("max_speed").unwrap_or(100.0),
        };
        let range = fan.max_speed - fan.min_speed;
        let at = |percent: u8| fan.watts(fan.min_speed + range * f64::from(percent) / 100.0);
        match scale > 0.0 && (0..100).all(|percent| at(percent) < at(percent + 1)) {
            true => Ok(fan),
            false => Err(Refusal::at("power_curve", "power must be positive, and rise with speed")),
        }
    }

    pub fn speeds(&self) -> RangeInclusive<f64> {
        self.min_speed..=self.max_speed
    }

    pub fn watts(&self, speed: f64) -> f64 {
        self.curve.iter().rev().fold(0.0, |sum, factor| sum * speed / 100.0 + factor)
    }

    /// The speed in the fan's range whose power is nearest.
    pub fn speed_for(&self, watts: f64) -> f64 {
        let (mut low, mut high) = (self.min_speed, self.max_speed);
        for _ in 0..HALVINGS {
            let middle = (low + high) / 2.0;
            (low, high) = if self.watts(middle) < watts { (middle, high) } else { (low, middle) };
        }
        (low + high) / 2.0
    }
}
