//! The rest of the site: what the meter would show if the steered devices did nothing.
//!
//! That is the meter's reading plus what those devices gave when it measured. But nobody says when
//! that was, and a loop that guesses wrongly answers its own move a second time. So this keeps a
//! window of possible delays. Each reading then gives a span in which the rest must lie, and the
//! estimate moves only as far as that span forces it to.
//!
//! A load steps up by 2 kW, and a battery follows behind a late meter:
//!
//! | The meter | The battery, in the window | The rest can be | The estimate |
//! |-----------|----------------------------|-----------------|--------------|
//! | 0         | 0                          | 0               | 0            |
//! | 2000      | 0                          | 2000            | 2000         |
//! | 2000      | 0 to 2000                  | 2000 to 4000    | 2000         |
//! | 0         | 0 to 2000                  | 0 to 2000       | 2000         |
//! | 0         | 2000                       | 2000            | 2000         |
//!
//! It never overshoots while the true delay is in the window, so it is safe before it has learned
//! anything. A wide window only hides a change of load that looks like a device's own move, until
//! the window has passed. [`delay`] narrows it, and [`device`] learns each dead time.

mod battery;
mod car;
mod delay;
mod device;
mod gauge;
mod span;
#[cfg(test)]
mod tests;
mod track;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Sample, Step};

pub use crate::battery::{BatteryPorts, NetLoad, NetLoadState};
pub use crate::car::phases_in_use;
use crate::delay::Delay;
use crate::device::Device;
pub use crate::device::Flow;
use crate::gauge::{Gauge, Given};
pub use crate::gauge::{Metered, Rest};

/// Readings from before a longer absence say nothing of what the meter shows now.
const FORGET_AFTER_S: f64 = 15.0;

/// Keep it in the plugin's state.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RestOfSite {
    devices: Vec<Device>,
    /// The first is the meter's total power.
    gauges: Vec<Gauge>,
    delay: Delay,
    now_s: f64,
    #[serde(skip)]
    given: Given,
}

impl RestOfSite {
    /// For a plugin that needs only the total.
    pub fn update(&mut self, step: &Step, meter: Sample, flows: &[Flow]) -> f64 {
        self.observe(step, flows, None);
        self.estimate(0, &Metered::total(meter)).watts
    }

    /// To be called in each step, with the same devices in the same order. `meter_delay_s` stands
    /// until the delay has been learned.
    pub fn observe(&mut self, step: &Step, flows: &[Flow], meter_delay_s: Option<f64>) {
        self.observe_at(step.now_s(), step.unwatched_s() > FORGET_AFTER_S, flows, meter_delay_s);
    }

    fn observe_at(&mut self, now_s: f64, has_gap: bool, flows: &[Flow], delay_s: Option<f64>) {
        if has_gap || flows.len() != self.devices.len() {
            self.forget_readings();
            self.devices.resize_with(flows.len(), Device::default);
        }
        self.delay.stated_s = delay_s;
        self.given.clear();
        // A set-point that shows now was decided in the cycle of the last step.
        let told_s = std::mem::replace(&mut self.now_s, now_s);
        let oldest_s = self.gauges.iter().filter_map(Gauge::oldest_moment_s).fold(now_s, f64::min);
        for (device, flow) in self.devices.iter_mut().zip(flows) {
            // A reading that comes or goes looks like a move, of which the meter shows nothing.
            if device.readings.latest.is_some() != flow.reading.is_some() {
                self.delay.forget_move();
            }
            device.observe(flow, told_s, oldest_s - self.delay.window().high);
        }
    }

    /// The rest of the site in one thing that the meter measures. Gauge 0 is the total power.
    pub fn estimate(&mut self, gauge: usize, metered: &Metered<'_>) -> Rest {
        if self.gauges.len() <= gauge {
            self.gauges.resize_with(gauge + 1, Gauge::default);
        }
        let own = &mut self.gauges[gauge];
        let rest = own.estimate(
            metered,
            (&self.devices, &mut self.given),
            self.delay.window(),
            self.now_s,
        );
        if gauge == 0 {
            self.delay.learn(own, rest.watts, &self.devices, self.now_s);
        }
        rest
    }

    /// What a device will give once it has followed its set-points, as far as that is known.
    pub fn heading_w(&self, device: usize) -> f64 {
        self.devices[device].heading_w()
    }

    /// How long after a set-point a device's reading shows that it follows.
    pub fn follow_time_s(&self, device: usize) -> f64 {
        self.devices[device].follow_time_s()
    }

    /// The longest that the meter may take to show what a device's own reading has shown.
    pub fn longest_delay_s(&self) -> f64 {
        self.delay.window().high
    }

    /// About the median change between the meter's values, and never less than a few dozen watts.
    pub fn flicker_w(&self) -> f64 {
        self.delay.flicker_w
    }

    /// How late the meter is, once that has been learned.
    pub fn meter_delay_s(&self) -> Option<f64> {
        self.delay.learned().map(|window| f64::midpoint(window.low, window.high).max(0.0))
    }

    /// For a gauge that is not estimated in this step.
    pub fn forget_gauge(&mut self, gauge: usize) {
        self.gauges.get_mut(gauge).into_iter().for_each(Gauge::forget_readings);
    }

    /// Keeps what has been learned.
    pub fn forget_readings(&mut self) {
        self.devices.iter_mut().for_each(Device::forget_readings);
        self.gauges.iter_mut().for_each(Gauge::forget_readings);
        self.delay.forget_move();
    }
}
