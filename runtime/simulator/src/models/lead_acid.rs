//! A string of 12 V lead-acid blocks, after Xu (2014, equation 3.5).
//!
//! The voltage at rest is his. He prints no resistance, so ours is a round figure for a small
//! sealed block. On charge it grows towards full, so that a block at 14.2 V takes about a quarter
//! of its capacity an hour at 80 %, and a fortieth near the top, as his section 3.3.5 has it.

use crate::time::{HOUR, seconds};

const BLOCK_V: f64 = 12.0;
/// The usual ends of discharge and of charge for a sealed block.
const EMPTY_V: f64 = 10.5;
const CHARGED_V: f64 = 14.4;
const FULL_REST_V: f64 = 12.8;
const REST_V_PER_K: f64 = 7.2e-3;
/// Of a block, times its capacity.
const OHM_AH: f64 = 1.2;
/// The resistance to charge is higher by `1.3 soc / (1.025 - soc)`.
const POLARISATION: (f64, f64) = (1.3, 1.025);
/// The rise of a block's temperature for each watt lost in it, times its capacity.
const K_AH_PER_W: f64 = 20.0;

pub struct LeadAcid {
    blocks: f64,
    capacity_ah: f64,
    /// Positive for discharge.
    pub current_a: f64,
    pub voltage_v: f64,
    /// Above the air.
    pub warming_k: f64,
}

impl LeadAcid {
    pub fn new(blocks: f64, capacity_wh: f64) -> Self {
        let capacity_ah = capacity_wh / (BLOCK_V * blocks);
        Self { blocks, capacity_ah, current_a: 0.0, voltage_v: 0.0, warming_k: 0.0 }
    }

    /// The power with which the charge moves, counted at the nominal voltage like the capacity.
    pub fn nominal_w(&self) -> f64 {
        self.current_a * BLOCK_V * self.blocks
    }

    /// The voltages at which discharging and charging must stop.
    pub fn voltage_limits(&self) -> (f64, f64) {
        (EMPTY_V * self.blocks, CHARGED_V * self.blocks)
    }

    /// The most that the string can give at all, less a tenth as a margin.
    pub fn highest_w(&self, soc: f64, air_c: f64) -> f64 {
        0.9 * self.blocks * self.rest_v(soc, air_c).powi(2) * self.capacity_ah / (4.0 * OHM_AH)
    }

    fn rest_v(&self, soc: f64, air_c: f64) -> f64 {
        FULL_REST_V - REST_V_PER_K * (273.0 + air_c + self.warming_k) * (1.0 - soc / 100.0)
    }

    /// Finds the current and voltage at which it gives `power_w`, and warms for `length_s`.
    pub fn deliver(&mut self, power_w: f64, soc: f64, air_c: f64, length_s: f64) {
        let (rest_v, block_w, share) =
            (self.rest_v(soc, air_c), power_w / self.blocks, soc / 100.0);
        let growth =
            if power_w < 0.0 { POLARISATION.0 * share / (POLARISATION.1 - share) } else { 0.0 };
        let ohms = OHM_AH / self.capacity_ah * (1.0 + growth);
        let block_v = (rest_v + (rest_v * rest_v - 4.0 * ohms * block_w).max(0.0).sqrt()) / 2.0;
        (self.current_a, self.voltage_v) = (block_w / block_v, block_v * self.blocks);
        let settled_k = self.current_a.powi(2) * ohms * K_AH_PER_W / self.capacity_ah;
        self.warming_k =
            settled_k + (self.warming_k - settled_k) * (-length_s / seconds(HOUR)).exp();
    }
}
