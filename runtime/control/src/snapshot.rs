//! The state of a site after a cycle, as observers see it. This is the JSON of the HTTP API.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{CommandSpec, Kind, Pending, PluginAlarm, Request, Role, Slot, State};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub site: String,
    pub unix_s: Option<f64>,
    pub uptime_s: f64,
    pub cycles: u64,
    /// How often two cycles were more than twice `site.cycle` apart.
    pub missed_cycles: u64,
    /// Those that plugins raise, and what is wrong with the gateway, such as a refused edit.
    pub alarms: Vec<String>,
    pub devices: Vec<DeviceView>,
    /// In the order in which they run.
    pub plugins: Vec<PluginView>,
    #[serde(default)]
    pub holds: Vec<HoldView>,
    /// None if the site has no broker.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outbox: Option<OutboxView>,
}

/// A set-point that a person has fixed for a time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct HoldView {
    /// The whole name.
    pub control: String,
    pub value: f64,
    pub remaining_s: f64,
}

/// The telemetry and events that the broker has not yet acknowledged.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct OutboxView {
    pub waiting_messages: u64,
    /// Of those that are on disk.
    pub stored_bytes: u64,
    /// Since the gateway started.
    pub dropped_messages: u64,
    pub problem: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeviceView {
    pub name: String,
    pub kind: Kind,
    pub problem: Option<String>,
    /// Of a group. Its power is theirs, so a sum over devices must leave out one or the other.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<String>,
    /// The group that it is a member of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    pub channels: Vec<ChannelView>,
    pub controls: Vec<ControlView>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChannelView {
    /// The part after the dot.
    pub name: String,
    pub unit: String,
    /// For a series, the value of the slot that covers now.
    pub value: Option<f64>,
    pub age_s: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Slot>>,
    /// What the device has said in place of a value, which cannot be true.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub disbelieved: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ControlView {
    /// The part after the dot.
    pub name: String,
    pub unit: String,
    /// Whether the gateway writes it at all.
    pub driven: bool,
    pub setpoint: Pending,
    /// What was last written, while `writes_per_day` keeps that from being the set-point.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub in_flash: Option<Pending>,
    /// The requests in rising priority.
    pub chain: Vec<LinkView>,
    /// The device's own limits, which come after the chain.
    pub device_min: Option<f64>,
    pub device_max: Option<f64>,
    /// Of a control that takes one of some named values.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub states: Vec<State>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkView {
    pub plugin: String,
    pub priority: i32,
    pub request: Request,
    /// The chain after this request; for a shadow plugin, what it would have been.
    pub result: Pending,
    pub fallback: bool,
    pub shadow: bool,
    pub reason: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PluginState {
    Running,
    /// A required input is absent.
    Waiting,
    Failed,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PluginView {
    pub name: String,
    /// What the plugin calls itself.
    pub program: String,
    pub version: String,
    pub priority: i32,
    pub period_s: f64,
    pub shadow: bool,
    pub protective: bool,
    pub state: PluginState,
    /// Its own status line, or why it is not running.
    pub status: String,
    pub steps: u64,
    pub failures: u64,
    pub last_failure: Option<String>,
    pub ports: Vec<PortView>,
    pub outputs: Vec<ChannelView>,
    #[serde(default)]
    pub alarms: Vec<PluginAlarm>,
    #[serde(default)]
    pub commands: Arc<[CommandSpec]>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PortView {
    pub name: String,
    pub role: Role,
    pub channels: Vec<String>,
}

impl Snapshot {
    pub fn device(&self, name: &str) -> Option<&DeviceView> {
        self.devices.iter().find(|device| device.name == name)
    }

    pub fn plugin(&self, name: &str) -> Option<&PluginView> {
        self.plugins.iter().find(|plugin| plugin.name == name)
    }

    /// A reading or an output, by its whole name.
    pub fn channel(&self, name: &str) -> Option<&ChannelView> {
        let (owner, quantity) = name.split_once('.')?;
        let channels = match self.device(owner) {
            Some(device) => &device.channels,
            None => &self.plugin(owner)?.outputs,
        };
        channels.iter().find(|channel| channel.name == quantity)
    }

    /// A control, by its whole name.
    pub fn control(&self, name: &str) -> Option<&ControlView> {
        let (device, control) = name.split_once('.')?;
        self.device(device)?.controls.iter().find(|view| view.name == control)
    }

    /// The whole name of every reading, control and output.
    pub fn channel_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for device in &self.devices {
            let reads = device.channels.iter().map(|channel| &channel.name);
            let controls = device.controls.iter().map(|control| &control.name);
            names.extend(reads.chain(controls).map(|name| format!("{}.{name}", device.name)));
        }
        for plugin in &self.plugins {
            names.extend(plugin.outputs.iter().map(|o| format!("{}.{}", plugin.name, o.name)));
        }
        names
    }
}
