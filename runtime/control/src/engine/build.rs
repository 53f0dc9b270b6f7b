//! Makes an engine from a configuration: lays out channels, binds ports and starts plugins.

use std::sync::Arc;

use super::belief::Belief;
use super::groups::Group;
use super::plugin_slot::PluginSlot;
use super::supervisor::Supervisor;
use super::{Actions, CycleCounts, Device, Engine};
use crate::binding::{Binder, Items, check_descriptor};
use crate::bms::Bms;
use crate::channel::{ChannelInfo, Channels, Origin};
use crate::control::Control;
use crate::writer::{OutputId, Writer};
use crate::{
    Address, Binding, DeviceSpec, Health, Kind, Limits, Now, PluginSpec, Problem, Program, Request,
    Role, Setup, SiteSpec, StartError, State,
};

/// A plugin's outputs stay fresh for this many of its periods.
const OUTPUT_PERIODS: f64 = 3.0;

type Plugin = (PluginSpec, Arc<dyn Program>);

impl Engine {
    /// Starts every plugin, which may be slow, and reports every problem rather than the first.
    pub fn build(
        site: &SiteSpec,
        devices: &[DeviceSpec],
        plugins: &[Plugin],
    ) -> Result<Self, Vec<Problem>> {
        let mut engine = Self::with_devices(site, devices);
        let mut problems = engine.attach_bms(devices);
        engine.couple_hybrids(devices);
        let mut binders = Vec::new();
        for plugin @ (spec, program) in plugins {
            if let Err(reason) = check_descriptor(program.descriptor()) {
                let message = format!("plugin `{}` describes itself wrongly: {reason}", spec.name);
                problems.push(Problem::error(&["plugins", &spec.name, "use"], message));
                continue;
            }
            let mut binder = Binder::new(spec, program.descriptor(), &mut problems);
            binder.bind_devices(&engine.channels, &mut problems);
            binders.push((plugin, binder));
        }
        for (plugin, binder) in &mut binders {
            binder.declare_outputs(&mut engine.channels, OUTPUT_PERIODS * period_s(site, plugin));
        }
        for (plugin, binder) in binders {
            if let Some(bound) = binder.finish(&engine.channels, &mut problems) {
                match engine.start(plugin, &bound, devices) {
                    Ok(slot) => engine.slots.push(slot),
                    Err(refusals) => problems.extend(refusals),
                }
            }
        }
        engine.slots.sort_by_key(|slot| (slot.priority, slot.supervisor.name().to_owned()));
        problems.extend(engine.gaps_in_protection(devices));
        if problems.iter().any(Problem::is_error) {
            return Err(problems);
        }
        for slot in engine.slots.iter().filter(|slot| !slot.shadow) {
            for index in slot.steered() {
                engine.controls[index].bind();
            }
        }
        engine.warnings = problems;
        Ok(engine)
    }

    fn with_devices(site: &SiteSpec, devices: &[DeviceSpec]) -> Self {
        let mut channels = Channels::default();
        let mut controls: Vec<Control> = Vec::new();
        for (device_index, device) in devices.iter().enumerate() {
            let is_member = devices.iter().any(|it| it.members().any(|name| name == device.name));
            let info = |quantity: &str, unit: &str, origin| ChannelInfo {
                owner: device.name.clone(),
                quantity: quantity.to_owned(),
                unit: unit.to_owned(),
                series: false,
                origin,
                device: Some(device.name.clone()),
                max_age_s: f64::INFINITY,
                is_of_member: is_member,
            };
            for read in &device.reads {
                channels.add(ChannelInfo {
                    series: read.series,
                    max_age_s: read.max_age.as_secs_f64(),
                    ..info(&read.name, &read.unit, Origin::Reading(device.kind))
                });
            }
            for (control_index, spec) in device.controls.iter().enumerate() {
                let origin = Origin::Control(device.kind, controls.len());
                let channel = channels.add(info(&spec.name, &spec.unit, origin));
                let output = OutputId { device: device_index, control: control_index };
                controls.push(Control::new(device, spec, channel, output, &channels));
            }
        }
        let meters: Vec<_> = devices.iter().filter(|device| device.kind == Kind::Grid).collect();
        if let [meter] = meters[..] {
            for control in controls.iter_mut().filter(|control| control.is_battery_power()) {
                control.site_import = channels.find(&meter.name, "power");
            }
        }
        let entry = |spec: &DeviceSpec| Device {
            name: spec.name.clone(),
            kind: spec.kind,
            driver_problem: None,
            health: Health::default(),
        };
        Self {
            site: site.clone(),
            devices: devices.iter().map(entry).collect(),
            belief: Belief::new(site, devices, &channels, &controls),
            groups: Group::all(site, devices, &channels, &mut controls),
            channels,
            controls,
            slots: Vec::new(),
            held: Vec::new(),
            warnings: Vec::new(),
            writer: Writer::new(devices),
            actions: Actions::default(),
            counts: CycleCounts::default(),
            now: Now::monotonic(0.0),
            configured_s: None,
            is_stopping: false,
            follows_format_1: false,
        }
    }

    fn attach_bms(&mut self, devices: &[DeviceSpec]) -> Vec<Problem> {
        let mut problems = Vec::new();
        for device in devices {
            let Some(bms) = device.nameplate.get("bms").and_then(|name| name.as_str()) else {
                continue;
            };
            let mut powers = self.controls.iter_mut().filter(|control| control.is_battery_power());
            let control = powers.find(|control| control.device == device.name);
            match (Bms::find(&device.name, bms, &self.channels), control) {
                (Ok(bms), Some(control)) => {
                    control.bms = Some(bms);
                    control.bind();
                }
                (Ok(_), None) => {}
                (Err(problem), _) => problems.push(problem),
            }
        }
        problems
    }

