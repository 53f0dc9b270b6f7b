//! Another configuration on the live readings, steering nothing.
//!
//! The devices follow the live set-points, so a trial shows what it would ask now, and not where
//! its own orders would have led.

use serde::{Deserialize, Serialize};

use super::{Engine, Finished, Task};
use crate::{Action, Pending};

/// Smaller gaps are rounding.
const SAME: f64 = 1e-6;

/// How one control would have differed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Difference {
    pub control: String,
    pub cycles: u64,
    pub cycles_differing: u64,
    /// Of those, the cycles in which only one of the two gave a value.
    pub cycles_one_released: u64,
    /// Trial less live, where both gave a value.
    pub lowest: f64,
    pub highest: f64,
}

pub struct Trial {
    engine: Engine,
    /// In the order of the trial's controls.
    differences: Vec<Difference>,
}

impl Trial {
    pub fn new(engine: Engine) -> Self {
        let named = |control: &super::Control| Difference {
            control: control.name(),
            ..Difference::default()
        };
        Self { differences: engine.controls.iter().map(named).collect(), engine }
    }

    /// Runs the cycle that `live` has just run, and gives the jobs that it has started.
    pub fn follow(&mut self, live: &Engine) -> Vec<Task> {
        self.engine.channels.inherit_readings(&live.channels);
        self.engine.cycle(live.now);
        for (control, difference) in self.engine.controls.iter().zip(&mut self.differences) {
            // Bounds are compared as they were asked, since only the live device answers to them.
            let theirs = live.control(&control.device, &control.spec.name);
            let theirs = theirs.map(|id| live.controls[id.0].asked);
            let [ours, theirs] = [control.asked, theirs.unwrap_or_default()].map(Pending::from);
            let gap = ours.value.zip(theirs.value).map(|(ours, theirs)| ours - theirs);
            difference.cycles += 1;
            difference.cycles_differing +=
                u64::from(gap.map_or(ours != theirs, |gap| gap.abs() > SAME));
            difference.cycles_one_released +=
                u64::from(ours.value.is_some() != theirs.value.is_some());
            difference.lowest = difference.lowest.min(gap.unwrap_or(0.0));
            difference.highest = difference.highest.max(gap.unwrap_or(0.0));
        }
        self.take_tasks()
    }

    /// Nothing else that a trial asks for is carried out.
    pub fn take_tasks(&mut self) -> Vec<Task> {
        let task = |action| if let Action::Run(task) = action { Some(task) } else { None };
        self.engine.actions.drain(..).filter_map(task).collect()
    }

    /// Gives a result back if it is not for this trial.
    pub fn finish(&mut self, finished: Finished) -> Option<Finished> {
        if self.engine.slot_awaiting(finished.incarnation).is_none() {
            return Some(finished);
        }
        self.engine.finish(finished);
        None
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn engine_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }

    pub fn differences(&self) -> Vec<Difference> {
        self.differences
            .iter()
            .filter(|difference| difference.cycles_differing > 0)
            .cloned()
            .collect()
    }
}
