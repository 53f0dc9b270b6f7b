//! Something that is spent, and comes back with time.

use serde::{Deserialize, Serialize};

/// It starts full.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Allowance {
    left: f64,
    at_s: f64,
}

impl Default for Allowance {
    fn default() -> Self {
        Self { left: f64::MAX, at_s: 0.0 }
    }
}

impl Allowance {
    /// What is left now, of one that gains `per_s` up to `most`.
    pub fn at(&mut self, now_s: f64, per_s: f64, most: f64) -> &mut f64 {
        self.left = (self.left + (now_s - self.at_s).max(0.0) * per_s).min(most);
        self.at_s = now_s;
        &mut self.left
    }

    /// Spends one if there is one, and says whether there was.
    pub fn take_one(&mut self, now_s: f64, per_s: f64, most: f64) -> bool {
        let left = self.at(now_s, per_s, most);
        let has_one = *left >= 1.0;
        *left -= f64::from(has_one);
        has_one
    }
}
