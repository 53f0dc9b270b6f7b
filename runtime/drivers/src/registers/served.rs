//! The device's end of a register map, for a model that stands in for it.
//!
//! Several devices can be one unit, as the parts of a hybrid inverter are. They then share its
//! registers. A register that no map names reads 0. Any holding register or coil can be written.

mod memory;

pub(super) use memory::{Memory, Register};
use sitewatt_control::Setpoint;
use tokio_modbus::{ExceptionCode, Request, Response};

use super::{
    channel::{Channel, Table},
    control::Control,
};
use crate::modbus::MAX_READ;

const MAX_BITS: usize = 2000;

/// One device: its map, its readings, and what it has been told.
pub(crate) struct ServedMap {
    channels: Vec<(Channel, Option<f64>)>,
    controls: Vec<(Control, Setpoint)>,
    written: Memory,
    /// The registers of the controls before anything is written.
    released: Memory,
}

impl ServedMap {
    pub(super) fn new(channels: &[Channel], controls: &[Control]) -> Self {
        let mut released = Memory::default();
        controls.iter().for_each(|control| released.overlay(&control.released_registers()));
        Self {
            channels: channels.iter().map(|channel| (channel.clone(), None)).collect(),
            controls: controls.iter().map(|c| (c.clone(), Setpoint::Released)).collect(),
            written: Memory::default(),
            released,
        }
    }

    pub fn set(&mut self, quantity: &str, value: Option<f64>) {
        let found = self.channels.iter_mut().find(|(channel, _)| *channel.name == *quantity);
        found.into_iter().for_each(|(_, reading)| *reading = value);
    }

    pub fn setpoint(&self, name: &str) -> Setpoint {
        let found = self.controls.iter().find(|(control, _)| control.name == name);
        found.map_or(Setpoint::Released, |(_, setpoint)| *setpoint)
    }

    pub fn restart(&mut self) {
        self.written = Memory::default();
        self.channels.iter_mut().for_each(|(_, reading)| *reading = None);
        self.controls.iter_mut().for_each(|(_, setpoint)| *setpoint = Setpoint::Released);
    }

    fn write(&mut self, request: &Request<'_>) {
        let changed = self.written.apply(request);
        let mut memory = self.released.clone();
        memory.overlay(&self.written);
        for (control, setpoint) in &mut self.controls {
            *setpoint = control.decode(&memory, &changed).unwrap_or(*setpoint);
        }
    }
}

/// The registers of a unit. Where two things share one, the later of these steps has it.
fn registers_of(maps: &[ServedMap]) -> Memory {
    let mut memory = Memory::default();
    let channels = || maps.iter().flat_map(|map| &map.channels);
    let present = || channels().filter_map(|(channel, value)| Some((channel, (*value)?)));
    channels().for_each(|(channel, _)| channel.store_absent(&mut memory));
    maps.iter().for_each(|map| memory.overlay(&map.released));
    for (channel, value) in present() {
        let sharing = present().filter(|(other, _)| other.shares_exponent(channel));
        let exponent = sharing.filter_map(|(other, value)| other.finest_exponent(value)).max();
        channel.store(value, exponent.unwrap_or(0), &mut memory);
    }
    maps.iter().for_each(|map| memory.overlay(&map.written));
    memory
}

/// Answers for all the devices of one unit.
pub(crate) fn respond(
    maps: &mut [ServedMap],
    request: Request<'_>,
) -> Result<Response, ExceptionCode> {
    let read = |table, address: u16, count: u16| {
        let most = if table >= Table::Coil { MAX_BITS } else { MAX_READ };
        if !(1..=most).contains(&count.into()) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let last = address.checked_add(count - 1).ok_or(ExceptionCode::IllegalDataAddress)?;
        let memory = registers_of(maps);
        Ok((address..=last).map(|address| memory.word((table, address))).collect::<Vec<_>>())
    };
    let bits = |words: Vec<u16>| words.into_iter().map(|word| word != 0).collect();
    let acknowledgement = match request {
        Request::ReadHoldingRegisters(address, count) => {
            return read(Table::Holding, address, count).map(Response::ReadHoldingRegisters);
        }
        Request::ReadInputRegisters(address, count) => {
            return read(Table::Input, address, count).map(Response::ReadInputRegisters);
        }
        Request::ReadCoils(address, count) => {
            return read(Table::Coil, address, count).map(bits).map(Response::ReadCoils);
        }
        Request::ReadDiscreteInputs(address, count) => {
            let inputs = read(Table::Discrete, address, count);
            return inputs.map(bits).map(Response::ReadDiscreteInputs);
        }
        Request::WriteSingleCoil(address, on) => Response::WriteSingleCoil(address, on),
        Request::WriteSingleRegister(address, word) => Response::WriteSingleRegister(address, word),
        Request::WriteMultipleRegisters(address, ref words) => {
            Response::WriteMultipleRegisters(address, words.len() as u16)
        }
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    maps.iter_mut().for_each(|map| map.write(&request));
    Ok(acknowledgement)
}

#[cfg(test)]
mod tests;
