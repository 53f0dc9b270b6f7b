//! What is known of a site before any scenario: its limits, its signals and who steers what.

use serde_json::Value;
use sitewatt_config::{Device, Provider, Site};
use sitewatt_control::{DeviceSpec, Kind, PluginView, Role, Snapshot};
use sitewatt_simulator::time::{Micros, SECOND, micros};

use crate::RehearsalError;
use crate::limits::{self, Limit, Measure};
use crate::script::{Hour, Script};
use crate::signals::{self, Meaning, Signal};
use crate::stage::{Run, Stage};

/// An excursion that is longer than this lasts, whatever the delays.
pub const LONGEST_ALLOWANCE_S: f64 = 60.0;
const SETTLING_S: f64 = 5.0;
/// By then each plugin has had readings, and has said what its limits are.
const AT_REST_FOR: Micros = 5 * SECOND;

pub struct Outline<'a> {
    pub stage: &'a Stage<'a>,
    pub site: &'a Site,
    pub at_rest: Snapshot,
    pub is_on_grid: bool,
    pub signals: Vec<Signal>,
    /// The signals' values while the utility asks for nothing.
    pub resting_signals: Vec<(String, f64)>,
    pub limits: Vec<Limit>,
    /// From a change until the slowest device has answered it.
    pub delays_s: f64,
    /// How long the site may be beyond a limit after one change.
    pub allowance_s: f64,
}

impl<'a> Outline<'a> {
    pub fn learn(stage: &'a Stage<'a>) -> Result<Self, RehearsalError> {
        let site = stage.site;
        let signals = signals::find(site, &stage.engine()?.snapshot());
        let resting = |signal: &Signal| (signal.channel.clone(), signal.meaning.at_rest());
        let mut resting_signals: Vec<_> = signals.iter().map(resting).collect();
        let (at_rest, is_on_grid) = rest(stage, &resting_signals)?;
        let limits = limits::learn(site, &at_rest, &signals);

        // Many utilities send a limit only while there is one. Do the same, unless a plugin takes
        // such silence for a strict limit.
        let always_sent = signals.iter().filter(|it| !matches!(it.meaning, Meaning::Watts(_)));
        let always_sent: Vec<_> = always_sent.map(resting).collect();
        if always_sent.len() < signals.len()
            && limits::learn(site, &rest(stage, &always_sent)?.0, &signals) == limits
        {
            resting_signals = always_sent;
        }
        let delays_s = sum_of_delays_s(stage);
        let allowance_s = (2.0 * delays_s + SETTLING_S).ceil().min(LONGEST_ALLOWANCE_S);
        Ok(Self {
            stage,
            site,
            at_rest,
            is_on_grid,
            signals,
            resting_signals,
            limits,
            delays_s,
            allowance_s,
        })
    }

    pub fn devices(&self, kind: Kind) -> impl Iterator<Item = &'a DeviceSpec> + use<'a> {
        devices_of(self.site, kind)
    }

    pub fn has(&self, kind: Kind) -> bool {
        self.devices(kind).next().is_some()
    }

    pub fn limit(&self, measure: Measure) -> Option<&Limit> {
        self.limits.iter().find(|limit| limit.measure == measure)
    }

    pub fn limits_export(&self) -> bool {
        self.limits.iter().any(|limit| limit.measure.is_export())
    }

