//! Who changed what, and when.

use serde::{Deserialize, Serialize};

use crate::State;

const FORMAT: u32 = 1;

/// Commands have a log of their own, so that frequent ones cannot crowd the pushes out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AuditKind {
    Pushes,
    Commands,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct AuditEntry {
    pub format: u32,
    pub unix_s: f64,
    pub party: String,
    /// A push's version, or a command's id.
    pub subject: String,
    pub state: State,
    pub detail: String,
}

impl AuditEntry {
    pub fn new(unix_s: f64, party: &str, subject: String, state: State, detail: String) -> Self {
        Self { format: FORMAT, unix_s, party: party.to_owned(), subject, state, detail }
    }
}
