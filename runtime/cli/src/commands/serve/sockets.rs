//! Puts the models of Modbus devices behind their sockets and units.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::SocketAddr;

use anyhow::Context;
use sitewatt_drivers::modbus::Endpoint;
use sitewatt_drivers::stand_in::{ModbusUnit, ServedUnit, Server};
use sitewatt_simulator::input::InputError;
use sitewatt_simulator::time::Micros;
use sitewatt_simulator::{ModelledDevice, Plant};

use crate::exit::BadInput;

#[derive(Clone, Copy, PartialEq)]
pub enum Ports {
    OfSiteFile,
    Free,
}

struct Unit {
    /// The device's place in the site.
    index: usize,
    name: String,
    address: SocketAddr,
    number: u8,
    served: ServedUnit,
}

#[derive(Default)]
pub struct Sockets {
    units: Vec<Unit>,
    servers: HashMap<SocketAddr, Server>,
}

impl Sockets {
    /// Takes each unit with its device's place in the site.
    pub async fn open(
        mut units: Vec<(usize, ModbusUnit)>,
        plant: &Plant,
        ports: Ports,
    ) -> anyhow::Result<Self> {
        let mut sockets = Self::default();
        // Of two that cannot share a unit, the optional one is left out.
        units.sort_by_key(|(_, unit)| unit.is_optional);
        for (index, unit) in units {
            let (model, is_optional) = (&plant.devices[index], unit.is_optional);
            match sockets.add(index, model, unit, ports).await {
                Err(why) if is_optional => {
                    eprintln!("warning: `{}` is not served: {why:#}", model.name);
                }
                outcome => outcome?,
            }
        }
        Ok(sockets)
    }

    async fn add(
        &mut self,
        index: usize,
        model: &ModelledDevice,
        ModbusUnit { endpoint, number, registers, .. }: ModbusUnit,
        ports: Ports,
    ) -> anyhow::Result<()> {
        let name = model.name.clone();
        let mut wanted = loopback_address(&name, &endpoint)?;
        if ports == Ports::Free {
            wanted.set_port(0);
        }
        let server = match self.servers.entry(wanted) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let server = Server::bind(wanted).await;
                entry.insert(server.with_context(|| format!("cannot serve `{name}` at {wanted}"))?)
            }
        };
        let address = server.address();
        let registers = if model.takes_bounds() { registers } else { registers.without_bounds() };
        let Some(served) = server.add(number, &name, registers) else {
            let other = self.units.iter().find(|u| (u.address, u.number) == (address, number));
            let other = other.map_or("", |other| &other.name);
            let cause = format!(
                "`{other}` and `{name}` are both unit {number} at {address}, but a served SunSpec \
                 device needs a unit of its own; pass --set devices.{name}.unit=N to `serve` and \
                 `run`"
            );
            return Err(BadInput(cause).into());
        };
        self.units.push(Unit { index, name, address, number, served });
        Ok(())
    }

    /// That of the first device.
    pub fn address(&self) -> Option<SocketAddr> {
        self.units.first().map(|unit| unit.address)
    }

    pub fn listing(&self) -> impl Iterator<Item = String> {
        self.units.iter().map(|Unit { name, address, number, .. }| {
            format!("serving {name} at tcp://{address}, unit {number}")
        })
    }

    /// Hands the models the set-points that are in their registers. The registers run their own
    /// revert timers, so they always have the last word.
    pub fn steer(&self, plant: &mut Plant, time: Micros) {
        for unit in &self.units {
            let device = &mut plant.devices[unit.index];
            for (place, control) in device.controls.iter().enumerate() {
                device.obey(place, unit.served.setpoint(control), time);
            }
        }
    }

    pub fn show_readings(&self, plant: &mut Plant) -> Result<(), InputError> {
        for unit in &self.units {
            let device = plant.sample(unit.index)?;
            unit.served.set_answering(device.answers());
            if device.is_forgetting() {
                unit.served.restart();
            }
            for (quantity, value) in device.quantities.iter().zip(&device.readings) {
                unit.served.set(quantity, *value);
            }
        }
        Ok(())
    }
}

/// Anyone who can reach a served device can steer it, so it stays on this machine.
fn loopback_address(name: &str, endpoint: &Endpoint) -> Result<SocketAddr, BadInput> {
    let url = endpoint.to_string();
    let address = url.trim_start_matches("tcp://").replace("localhost:", "127.0.0.1:");
    match address.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_loopback() => Ok(address),
        _ => Err(BadInput(format!(
            "`{name}` is at {url}, but models are served on loopback only; pass \
             --set devices.{name}.url=tcp://127.0.0.1:1502 to `serve` and `run`"
        ))),
    }
}
