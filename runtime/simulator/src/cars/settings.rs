//! Cars and sessions in the `[simulation]` table.

use std::path::PathBuf;

use jiff::tz::TimeZone;
use sitewatt_config::{Section, Site};
use sitewatt_table::dates::{self, DateOrder, Stamp};

use super::{Session, resolve};
use crate::input::Input;
use crate::time::{DAY, HOUR};

/// The car that comes to a charger.
#[derive(Clone, Copy, Debug)]
pub struct Car {
    pub capacity_wh: f64,
    pub max_power_w: f64,
    pub phases: f64,
    pub efficiency: f64,
    /// The state of charge on arrival, unless the session gives one.
    pub soc: f64,
    pub taper_from_soc: f64,
    pub reports_soc: bool,
}

impl Default for Car {
    fn default() -> Self {
        Self {
            capacity_wh: 60_000.0,
            max_power_w: f64::INFINITY,
            phases: 3.0,
            efficiency: 0.9,
            soc: 30.0,
            taper_from_soc: 90.0,
            reports_soc: true,
        }
    }
}

#[derive(Clone, Debug)]
struct Visit {
    arrive: Stamp,
    leave: Stamp,
    soc: Option<f64>,
    requested_wh: Option<f64>,
    zone: TimeZone,
}

/// The car that comes to one charger, and when it comes.
#[derive(Clone, Debug, Default)]
pub struct CarSettings {
    pub car: Car,
    visits: Vec<Visit>,
}

/// `[simulation.sessions]`. Only a simulation opens the file, so a gateway starts without it.
#[derive(Clone, Debug)]
pub struct SessionsFile {
    pub path: PathBuf,
    pub zone: TimeZone,
    pub stated_departures: bool,
}

impl SessionsFile {
    pub fn read(simulation: &mut Section, site: &Site) -> Option<Self> {
        let mut table = simulation.table("sessions")?;
        let file = table.need("file", "\"sessions.csv\"").text("file");
        let stated_departures = table.get("stated_departures").unwrap_or(true);
        table.finish();
        Some(Self { path: site.folder.file(file?), zone: site.zone.clone(), stated_departures })
    }
}

impl Car {
    fn read(mut table: Section) -> Self {
        let usual = Self::default();
        let mut number = |key, range, usual| table.number(key, range).unwrap_or(usual);
        let car = Self {
            capacity_wh: number("capacity_wh", 100.0..=1e7, usual.capacity_wh),
            max_power_w: number("max_power_w", 1.0..=1e7, usual.max_power_w),
            efficiency: number("efficiency", 0.1..=1.0, usual.efficiency),
            soc: number("soc", 0.0..=100.0, usual.soc),
            taper_from_soc: number("taper_from_soc", 0.0..=100.0, usual.taper_from_soc),
            phases: table.integer("phases", 1..=3).map_or(usual.phases, |count| count as f64),
            reports_soc: table.get("reports_soc").unwrap_or(usual.reports_soc),
        };
        table.finish();
        car
    }
}

impl Visit {
    fn read(mut table: Section, zone: &TimeZone) -> Option<Self> {
        let [arrive, leave] = ["arrive", "leave"].map(|key| {
            let text = table.need(key, "\"18:00\"").text(key)?;
            let stamp = dates::parse(&text, DateOrder::YearFirst)
                .filter(|stamp| !matches!(stamp, Stamp::Clock(clock) if *clock > DAY));
            if stamp.is_none() {
                table.error(key, format!("{text:?} is not like \"18:00\" or \"2025-06-21 18:00\""));
            }
            stamp
        });
        let (soc, requested_wh) =
            (table.number("soc", 0.0..=100.0), table.number("energy_wh", 0.0..=1e7));
        let dated = |stamp: Option<Stamp>| stamp?.instant(zone);
        if dated(leave).is_some_and(|leave| dated(arrive).is_none_or(|arrive| arrive >= leave)) {
            table.error("leave", "a `leave` with a date needs an `arrive` with an earlier one");
        }
        table.finish();
        Some(Self { arrive: arrive?, leave: leave?, soc, requested_wh, zone: zone.clone() })
    }

    /// A time of day comes every day, also on the one before the input starts.
    fn sessions(&self, input: &Input) -> impl Iterator<Item = Session> {
        let first = resolve(self.arrive, input.start - DAY, &self.zone);
        let arrivals = std::iter::successors(first, |&last| {
            resolve(self.arrive, last + 2 * HOUR, &self.zone).filter(|&next| next > last)
        });
        arrivals.take_while(|&arrive| arrive < input.end).filter_map(|arrive| {
            let leave = resolve(self.leave, arrive + 1, &self.zone).filter(|&t| t > input.start)?;
            let Self { soc, requested_wh, .. } = *self;
            Some(Session {
                arrive,
                leave,
                stated_leave: leave,
                soc,
                requested_wh,
                capacity_wh: None,
            })
        })
    }
}

impl CarSettings {
    pub fn read(device: &mut Section, zone: &TimeZone) -> Self {
        let car = Car::read(device.table_or_empty("car"));
        let visits = device.list("sessions").into_iter();
        Self { car, visits: visits.filter_map(|table| Visit::read(table, zone)).collect() }
    }

    pub(super) fn sessions(&self, input: &Input) -> Vec<Session> {
        let mut all: Vec<_> = self.visits.iter().flat_map(|visit| visit.sessions(input)).collect();
        all.sort_by_key(|session| session.arrive);
        all
    }
}
