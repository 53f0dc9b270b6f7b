//! Some of a unit's registers, coils and inputs.

use std::collections::BTreeMap;

use tokio_modbus::Request;

use crate::{modbus::field::Field, registers::channel::Table};

pub(in crate::registers) type Register = (Table, u16);

/// A coil or a discrete input is a word of 0 or 1.
#[derive(Clone, Default)]
pub(in crate::registers) struct Memory(BTreeMap<Register, u16>);

impl Memory {
    pub fn has(&self, register: Register) -> bool {
        self.0.contains_key(&register)
    }

    pub fn word(&self, register: Register) -> u16 {
        self.0.get(&register).copied().unwrap_or(0)
    }

    pub fn bits(&self, table: Table, field: &Field) -> u64 {
        let words: Vec<_> = field.span().map(|at| self.word((table, at as u16))).collect();
        field.bits(&words)
    }

    /// Changes only the bits of `mask`.
    pub fn store(&mut self, table: Table, field: &Field, bits: u64, mask: u64) {
        let words = field.words(self.bits(table, field) & !mask | bits & mask);
        self.0.extend(field.span().map(|at| (table, at as u16)).zip(words));
    }

    /// Carries out a write, and gives the registers that it was for.
    pub fn apply(&mut self, request: &Request<'_>) -> Vec<Register> {
        let (table, address, words) = match request {
            Request::WriteSingleCoil(address, on) => (Table::Coil, address, vec![u16::from(*on)]),
            Request::WriteSingleRegister(address, word) => (Table::Holding, address, vec![*word]),
            Request::WriteMultipleRegisters(address, words) => {
                (Table::Holding, address, words.to_vec())
            }
            _ => return Vec::new(),
        };
        let registers: Vec<_> =
            (*address..=u16::MAX).take(words.len()).map(|at| (table, at)).collect();
        self.0.extend(registers.iter().copied().zip(words));
        registers
    }

    pub fn overlay(&mut self, other: &Self) {
        self.0.extend(&other.0);
    }

    /// Whether no register that both have differs.
    pub fn agrees_with(&self, other: &Self) -> bool {
        other.0.iter().all(|(register, word)| self.0.get(register).is_none_or(|own| own == word))
    }
}
