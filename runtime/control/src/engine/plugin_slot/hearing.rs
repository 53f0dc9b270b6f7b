//! What a plugin is told of its controls' outcomes and its devices' health: each once, when it is
//! new, and all again to a new instance.

use serde::{Deserialize, Serialize};

use super::PluginSlot;
use crate::engine::Device;
use crate::{Health, News};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(in crate::engine) struct Told<T> {
    value: T,
    has_changed: bool,
    /// The instance has not been told it at all, which is no reason for a step.
    #[serde(skip)]
    is_unknown: bool,
}

pub(super) struct WatchedDevice {
    /// Among the engine's devices.
    index: usize,
    name: String,
    pub health: Told<Health>,
}

impl<T: PartialEq> Told<T> {
    pub fn get(&self) -> &T {
        &self.value
    }

    pub fn set(&mut self, value: T) {
        self.has_changed |= self.value != value;
        self.value = value;
    }

    fn take_news(&mut self) -> Option<&T> {
        let is_news = std::mem::take(&mut self.has_changed) | std::mem::take(&mut self.is_unknown);
        is_news.then_some(&self.value)
    }
}

impl PluginSlot {
    pub fn watch_devices(&mut self, all: &[Device]) {
        if !self.supervisor.program.descriptor().hears_outcomes {
            return;
        }
        let watch = |(name, ..): &(String, _, _)| {
            let index = all.iter().position(|device| device.name == *name)?;
            Some(WatchedDevice { index, name: name.clone(), health: Told::default() })
        };
        self.devices = self.supervisor.setup.devices.iter().filter_map(watch).collect();
    }

    pub fn note_health(&mut self, all: &[Device]) {
        for WatchedDevice { index, health, .. } in &mut self.devices {
            if *health.get() != all[*index].health {
                health.set(all[*index].health.clone());
            }
        }
    }

    pub(super) fn has_news_of_health(&self) -> bool {
        self.devices.iter().any(|device| device.health.has_changed)
    }

    pub(super) fn tell_all_again(&mut self) {
        self.controls.iter_mut().for_each(|wire| wire.outcome.is_unknown = true);
        self.devices.iter_mut().for_each(|device| device.health.is_unknown = true);
    }

    pub(super) fn add_outcomes_and_health(&mut self, news: &mut Vec<News>) {
        for wire in &mut self.controls {
            if let Some(Some(outcome)) = wire.outcome.take_news() {
                news.push(News::Outcome(wire.address, outcome.clone()));
            }
        }
        for WatchedDevice { name, health, .. } in &mut self.devices {
            news.extend(health.take_news().map(|it| News::Health(name.clone(), it.clone())));
        }
    }
}
