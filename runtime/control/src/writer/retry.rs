//! Spaces the tries of a write that keeps failing.

use serde::{Deserialize, Serialize};

pub(super) const FIRST_WAIT_S: f64 = 0.5;
pub(super) const LONGEST_WAIT_S: f64 = 5.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Failure {
    pub why: String,
    pub at_s: f64,
    wait_s: f64,
}

impl Failure {
    /// Each failure in a row doubles the wait, up to `longest_s`.
    pub fn after(previous: Option<&Self>, why: String, now_s: f64, longest_s: f64) -> Self {
        let wait_s = previous.map_or(FIRST_WAIT_S, |previous| 2.0 * previous.wait_s);
        Self { why, at_s: now_s, wait_s: wait_s.min(longest_s) }
    }

    pub fn retry_s(&self) -> f64 {
        self.at_s + self.wait_s
    }
}
