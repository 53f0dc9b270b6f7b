//! The way back, from a channel's value to its registers, for a model that stands in for a device.

use super::{Channel, Table};
use crate::{modbus::field::Field, registers::served::Memory};

/// The powers of ten that a served scale register takes, the finest first.
const EXPONENTS: std::ops::RangeInclusive<i32> = -3..=10;

impl Channel {
    /// Whether one register holds the power of ten for both channels.
    pub fn shares_exponent(&self, other: &Self) -> bool {
        let place = |channel: &Self| Some((channel.table, channel.exponent?.address));
        place(self).is_some() && place(self) == place(other)
    }

    /// The finest power of ten at which the value fits its registers.
    pub fn finest_exponent(&self, value: f64) -> Option<i32> {
        EXPONENTS.into_iter().find(|exponent| self.pattern(value, *exponent).is_some())
    }

    /// Stores what the device gives for "no value", or 0 if it has no way to say so.
    pub fn store_absent(&self, memory: &mut Memory) {
        match self.absent.first() {
            Some(pattern) => memory.store(self.table, &self.field, *pattern, u64::MAX),
            None => memory.store(self.table, &self.field, 0, self.mask()),
        }
    }

    /// A value that does not fit leaves the registers as they are.
    pub fn store(&self, value: f64, exponent: i32, memory: &mut Memory) {
        let Some(pattern) = self.pattern(value, exponent) else { return };
        if self.absent.contains(&memory.bits(self.table, &self.field)) {
            memory.store(self.table, &self.field, 0, u64::MAX);
        }
        memory.store(self.table, &self.field, pattern, self.mask());
        if let Some(field) = &self.exponent {
            memory.store(self.table, field, i64::from(exponent).cast_unsigned(), u64::MAX);
        }
        if let Some((field, bit)) = &self.sign {
            let negative = u64::from((value - self.offset) / self.scale < 0.0);
            memory.store(self.table, field, negative << bit, 1 << bit);
        }
    }

    /// The bits of the field that are this channel's.
    fn mask(&self) -> u64 {
        self.bits.map_or(u64::MAX, |[low, high]| u64::MAX >> (63 - (high - low)) << low)
    }

    fn pattern(&self, value: f64, exponent: i32) -> Option<u64> {
        let Some(states) = &self.one_of else {
            let counts = (value - self.offset) / self.scale / 10f64.powi(exponent);
            return self.pattern_of_counts(if self.sign.is_some() { counts.abs() } else { counts });
        };
        let others = (0..=u8::MAX).map(f64::from).filter(|state| !states.contains(state));
        let wanted: Vec<_> = if value == 0.0 { others.collect() } else { states.clone() };
        wanted.into_iter().find_map(|state| self.pattern_of_counts(state))
    }

    /// An unsigned register shows a negative value, such as an inverter's draw at night, as 0.
    fn pattern_of_counts(&self, counts: f64) -> Option<u64> {
        let of_field = |field: &Field, counts| Some(field.bits(&field.encode(counts, f64::round)?));
        let pattern = match self.bits {
            _ if self.table >= Table::Coil => Some(u64::from(counts != 0.0)),
            Some([low, _]) => {
                let whole = counts.round() as u64;
                (whole <= self.mask() >> low).then(|| whole << low)
            }
            None if self.field.encode(-1.0, f64::round).is_none() => {
                of_field(&self.field, counts.max(0.0))
            }
            None => of_field(&self.field, counts),
        };
        pattern.filter(|pattern| !self.absent.contains(pattern))
    }
}
