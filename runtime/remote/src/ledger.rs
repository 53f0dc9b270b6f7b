//! What must outlast a power cut: overlays, counters and signals.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Report;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// The latest time at which it was saved.
    pub clock_s: f64,
    /// A party stays here after the owner has removed it, for the sake of its counter.
    pub accounts: BTreeMap<String, Account>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub highest_version: u64,
    pub active: Option<Kept>,
    pub on_probation: bool,
    /// What a roll-back returns to.
    pub proven: Option<Kept>,
    pub report: Option<Report>,
    pub signals: BTreeMap<String, Held>,
    /// The ids that have been used, until each expires.
    pub commands: BTreeMap<String, f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    /// As it came, so that it can be checked again.
    pub message: String,
    pub version: u64,
    pub lapses_at: Option<f64>,
    /// See [`Overlay::beneath`](crate::Overlay::beneath).
    pub beneath: Vec<Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub issued: f64,
    pub expires: f64,
    /// None once it has ended. The rest stays, so that an older command cannot follow.
    pub value: Option<f64>,
}
