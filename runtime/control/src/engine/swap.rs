//! Hands state from one run, or one configuration, to the next.

use super::Engine;
use crate::Now;

/// What a plugin saved. It goes back only to a plugin of the same name and program.
#[derive(Debug, Clone, PartialEq)]
pub struct SavedState {
    /// The name in the site file.
    pub plugin: String,
    /// What the plugin calls itself.
    pub program: String,
    pub bytes: Vec<u8>,
}

impl Engine {
    /// Asks every running plugin for its state, which is also what it restarts from if it fails.
    pub fn save_states(&mut self) -> Vec<SavedState> {
        let supervisors = self.members.iter_mut().map(|member| &mut member.supervisor);
        let saved = supervisors.filter_map(|supervisor| {
            supervisor.save(&self.now, &mut self.outbox);
            supervisor.saved_state()
        });
        saved.collect()
    }

    /// Restores, before the first cycle, each plugin for which `find(plugin, program)` has a state.
    pub fn restore_states(&mut self, now: Now, find: impl Fn(&str, &str) -> Option<Vec<u8>>) {
        for supervisor in self.members.iter_mut().map(|member| &mut member.supervisor) {
            if let Some(state) = find(supervisor.name(), &supervisor.program.descriptor().name) {
                supervisor.restore(state, &now, &mut self.outbox);
            }
        }
    }

    /// States that their plugins could not use, for the store to keep.
    pub fn take_set_aside(&mut self) -> Vec<SavedState> {
        std::mem::take(&mut self.outbox.set_aside)
    }

    /// Takes over from `old` between two cycles.
    ///
    /// A plugin whose code and set-up are unchanged keeps its very instance; a changed one gets its
    /// predecessor's state. Gives the last states of the plugins that are gone.
    pub fn take_over(&mut self, old: &mut Self) -> Vec<SavedState> {
        self.now = old.now;
        self.tally = old.tally;
        self.outbox.events.append(&mut old.outbox.events);
        self.outbox.tasks.append(&mut old.outbox.tasks);
        self.channels.inherit(&old.channels);
        for device in &mut self.devices {
            let previous = old.devices.iter().find(|previous| previous.name == device.name);
            device.problem = previous.and_then(|previous| previous.problem.clone());
        }
        for control in &mut self.controls {
            if let Some(previous) = old.control(&control.device, &control.spec.name) {
                let previous = &old.controls[previous.0];
                // One that loses its last plugin must still be released.
                control.driven |= previous.driven;
                (control.setpoint, control.free) = (previous.setpoint, previous.free);
            }
        }
        self.place_holds(old.holds());
        old.members.iter_mut().filter_map(|previous| self.succeed(previous)).collect()
    }

    fn succeed(&mut self, previous: &mut super::Member) -> Option<SavedState> {
        let old = &mut previous.supervisor;
        let successor = self.members.iter_mut().find(|member| {
            let new = &member.supervisor;
            new.name() == old.name()
                && new.program.descriptor().name == old.program.descriptor().name
        });
        let Some(successor) = successor else {
            old.save(&self.now, &mut self.outbox);
            return old.saved_state();
        };
        let new = &mut successor.supervisor;
        if new.program.fingerprint() == old.program.fingerprint() && new.setup == old.setup {
            std::mem::swap(new, old);
            successor.continue_from(&previous.last_step());
        } else {
            old.save(&self.now, &mut self.outbox);
            if let Some(state) = old.saved.take() {
                new.restore(state, &self.now, &mut self.outbox);
            }
        }
        None
    }

    /// Makes a device's readings absent, for when they came from somewhere else than they now will.
    pub fn forget_readings(&mut self, device: &str) {
        let controls = &self.controls;
        let is_reading = |id: &_| controls.iter().all(|control| control.channel != *id);
        let readings: Vec<_> =
            self.channels.of(device).iter().copied().filter(is_reading).collect();
        for id in readings {
            self.channels.withdraw(id);
        }
    }
}
