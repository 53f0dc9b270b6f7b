//! The way back, from written registers to a set-point, for a model that stands in for a device.
//!
//! A few set-points are guessed from the registers, and each is tried by encoding it again. The one
//! whose `set` sequence would leave the registers as they are is in force.

use sitewatt_control::Setpoint;

use super::{Content, Control, RegisterWrite, Step};
use crate::registers::{
    channel::Table,
    served::{Memory, Register},
};

/// A set-point so small that it is written as 0 counts, but with the constants of its sign.
const ALMOST_ZERO: f64 = 1e-9;

impl Control {
    /// What a device holds that has never been told a set-point.
    pub fn released_registers(&self) -> Memory {
        left_by(self.writes(None).unwrap_or_default())
    }

    /// The set-point after a write to `changed`. `None` leaves it as it was: the write was for
    /// something else, or is only a part of a sequence.
    pub fn decode(&self, memory: &Memory, changed: &[Register]) -> Option<Setpoint> {
        let stands = |setpoint: Option<f64>| {
            let wanted = left_by(self.writes(setpoint).unwrap_or_default());
            changed.iter().any(|register| wanted.has(*register)) && memory.agrees_with(&wanted)
        };
        let value = self.guesses(memory).into_iter().find(|guess| stands(Some(*guess)));
        let released = stands(None);
        // A release that is also a set-point, such as the full rating, is taken for that. One that
        // is beyond the device's range can only be a code.
        match value.filter(|value| !released || self.range.contains(value)) {
            Some(value) if value.abs() <= ALMOST_ZERO => Some(Setpoint::Value(0.0)),
            Some(value) => Some(Setpoint::Value(value)),
            None => released.then_some(Setpoint::Released),
        }
    }

    fn guesses(&self, memory: &Memory) -> Vec<f64> {
        let carries_number =
            |step: &&Step| matches!(step.content, Content::Setpoint | Content::Magnitude);
        let Some(step) = self.set.0.iter().rev().find(carries_number) else {
            let states = self.set.0.iter().flat_map(|step| &step.by_state).map(|(state, _)| *state);
            return states.chain([0.0, 1.0, -1.0]).collect();
        };
        let table = if step.coil { Table::Coil } else { Table::Holding };
        let written = memory.has((table, step.field.address));
        let counts = step.field.number(memory.bits(table, &step.field));
        match step.per_count.filter(|_| written).map(|per_count| counts * per_count) {
            Some(0.0) => vec![0.0, ALMOST_ZERO, -ALMOST_ZERO],
            Some(value) => vec![value, -value],
            None => Vec::new(),
        }
    }
}

fn left_by(writes: Vec<RegisterWrite>) -> Memory {
    let mut memory = Memory::default();
    for write in writes {
        memory.apply(&write.request);
    }
    memory
}
