//! Hands state from one run, or one configuration, to the next.

use std::collections::BTreeMap;

use super::Engine;
use super::task::start_again;
use crate::in_force::PluginInForce;
use crate::{Action, DriverChange, Now, Save};

/// What a plugin saved. It goes back only to the same program, under the same or a new name.
#[derive(Debug, Clone, PartialEq)]
pub struct SavedState {
    /// The name in the site file.
    pub plugin: String,
    /// What the plugin calls itself.
    pub program: String,
    pub bytes: Vec<u8>,
}

impl Engine {
    pub(super) fn save_states(&mut self, is_wanted: impl Fn(&str) -> bool) {
        for slot in self.slots.iter_mut().filter(|slot| is_wanted(slot.supervisor.name())) {
            slot.supervisor.save(&self.now, &mut self.actions);
        }
    }

    /// The states that a save is of, as the plugins last gave them.
    pub fn saved_states(&self, save: &Save) -> Vec<SavedState> {
        let supervisors = self.slots.iter().map(|slot| &slot.supervisor);
        supervisors
            .filter(|it| save.includes(it.name()))
            .filter_map(|it| it.saved_state())
            .collect()
    }

    /// Restores, before the first cycle, each plugin for which `find(plugin, program)` has a state.
    pub fn restore_states(&mut self, now: Now, find: impl Fn(&str, &str) -> Option<Vec<u8>>) {
        for supervisor in self.slots.iter_mut().map(|slot| &mut slot.supervisor) {
            if let Some(state) = find(supervisor.name(), &supervisor.program.descriptor().name) {
                supervisor.restore(state, &now, &mut self.actions);
            }
        }
    }

    /// Why the plugin could not go on from this state. It is tried on an instance of its own, and
    /// so takes as long as a start.
    pub fn try_state(&self, plugin: &str, state: &[u8]) -> Result<(), String> {
        let slot = self.slot_named(plugin).ok_or("there is no such plugin")?;
        let supervisor = &self.slots[slot].supervisor;
        let mut instance =
            start_again(&*supervisor.program, &supervisor.setup).map_err(|it| it.0)?;
        instance.restore(state).map_err(|fault| fault.0)?
    }

    pub(super) fn reconfigure(&mut self, mut next: Box<Self>, drivers: &[(String, DriverChange)]) {
        std::mem::swap(self, &mut next);
        let mut old = next;
        self.take_over(&mut old, drivers);
        self.actions.push_back(Action::Discard(old));
    }

    /// A plugin whose code and set-up are unchanged keeps its very instance; a changed one gets its
    /// predecessor's state. One that has been given a state keeps that, and the other is set aside.
    fn take_over(&mut self, old: &mut Self, drivers: &[(String, DriverChange)]) {
        (self.now, self.counts) = (old.now, old.counts);
        self.follows_format_1 = old.follows_format_1;
        self.actions.append(&mut old.actions);
        self.channels.inherit(&old.channels);
        for (device, _) in drivers.iter().filter(|(_, change)| *change != DriverChange::Restarted) {
            self.forget_readings(device);
        }
        self.writer.take_over(&mut old.writer, drivers, self.now.monotonic_s);
        for index in 0..self.devices.len() {
            let device = &mut self.devices[index];
            if let Some(previous) = old.devices.iter_mut().find(|old| old.name == device.name) {
                device.driver_problem = previous.driver_problem.take();
                device.health = std::mem::take(&mut previous.health);
                self.announce_problem(index);
            }
        }
        for control in &mut self.controls {
            if let Some(previous) = old.control(&control.device, &control.spec.name) {
                let previous = &old.controls[previous.0];
                // One that loses its last plugin must still be released.
                control.driven |= previous.driven;
                control.setpoint =
                    control.spec.carry_over_setpoint(previous.setpoint, &previous.spec);
                control.uncontrolled_value = previous.uncontrolled_value;
            }
        }
        self.take_over_holds(old);
        let requests = old.requests_in_force();
        self.hand_over_to_renamed(old, &requests);
        for previous in &mut old.slots {
            let left_behind = self.succeed(previous);
            self.actions.extend(left_behind.map(Action::KeepState));
        }
        self.recall_requests(&requests);
    }

    /// A new name must not end a trip or a latch.
    fn hand_over_to_renamed(&mut self, old: &mut Self, requests: &BTreeMap<String, PluginInForce>) {
        for index in 0..self.slots.len() {
            let slot = &self.slots[index];
            let is_new = old.slot_named(slot.supervisor.name()).is_none();
            let former = self.renamed_from(slot, requests).filter(|_| is_new);
            let Some(former) = former.and_then(|name| old.slot_named(name)) else { continue };
            let former = &mut old.slots[former].supervisor;
            former.save(&self.now, &mut self.actions);
            if let Some(state) = former.saved.clone() {
                self.slots[index].supervisor.restore(state, &self.now, &mut self.actions);
            }
        }
    }

    /// Gives the last state of a plugin that has no successor.
    fn succeed(&mut self, previous: &mut super::PluginSlot) -> Option<SavedState> {
        let old = &mut previous.supervisor;
        let successor = self.slots.iter_mut().find(|slot| {
            let new = &slot.supervisor;
            new.name() == old.name()
                && new.program.descriptor().name == old.program.descriptor().name
        });
        let Some(successor) = successor else {
            old.save(&self.now, &mut self.actions);
            previous.clear_alarms(&self.now, &mut self.actions);
            return previous.supervisor.saved_state();
        };
        let new = &mut successor.supervisor;
        let is_same = new.program.fingerprint() == old.program.fingerprint();
        if new.saved.is_some() {
            old.save(&self.now, &mut self.actions);
            self.actions.extend(old.saved_state().map(Action::SetStateAside));
        } else if is_same && new.setup == old.setup {
            std::mem::swap(new, old);
            successor.continue_from(&previous.last_step());
        } else {
            old.save(&self.now, &mut self.actions);
            if let Some(state) = old.saved.take() {
                new.restore(state, &self.now, &mut self.actions);
            }
        }
        successor.voice = std::mem::take(&mut previous.voice);
        successor.has_obeyed = previous.has_obeyed;
        None
    }

    /// Makes a device's readings absent, since they came from somewhere else than they now will.
    fn forget_readings(&mut self, device: &str) {
        for id in self.channels.of(device).to_vec() {
            if self.channels.info(id).is_reading() {
                self.channels.forget(id);
            }
        }
    }
}
