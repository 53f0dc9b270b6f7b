//! A `[simulation.devices.<name>]` table: what a model needs that a nameplate does not say.

use std::collections::BTreeMap;
use std::time::Duration;

use sitewatt_config::{Device, Section, Site};
use sitewatt_control::{DeviceSpec, Kind, SiteSpec, did_you_mean};

use super::{Behaviour, ordinary_delay, read_lag};
use crate::cars::CarSettings;
use crate::models::{Building, GensetSettings, Protection, Taper, battery_of_pack};
use crate::noise::{self, Deviations};

#[derive(Clone, Debug, Default)]
pub struct DeviceSettings {
    pub lag: Option<Duration>,
    pub behaviour: Behaviour,
    pub noise: Deviations,
    pub soiling_percent: Option<f64>,
    pub cars: CarSettings,
    /// The speed of a fan that has no set-point, in per cent.
    pub speed: Option<f64>,
    /// What a heat pump heats.
    pub house: Option<Building>,
    pub lead_acid_blocks: Option<f64>,
    /// A battery's true capacity, in per cent of its nameplate's.
    pub health_percent: Option<f64>,
    /// The air temperature around a battery that does not stand outdoors.
    pub room_c: Option<f64>,
    pub genset: Option<GensetSettings>,
    pub protection: Option<Protection>,
    /// How a BMS lowers its limits near full and empty.
    pub taper: Taper,
}

impl DeviceSettings {
    fn read(spec: &DeviceSpec, site: &SiteSpec, section: &mut Section) -> Self {
        let mut settings = Self {
            noise: noise::read(section, [spec]),
            behaviour: Behaviour::read(spec.kind, section),
            ..Self::default()
        };
        if matches!(spec.kind, Kind::Pv | Kind::Battery | Kind::Load | Kind::EvCharger) {
            settings.lag = read_lag(section);
        }
        if spec.kind == Kind::Pv {
            settings.soiling_percent = section.number("soiling_percent", 0.0..=100.0);
        }
        if matches!(spec.kind, Kind::Pv | Kind::Battery) {
            settings.protection = section.table("protection").map(|t| Protection::read(t, site));
        }
        if spec.kind == Kind::Genset {
            (settings.lag, settings.genset) =
                (read_lag(section), Some(GensetSettings::read(section)));
        }
        if spec.kind == Kind::Load {
            settings.speed = section.number("speed", 0.0..=200.0);
            if section.has("house") || is_heat_pump(spec) {
                settings.house = Some(Building::read(section.table_or_empty("house")));
            }
        }
        if spec.kind == Kind::Battery {
            settings.lead_acid_blocks = section.number("lead_acid_blocks", 0.5..=200.0);
            settings.health_percent = section.number("health_percent", 10.0..=150.0);
            settings.room_c = section.number("room_c", -60.0..=100.0);
        }
        settings
    }
}

/// A rated load that takes a temperature and no speed.
fn is_heat_pump(spec: &DeviceSpec) -> bool {
    let takes = |name| spec.controls.iter().any(|control| control.name == name);
    takes("temperature_setpoint")
        && !takes("speed_setpoint")
        && spec.nameplate.number("rated_power_w").is_some()
}

/// What `[simulation]` says for all devices.
#[derive(Clone, Copy)]
pub(super) struct Defaults {
    pub is_slow: bool,
    pub has_lag: bool,
}

impl Defaults {
    /// Adds the ordinary delays that a device's table lacks.
    fn complete(self, device: &Device, table: &mut Section) {
        let takes_common_lag = self.has_lag && matches!(device.spec.kind, Kind::Pv | Kind::Battery);
        let keys = ["report_every", "report_delay", "dead_time", "lag"].into_iter();
        for key in keys.filter(|key| self.is_slow && !(*key == "lag" && takes_common_lag)) {
            if let Some(delay) = ordinary_delay(device, key) {
                table.or_default(key, format!("{}ms", delay.as_millis()).into());
            }
        }
    }
}

pub(super) fn read_all(
    site: &Site,
    defaults: Defaults,
    section: &mut Section,
) -> BTreeMap<String, DeviceSettings> {
    let mut tables = section.table_or_empty("devices");
    let read = |device: &Device| {
        let (spec, mut table) = (&device.spec, tables.table_or_empty(&device.spec.name));
        defaults.complete(device, &mut table);
        let mut settings = DeviceSettings::read(spec, &site.spec, &mut table);
        if spec.kind == Kind::EvCharger {
            settings.cars = CarSettings::read(&mut table, &site.zone);
        }
        if battery_of_pack(spec, site.devices.iter().map(|device| &device.spec)).is_some() {
            settings.taper = Taper::read(&mut table);
        }
        table.finish();
        (spec.name.clone(), settings)
    };
    let modelled = site.devices.iter().filter(|device| !device.spec.is_group());
    let all: BTreeMap<_, _> = modelled.map(read).collect();
    for name in tables.keys() {
        let problem = tables.problem(
            &name,
            match site.device(&name) {
                Some(_) => format!("`{name}` is a group, and only its members have models"),
                None => format!("there is no device `{name}`"),
            },
        );
        tables.report(problem.help(did_you_mean(&name, all.keys())));
    }
    all
}
