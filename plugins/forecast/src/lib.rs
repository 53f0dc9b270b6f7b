//! Forecasts of load and available PV from the site's own history.
//!
//! Xu (2014, section 3.2) takes PV from a weather service and load from a fixed profile. Here
//! both are learned, so that a site needs no service: see [`load`] and [`sun`].

mod load;
mod profile;
mod sun;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Description, Input, InputList, Output, Plugin, Refusal, Seconds, SeriesOutput, Setup, Slot,
    Step, Wall,
};

use crate::load::Load;
use crate::profile::SLOT_S;
use crate::sun::Sun;

const DAY_S: f64 = 86_400.0;
/// A quarter hour counts if it was watched for this long.
const ENOUGH_S: f64 = 300.0;
/// It counts as curtailed from this share of its time on.
const CURTAILED_SHARE: f64 = 0.1;
/// PV is held by its cap when it is within this share of its rating of it.
const AT_CAP: f64 = 0.02;

sitewatt_sdk::ports!(
    const GRID: Input = Input::new("grid", "W").wants(&["grid.power"]);
    const PV_POWER: InputList = Input::new("pv_power", "W").wants(&["pv.power"]).list().optional();
    const CAP: InputList =
        Input::new("cap", "W").wants(&["pv.power_setpoint"]).follows(PV_POWER).optional();
    const ENABLED: InputList =
        Input::new("enabled", "").wants(&["pv.enabled"]).follows(PV_POWER).optional();
    const AVAILABLE: InputList = Input::new("available_power", "W")
        .about("An estimate, which stands in for the PV's power while that is curtailed")
        .wants(&["plugin.available_power"])
        .follows(PV_POWER)
        .optional();
    const SOURCE_POWER: InputList = Input::new("source_power", "W")
        .about("What else feeds the load")
        .wants(&["battery.power", "genset.power"])
        .list()
        .optional();
    const CHARGER_POWER: InputList = Input::new("charger_power", "W")
        .about("Loads that have a plan of their own, and are left out")
        .wants(&["ev-charger.power"])
        .list()
        .optional();
    const LOAD_FORECAST: SeriesOutput = Output::new("load_forecast", "W").series();
    const PV_FORECAST: SeriesOutput =
        Output::new("pv_forecast", "W").about("What the PV could give, uncurtailed").series();
    const LOAD: Output =
        Output::new("load", "W").about("The load as measured, without the chargers");
);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// How long a day is remembered, from 1 to 365 days.
    memory: Seconds,
    /// How far ahead to forecast, from an hour to 7 days.
    horizon: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        Self { memory: Seconds(7.0 * DAY_S), horizon: Seconds(1.5 * DAY_S) }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    load: Load,
    sun: Sun,
    quarter: Quarter,
}

/// Sums over the running quarter hour.
#[derive(Default, Serialize, Deserialize)]
struct Quarter {
    start: f64,
    watched_s: f64,
    load_ws: f64,
    sun_ws: f64,
    curtailed_s: f64,
}

struct Reading {
    load_w: f64,
    sun_w: f64,
    curtailed: bool,
}

struct Forecast {
    memory_days: f64,
    slots: u32,
    pv_ratings_w: Vec<Option<f64>>,
}

impl Plugin for Forecast {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("forecast", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .priority(5);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if !(DAY_S..=365.0 * DAY_S).contains(&config.memory.0) {
            return Err(Refusal::at("memory", "the memory is from 1 to 365 days"));
        }
        if !(3600.0..=7.0 * DAY_S).contains(&config.horizon.0) {
            return Err(Refusal::at("horizon", "the horizon is from an hour to 7 days"));
        }
        let rating_w = |pv| setup.device(pv)?.number("rated_power_w");
        Ok(Self {
            memory_days: config.memory.0 / DAY_S,
            slots: (config.horizon.0 / SLOT_S) as u32 + 1,
            pv_ratings_w: setup.items(PV_POWER).map(rating_w).collect(),
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let Some(wall) = step.wall() else { return step.status("waits for the clock to be set") };
        let start = (wall.unix_s / SLOT_S).floor() * SLOT_S;
        if state.quarter.start != start {
            let ended =
                std::mem::replace(&mut state.quarter, Quarter { start, ..Quarter::default() });
            self.learn(state, &wall, &ended);
            self.publish(state, &wall, step);
        }
        let Some(reading) = self.read(step) else {
            return step.status("learns nothing while a battery or a generator is silent");
        };
        let (quarter, seconds) = (&mut state.quarter, step.watched_s());
        quarter.watched_s += seconds;
        quarter.load_ws += seconds * reading.load_w;
        quarter.sun_ws += seconds * reading.sun_w;
        quarter.curtailed_s += seconds * f64::from(reading.curtailed);
        step.output(LOAD, reading.load_w);
        step.status(match state.load.all_days.bins_missing() {
            0 if reading.curtailed => "PV is curtailed, which says nothing of the sun".to_owned(),
            0 => "learns load and PV".to_owned(),
            bins => format!("forecasts once it has seen {} more hours", bins.div_ceil(4)),
        });
    }
}

impl Forecast {
    fn read(&self, step: &Step) -> Option<Reading> {
        let sources = step.values(SOURCE_POWER);
        let chargers = step.values(CHARGER_POWER).flatten();
        let load_w = step.input(GRID) + sources.sum::<Option<f64>>()? - chargers.sum::<f64>();
        let mut reading = Reading { load_w, sun_w: 0.0, curtailed: false };
        for (item, rating_w) in self.pv_ratings_w.iter().enumerate() {
            // An inverter that sleeps at night reports nothing.
            let watts = step.optional(PV_POWER.item(item)).unwrap_or(0.0);
            let at_cap = |cap_w: f64| {
                watts >= cap_w - AT_CAP * rating_w.unwrap_or(cap_w)
                    && rating_w.is_none_or(|w| cap_w < w)
            };
            let held = step.optional(CAP.item(item)).is_some_and(at_cap)
                || step.optional(ENABLED.item(item)) == Some(0.0);
            let estimate_w = step.optional(AVAILABLE.item(item)).filter(|_| held);
            reading.load_w += watts;
            reading.sun_w += watts.max(estimate_w.unwrap_or(0.0));
            reading.curtailed |= held && estimate_w.is_none();
        }
        Some(reading).filter(|reading| reading.load_w.abs() + reading.sun_w < 1e11)
    }

    fn learn(&self, state: &mut State, wall: &Wall, quarter: &Quarter) {
        let Quarter { start, watched_s, .. } = *quarter;
        if watched_s >= ENOUGH_S {
            let curtailed = quarter.curtailed_s >= CURTAILED_SHARE * watched_s;
            state.load.learn(wall, start, quarter.load_ws / watched_s, self.memory_days);
            state.sun.learn(start, quarter.sun_ws / watched_s, curtailed, self.memory_days);
        }
    }

    fn publish(&self, state: &State, wall: &Wall, step: &mut Step) {
        let known = state.load.all_days.bins_missing() == 0;
        let starts = (0..self.slots * u32::from(known))
            .map(|slot| state.quarter.start + SLOT_S * f64::from(slot));
        let slot =
            |start: f64, watts: f64| Slot { start, end: start + SLOT_S, value: watts.round() };
        let sun_w = state.sun.forecaster();
        step.output_series(
            LOAD_FORECAST,
            starts.clone().map(|at| slot(at, state.load.forecast_w(wall, at))),
        );
        step.output_series(PV_FORECAST, starts.map(|at| slot(at, sun_w(at))));
    }
}

sitewatt_sdk::export_plugin!(Forecast);
