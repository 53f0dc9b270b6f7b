//! What the gateway answers.

use serde::{Deserialize, Serialize};
use sitewatt_control::Difference;

use crate::Refusal;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Received,
    Shadowing,
    Shadowed,
    Applied,
    Refused,
    RolledBack,
    Lapsed,
    Dropped,
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(serde_json::json!(self).as_str().unwrap_or_default())
    }
}

/// About the latest push of one party.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub unix_s: f64,
    /// Of the whole message. A version is known only of one that is signed.
    pub digest: String,
    pub version: Option<u64>,
    pub state: State,
    pub key: Option<String>,
    pub reason: Option<String>,
    pub on_probation: bool,
    pub probation_s: f64,
    pub active_version: Option<u64>,
    pub highest_version: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shadow: Option<Vec<Difference>>,
}

/// About one command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub state: State,
    /// Why it is refused, or for one that is applied, why it is not stored.
    pub reason: Option<String>,
    /// What a plugin says to a command that it has obeyed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub answer: Option<String>,
}

impl Outcome {
    pub(crate) fn refused(why: &Refusal) -> Self {
        Self { state: State::Refused, reason: Some(why.to_string()), answer: None }
    }
}
