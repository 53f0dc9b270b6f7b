//! All that an engine remembers between two cycles, so that another can go on from there.
//!
//! Recordings store these types, so a new field needs `#[serde(default)]`.

use serde::{Deserialize, Serialize};

use super::Engine;
use super::hold::Standing;
use super::member::LastStep;
use super::supervisor::Progress;
use crate::channel::Cell;
use crate::{Now, Setpoint};

/// About what a channel or a control takes in memory, with its name.
const ENTRY_BYTES: usize = 128;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    now: Now,
    channels: Vec<(String, Cell)>,
    controls: Vec<ControlState>,
    problems: Vec<(String, Option<String>)>,
    holds: Vec<Standing>,
    plugins: Vec<(String, Progress, LastStep)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct ControlState {
    name: String,
    driven: bool,
    setpoint: Setpoint,
    free: Option<f64>,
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
        states + ENTRY_BYTES * (self.channels.len() + self.controls.len())
    }
}

impl Engine {
    /// Holds the plugins' states as last saved, so call [`Self::save_states`] just before.
    pub fn checkpoint(&self) -> Checkpoint {
        let control = |control: &super::Control| ControlState {
            name: control.name(),
            driven: control.driven,
            setpoint: control.setpoint,
            free: control.free,
        };
        let plugin = |member: &super::Member| {
            (member.supervisor.name().to_owned(), member.supervisor.progress(), member.last_step())
        };
        Checkpoint {
            now: self.now,
            channels: self.channels.contents(),
            controls: self.controls.iter().map(control).collect(),
            problems: self.devices.iter().map(|d| (d.name.clone(), d.problem.clone())).collect(),
            holds: self.holds(),
            plugins: self.members.iter().map(plugin).collect(),
        }
    }

    /// A plugin's saved state does not say that it waits for a job, so a checkpoint is better
    /// taken when none does.
    pub fn has_job_running(&self) -> bool {
        self.members.iter().any(|member| member.supervisor.has_job_running())
    }

    /// Brings a new engine of the same configuration to `checkpoint`.
    pub fn resume(&mut self, checkpoint: &Checkpoint) {
        self.now = checkpoint.now;
        self.channels.fill(&checkpoint.channels);
        for state in &checkpoint.controls {
            if let Some(index) = self.control_named(&state.name) {
                let control = &mut self.controls[index];
                (control.driven, control.setpoint) = (state.driven, state.setpoint);
                control.free = state.free;
            }
        }
        for (name, problem) in &checkpoint.problems {
            if let Some(device) = self.devices.iter_mut().find(|device| device.name == *name) {
                device.problem.clone_from(problem);
            }
        }
        self.place_holds(checkpoint.holds.iter().cloned());
        for (name, progress, last_step) in &checkpoint.plugins {
            if let Some(member) = self.members.iter_mut().find(|m| m.supervisor.name() == name) {
                member.supervisor.resume(progress.clone(), &self.now, &mut self.outbox);
                member.continue_from(last_step);
            }
        }
    }
}
