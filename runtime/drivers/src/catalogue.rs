//! The drivers that exist, and the reading of a site with them.

use std::path::PathBuf;

use serde_json::Value;
use sitewatt_config::{Declaration, Declare, Device, Problems, Section, Site, Source};

use crate::{
    DriverType, PreparedDrivers, can, mqtt, ocpp, registers, remote, scada, series, sunspec,
    unlinked,
};

pub const BUILT_IN: Catalogue<'static> = Catalogue(&[
    can::DRIVER,
    registers::DRIVER,
    scada::DRIVER,
    mqtt::DRIVER,
    ocpp::DRIVER,
    remote::DRIVER,
    series::DRIVER,
    sunspec::DRIVER,
    unlinked::GROUP,
    unlinked::UNMETERED,
]);

/// Schema tables that several drivers include.
const SHARED_KEYS: &str = include_str!("modbus/keys.toml");

#[derive(Clone, Copy)]
pub struct Catalogue<'a>(pub &'a [DriverType]);

impl Catalogue<'_> {
    /// Reads a site and prepares its drivers. Both are sound only if no error was reported.
    pub fn read(&self, source: &Source, problems: &Problems) -> (Site, PreparedDrivers) {
        let mut site = source.site(self, problems);
        let drivers = PreparedDrivers::new(self, &mut site, problems);
        (site, drivers)
    }

    pub(crate) fn find(&self, name: &str) -> Option<&DriverType> {
        self.0.iter().find(|driver| driver.name == name)
    }

    /// The files that a device's table names, whether or not they are there.
    pub fn files(&self, device: &Device) -> Vec<PathBuf> {
        self.files_at(device, |_| true)
    }

    /// Those of them that hold no secret.
    pub fn public_files(&self, device: &Device) -> Vec<PathBuf> {
        self.files_at(device, |key| !key.ends_with("_file"))
    }

    fn files_at(&self, device: &Device, is_wanted: fn(&str) -> bool) -> Vec<PathBuf> {
        let keys = self.find(&device.driver).map_or(&[][..], |driver| driver.files);
        let named =
            keys.iter().filter(|key| is_wanted(key)).flat_map(|key| device.settings.matching(key));
        let name = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        named.map(|value| device.folder.file(name(value))).collect()
    }

    /// Every driver's keys for `sitewatt schema`, as one TOML text.
    pub fn keys(&self) -> String {
        self.0.iter().map(|driver| driver.keys).chain([SHARED_KEYS]).collect::<Vec<_>>().join("\n")
    }
}

impl Declare for Catalogue<'_> {
    fn declare(&self, driver: &str, device: &Section<'_>) -> Declaration {
        self.find(driver).map(|driver| (driver.declare)(device)).unwrap_or_default()
    }
}
