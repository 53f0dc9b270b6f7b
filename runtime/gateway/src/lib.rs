//! The running gateway, on several threads so that the cycle waits for nothing.
//!
//! | Thread     | Does                                                  |
//! |------------|-------------------------------------------------------|
//! | `cycle`    | Drivers, plugins' steps and the arbiter               |
//! | `services` | The broker, utilities' orders, telemetry and the API  |
//! | `reload`   | Edits and pushes; compiles and starts plugins         |
//! | `store`    | Writes plugin state and what is in force              |
//! | `ledger`   | Writes pushes and orders                              |
//! | `history`  | Writes and reads the history                          |
//! | `files`    | Writes the audit log, departures and the last good site |
//! | `outbox`   | Keeps messages until the broker has them              |
//!
//! A plugin's job or restart, and a recording being saved, get a short-lived thread of their own.
//! `supervisor.rs` says what happens when any of them fails.

mod actions;
mod alarm_recordings;
pub mod allocator;
pub mod backup;
mod clock;
mod command;
mod controller;
mod cycle;
mod disk;
mod gateway;
mod history;
mod http;
mod jobs;
mod last_good;
mod plugins;
mod process;
mod reload;
mod remote;
mod running_site;
mod services;
pub mod site;
mod state_check;
mod store;
mod supervisor;
mod uplink;
mod watch;

pub use gateway::{Gateway, StartError};
pub use last_good::LastGood;
pub use plugins::{BuiltIn, PluginLoader};
pub use remote::{AuditLog, RemoteFolder};
