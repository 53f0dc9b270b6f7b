//! What one run leaves to the next beside its plugins' states, as it is stored.
//!
//! It is JSON, so every number is finite. A new field needs `#[serde(default)]`. Channels and
//! controls go by their whole names, and times are on the monotonic clock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::writer::{FlashWrites, Left};
use crate::{Request, Sample, State};

const FORMAT: u64 = 1;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct InForce {
    pub(crate) at_s: f64,
    /// Those that the gateway steers, or may have left forced.
    pub(crate) controls: BTreeMap<String, ControlInForce>,
    /// By control, or by device where its controls share one budget.
    pub(crate) flash: BTreeMap<String, FlashWrites>,
    pub(crate) plugins: BTreeMap<String, PluginInForce>,
    /// The channels in use that had values, each with the usual time between two, if known.
    pub(crate) channels: BTreeMap<String, Option<f64>>,
    /// The readings of `signals` devices, which may not be sent again for long.
    pub(crate) signals: BTreeMap<String, Sample>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ControlInForce {
    pub unit: String,
    pub states: Vec<State>,
    pub left: Left,
    pub hold: Option<HoldInForce>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct HoldInForce {
    pub value: f64,
    pub until_s: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct PluginInForce {
    pub program: String,
    /// By control. Those that ask for nothing are left out.
    pub requests: BTreeMap<String, Request>,
}

#[derive(Serialize)]
struct Versioned<'a> {
    format: u64,
    #[serde(flatten)]
    in_force: &'a InForce,
}

impl InForce {
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(&Versioned { format: FORMAT, in_force: self }).unwrap_or_default()
    }

    /// The error is worded to follow "it".
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let damaged = |why| format!("is damaged: {why}");
        let value: serde_json::Value = serde_json::from_slice(bytes).map_err(damaged)?;
        match value["format"].as_u64() {
            Some(FORMAT) => serde_json::from_value(value).map_err(damaged),
            Some(_) => Err("is from a newer sitewatt".to_owned()),
            None => Err("is damaged: it names no format".to_owned()),
        }
    }

    /// Notes that a control is about to be forced, so that no crash can leave it so unnoticed.
    /// Says whether that is news.
    pub fn expect_forced(&mut self, control: &str) -> bool {
        let is_news = !self.controls.contains_key(control);
        self.controls.entry(control.to_owned()).or_default();
        is_news
    }
}
