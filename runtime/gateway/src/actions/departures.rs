//! When each car leaves and what it needs, as a user has entered it.
//!
//! These become readings of the charger, as if it had asked the driver itself, so any plugin can
//! bind them. A plugin may keep a session's last value, so "not asked" is said with -1 or 0.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sitewatt_config::Device;
use sitewatt_control::{Event, EventKind, Snapshot, did_you_mean};
use sitewatt_drivers::Report;
use sitewatt_web::{Departure, Outcome, Refusal};
use tokio::sync::mpsc::UnboundedSender;

use crate::clock::unix_s;
use crate::command::Command;
use crate::services::Services;

const FILE: &str = "departures.json";
const FORMAT: u32 = 1;
const FURTHEST_S: f64 = 7.0 * 86_400.0;
const MOST_ENERGY_WH: f64 = 1e7;

pub struct Departures {
    path: PathBuf,
    kept: Kept,
    services: Services,
    commands: UnboundedSender<Command>,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    format: u32,
    chargers: BTreeMap<String, Entry>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Entry {
    departure: Departure,
    withdrawn: bool,
    /// Once it has, unplugging ends the entry. Until then the entry waits for the car.
    car_came: bool,
}

impl Entry {
    /// In the order of [`Device::CAR_WISHES`].
    fn readings(&self) -> [f64; 3] {
        let Departure { unix_s, energy_wh, target_soc } = self.departure;
        match self.withdrawn {
            true => [-1.0, 0.0, 0.0],
            false => [unix_s, energy_wh.unwrap_or(0.0), target_soc.unwrap_or(0.0)],
        }
    }
}

impl Departures {
    pub fn open(folder: &Path, services: Services, commands: UnboundedSender<Command>) -> Self {
        let path = folder.join(FILE);
        let kept = std::fs::read(&path).ok().and_then(|bytes| {
            let kept = serde_json::from_slice(&bytes).ok().filter(|k: &Kept| k.format == FORMAT);
            if kept.is_none() {
                tracing::warn!(
                    "{} cannot be read: cars leave at their usual times",
                    path.display()
                );
            }
            kept
        });
        let kept = kept.unwrap_or(Kept { format: FORMAT, chargers: BTreeMap::new() });
        Self { path, kept, services, commands }
    }

    pub fn any_stands(&self) -> bool {
        !self.kept.chargers.is_empty()
    }

    pub async fn list(&self) -> Outcome {
        let site = self.snapshot().await?;
        let names = site.devices.iter().map(|device| &device.name);
        let listed = names.filter(|name| self.obstacle(&site, name, "departure").is_none());
        let entry = |name| self.kept.chargers.get(name).filter(|entry| !entry.withdrawn);
        Ok(listed.map(|name| (name.as_str(), json!(entry(name).map(|e| e.departure)))).collect())
    }

    pub async fn set(&mut self, charger: &str, wish: Option<Departure>, from: IpAddr) -> Outcome {
        let site = self.snapshot().await?;
        if site.device(charger).is_none() {
            let advice = did_you_mean(charger, site.devices.iter().map(|device| &device.name));
            return Err(Refusal::not_found(format!("there is no charger {charger:?}; {advice}")));
        }
        let message = match (wish, self.kept.chargers.get(charger)) {
            (Some(departure), _) => {
                self.check(&site, charger, departure)?;
                let entry = Entry { departure, withdrawn: false, car_came: false };
                self.kept.chargers.insert(charger.to_owned(), entry);
                describe(departure)
            }
            (None, Some(&entry)) if !entry.withdrawn => {
                self.kept.chargers.insert(charger.to_owned(), Entry { withdrawn: true, ..entry });
                "the car leaves at its usual time".to_owned()
            }
            (None, _) => return Ok(Value::Null),
        };
        let message = format!("{message} (asked by {from})");
        self.services.announce(Event::new(EventKind::DepartureSet, site.unix_s, charger, message));
        self.report(charger);
        self.save().await;
        Ok(Value::Null)
    }

