//! Copies the engine's state out for observers.

use super::plugin_slot::PluginSlot;
use super::{Device, Engine, hold};
use crate::bms::Bms;
use crate::channel::Origin;
use crate::control::{Control, Link};
use crate::{
    ChannelView, ControlView, DeviceView, LinkView, PluginState, PluginView, PortView, Snapshot,
};

impl Engine {
    /// The state after the last cycle.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            site: self.site.id.clone(),
            unix_s: self.now.unix_s(),
            uptime_s: self.now.monotonic_s - self.counts.first_s,
            cycles: self.counts.cycles,
            missed_cycles: self.counts.missed,
            alarms: self.plugin_alarms(),
            outbox: None,
            holds: self.hold_views(),
            devices: self.devices.iter().map(|device| self.device_view(device)).collect(),
            plugins: self.slots.iter().map(|slot| self.plugin_view(slot)).collect(),
        }
    }

    fn plugin_alarms(&self) -> Vec<String> {
        let of_plugin = |slot: &PluginSlot| {
            let name = slot.supervisor.name();
            slot.voice.alarms().map(|it| format!("{name}: {}", it.message)).collect::<Vec<_>>()
        };
        self.slots.iter().filter(|slot| !slot.shadow).flat_map(of_plugin).collect()
    }

    fn device_view(&self, device: &Device) -> DeviceView {
        let controls = self.controls.iter().filter(|control| control.device == device.name);
        DeviceView {
            name: device.name.clone(),
            kind: device.kind,
            problem: device.problem(),
            members: self.members_of(&device.name),
            group: self.group_of(&device.name).map(str::to_owned),
            channels: self.channel_views(&device.name),
            controls: controls.map(|control| self.control_view(control)).collect(),
        }
    }

    fn channel_views(&self, owner: &str) -> Vec<ChannelView> {
        let channels = self.channels.of(owner).iter().map(|&id| (id, self.channels.info(id)));
        channels
            .filter(|(_, info)| !matches!(info.origin, Origin::Control(..)))
            .map(|(id, info)| ChannelView {
                name: info.quantity.clone(),
                unit: info.unit.clone(),
                value: self.channels.value(id, &self.now),
                age_s: self.channels.age_s(id, &self.now),
                series: self.channels.series(id, &self.now).map(|(_, slots)| slots.to_vec()),
                disbelieved: self.channels.disbelieved(id, &self.now),
            })
            .collect()
    }

    fn control_view(&self, control: &Control) -> ControlView {
        ControlView {
            name: control.spec.name.clone(),
            unit: control.spec.unit.clone(),
            driven: control.driven,
            setpoint: control.setpoint.into(),
            in_flash: self.writer.rationed(control.output).map(Into::into),
            chain: (control.chain.iter().map(|link| self.link_view(control, link)))
                .chain(control.bms.as_ref().map(Bms::view))
                .collect(),
            device_min: Some(control.limits.min).filter(|min| min.is_finite()),
            device_max: Some(control.limits.max).filter(|max| max.is_finite()),
            states: control.spec.states.clone(),
        }
    }

    fn link_view(&self, control: &Control, link: &Link) -> LinkView {
        let slot = link.plugin.map(|index| &self.slots[index]);
        let group = control.group.filter(|_| link.is_share).map(|index| &self.controls[index]);
        let asked_of = group.unwrap_or(control);
        let reason = slot.map_or_else(|| "held by hand".to_owned(), |it| self.reason(it, asked_of));
        LinkView {
            plugin: slot.map_or(hold::LINK_NAME, |slot| slot.supervisor.name()).to_owned(),
            priority: slot.map_or(hold::PRIORITY, |slot| slot.priority),
            request: link.request,
            result: link.result,
            fallback: link.fallback && !link.request.is_empty(),
            shadow: slot.is_some_and(|slot| slot.shadow),
            reason: match group {
                Some(group) => format!("its share of {}: {reason}", group.device),
                None => reason,
            },
        }
    }

    fn reason(&self, slot: &PluginSlot, control: &Control) -> String {
        let (state, status) = self.condition(slot);
        let is_its_wire = |index: usize| self.controls[index].channel == control.channel;
        let wire = slot.controls.iter().find(|wire| wire.control.is_some_and(is_its_wire));
        let own = wire.filter(|wire| state == PluginState::Running && !wire.reason.is_empty());
        own.map_or(status, |wire| wire.reason.clone())
    }

    fn condition(&self, slot: &PluginSlot) -> (PluginState, String) {
        if !slot.supervisor.is_running() {
            let reason = slot.supervisor.last_failure.as_deref().unwrap_or_default();
            (PluginState::Failed, format!("failed: {reason}"))
        } else if let Some(waiting) = &slot.waiting {
            let channel = self.channels.info(waiting.channel).name();
            (PluginState::Waiting, format!("waits for {channel}"))
        } else {
            (PluginState::Running, slot.printable_status())
        }
    }

    fn plugin_view(&self, slot: &PluginSlot) -> PluginView {
        let supervisor = &slot.supervisor;
        let descriptor = supervisor.program.descriptor();
        let (state, status) = self.condition(slot);
        let ports = descriptor.ports.iter().zip(&supervisor.setup.bindings);
        PluginView {
            name: supervisor.name().to_owned(),
            program: descriptor.name.clone(),
            version: descriptor.version.clone(),
            priority: slot.priority,
            period_s: supervisor.setup.period_s,
            shadow: slot.shadow,
            protective: descriptor.protective,
            state,
            status,
            steps: supervisor.steps,
            failures: supervisor.failures,
            last_failure: supervisor.last_failure.clone(),
            ports: ports
                .map(|(port, items)| PortView {
                    name: port.name.clone(),
                    role: port.role,
                    channels: items.iter().flatten().map(|item| item.channel.clone()).collect(),
                })
                .collect(),
            outputs: self.channel_views(supervisor.name()),
            alarms: slot.voice.alarms().cloned().collect(),
            commands: descriptor.commands.clone(),
        }
    }
}
