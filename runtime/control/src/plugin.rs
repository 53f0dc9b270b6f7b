//! What the engine needs of a plugin. The sandbox implements it; the types mirror the WIT world.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Kind, Limits, Nameplate, Now, Pending, Request, Sample, SiteSpec, Slot, State};

/// A compiled plugin, from which any number of instances can be started.
pub trait Program: Send + Sync {
    fn descriptor(&self) -> &Descriptor;

    /// Equal for two programs only if they have the same code and limits.
    fn fingerprint(&self) -> &str;

    /// May take long: never called on the cycle's thread.
    fn start(&self, setup: &Setup) -> Result<Started, StartError>;

    /// Does a job in an instance of its own. The inner error is the plugin's own answer.
    fn work(&self, plugin: &str, job: &[u8]) -> Result<Result<Vec<u8>, String>, Fault>;
}

/// A started plugin. After a [`Fault`] it is never called again.
pub trait Instance: Send {
    fn step(&mut self, input: &StepInput<'_>) -> Result<StepOutput, Fault>;

    fn save(&mut self) -> Result<Vec<u8>, Fault>;

    /// The inner error says why the plugin cannot use this state; it then goes on without it.
    fn restore(&mut self, state: &[u8]) -> Result<Result<(), String>, Fault>;

    /// `name` is one of its descriptor's commands. Inside is its answer, or why it refuses.
    fn command(&mut self, _: Now, _name: &str, _: &Value) -> Result<Result<String, String>, Fault> {
        Ok(Err("it takes no commands".to_owned()))
    }
}

/// Why a plugin was stopped, worded to follow its name.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub String);

#[derive(Debug, Clone, PartialEq)]
pub enum StartError {
    /// Each reason has the path within `config` that it concerns, which may be empty.
    Refused(Vec<(Vec<String>, String)>),
    Fault(Fault),
}

pub struct Started {
    pub instance: Box<dyn Instance>,
    pub fallbacks: Vec<(Address, Request)>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Descriptor {
    pub name: String,
    pub version: String,
    pub summary: String,
    pub ports: Vec<Port>,
    pub period_s: f64,
    pub priority: i32,
    pub protective: bool,
    pub config_schema: Value,
    pub commands: Arc<[CommandSpec]>,
    /// Whether its world has [`News::Outcome`] and [`News::Health`].
    #[serde(skip)]
    pub hears_outcomes: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CommandSpec {
    pub name: String,
    pub summary: String,
    /// Of its arguments.
    pub schema: Value,
    pub everyday: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    #[default]
    Input,
    Control,
    Output,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Port {
    pub name: String,
    pub summary: String,
    pub role: Role,
    pub unit: String,
    /// Patterns `<kind>.<quantity>`, where the kind may also be `plugin` or `*`.
    pub wants: Vec<String>,
    /// An earlier port whose devices this one takes, item for item.
    pub follows: Option<String>,
    pub optional: bool,
    /// Binds only where the site file says so.
    pub explicit: bool,
    pub list: bool,
    pub series: bool,
}

/// One channel of one port, by index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address {
    pub port: u16,
    pub item: u16,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Binding {
    pub channel: String,
    pub device: Option<String>,
}

/// All that a plugin is told at its start.
#[derive(Debug, Clone, PartialEq)]
pub struct Setup {
    pub name: String,
    pub config: Value,
    pub site: SiteSpec,
    pub period_s: f64,
    /// The devices that it is bound to, and no others.
    pub devices: Vec<(String, Kind, Nameplate)>,
    /// The items of each port. `None` marks a followed device that lacks the channel.
    pub bindings: Vec<Vec<Option<Binding>>>,
    /// What the device takes on each control that is bound.
    pub controls: Vec<(Address, Limits, Vec<State>)>,
}

/// Where a control's chain ended, as one plugin sees it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub setpoint: Pending,
    /// When that last changed.
    pub since_s: f64,
    /// The device's limits now, where it has any.
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub overruled_by: Option<Overruler>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Overruler {
    Plugin { name: Arc<str>, priority: i32 },
    Hold,
    Bms(Arc<str>),
    Device,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Health {
    pub reading_problem: Option<String>,
    pub writing_problem: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum News {
    /// A series input was replaced; no slots means that it is absent.
    Series(Address, Arc<[Slot]>),
    Outcome(Address, Outcome),
    /// With the device's name.
    Health(String, Health),
    JobDone(Vec<u8>),
    JobFailed(String),
}

#[derive(Debug)]
pub struct StepInput<'a> {
    pub now: Now,
    /// One for each item of each input port, in order.
    pub samples: &'a [Option<Sample>],
    /// One for each item of each control port, in order.
    pub pending: &'a [Pending],
    pub news: &'a [News],
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct StepOutput {
    pub outputs: Vec<(Address, f64)>,
    pub series: Vec<(Address, Vec<Slot>)>,
    pub requests: Vec<(Address, Request)>,
    pub status: String,
    pub reasons: Vec<(Address, String)>,
    pub job: Option<Vec<u8>>,
    pub alarms: Vec<PluginAlarm>,
    pub events: Vec<PluginEvent>,
    pub asks_for_save: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PluginAlarm {
    pub name: String,
    pub message: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct PluginEvent {
    pub is_warning: bool,
    pub message: String,
}
