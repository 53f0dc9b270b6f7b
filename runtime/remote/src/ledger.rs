//! What must outlast a power cut: overlays, counters and signals.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Push, Report, Signed};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// The latest time at which it was saved.
    pub clock_s: f64,
    /// A party stays here after the owner has removed it, so that its old pushes stay refused.
    pub accounts: BTreeMap<String, Account>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub highest_version: u64,
    pub active: Option<KeptPush>,
    pub on_probation: bool,
    /// What a roll-back returns to.
    pub proven: Option<KeptPush>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suspended: Option<SuspendedPush>,
    pub report: Option<Report>,
    pub signals: BTreeMap<String, HeldSignal>,
    /// The ids that have been used, until each expires.
    pub commands: BTreeMap<String, f64>,
}

impl Account {
    /// The overlay in force, and those that may return.
    pub(crate) fn kept(&self) -> impl Iterator<Item = &KeptPush> {
        self.active.iter().chain(&self.proven).chain(self.suspended.iter().map(|it| &it.push))
    }
}

/// A push that has been put in force.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeptPush {
    /// As it came, so that it can be checked again.
    pub message: String,
    pub version: u64,
    pub lapses_at: Option<f64>,
    /// See [`Overlay::beneath`](crate::Overlay::beneath).
    pub beneath: Vec<Value>,
}

impl KeptPush {
    /// What the message says. Its signature is not checked again.
    pub(crate) fn push(&self) -> Option<Push> {
        Push::unverified(self.message.as_bytes()).ok()
    }
}

/// An overlay that an edit has ended, in case that site file turns out to have been half written.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SuspendedPush {
    pub push: KeptPush,
    pub on_probation: bool,
    /// The length and the hash of that file's text.
    pub file_bytes: usize,
    pub file_sha256: String,
    /// It was the file before it without its end.
    pub file_was_cut: bool,
}

/// A party's latest command for one signal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeldSignal {
    pub issued: f64,
    pub expires: f64,
    /// None once it has ended. The rest stays, so that an older command cannot follow.
    pub value: Option<f64>,
}
