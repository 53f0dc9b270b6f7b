//! A site's drivers with their settings read and checked, before any of them runs.

use std::{collections::HashMap, sync::Arc};

use sitewatt_config::{Device, Problems, Secret, Site};
use sitewatt_control::{Engine, Problem, did_you_mean, sha256};

use crate::{Catalogue, Claim, Driver, Use, unavailable::Unavailable};

/// By the device's name. One whose settings are wrong is missing.
#[derive(Clone, Default)]
pub struct PreparedDrivers(HashMap<String, Arc<dyn Driver>>);

impl PreparedDrivers {
    /// Also completes each device of `site` with what its driver declares.
    pub(crate) fn new(catalogue: &Catalogue<'_>, site: &mut Site, problems: &Problems) -> Self {
        let mut prepared = Self::default();
        for device in &mut site.devices {
            let Some(driver_type) = catalogue.find(&device.driver) else {
                let known = did_you_mean(&device.driver, catalogue.0.iter().map(|d| d.name));
                let message = format!("there is no driver `{}`", device.driver);
                problems.push(error(device, &["driver"], message).help(known));
                continue;
            };
            device.file_hashes = catalogue.files(device).iter().map(|f| hash_of(f)).collect();
            let Some(driver) = (driver_type.prepare)(device, problems) else { continue };
            device.spec.upkeep = driver.upkeep();
            for control in &mut device.spec.controls {
                control.rules = driver.write_rules(&control.name).unwrap_or_default();
            }
            prepared.0.insert(device.spec.name.clone(), driver);
        }
        prepared.check_claims(site, problems);
        for (device, driver) in prepared.of(site) {
            check_needs(site, device, driver.as_ref(), problems);
        }
        prepared
    }

    pub fn get(&self, device: &str) -> Option<&Arc<dyn Driver>> {
        self.0.get(device)
    }

    /// The device stays in the site, but is neither read nor written, and shows this problem.
    pub fn take_away(&mut self, device: &str, why: String) {
        let driver = self.0.remove(device);
        self.0.insert(device.to_owned(), Arc::new(Unavailable { why, driver }));
    }

    fn of<'a>(&'a self, site: &'a Site) -> impl Iterator<Item = (&'a Device, &'a Arc<dyn Driver>)> {
        site.devices.iter().filter_map(|device| Some((device, self.get(&device.spec.name)?)))
    }

    /// Says why the device's driver cannot write `control`, as far as the site file can tell.
    pub fn can_write(&self, device: &str, control: &str) -> Result<(), String> {
        self.get(device).map_or(Ok(()), |driver| driver.write_rules(control).map(drop))
    }

    fn check_claims(&self, site: &Site, problems: &Problems) {
        let mut claimed = HashMap::new();
        for (device, driver) in self.of(site) {
            for Claim { key, thing, terms, clash } in driver.claims() {
                let (first_terms, first) =
                    claimed.entry(thing).or_insert((terms.clone(), &device.spec.name));
                if *first_terms != terms {
                    problems.push(error(device, &[key], format!("`{first}` {clash}")));
                }
            }
        }
    }

    /// Checks that what drivers read of the site is there.
    pub fn check_uses(&self, site: &Site, engine: &Engine) -> Vec<Problem> {
        let mut problems = Vec::new();
        for (device, driver) in self.of(site) {
            for used in driver.uses() {
                let (key, name, noun, known): (_, _, _, Vec<_>) = match used {
                    Use::Channel { key, name } if !has_channel(engine, &name) => {
                        (key, name, "channel", engine.channels().map(|(_, name)| name).collect())
                    }
                    Use::Device { key, name } if site.device(&name).is_none() => {
                        let names = site.devices.iter().map(|device| device.spec.name.clone());
                        (key, name, "device", names.collect())
                    }
                    Use::Channel { .. } | Use::Device { .. } => continue,
                };
                let key: Vec<_> = key.iter().map(String::as_str).collect();
                let problem = error(device, &key, format!("there is no {noun} `{name}`"));
                problems.push(problem.help(did_you_mean(&name, known)));
            }
        }
        problems
    }
}

fn has_channel(engine: &Engine, name: &str) -> bool {
    name.split_once('.').is_some_and(|(owner, quantity)| engine.channel(owner, quantity).is_some())
}

fn check_needs(site: &Site, device: &Device, driver: &dyn Driver, problems: &Problems) {
    if driver.needs_broker() && site.mqtt.is_none() {
        let problem = error(device, &["driver"], "this driver needs a broker");
        problems.push(problem.help("add [mqtt] with url = \"mqtt://127.0.0.1:1883\""));
    }
    let must_write = |key: &[&str], control: &str| {
        if let Err(why) = driver.write_rules(control) {
            problems.push(error(device, key, format!("cannot write {control}: {why}")));
        }
    };
    if device.spec.nameplate.get("bms").is_some() {
        must_write(&["bms"], "power_setpoint");
    }
    for control in device.spec.controls.iter().filter(|control| control.fallback.is_some()) {
        must_write(&["fallback", &control.name], &control.name);
    }
}

/// It is kept secret, since a short password could be guessed from it. A file that cannot be read
/// is for the driver to report.
fn hash_of(file: &std::path::Path) -> Secret {
    /// More than any driver reads of a file.
    const MOST_BYTES: u64 = 64 << 20;
    let is_readable = file.metadata().is_ok_and(|it| it.is_file() && it.len() <= MOST_BYTES);
    let bytes = is_readable.then(|| std::fs::read(file).ok()).flatten();
    bytes.map(|bytes| sha256(&bytes)).unwrap_or_default().into()
}

/// A problem at a key inside the device's table.
fn error(device: &Device, key: &[&str], message: impl Into<String>) -> Problem {
    Problem::error(&[&["devices", &device.spec.name], key].concat(), message)
}
