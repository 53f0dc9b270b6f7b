//! Groups in the cycle: their [`readings`] before the plugins step, and their members' [`shares`]
//! after that. Nothing is ever written to a group itself.

mod readings;
mod shares;

use super::Engine;
use crate::channel::Channels;
use crate::control::Control;
use crate::group::Combine;
use crate::{ChannelId, DeviceSpec, Kind, SiteSpec};

pub(super) struct Group {
    /// Among the engine's devices.
    device: usize,
    members: Vec<Member>,
    readings: Vec<Reading>,
    controls: Vec<usize>,
}

struct Member {
    device: usize,
    power: Option<ChannelId>,
    power_control: Option<usize>,
    plugged: Option<ChannelId>,
    /// Only of a battery.
    capacity_wh: Option<f64>,
    min_soc: f64,
    max_soc: f64,
    /// The least that a charger charges with. It is 0 for any other kind.
    floor_w: f64,
}

struct Reading {
    channel: ChannelId,
    combine: Combine,
    /// By member.
    sources: Vec<Option<ChannelId>>,
}

impl Group {
    /// Also ties each control of a group to those of its members.
    pub fn all(
        site: &SiteSpec,
        devices: &[DeviceSpec],
        channels: &Channels,
        controls: &mut [Control],
    ) -> Vec<Self> {
        let groups = (0..devices.len()).filter(|&index| devices[index].is_group());
        groups.map(|index| Self::new(index, site, devices, channels, controls)).collect()
    }

    fn new(
        device: usize,
        site: &SiteSpec,
        devices: &[DeviceSpec],
        channels: &Channels,
        controls: &mut [Control],
    ) -> Self {
        let spec = &devices[device];
        let place = |name: &str| devices.iter().position(|it| it.name == name && !it.is_group());
        let members: Vec<_> = spec.members().filter_map(place).collect();
        let own: Vec<_> =
            (0..controls.len()).filter(|&it| controls[it].device == spec.name).collect();
        for &index in &own {
            let name = &controls[index].spec.name;
            let of = |&member: &usize| find_control(controls, &devices[member], name);
            let parts = members.iter().map(of).collect::<Option<Vec<_>>>().unwrap_or_default();
            parts.iter().for_each(|&part| controls[part].group = Some(index));
            controls[index].members = parts;
        }
        let reading = |&channel: &ChannelId| {
            let info = channels.info(channel);
            let combine = Combine::of(spec.kind, &info.quantity).filter(|_| info.is_reading())?;
            let is_ability = matches!(combine, Combine::Ability { .. });
            let quantity = if is_ability { "power" } else { &info.quantity };
            let sources = members.iter().map(|&it| channels.find(&devices[it].name, quantity));
            Some(Reading { channel, combine, sources: sources.collect() })
        };
        let member = |&device: &usize| {
            let DeviceSpec { name, kind, nameplate, .. } = &devices[device];
            let is_charger = *kind == Kind::EvCharger;
            Member {
                device,
                power: channels.find(name, "power"),
                power_control: find_control(controls, &devices[device], "power_setpoint"),
                plugged: channels.find(name, "plugged"),
                capacity_wh: nameplate.number("capacity_wh"),
                min_soc: nameplate.number("min_soc").unwrap_or(0.0),
                max_soc: nameplate.number("max_soc").unwrap_or(100.0),
                floor_w: f64::from(is_charger) * nameplate.charger_floor_w(site.nominal_voltage_v),
            }
        };
        Self {
            device,
            members: members.iter().map(member).collect(),
            readings: channels.of(&spec.name).iter().filter_map(reading).collect(),
            controls: own,
        }
    }

    /// The members' channels that its readings rest on.
    pub fn sources(&self) -> impl Iterator<Item = ChannelId> {
        self.readings.iter().flat_map(|reading| &reading.sources).flatten().copied()
    }
}

fn find_control(controls: &[Control], device: &DeviceSpec, name: &str) -> Option<usize> {
    controls.iter().position(|control| control.device == device.name && control.spec.name == name)
}

impl Engine {
    /// A member that has no power channel is never lost, and nor is one that is still awaited.
    fn is_lost(&self, member: &Member) -> bool {
        member
            .power
            .is_some_and(|id| !self.channels.is_fresh(id, &self.now) && !self.is_awaited(id))
    }

    pub(super) fn group_problem(&self, device: usize) -> Option<String> {
        let group = self.groups.iter().find(|group| group.device == device)?;
        if self.configured_s.is_none() {
            // Which readings are merely awaited is known only from the first cycle on.
            return self.devices[device].health.reading_problem.clone();
        }
        let name = |member: &Member| format!("`{}`", self.devices[member.device].name);
        let lost: Vec<_> = group.members.iter().filter(|it| self.is_lost(it)).map(name).collect();
        match lost.len() {
            0 => None,
            all if all == group.members.len() => Some("no member gives a power reading".to_owned()),
            _ => Some(format!("goes on without {}, for lack of a power reading", lost.join(", "))),
        }
    }

    /// The group that a device is a member of.
    pub(super) fn group_of(&self, device: &str) -> Option<&str> {
        let has = |it: &&Group| it.members.iter().any(|it| self.devices[it.device].name == device);
        Some(&self.devices[self.groups.iter().find(has)?.device].name)
    }

    pub(super) fn members_of(&self, device: &str) -> Vec<String> {
        let group = self.groups.iter().filter(|group| self.devices[group.device].name == device);
        let members = group.flat_map(|group| &group.members);
        members.map(|member| self.devices[member.device].name.clone()).collect()
    }
}