    fn check(&self, site: &Snapshot, charger: &str, wish: Departure) -> Result<(), Refusal> {
        let given = [Some(wish.unix_s), wish.energy_wh, wish.target_soc];
        let mut asked = Device::CAR_WISHES.iter().zip(given).filter(|(_, value)| value.is_some());
        if let Some(why) = asked.find_map(|((name, _), _)| self.obstacle(site, charger, name)) {
            return Err(Refusal::conflict(why));
        }
        let now = site.unix_s.ok_or_else(|| Refusal::conflict("the gateway's clock is not set"))?;
        let outside = |value: Option<f64>, most| value.is_some_and(|x| x <= 0.0 || x > most);
        Err(Refusal::invalid(if outside(Some(wish.unix_s - now), FURTHEST_S) {
            "unix_s: the departure must be within the next 7 days"
        } else if outside(wish.energy_wh, MOST_ENERGY_WH) {
            "energy_wh: it must be above 0, and 10 MWh at most"
        } else if outside(wish.target_soc, 100.0) {
            "target_soc: it must be above 0, and 100 at most"
        } else if wish.energy_wh.is_some() && wish.target_soc.is_some() {
            "give `energy_wh` or `target_soc`, not both"
        } else {
            return Ok(());
        }))
    }

    /// Why entering a value would do nothing.
    fn obstacle(&self, site: &Snapshot, charger: &str, quantity: &str) -> Option<String> {
        let channel = format!("{charger}.{quantity}");
        let mut ports = site.plugins.iter().flat_map(|plugin| &plugin.ports);
        if !ports.any(|port| port.channels.contains(&channel)) {
            Some(format!("no plugin reads {channel}"))
        } else if !self.services.is_entered(&channel) {
            Some(format!("{channel} comes from the device itself"))
        } else {
            None
        }
    }

    /// Keeps the readings fresh, and ends them when the time has come or the car has gone.
    pub async fn tend(&mut self) {
        let Ok(site) = self.snapshot().await else { return };
        let (chargers, mut changed): (Vec<_>, _) =
            (self.kept.chargers.keys().cloned().collect(), false);
        for charger in chargers {
            let Some(entry) = self.kept.chargers.get_mut(&charger) else { continue };
            let plugged = site.channel(&format!("{charger}.plugged")).and_then(|c| c.value);
            let plugged = plugged.map(|plugged| plugged >= 0.5);
            if unix_s() >= entry.departure.unix_s || (entry.car_came && plugged == Some(false)) {
                self.kept.chargers.remove(&charger);
                changed = true;
            } else if plugged == Some(true) && !entry.car_came {
                (entry.car_came, changed) = (true, true);
            }
            self.report(&charger);
        }
        if changed {
            self.save().await;
        }
    }

    fn report(&self, charger: &str) {
        let readings = self.kept.chargers.get(charger).map(Entry::readings);
        let values = (Device::CAR_WISHES.iter().enumerate())
            .filter(|(_, (name, _))| self.services.is_entered(&format!("{charger}.{name}")))
            .map(|(index, &(name, _))| (name.into(), readings.map(|all| all[index])))
            .collect();
        let report = Report::Readings { device: charger.into(), sampled: Instant::now(), values };
        let _ = self.commands.send(Command::Report(report));
    }

    /// A departure that cannot be saved still holds until the gateway stops.
    async fn save(&self) {
        let (path, text) = (self.path.clone(), json!(self.kept).to_string());
        let write = move || sitewatt_store::replace_file(&path, text.as_bytes());
        if let Ok(Err(why)) = tokio::task::spawn_blocking(write).await {
            tracing::warn!("a restart will lose the departures: {}: {why}", self.path.display());
        }
    }

    async fn snapshot(&self) -> Result<Snapshot, Refusal> {
        self.services.web.snapshot().await
    }
}

fn describe(Departure { unix_s: leaves_s, energy_wh, target_soc }: Departure) -> String {
    let need = (energy_wh.map(|wh| format!(", and needs {:.1} kWh", wh / 1000.0)))
        .or(target_soc.map(|soc| format!(", charged to {soc} %")));
    format!("the car leaves in {:.1} h{}", (leaves_s - unix_s()) / 3600.0, need.unwrap_or_default())
}