    fn start(
        &self,
        plugin @ (spec, program): &Plugin,
        bound: &[Items],
        devices: &[DeviceSpec],
    ) -> Result<PluginSlot, Vec<Problem>> {
        let setup = self.setup(plugin, bound, devices);
        let started = program.start(&setup).map_err(|error| start_problems(spec, error))?;
        let priority = spec.priority.unwrap_or(program.descriptor().priority);
        let supervisor = Supervisor::new(program.clone(), setup, started.instance);
        let mut slot = PluginSlot::new(supervisor, priority, spec.shadow, bound, &self.channels);
        slot.watch_devices(&self.devices);
        slot.reach_members(&self.controls);
        self.check_members_apart(&slot).map_err(|problem| vec![problem])?;
        set_fallbacks(&mut slot, plugin, &started.fallbacks).map_err(|problem| vec![problem])?;
        Ok(slot)
    }

    /// A plugin would count a member twice if it also steered that member's group.
    fn check_members_apart(&self, slot: &PluginSlot) -> Result<(), Problem> {
        let bound = slot.controls.iter().filter_map(|wire| wire.control);
        for member in bound.clone().map(|index| &self.controls[index]) {
            if let Some(group) = bound.clone().find(|index| Some(*index) == member.group) {
                let (name, group) = (slot.supervisor.name(), &self.controls[group].device);
                let message = format!(
                    "plugin `{name}` steers both the group `{group}` and its member `{}`",
                    member.device
                );
                return Err(Problem::error(&["plugins", name, "bind"], message)
                    .help("bind either the group or its members"));
            }
        }
        Ok(())
    }

    fn setup(&self, plugin @ (spec, _): &Plugin, bound: &[Items], devices: &[DeviceSpec]) -> Setup {
        let binding = |id| {
            let info = self.channels.info(id);
            Binding { channel: info.name(), device: info.device.clone() }
        };
        let bindings: Vec<Vec<_>> =
            bound.iter().map(|items| items.iter().map(|id| id.map(binding)).collect()).collect();
        let is_bound = |device: &&DeviceSpec| {
            bindings.iter().flatten().flatten().any(|b| b.device.as_ref() == Some(&device.name))
        };
        Setup {
            name: spec.name.clone(),
            config: spec.config.clone().into(),
            site: self.site.clone(),
            period_s: period_s(&self.site, plugin),
            devices: (devices.iter().filter(is_bound))
                .map(|device| (device.name.clone(), device.kind, device.nameplate.clone()))
                .collect(),
            bindings,
            controls: self.control_specs(plugin, bound),
        }
    }

    fn control_specs(
        &self,
        plugin: &Plugin,
        bound: &[Items],
    ) -> Vec<(Address, Limits, Vec<State>)> {
        let mut specs = Vec::new();
        for ((declared, items), port) in plugin.1.descriptor().ports.iter().zip(bound).zip(0..) {
            for (id, item) in items.iter().zip(0..).filter(|_| declared.role == Role::Control) {
                if let Some(Origin::Control(_, index)) = id.map(|id| self.channels.info(id).origin)
                {
                    let control = &self.controls[index];
                    specs.push((
                        Address { port, item },
                        control.limits,
                        control.spec.states.clone(),
                    ));
                }
            }
        }
        specs
    }
}

fn period_s(site: &SiteSpec, (spec, program): &Plugin) -> f64 {
    let asked = spec.period.map_or(program.descriptor().period_s, |period| period.as_secs_f64());
    asked.max(site.cycle.as_secs_f64())
}

fn start_problems(spec: &PluginSpec, error: StartError) -> Vec<Problem> {
    let name = spec.name.as_str();
    match error {
        StartError::Fault(fault) => {
            let message = format!("plugin `{name}` failed to start: {fault}");
            vec![Problem::error(&["plugins", name, "use"], message)]
        }
        StartError::Refused(reasons) => (reasons.into_iter())
            .map(|(path, reason)| {
                let mut key = vec!["plugins", name, "config"];
                key.extend(path.iter().map(String::as_str));
                Problem::error(&key, format!("plugin `{name}`: {reason}"))
            })
            .collect(),
    }
}

fn set_fallbacks(
    slot: &mut PluginSlot,
    (spec, program): &Plugin,
    own: &[(Address, Request)],
) -> Result<(), Problem> {
    let (name, descriptor) = (spec.name.as_str(), program.descriptor());
    if !own.iter().all(|(_, request)| request.is_finite()) {
        let message = format!("plugin `{name}` has a fallback that is not a finite number");
        return Err(Problem::error(&["plugins", name, "use"], message));
    }
    let port_name = |address: Address| &descriptor.ports[usize::from(address.port)].name;
    for wire in slot.controls.iter_mut().filter(|wire| wire.control.is_some()) {
        let own = own.iter().find(|(address, _)| *address == wire.address).map(|(_, r)| r);
        let chosen = spec.fallback.get(port_name(wire.address)).or(own);
        wire.fallback = chosen.copied().filter(|request| !request.is_empty());
    }
    let unguarded = slot.controls.iter().all(|wire| wire.fallback.is_none());
    match slot.controls.iter().find(|wire| wire.control.is_some()) {
        Some(wire) if descriptor.protective && unguarded && !spec.shadow => {
            let message = format!("the protective plugin `{name}` has no fallback");
            Err(Problem::error(&["plugins", name, "fallback"], message).help(format!(
                "say what holds while it cannot run, such as fallback = {{ {} = {{ max = 0 }} }}",
                port_name(wire.address)
            )))
        }
        _ => Ok(()),
    }
}
