//! What a plugin was last shown and what it answered, which decides when it steps next.

use serde::{Deserialize, Serialize};

use super::{PluginSlot, Readiness, Told, Voice};
use crate::{Health, Outcome, Pending, Request, Sample};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::engine) struct LastStep {
    at_s: Option<f64>,
    samples: Vec<Option<Sample>>,
    revisions: Vec<Option<u64>>,
    pending: Vec<Pending>,
    requests: Vec<Request>,
    status: String,
    #[serde(default)]
    readiness: Readiness,
    #[serde(default)]
    remembered: Option<Vec<Request>>,
    #[serde(default)]
    reasons: Vec<String>,
    #[serde(default)]
    outcomes: Vec<Told<Option<Outcome>>>,
    #[serde(default)]
    health: Vec<Told<Health>>,
    #[serde(default)]
    voice: Voice,
    #[serde(default)]
    has_obeyed: bool,
}

impl PluginSlot {
    pub fn last_step(&self) -> LastStep {
        LastStep {
            at_s: self.stepped_s,
            samples: self.samples.clone(),
            revisions: self.inputs.iter().map(|wire| wire.revision).collect(),
            pending: self.pending.clone(),
            requests: self.controls.iter().map(|wire| wire.request).collect(),
            status: self.status.clone(),
            readiness: self.readiness,
            remembered: self.remembered.clone(),
            reasons: self.controls.iter().map(|wire| wire.reason.clone()).collect(),
            outcomes: self.controls.iter().map(|wire| wire.outcome.clone()).collect(),
            health: self.devices.iter().map(|device| device.health.clone()).collect(),
            voice: self.voice.clone(),
            has_obeyed: self.has_obeyed,
        }
    }

    /// Goes on as if `last` had been its own step. The bindings must be the same.
    pub fn continue_from(&mut self, last: &LastStep) {
        (self.stepped_s, self.readiness) = (last.at_s, last.readiness);
        self.remembered.clone_from(&last.remembered);
        self.status.clone_from(&last.status);
        self.samples.iter_mut().zip(&last.samples).for_each(|(own, seen)| *own = *seen);
        self.pending.iter_mut().zip(&last.pending).for_each(|(own, seen)| *own = *seen);
        for (wire, revision) in self.inputs.iter_mut().zip(&last.revisions) {
            wire.revision = wire.revision.and(*revision);
        }
        for (wire, request) in self.controls.iter_mut().zip(&last.requests) {
            wire.request = *request;
        }
        let told = last.reasons.iter().zip(&last.outcomes);
        for (wire, (reason, outcome)) in self.controls.iter_mut().zip(told) {
            (wire.reason, wire.outcome) = (reason.clone(), outcome.clone());
        }
        for (device, health) in self.devices.iter_mut().zip(&last.health) {
            device.health = health.clone();
        }
        (self.voice, self.has_obeyed) = (last.voice.clone(), last.has_obeyed);
    }
}
