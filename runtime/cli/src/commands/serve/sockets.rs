//! Gives each modelled SunSpec device its socket and unit.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::net::SocketAddr;

use anyhow::Context;
use sitewatt_config::{Device, Problems, Site};
use sitewatt_control::{DeviceSpec, Kind};
use sitewatt_drivers::modbus::Endpoint;
use sitewatt_drivers::sunspec::server::{Profile, ServedUnit, Server};
use sitewatt_simulator::{ModelledDevice, Plant};
use tokio::runtime::Runtime;

use super::Topics;
use crate::exit::BadInput;

#[derive(Clone, Copy, PartialEq)]
pub enum Ports {
    OfSiteFile,
    Free,
}

pub struct Unit {
    /// The device's place in the site.
    pub index: usize,
    name: String,
    pub address: SocketAddr,
    number: u8,
    pub served: ServedUnit,
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "serving {} at tcp://{}, unit {}", self.name, self.address, self.number)
    }
}

/// Serves until it is dropped.
pub struct Sockets {
    units: Vec<Unit>,
    servers: HashMap<SocketAddr, Server>,
    runtime: Runtime,
}

impl Sockets {
    pub fn open(site: &Site, plant: &Plant, ports: Ports) -> anyhow::Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let mut sockets = Self { units: Vec::new(), servers: HashMap::new(), runtime };
        for (index, device) in site.devices.iter().enumerate() {
            match profile(&device.spec, &plant.devices[index])
                .filter(|_| device.driver == "sunspec")
            {
                Some(profile) => sockets.add(index, device, profile, ports)?,
                // The gateway reads a series from its source by itself.
                None if device.driver == "series" => {}
                None if Topics::serves(device) && site.mqtt.is_some() => {}
                None => eprintln!(
                    "warning: `{}` is not served: it is not a SunSpec meter, PV, battery or \
                     weather station, nor readings on MQTT",
                    device.spec.name
                ),
            }
        }
        Ok(sockets)
    }

    fn add(
        &mut self,
        index: usize,
        device: &Device,
        profile: Profile,
        ports: Ports,
    ) -> anyhow::Result<()> {
        let name = device.spec.name.clone();
        let (mut wanted, number) = place(device)?;
        if ports == Ports::Free {
            wanted.set_port(0);
        }
        let server = match self.servers.entry(wanted) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let server = self.runtime.block_on(Server::bind(wanted));
                entry.insert(server.with_context(|| format!("cannot serve `{name}` at {wanted}"))?)
            }
        };
        let address = server.address();
        if let Some(other) = self.units.iter().find(|u| (u.address, u.number) == (address, number))
        {
            let other = &other.name;
            let cause = format!(
                "`{other}` and `{name}` are both unit {number} at {address}, but a served device \
                 needs a unit of its own; pass --set devices.{name}.unit=N to `serve` and `run`"
            );
            return Err(BadInput(cause).into());
        }
        let served = server.add(number, &name, profile);
        self.units.push(Unit { index, name, address, number, served });
        Ok(())
    }

    pub fn units(&self) -> &[Unit] {
        &self.units
    }
}

/// Anyone who can reach a served device can steer it, so it stays on this machine.
fn place(device: &Device) -> Result<(SocketAddr, u8), BadInput> {
    // The driver has reported any problem with these keys.
    let (name, problems) = (&device.spec.name, Problems::default());
    let mut section = device.settings.open(&problems);
    let url = section.text("url").unwrap_or_default();
    let url = url.parse::<Endpoint>().map_err(BadInput)?.to_string();
    let address = url.trim_start_matches("tcp://").replace("localhost:", "127.0.0.1:");
    let unit = section.integer("unit", 0..=255).map_or(1, |unit| unit as u8);
    match address.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_loopback() => Ok((address, unit)),
        _ => Err(BadInput(format!(
            "`{name}` is at {url}, but models are served on loopback only; pass \
             --set devices.{name}.url=tcp://127.0.0.1:1502 to `serve` and `run`"
        ))),
    }
}

fn profile(device: &DeviceSpec, model: &ModelledDevice) -> Option<Profile> {
    let number = |key| device.nameplate.number(key);
    let ratings = ["rated_power_w", "max_charge_power_w", "max_discharge_power_w"];
    let rating = ratings.into_iter().filter_map(number).reduce(f64::max);
    Some(match device.kind {
        Kind::Grid => Profile::Meter,
        Kind::Weather => Profile::Weather,
        Kind::Pv => Profile::Pv { rated_power_w: rating? },
        Kind::Battery => {
            let (rated_power_w, capacity_wh) = (rating?, number("capacity_wh")?);
            match model.takes_bounds() {
                true => Profile::Battery { rated_power_w, capacity_wh },
                false => Profile::ValueOnlyBattery { rated_power_w, capacity_wh },
            }
        }
        _ => return None,
    })
}
