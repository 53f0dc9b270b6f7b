//! Channels, the arbiter and the control cycle.
//!
//! This crate does no I/O and reads no clock. Its caller writes readings into an [`Engine`], runs
//! a cycle at a time of its choosing, and reads the set-points back. The live gateway and the
//! simulator therefore share every decision.

mod arbiter;
mod audit;
mod binding;
mod bms;
mod channel;
mod control;
mod digest;
mod engine;
mod event;
mod kind;
mod plugin;
mod problem;
mod snapshot;
mod spec;
mod text;
mod time;

pub use arbiter::{Pending, Request, Setpoint, Style};
pub use audit::Audit;
pub use channel::{ChannelId, MAX_SERIES_SLOTS, Sample, Slot, check_series};
pub use control::ControlId;
pub use digest::sha256;
pub use engine::{Checkpoint, Difference, Engine, Finished, Hold, SavedState, Task, Trial};
pub use event::{Event, EventKind, Level};
pub use kind::{Kind, StandardControl, StandardQuantity};
pub use plugin::{
    Address, Binding, Descriptor, Fault, Instance, News, Port, Program, Role, Setup, StartError,
    Started, StepInput, StepOutput,
};
pub use problem::{Problem, Severity};
pub use snapshot::{
    ChannelView, ControlView, DeviceView, HoldView, LinkView, OutboxView, PluginState, PluginView,
    PortView, Snapshot,
};
pub use spec::{ControlSpec, DeviceSpec, Nameplate, PluginSpec, Quantity, SiteSpec};
pub use text::{did_you_mean, excerpt, is_identifier, printable};
pub use time::{Now, Wall};
