//! Copies the engine's state out for observers.

use super::member::Member;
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
            uptime_s: self.now.monotonic_s - self.tally.first_s,
            cycles: self.tally.cycles,
            missed_cycles: self.tally.missed,
            alarms: Vec::new(),
            outbox: None,
            holds: self.hold_views(),
            devices: self.devices.iter().map(|device| self.device_view(device)).collect(),
            plugins: self.members.iter().map(|member| self.plugin_view(member)).collect(),
        }
    }

    fn device_view(&self, device: &Device) -> DeviceView {
        let controls = self.controls.iter().filter(|control| control.device == device.name);
        DeviceView {
            name: device.name.clone(),
            kind: device.kind,
            problem: device.problem.clone(),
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
            })
            .collect()
    }

    fn control_view(&self, control: &Control) -> ControlView {
        ControlView {
            name: control.spec.name.clone(),
            unit: control.spec.unit.clone(),
            driven: control.driven,
            setpoint: control.setpoint.into(),
            chain: (control.chain.iter().map(|link| self.link_view(link)))
                .chain(control.bms.as_ref().map(Bms::view))
                .collect(),
            device_min: Some(control.limits.min).filter(|min| min.is_finite()),
            device_max: Some(control.limits.max).filter(|max| max.is_finite()),
        }
    }

    fn link_view(&self, link: &Link) -> LinkView {
        let member = link.plugin.map(|index| &self.members[index]);
        LinkView {
            plugin: member.map_or(hold::LINK_NAME, |member| member.supervisor.name()).to_owned(),
            priority: member.map_or(hold::PRIORITY, |member| member.priority),
            request: link.request,
            result: link.result,
            fallback: link.fallback && !link.request.is_empty(),
            shadow: member.is_some_and(|member| member.shadow),
            reason: member.map_or_else(|| "held by hand".to_owned(), |m| self.condition(m).1),
        }
    }

    fn condition(&self, member: &Member) -> (PluginState, String) {
        if !member.supervisor.is_running() {
            let reason = member.supervisor.last_failure.as_deref().unwrap_or_default();
            (PluginState::Failed, format!("failed: {reason}"))
        } else if let Some(waiting) = &member.waiting {
            let channel = self.channels.info(waiting.channel).name();
            (PluginState::Waiting, format!("waits for {channel}"))
        } else {
            (PluginState::Running, member.printable_status())
        }
    }

    fn plugin_view(&self, member: &Member) -> PluginView {
        let supervisor = &member.supervisor;
        let descriptor = supervisor.program.descriptor();
        let (state, status) = self.condition(member);
        let ports = descriptor.ports.iter().zip(&supervisor.setup.bindings);
        PluginView {
            name: supervisor.name().to_owned(),
            program: descriptor.name.clone(),
            version: descriptor.version.clone(),
            priority: member.priority,
            period_s: supervisor.setup.period_s,
            shadow: member.shadow,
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
        }
    }
}
