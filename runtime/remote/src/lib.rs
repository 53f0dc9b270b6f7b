//! Pushes and commands from other parties: what a message is, what it may touch, and what a gateway
//! does with it.
//!
//! Nothing here does I/O or reads a clock. [`Remote`] is the state machine. The gateway gives it
//! a broker, a disk and a compiler, and `sitewatt fleet` makes the messages.

mod audit;
mod download;
mod keys;
mod ledger;
mod machine;
mod message;
mod overlay;
mod party;
mod plugin_scope;
mod report;
#[cfg(test)]
mod tests;
pub mod topics;

pub use audit::{AuditEntry, AuditKind};
pub use download::{Download, DownloadState};
pub use keys::{PrivateKey, PublicKey};
pub use ledger::{Account, HeldSignal, KeptPush, Ledger, SuspendedPush};
pub use machine::{Action, Input, Now, OwnerFile, OwnerRequest, PluginFailures, Remote, ShadowRun};
pub use message::{
    Command, Component, MAX_MESSAGE_BYTES, PluginCommand, Push, Refusal, Replaced, Signed,
};
pub use overlay::Overlay;
pub use party::{Party, key_files, parties};
pub use report::{Outcome, Report, State};
