//! Channels, the control cycle, the arbiter and the writer.
//!
//! This crate does no I/O and reads no clock. Its caller gives an [`Engine`] each [`Input`], and
//! carries out each [`Action`]. The live gateway, the simulator and a replay therefore share every
//! decision, from a reading to its write.

mod allowance;
mod arbiter;
mod audit;
mod binding;
mod bms;
mod channel;
mod control;
mod digest;
mod engine;
mod event;
mod group;
mod in_force;
mod input;
mod kind;
mod plugin;
mod problem;
mod safe_side;
mod snapshot;
mod spec;
mod stillness;
mod text;
mod time;
mod writer;

pub use arbiter::{Limits, Pending, Request, Setpoint, Style};
pub use audit::Audit;
pub use channel::{ChannelId, MAX_SERIES_SLOTS, Sample, Slot, check_series};
pub use control::ControlId;
pub use digest::sha256;
pub use engine::{
    Call, Checkpoint, Difference, Engine, Finished, Hold, Save, SaveSchedule, SavedState, Task,
    Trial, Unattended,
};
pub use event::{Event, EventKind, Level};
pub use in_force::InForce;
pub use input::{Action, Input, NextRun};
pub use kind::{KINDS, Kind, KindRow, Rating, StandardControl, StandardQuantity};
pub use plugin::{
    Address, Binding, CommandSpec, Descriptor, Fault, Health, Instance, News, Outcome, Overruler,
    PluginAlarm, PluginEvent, Port, Program, Role, Setup, StartError, Started, StepInput,
    StepOutput,
};
pub use problem::{Problem, Severity};
pub use snapshot::{
    ChannelView, ControlView, DeviceView, HoldView, LinkView, OutboxView, PluginState, PluginView,
    PortView, Snapshot,
};
pub use spec::{ControlSpec, DeviceSpec, Nameplate, PluginSpec, Quantity, SiteSpec, State};
pub use text::{did_you_mean, excerpt, is_identifier, panic_message, printable};
pub use time::{Now, Wall};
pub use writer::{
    DriverChange, DriverId, Feedback, FlashBudget, Purpose, RaiseGap, SetpointWrite, Upkeep, Write,
    WriteOutcome, WriteRules,
};
