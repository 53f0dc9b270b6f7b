//! The battery's cheapest use over a receding horizon (Xu 2014, section 3.5.1).
//!
//! Xu smooths the bill with sigmoids and searches with an interior-point method, which needs a
//! convex problem. [`solver`] finds the exact optimum for any prices instead. It also gives the
//! worth of each state of charge at the end of the running interval, so a step can weigh the
//! measured load against that, where Xu holds the planned current until the next plan.

mod asking;
mod config;
mod job;
mod model;
mod polyline;
mod ports;
mod solver;
#[cfg(test)]
mod tests;

use rest_of_site::{NetLoad, NetLoadState};
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Description, LowPass, Plugin, Refusal, Request, Setup, Step, encode};

use crate::config::Config;
use crate::job::{Guide, Job, Plan};
use crate::model::{Interval, Model};
use crate::polyline::Polyline;
use crate::ports::*;
use crate::solver::{Move, best_move};

/// A plan is made anew when the charge strays this many per cent from it.
const STRAY_SOC: f64 = 3.0;
/// A shorter rest of an interval would turn a rounded state of charge into bursts of power.
const SHORTEST_MOVE_S: f64 = 60.0;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    /// The settings and nameplate that the guide was made for.
    settings: Vec<u8>,
    guide: Option<Guide>,
    leg: Option<Leg>,
    /// When the last plan was asked for, and on which inputs.
    asked: Option<(f64, Vec<Option<f64>>)>,
    /// Why there is no guide.
    trouble: String,
    /// What the site draws beyond the PV that is measured.
    net_w: LowPass,
    net_load: NetLoadState,
}

/// The running interval, from where the battery entered it.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Leg {
    start_unix_s: f64,
    end_unix_s: f64,
    stored_kwh: f64,
    planned_rise_kwh: Option<f64>,
}

struct Planner {
    config: Config,
    net_load: NetLoad,
    model: Model,
    settings: Vec<u8>,
    kwh_per_percent: f64,
    pv_ratings_kw: Vec<f64>,
    has_export_price: bool,
    has_pv_forecast: bool,
}

