//! All that an engine remembers between two cycles, so that another can go on from there.
//!
//! Recordings store these types, so a new field needs `#[serde(default)]`.

use serde::{Deserialize, Serialize};

use super::Engine;
use super::hold::Standing;
use super::plugin_slot::LastStep;
use super::supervisor::Progress;
use crate::channel::Cell;
use crate::writer::Writer;
use crate::{Now, Setpoint};

/// About what a channel or a control takes in memory, with its name.
const ENTRY_BYTES: usize = 128;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    now: Now,
    channels: Vec<(String, Cell)>,
    controls: Vec<ControlState>,
    /// What each device's driver says.
    problems: Vec<(String, Option<String>)>,
    holds: Vec<Standing>,
    plugins: Vec<(String, Progress, LastStep)>,
    #[serde(default)]
    writer: Option<Writer>,
    #[serde(default)]
    configured_s: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct ControlState {
    name: String,
    driven: bool,
    setpoint: Setpoint,
    #[serde(rename = "free")]
    uncontrolled_value: Option<f64>,
}

impl Checkpoint {
    /// In the order of [`Engine::channels`].
    pub fn channels(&self) -> impl Iterator<Item = &str> {
        self.channels.iter().map(|(name, _)| name.as_str())
    }

    /// In the order of [`Engine::controls`].
    pub fn controls(&self) -> impl Iterator<Item = &str> {
        self.controls.iter().map(|control| control.name.as_str())
    }

    /// An estimate of its size in memory.
    pub fn bytes(&self) -> usize {
        let states: usize = self.plugins.iter().map(|(_, progress, _)| progress.bytes()).sum();
        let writer = self.writer.as_ref().map_or(0, Writer::bytes);
        states + writer + ENTRY_BYTES * (self.channels.len() + self.controls.len())
    }
}

impl Engine {
    /// Holds the plugins' states as last saved, so apply [`crate::Input::SaveStates`] just before.
    pub fn checkpoint(&self) -> Checkpoint {
        let control = |control: &super::Control| ControlState {
            name: control.name(),
            driven: control.driven,
            setpoint: control.setpoint,
            uncontrolled_value: control.uncontrolled_value,
        };
        let plugin = |slot: &super::PluginSlot| {
            (slot.supervisor.name().to_owned(), slot.supervisor.progress(), slot.last_step())
        };
        Checkpoint {
            now: self.now,
            channels: self.channels.contents(),
            controls: self.controls.iter().map(control).collect(),
            problems: self
                .devices
                .iter()
                .map(|d| (d.name.clone(), d.driver_problem.clone()))
                .collect(),
            holds: self.holds(),
            plugins: self.slots.iter().map(plugin).collect(),
            writer: Some(self.writer.clone()),
            configured_s: self.configured_s,
        }
    }

    /// A plugin's saved state does not say that it waits for a job, so a checkpoint is better
    /// taken when none does.
    pub fn has_job_running(&self) -> bool {
        self.slots.iter().any(|slot| slot.supervisor.has_job_running())
    }

    /// Brings a new engine of the same configuration to `checkpoint`, before its first input.
    pub fn resume(&mut self, checkpoint: &Checkpoint) {
        (self.now, self.configured_s) = (checkpoint.now, checkpoint.configured_s);
        checkpoint.writer.iter().for_each(|writer| self.writer.resume(writer));
        self.channels.fill(&checkpoint.channels);
        for state in &checkpoint.controls {
            if let Some(index) = self.control_named(&state.name) {
                let control = &mut self.controls[index];
                (control.driven, control.setpoint) = (state.driven, state.setpoint);
                control.uncontrolled_value = state.uncontrolled_value;
            }
        }
        for (name, problem) in &checkpoint.problems {
            if let Some(index) = self.devices.iter().position(|device| device.name == *name) {
                self.devices[index].driver_problem.clone_from(problem);
                self.devices[index].health = self.health_of(index);
            }
        }
        self.place_holds(checkpoint.holds.iter().cloned());
        for (name, progress, last_step) in &checkpoint.plugins {
            if let Some(slot) = self.slots.iter_mut().find(|m| m.supervisor.name() == name) {
                slot.supervisor.resume(progress.clone(), &self.now, &mut self.actions);
                slot.continue_from(last_step);
            }
        }
    }
}
