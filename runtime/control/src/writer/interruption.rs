//! What the writer does and remembers across a stop, a crash or a stall.

use std::collections::BTreeMap;

use super::budget::Budget;
use super::{FlashWrites, Left, OutputId, Parking, Writer};
use crate::Setpoint;

impl Writer {
    /// What the device is told, or else what it was left with, as far as that is known.
    pub fn in_force(&self, id: OutputId) -> Option<Setpoint> {
        self.output(id).in_force()
    }

    /// Whether the device may have anything from this gateway but a release.
    pub fn may_be_forced(&self, id: OutputId) -> bool {
        self.output(id).may_be_forced()
    }

    pub fn left(&self, id: OutputId) -> Left {
        self.output(id).left()
    }

    pub fn take_up(&mut self, id: OutputId, left: Left) {
        self.output_mut(id).take_up(left);
    }

    /// The device may have been left at its fallback.
    pub fn assume_fallback(&mut self, id: OutputId) {
        self.output_mut(id).assume_fallback();
    }

    /// To be called before [`Self::park_all`].
    pub fn plan_parking(&mut self, id: OutputId, parking: Parking) {
        self.output_mut(id).parking = Some(parking);
    }

    /// After a stall, nothing is written until it is wanted anew.
    pub fn interrupt(&mut self, was_brief: bool) {
        let outputs = self.devices.iter_mut().flat_map(|device| &mut device.outputs);
        outputs.for_each(|output| output.interrupt(was_brief));
    }

    /// It changes with every write to flash.
    pub fn last_flash_writes_s(&self) -> impl Iterator<Item = f64> {
        self.devices.iter().flat_map(|device| {
            let own = device.outputs.iter().map(|output| &output.own_budget);
            own.chain([&device.shared_budget]).filter_map(Budget::last_write_s)
        })
    }

    /// By control, or by device where its controls share one budget.
    pub fn flash_writes(&self) -> BTreeMap<String, FlashWrites> {
        let mut all = BTreeMap::new();
        for device in &self.devices {
            all.extend(device.shared_budget.writes().map(|it| (device.name.clone(), it)));
            for output in &device.outputs {
                let name = || format!("{}.{}", device.name, output.spec.name);
                all.extend(output.own_budget.writes().map(|writes| (name(), writes)));
            }
        }
        all
    }

    pub fn recall_flash_writes(&mut self, all: &BTreeMap<String, FlashWrites>, now_s: f64) {
        for device in &mut self.devices {
            for output in &mut device.outputs {
                let Some(flash) = output.spec.rules.flash else { continue };
                let (budget, name) = match flash.shared {
                    true => (&mut device.shared_budget, device.name.clone()),
                    false => {
                        (&mut output.own_budget, format!("{}.{}", device.name, output.spec.name))
                    }
                };
                if let Some(writes) = all.get(&name) {
                    *budget = Budget::recall(writes, flash.writes_per_day as usize, now_s);
                }
            }
        }
    }
}
