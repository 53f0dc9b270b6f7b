//! The rules under which recordings of format 1 were made. Nothing but their replay uses them.
//!
//! A plugin stepped in any cycle after which its period might have run out. A device that takes no
//! bounds was held at one for as long as its last reading while released was outside. The writer
//! was not part of the engine, so such a recording has nothing for it.

use super::Engine;
use crate::{Setpoint, Style};

impl Engine {
    /// To be called before the first input. A configuration that takes over inherits it.
    pub fn follow_format_1(&mut self) {
        self.follows_format_1 = true;
    }

    pub(super) fn settle_as_format_1(&mut self, index: usize) {
        let (control, now) = (&mut self.controls[index], &self.now);
        if control.setpoint == Setpoint::Released {
            control.uncontrolled_value =
                control.observe(&self.channels, now).device.map(|s| s.value);
        }
        control.settle(&self.channels, now);
        if let (Setpoint::Bounds { min, max }, Style::Target) = (control.asked, control.spec.style)
        {
            let nearest = |x: f64| {
                let x = min.map_or(x, |min| x.max(min));
                max.map_or(x, |max| x.min(max))
            };
            control.asked = match control.uncontrolled_value {
                Some(value) if nearest(value) == value => Setpoint::Released,
                value => Setpoint::Value(control.limits.fit(nearest(value.unwrap_or(0.0)))),
            };
        }
        control.publish(control.asked, &mut self.channels, now);
    }
}
