//! When each car leaves and what it needs, as a user has entered it.
//!
//! These become readings of the charger, as if it had asked the driver itself, so any plugin can
//! bind them. A plugin may keep a session's last value, so "not asked" is said with -1 or 0.

mod entries;
mod file;

use std::net::IpAddr;
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};
use sitewatt_control::{Event, EventKind, Kind, Snapshot, StandardQuantity, did_you_mean};
use sitewatt_drivers::Report;
use sitewatt_web::{Departure, Outcome, Refusal};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use self::entries::Entries;
use self::file::DeparturesFile;
use crate::clock::unix_s;
use crate::command::{Alarm, Command};
use crate::disk::LONGEST_WAIT_FOR_DISK;
use crate::services::Services;

/// The departure, the energy and the state of charge.
const ENTERED: &[StandardQuantity] = Kind::EvCharger.row().entered;

pub struct Departures {
    file: DeparturesFile,
    entries: Entries,
    services: Services,
    commands: UnboundedSender<Command>,
}

impl Departures {
    pub fn open(folder: &Path, services: Services, commands: UnboundedSender<Command>) -> Self {
        let file = DeparturesFile::within(folder);
        let entries = file.load().unwrap_or_else(|why| {
            let message = format!("cars leave at their usual times: {why}");
            let _ = commands.send(Command::Alarm(Alarm::DeparturesUnreadable, Some(message)));
            Entries::default()
        });
        Self { file, entries, services, commands }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.chargers().is_empty()
    }

    pub async fn list(&self) -> Outcome {
        let site = self.snapshot().await?;
        let names = site.devices.iter().map(|device| &device.name);
        let listed = names.filter(|name| self.obstacle(&site, name, "departure").is_none());
        Ok(listed.map(|name| (name.as_str(), json!(self.entries.standing(name)))).collect())
    }

    pub async fn set(
        &mut self,
        charger: &str,
        departure: Option<Departure>,
        from: IpAddr,
    ) -> Outcome {
        let site = self.snapshot().await?;
        if site.device(charger).is_none() {
            let advice = did_you_mean(charger, site.devices.iter().map(|device| &device.name));
            return Err(Refusal::not_found(format!("there is no charger {charger:?}; {advice}")));
        }
        let message = match departure {
            Some(departure) => {
                self.check_channels(&site, charger, departure)?;
                let now = site
                    .unix_s
                    .ok_or_else(|| Refusal::conflict("the gateway's clock is not set"))?;
                self.entries.enter(charger, departure, now).map_err(Refusal::invalid)?;
                describe(departure)
            }
            None if self.entries.withdraw(charger) => "the car leaves at its usual time".to_owned(),
            None => return Ok(Value::Null),
        };
        let message = format!("{message} (asked by {from})");
        self.services.announce(Event::new(EventKind::DepartureSet, site.unix_s, charger, message));
        self.report(charger);
        let _ = tokio::time::timeout(LONGEST_WAIT_FOR_DISK, self.save()).await;
        Ok(Value::Null)
    }

    fn check_channels(
        &self,
        site: &Snapshot,
        charger: &str,
        departure: Departure,
    ) -> Result<(), Refusal> {
        let given = [Some(departure.unix_s), departure.energy_wh, departure.target_soc];
        let mut asked = ENTERED.iter().zip(given).filter(|(_, value)| value.is_some());
        let obstacle = asked.find_map(|(it, _)| self.obstacle(site, charger, it.name));
        obstacle.map_or(Ok(()), |why| Err(Refusal::conflict(why)))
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
    pub async fn refresh(&mut self) {
        let Ok(site) = self.snapshot().await else { return };
        let mut changed = false;
        for charger in self.entries.chargers() {
            let plugged = site.channel(&format!("{charger}.plugged")).and_then(|c| c.value);
            changed |= self.entries.follow(&charger, plugged.map(|value| value >= 0.5), unix_s());
            self.report(&charger);
        }
        if changed {
            drop(self.save());
        }
    }

    fn report(&self, charger: &str) {
        let readings = self.entries.readings(charger);
        let values = (ENTERED.iter().enumerate())
            .filter(|(_, it)| self.services.is_entered(&format!("{charger}.{}", it.name)))
            .map(|(index, it)| (it.name.into(), readings.map(|all| all[index])))
            .collect();
        let report = Report::Readings { device: charger.into(), sampled: Instant::now(), values };
        let _ = self.commands.send(Command::Report(report));
    }

    /// A departure that cannot be saved still holds until the gateway stops. The receiver tells
    /// when the disk has answered.
    fn save(&self) -> oneshot::Receiver<()> {
        let (file, entries) = (self.file.clone(), self.entries.clone());
        let (done, is_done) = oneshot::channel();
        self.services.files.post(move |()| {
            if let Err(why) = file.save(&entries) {
                tracing::warn!("a restart will lose the departures: {why}");
            }
            let _ = done.send(());
        });
        is_done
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
