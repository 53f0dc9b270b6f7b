//! The running gateway, on five threads so that the cycle waits for nothing.
//!
//! | Thread     | Does                                       |
//! |------------|--------------------------------------------|
//! | `cycle`    | Drivers, plugins' steps and the arbiter    |
//! | `services` | The broker, telemetry and the HTTP API     |
//! | `reload`   | Edits and pushes; compiles, starts plugins |
//! | `store`    | Writes plugin state and history            |
//! | `outbox`   | Keeps messages until the broker has them   |
//!
//! A plugin's job or restart, and a recording being saved, get a short-lived thread of their own.
//! `supervisor.rs` says what happens when any of them fails.

mod actions;
mod alarm_recordings;
pub mod allocator;
mod clock;
mod command;
mod controller;
mod cycle;
mod gateway;
mod http;
mod jobs;
mod plugins;
mod reload;
mod remote;
mod running_site;
mod services;
pub mod site;
mod store;
mod supervisor;
mod uplink;
mod watch;

pub use gateway::{Gateway, StartError};
pub use plugins::{BuiltIn, PluginLoader};
pub use remote::{AuditLog, RemoteFolder};
