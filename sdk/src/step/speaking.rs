//! What a step can say beyond its requests and outputs.

use super::Step;
use crate::guest::wit;
use crate::{Port, Steerable};

impl Step {
    /// One short line that says why, which `explain` prints beside the request.
    pub fn status(&mut self, status: impl Into<String>) {
        self.answer.status = status.into();
    }

    /// The same for one control, in place of the status.
    pub fn reason(&mut self, control: impl Steerable, text: impl Into<String>) {
        let control = Port::address_in(&control.into(), self.ports);
        self.answer.reasons.push(wit::Reason { control, text: text.into() });
    }

    /// Says that something is wrong. Say so in each step for as long as it is: the alarm is cleared
    /// 5 s after the first step that does not. `name` tells it from the plugin's other alarms, so
    /// that its message may change. A plugin has 16 at most.
    pub fn alarm(&mut self, name: impl Into<String>, message: impl Into<String>) {
        self.answer.alarms.push(wit::Alarm { name: name.into(), message: message.into() });
    }

    /// Says once that something has happened. The gateway passes on 20 at once, then one in 10 s.
    pub fn event(&mut self, message: impl Into<String>) {
        self.answer.events.push(wit::Event { warning: false, message: message.into() });
    }

    /// The same for an event that a person may want to look into.
    pub fn warning(&mut self, message: impl Into<String>) {
        self.answer.events.push(wit::Event { warning: true, message: message.into() });
    }

    /// Asks for the state to be saved after this step, and not only once a `save_interval`. The
    /// gateway puts that off for a plugin that asks too often.
    pub fn save_now(&mut self) {
        self.answer.save = true;
    }
}
