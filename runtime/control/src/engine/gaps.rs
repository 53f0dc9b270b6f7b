//! Warns of a site that can run, but whose protection has a gap.

use super::plugin_slot::{PluginSlot, Rank};
use super::{Device, Engine};
use crate::{DeviceSpec, Kind, Problem, Style};

impl Engine {
    pub(super) fn gaps_in_protection(&self, devices: &[DeviceSpec]) -> Vec<Problem> {
        let mut warnings = self.outranked_protection();
        warnings.extend(self.protection_on_flash());
        warnings.extend(self.unwatched_circuits());
        warnings.extend(devices.iter().filter_map(|device| self.free_charger_on_circuit(device)));
        warnings
    }

    fn outranked_protection(&self) -> Vec<Problem> {
        let live: Vec<_> = self.slots.iter().filter(|slot| !slot.shadow).collect();
        let protective = |slot: &PluginSlot| slot.supervisor.program.descriptor().protective;
        let mut warnings = Vec::new();
        for (rank, guard) in live.iter().enumerate().filter(|(_, slot)| protective(slot)) {
            for above in live[rank + 1..].iter().filter(|slot| !protective(slot)) {
                let shared = guard.steered().find(|&index| above.steers(index));
                let Some(control) = shared.map(|index| &self.controls[index]) else { continue };
                let (name, guard_name) = (above.supervisor.name(), guard.supervisor.name());
                let message = format!(
                    "plugin `{name}` outranks the protective `{guard_name}` on {}.{}",
                    control.device, control.spec.name
                );
                warnings.push(
                    Problem::warning(&["plugins", name, "priority"], message)
                        .help(format!("give it a priority below {}", guard.priority)),
                );
            }
        }
        warnings
    }

    /// Protection follows the site all day, and so soon uses up a flash budget.
    fn protection_on_flash(&self) -> Vec<Problem> {
        let protects =
            |slot: &&PluginSlot| !slot.shadow && slot.supervisor.program.descriptor().protective;
        let mut warnings = Vec::new();
        for slot in self.slots.iter().filter(protects) {
            for control in slot.steered() {
                let control = &self.controls[control];
                let is_graded = !matches!(control.spec.style, Style::Switch | Style::Choice);
                let Some(flash) = control.spec.rules.flash.filter(|_| is_graded) else { continue };
                let message = format!(
                    "plugin `{}` steers {}, which has only {} writes_per_day",
                    slot.supervisor.name(),
                    control.name(),
                    flash.writes_per_day
                );
                warnings.push(Problem::warning(&["devices", &control.device], message).help(
                    "once half are spent, the device is kept on the safe side for long spells, \
                     and may be left at 0; steer a register that is not in flash if it has one",
                ));
            }
        }
        warnings
    }

    fn unwatched_circuits(&self) -> Vec<Problem> {
        let is_watched = |name: &str| {
            let guards = self.slots.iter().filter(|slot| slot.rank() == Rank::Protection);
            guards
                .flat_map(PluginSlot::inputs)
                .any(|it| self.channels.info(it.channel).owner == name)
        };
        let circuits = self.devices.iter().filter(|device| device.kind == Kind::Circuit);
        let warning = |Device { name, .. }: &Device| {
            let message = format!("no plugin holds the circuit `{name}` within its fuse");
            Problem::warning(&["devices", name], message)
                .help("add a protective plugin that reads its currents")
        };
        circuits.filter(|circuit| !is_watched(&circuit.name)).map(warning).collect()
    }

    fn free_charger_on_circuit(&self, device: &DeviceSpec) -> Option<Problem> {
        let DeviceSpec { name, kind, nameplate, .. } = device;
        let circuit = nameplate.names("circuit").next().filter(|_| *kind == Kind::EvCharger)?;
        let control = self.control(name, "power_setpoint")?;
        let guards = || self.slots.iter().filter(|slot| slot.rank() == Rank::Protection);
        // With no guard at all, the circuit has the warning.
        (guards().next().is_some() && !guards().any(|slot| slot.steers(control.0))).then(|| {
            let message =
                format!("no protective plugin steers `{name}`, on the circuit `{circuit}`");
            Problem::warning(&["devices", name, "circuit"], message)
                .help("bind it to the plugin that holds the fuse, or it may overload that")
        })
    }
}
