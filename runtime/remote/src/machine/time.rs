//! What time it is, on a gateway whose clock may be unset or may have been set back.
//!
//! Nothing new is taken while the clock is behind the ledger, since an expired message could then
//! be sent again. What is in force still ends on time, counted from the ledger's last save.

use super::Remote;
use crate::Refusal;

#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub unix_s: f64,
    /// False while `unix_s` is too early to be the real date.
    pub clock_is_set: bool,
    /// From any origin. It never goes back.
    pub monotonic_s: f64,
}

impl Remote {
    /// The Unix time, unless the clock cannot be trusted.
    pub(super) fn trusted_unix_s(&self) -> Result<f64, Refusal> {
        match self.now.clock_is_set && self.now.unix_s >= self.ledger.clock_s {
            true => Ok(self.now.unix_s),
            false => Err(Refusal::new("the gateway's clock is behind the last time that it saved")),
        }
    }

    /// It is at least this late, also while the clock is behind.
    pub(super) fn at_least_unix_s(&self) -> f64 {
        let counted_s = self.earliest_origin_unix_s + self.now.monotonic_s;
        self.now.unix_s.max(self.ledger.clock_s).max(counted_s)
    }

    pub(super) fn started_unix_s(&self) -> f64 {
        self.now.unix_s - (self.now.monotonic_s - self.started_s)
    }

    pub(super) fn trust_clock(&mut self) {
        if self.ledger.clock_s > self.now.unix_s {
            self.ledger.clock_s = self.now.unix_s;
            self.earliest_origin_unix_s = self.now.unix_s - self.now.monotonic_s;
            self.save_ledger();
        }
    }
}