    /// The device's own name, and those of the groups that it is in.
    pub fn names_for(&self, device: &'a str) -> Vec<&'a str> {
        let has_it = |spec: &&DeviceSpec| {
            let members = spec.nameplate.get("members").and_then(Value::as_array);
            members.is_some_and(|members| members.iter().any(|member| member == device))
        };
        let groups = self.site.devices.iter().map(|it| &it.spec).filter(has_it);
        std::iter::once(device).chain(groups.map(|group| group.name.as_str())).collect()
    }

    /// The plugins that have a control of the device or of its group. Some may be in shadow.
    pub fn plugins_on(&self, device: &'a str) -> Vec<&PluginView> {
        let names = self.names_for(device);
        let is_its = |channel: &String| {
            channel.split_once('.').is_some_and(|(owner, _)| names.contains(&owner))
        };
        let steers = |plugin: &&PluginView| {
            let mut controls = plugin.ports.iter().filter(|port| port.role == Role::Control);
            controls.any(|port| port.channels.iter().any(is_its))
        };
        self.at_rest.plugins.iter().filter(steers).collect()
    }

    pub fn steers(&self, plugin: &str, device: &'a str) -> bool {
        self.plugins_on(device).iter().any(|it| it.name == plugin)
    }

    /// What the site file gives for a plugin's setting.
    pub fn setting(&self, plugin: &str, key: &str) -> Option<&Value> {
        self.site.plugins.iter().find(|it| it.spec.name == plugin)?.spec.config.get(key)
    }

    pub fn has_setting(&self, plugin: &str, key: &str) -> bool {
        let program = self.stage.programs.iter().find(|(spec, _)| spec.name == plugin);
        program
            .is_some_and(|(_, it)| it.descriptor().config_schema["properties"].get(key).is_some())
    }

    pub fn notes(&self) -> Vec<String> {
        let unjudged = |signal: &Signal| match signal.meaning {
            Meaning::Dim | Meaning::Curtail => Some(format!(
                "`{}` is played, but only a limit that a plugin publishes is judged meanwhile.",
                signal.channel
            )),
            _ => None,
        };
        let mut outputs = self.at_rest.plugins.iter().flat_map(|plugin| &plugin.outputs);
        let forecasts = outputs.any(|output| output.name == "load_forecast");
        let forecasts = forecasts.then(|| "Forecasts are those of an ordinary summer day.".into());
        self.signals.iter().filter_map(unjudged).chain(forecasts).collect()
    }
}

/// Of the grid, or of a circuit that has one.
pub fn is_meter(device: &Device) -> bool {
    let is_equipment = device.declared.provider == Provider::Equipment;
    device.spec.kind == Kind::Grid || (device.spec.kind == Kind::Circuit && is_equipment)
}

/// Those of a kind that are not groups.
pub fn devices_of(site: &Site, kind: Kind) -> impl Iterator<Item = &DeviceSpec> {
    site.devices.iter().map(|it| &it.spec).filter(move |it| it.kind == kind && !it.is_group())
}

/// The site soon after its start, and whether it is on a grid.
fn rest(stage: &Stage, signals: &[(String, f64)]) -> Result<(Snapshot, bool), RehearsalError> {
    let script = Script { hour: Hour::Night, has_full_batteries: false, stretches: Vec::new() };
    let script = script.then("the site rests", |it| it.signals = signals.to_vec());
    let Run { mut closed_loop, input, .. } = stage.start(&script)?;
    let until = input.start + AT_REST_FOR + 2 * micros(stage.site.spec.cycle);
    while closed_loop.step()?.is_some_and(|time| time < until) {}
    Ok((closed_loop.engine().snapshot(), closed_loop.plant().step.supply.connected))
}

/// The age of the slowest meter's readings, one cycle, and the time that the slowest device takes.
fn sum_of_delays_s(stage: &Stage) -> f64 {
    let (devices, delays) = (stage.site.devices.iter(), &stage.delays);
    let meters = devices.clone().filter(|device| is_meter(device));
    let reading_s = meters.map(|it| delays.reading_s(&it.spec.name) + it.poll.as_secs_f64());
    let following_s = devices.map(|device| &device.spec).map(|spec| {
        let rate = stage.model_setting(&spec.name, "ramp_w_per_s").and_then(Value::as_f64);
        let ramp_s = spec.nameplate.rating_w().zip(rate).map_or(0.0, |(watts, rate)| watts / rate);
        delays.following_s(&spec.name) + ramp_s
    });
    let cycle_s = stage.site.spec.cycle.as_secs_f64();
    reading_s.fold(0.0, f64::max) + cycle_s + following_s.fold(0.0, f64::max)
}
