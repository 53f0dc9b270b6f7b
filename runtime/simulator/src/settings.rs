//! The site file's `[simulation]` table.

mod behaviour;
mod device;
mod ordinary;

use std::collections::BTreeMap;
use std::time::Duration;

use sitewatt_config::{Problems, Section, Site};
use sitewatt_control::Kind;

use crate::cars::SessionsFile;
use crate::events::{self, Event};
use crate::grid::{Backup, DieselSettings, Feeder, System};
use crate::noise::{self, Deviations};
use crate::summary::Economics;
use crate::time::Micros;
pub use behaviour::{Behaviour, MOST_REPORTS_UNDER_WAY};
pub use device::DeviceSettings;
pub use ordinary::ordinary_delay;

const LONGEST_LAG: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, Default)]
pub enum GridKind {
    #[default]
    Stiff,
    Machines(System),
    Diesel(DieselSettings),
    /// There is no wider grid: the site runs on its own generating sets.
    Absent,
}

/// What a battery does when it is left to itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BatteryMode {
    #[default]
    Idle,
    SelfConsumption,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub grid: GridKind,
    pub soiling_percent: f64,
    pub initial_soc: f64,
    pub battery_mode: BatteryMode,
    pub perfect_forecast: bool,
    pub lag: Duration,
    pub island: Option<Backup>,
    pub feeder: Option<Feeder>,
    pub economics: Economics,
    pub seed: u64,
    /// Whether polls and reports that have no offset get a random one.
    pub stagger: bool,
    pub noise: Deviations,
    pub events: Vec<Event>,
    pub sessions: Option<SessionsFile>,
    pub devices: BTreeMap<String, DeviceSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            grid: GridKind::default(),
            soiling_percent: 0.0,
            initial_soc: 50.0,
            battery_mode: BatteryMode::default(),
            perfect_forecast: false,
            lag: Duration::ZERO,
            island: None,
            feeder: None,
            economics: Economics::default(),
            seed: 0,
            stagger: false,
            noise: Deviations::new(),
            events: Vec::new(),
            sessions: None,
            devices: BTreeMap::new(),
        }
    }
}

/// Reports what is wrong in `[simulation]`.
pub fn check(site: &Site, problems: &Problems) {
    Settings::read(site, problems);
}

fn read_lag(section: &mut Section) -> Option<Duration> {
    section.duration("lag", Duration::ZERO..=LONGEST_LAG)
}

fn read_grid(section: &mut Section, site: &Site) -> GridKind {
    let has_set = site.devices.iter().any(|device| device.spec.kind == Kind::Genset);
    let words = ["stiff", "steam", "hydro", "diesel"].map(|word| (word, word));
    // `system` is taken even for a stiff grid, so that `--set simulation.grid=stiff` works on a
    // file that has the table.
    let (word, system) = (section.choice("grid", &words), section.table_or_empty("system"));
    match word {
        Some("steam") => GridKind::Machines(System::STEAM.read(system)),
        Some("hydro") => GridKind::Machines(System::HYDRO.read(system)),
        Some("diesel") if has_set => GridKind::Absent,
        Some("diesel") => GridKind::Diesel(DieselSettings::read(system)),
        _ => GridKind::Stiff,
    }
}

impl Settings {
    pub(crate) fn read(site: &Site, problems: &Problems) -> Self {
        let (mut section, default) = (site.simulation.open(problems), Self::default());
        let modes =
            [("idle", BatteryMode::Idle), ("self-consumption", BatteryMode::SelfConsumption)];
        let forecasts = [("learned", false), ("perfect", true)];
        let grid = read_grid(&mut section, site);
        let is_slow = section.choice("delays", &[("none", false), ("ordinary", true)]);
        let defaults =
            device::Defaults { is_slow: is_slow == Some(true), has_lag: section.has("lag") };
        let settings = Self {
            grid,
            initial_soc: section.number("initial_soc", 0.0..=100.0).unwrap_or(default.initial_soc),
            soiling_percent: section.number("soiling_percent", 0.0..=100.0).unwrap_or(0.0),
            battery_mode: section.choice("battery_mode", &modes).unwrap_or(default.battery_mode),
            perfect_forecast: section.choice("forecast", &forecasts).unwrap_or(false),
            lag: read_lag(&mut section).unwrap_or(default.lag),
            island: section.table("island").and_then(|table| Backup::read(table, site)),
            feeder: section.table("feeder").map(Feeder::read),
            economics: Economics::read(section.table_or_empty("economics")),
            seed: section.integer("seed", 0..=i64::MAX).map_or(default.seed, i64::unsigned_abs),
            stagger: section.get("stagger").unwrap_or(default.stagger),
            noise: noise::read(&mut section, site.devices.iter().map(|device| &device.spec)),
            events: events::read_all(&mut section, site, &grid),
            sessions: SessionsFile::read(&mut section, site),
            devices: device::read_all(site, defaults, &mut section),
        };
        section.finish();
        settings
    }

    pub(crate) fn device(&self, name: &str) -> DeviceSettings {
        self.devices.get(name).cloned().unwrap_or_default()
    }

    pub(crate) fn is_off_grid(&self) -> bool {
        matches!(self.grid, GridKind::Absent)
    }

    /// From the start of the input to the first poll of a device that is polled every `poll`.
    pub(crate) fn poll_offset(&self, device: &str, poll: Micros) -> Micros {
        let given = self.device(device).behaviour.poll_offset;
        given.unwrap_or_else(|| self.random_offset(&format!("polls of {device}"), poll))
    }

    /// From the start of the input to the first measurement of a device with `report_every`.
    pub(crate) fn report_offset(&self, device: &str) -> Micros {
        let Behaviour { report_offset, report_every, .. } = self.device(device).behaviour;
        let random = |every| self.random_offset(&format!("reports of {device}"), every);
        report_offset.or(report_every.map(random)).unwrap_or(0)
    }

    fn random_offset(&self, name: &str, period: Micros) -> Micros {
        if self.stagger { noise::random_stream(self.seed, name).i64(0..period.max(1)) } else { 0 }
    }

    /// The time constant of an inverter: its own, or else that of all inverters.
    pub(crate) fn lag_s(&self, device: &str) -> f64 {
        self.device(device).lag.unwrap_or(self.lag).as_secs_f64()
    }

    pub(crate) fn noise(&self, device: &str, quantity: &str) -> Option<f64> {
        let deviation =
            self.device(device).noise.get(quantity).or(self.noise.get(quantity)).copied();
        deviation.filter(|deviation| *deviation > 0.0)
    }
}
