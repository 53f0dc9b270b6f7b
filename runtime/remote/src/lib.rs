//! Configuration from other parties: what a message is, what it may touch, and what is kept of it.
//!
//! Nothing here knows the broker or the running site. The gateway and `sitewatt fleet` add those.

mod keys;
mod ledger;
mod message;
mod overlay;
mod party;
mod powers;
mod report;
#[cfg(test)]
mod tests;
pub mod topics;

pub use keys::{PrivateKey, PublicKey};
pub use ledger::{Account, Held, Kept, Ledger};
pub use message::{Command, Component, MAX_MESSAGE_BYTES, Push, Refusal, Replaced, Signed};
pub use overlay::Overlay;
pub use party::{Party, key_files, parties};
pub use report::{Outcome, Report, State};
