//! What a plugin may use.

use wasmtime::{ResourceLimiter, Result, bail};

/// Saving and restoring happen between cycles, and may use this many steps' fuel.
const STEPS_TO_SAVE: u64 = 4;
const MAX_TABLE_ELEMENTS: usize = 200_000;
const MAX_PARTS: usize = 64;

/// A unit of fuel is about one WebAssembly instruction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// For one step.
    pub fuel: u64,
    /// For a start or a job, which run away from the cycle.
    pub job_fuel: u64,
    pub memory_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { fuel: 5_000_000, job_fuel: 5_000_000_000, memory_bytes: 32 << 20 }
    }
}

impl Limits {
    pub(crate) fn save_fuel(&self) -> u64 {
        self.fuel.max(Self::default().fuel).saturating_mul(STEPS_TO_SAVE)
    }
}

/// Caps the sum of an instance's memories, and of its tables. Going over is a trap, so that the
/// reason is known: a refusal would only make the plugin's allocator abort.
pub(crate) struct Allowance {
    limit_bytes: u64,
    pub memory_bytes: u64,
    table_elements: usize,
}

impl Allowance {
    pub fn new(limits: &Limits) -> Self {
        Self { limit_bytes: limits.memory_bytes, memory_bytes: 0, table_elements: 0 }
    }
}

impl ResourceLimiter for Allowance {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> Result<bool> {
        self.memory_bytes =
            self.memory_bytes.saturating_add(desired.saturating_sub(current) as u64);
        if self.memory_bytes > self.limit_bytes {
            bail!("ran out of memory (limit {} MiB)", self.limit_bytes as f64 / f64::from(1 << 20));
        }
        Ok(true)
    }

    fn table_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> Result<bool> {
        self.table_elements = self.table_elements.saturating_add(desired.saturating_sub(current));
        if self.table_elements > MAX_TABLE_ELEMENTS {
            bail!("ran out of table space (limit {MAX_TABLE_ELEMENTS} elements)");
        }
        Ok(true)
    }

    fn instances(&self) -> usize {
        MAX_PARTS
    }

    fn tables(&self) -> usize {
        MAX_PARTS
    }

    fn memories(&self) -> usize {
        MAX_PARTS
    }
}