impl Plugin for Planner {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("battery-planner", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(ports::PORTS)
        .priority(20)
        .job::<Job>();

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        config.check()?;
        let battery = setup.require_device(SETPOINT)?;
        let rating = |pv| setup.require_device(pv)?.rated_w();
        let pv_ratings_kw: Vec<f64> =
            setup.items(PV).map(|pv| Ok(rating(pv)? / 1e3)).collect::<Result<_, _>>()?;
        let model = config.model(battery, !pv_ratings_kw.is_empty())?;
        Ok(Self {
            settings: encode(&(&config, model, battery.name())),
            kwh_per_percent: battery.capacity_wh()? / 1e5,
            has_export_price: setup.is_bound(EXPORT_PRICE),
            has_pv_forecast: setup.is_bound(PV_FORECAST),
            net_load: NetLoad::new(setup, BATTERY_PORTS),
            pv_ratings_kw,
            config,
            model,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let Some(wall) = step.wall() else { return step.status("waits for the clock to be set") };
        if state.settings != self.settings {
            *state = State { settings: self.settings.clone(), ..State::default() };
        }
        let time_constant_s = LowPass::time_constant_s(self.config.response_time.0);
        let net_w = self.net_load.update(&mut state.net_load, step);
        let net_kw = state.net_w.update(net_w, step.elapsed_s(), time_constant_s) / 1e3;
        if let Some(result) = step.take_done::<Job>() {
            self.adopt(state, step, result);
        }
        if let Some(reason) = self.obstacle(step) {
            if state.asked.is_some() {
                self.adopt(state, step, Err(reason.to_owned()));
                state.asked = None;
            }
            return step.status(format!("stands aside: {reason}"));
        }
        let stored_kwh = step.input(SOC) * self.kwh_per_percent;
        let stale = self.enter_leg(state, wall.unix_s, stored_kwh);
        self.ask_if_due(state, step, wall.unix_s, stored_kwh, stale);
        let (Some(guide), Some(leg)) = (&state.guide, &mut state.leg) else {
            let trouble =
                if state.trouble.is_empty() { "the first is being made" } else { &state.trouble };
            return step.status(format!("has no plan: {trouble}"));
        };
        if let Some((_, after)) = guide.outlooks.iter().find(|(end, _)| *end == leg.end_unix_s) {
            self.follow(&guide.model, leg, after, net_kw, step);
            step.output(SAVING, guide.saving);
        }
    }
}

impl Planner {
    fn obstacle(&self, step: &Step) -> Option<&'static str> {
        if step.optional(CONNECTED) == Some(0.0) {
            Some("the site is off the grid")
        } else if step.optional(HANDS_OFF).is_some_and(|flag| flag != 0.0) {
            Some("the battery is leased, or refills its reserve")
        } else if self.has_export_price && step.optional(EXPORT_PRICE).is_none() {
            Some("there is no export price")
        } else if self.has_pv_forecast
            && step.wall().is_some_and(|now| step.series(PV_FORECAST).after(now.unix_s).is_empty())
        {
            Some("there is no PV forecast")
        } else {
            None
        }
    }

    fn adopt(&self, state: &mut State, step: &mut Step, plan: Result<Plan, String>) {
        let series = |value: &dyn Fn(&[f64; 4]) -> f64| {
            plan.as_ref().map_or(Vec::new(), |plan| plan.series(value))
        };
        step.output_series(PLAN, series(&|row| 1e3 * row[1] + 0.0));
        step.output_series(PLAN_GRID, series(&|row| 1e3 * row[2] + 0.0));
        step.output_series(PLAN_SOC, series(&|row| row[3] / self.kwh_per_percent));
        state.leg = None;
        state.trouble = plan.as_ref().err().cloned().unwrap_or_default();
        state.guide = plan.ok().map(|plan| plan.guide);
    }

    /// Finds the running interval, and says whether the plan has been left behind.
    fn enter_leg(&self, state: &mut State, now: f64, stored_kwh: f64) -> bool {
        let Some(guide) = state.guide.as_ref().filter(|guide| guide.start_unix_s <= now) else {
            state.leg = None;
            return true;
        };
        let place = guide.outlooks.iter().position(|(end, _)| *end > now);
        let end = place.map(|place| guide.outlooks[place].0);
        if state.leg.map(|leg| leg.end_unix_s) != end {
            let leg = |end_unix_s| Leg {
                start_unix_s: now,
                end_unix_s,
                stored_kwh,
                planned_rise_kwh: None,
            };
            state.leg = end.map(leg);
        }
        let strays = |leg: Leg| {
            let share = (now - leg.start_unix_s) / (leg.end_unix_s - leg.start_unix_s);
            let planned = leg.stored_kwh + share * leg.planned_rise_kwh.unwrap_or(0.0);
            (stored_kwh - planned).abs() > STRAY_SOC * self.kwh_per_percent
        };
        place != Some(0) || state.leg.is_some_and(strays)
    }

    /// Makes the best move for the measured load, as if that held for the whole interval.
    fn follow(&self, model: &Model, leg: &mut Leg, after: &Polyline, net_kw: f64, step: &mut Step) {
        let Some(import_price) = step.optional(IMPORT_PRICE) else { return };
        let measured = |item| step.optional(PV_POWER.item(item)).map(|watts| watts.max(0.0) / 1e3);
        let pv: Vec<_> = (0..self.pv_ratings_kw.len())
            .filter_map(|item| Some((item, measured(item)?)))
            .collect();
        let pv_kw: f64 = pv.iter().map(|(_, kw)| kw).sum();
        let interval = Interval {
            hours: (leg.end_unix_s - leg.start_unix_s).max(SHORTEST_MOVE_S) / 3600.0,
            load_kw: net_kw + pv_kw,
            pv_kw,
            import_price,
            export_price: step.optional(EXPORT_PRICE).unwrap_or(0.0),
        };
        let Move { mut battery_kw, grid_kw } = best_move(model, &interval, leg.stored_kwh, after);
        leg.planned_rise_kwh.get_or_insert(model.stored_kwh(battery_kw, interval.hours));
        if step.input(SOC) * self.kwh_per_percent <= model.empty_kwh {
            battery_kw = battery_kw.min(0.0);
        }
        step.request(SETPOINT, Request::target(1e3 * battery_kw + 0.0));
        let mut status = describe(battery_kw, grid_kw, &interval);
        if model.curtailing_may_pay(&interval) && !pv.is_empty() {
            // Curtailed PV does not show what it could give, so the cap is that for full sun.
            let rated_kw: f64 = pv.iter().map(|&(item, _)| self.pv_ratings_kw[item]).sum();
            let sunny =
                best_move(model, &Interval { pv_kw: rated_kw, ..interval }, leg.stored_kwh, after);
            let cap_kw = (interval.load_kw - sunny.battery_kw - sunny.grid_kw).max(0.0);
            if cap_kw < 0.999 * rated_kw {
                for &(item, _) in &pv {
                    let cap_w = 1e3 * cap_kw * self.pv_ratings_kw[item] / rated_kw;
                    step.request(PV.item(item), Request::max(cap_w));
                }
                status += &format!("; PV may give {} W", (1e3 * cap_kw) as i64);
            }
        }
        step.status(status);
    }
}

fn describe(battery_kw: f64, grid_kw: f64, interval: &Interval) -> String {
    let (what, price) = match (battery_kw, grid_kw) {
        (-1e-3..=1e-3, 0.0..) => ("keeps its charge, and imports at", interval.import_price),
        (-1e-3..=1e-3, _) => ("rests, and exports at", interval.export_price),
        (..0.0, ..=1e-3) => ("stores PV, which would export at", interval.export_price),
        (..0.0, _) => ("charges from the grid at", interval.import_price),
        (_, -1e-3..) => ("serves the load, which would import at", interval.import_price),
        _ => ("discharges into the grid at", interval.export_price),
    };
    format!("{what} {}", (price * 1e4).round() / 1e4)
}

sitewatt_sdk::export_plugin!(Planner);
