//! Degradation-aware charging (Hoke 2016, chapter 6): each car is ready before it leaves, at the
//! least cost of energy plus battery [`wear`].
//!
//! A job makes the [`plan`], again every quarter of an hour and whenever a car, a request or a
//! price changes. Each step follows the [`session`]s, forms each car's [`demand`], [`share`]s the
//! limit between them, and keeps the [`home`] battery out of it. A car that runs out of time
//! charges flat out, whatever the plan says.
//!
//! Beyond Hoke: the 6 A floor, dwell times, a shared limit, losses, the site's own PV, and the modes
//! `now` and `solar`.

mod accepted_power;
mod charger;
mod config;
mod demand;
mod departure;
mod dispatch;
mod home;
mod optimum;
mod outlook;
mod plan;
mod planner;
mod ports;
mod session;
mod share;
mod solar;
mod status;
#[cfg(test)]
mod tests;
mod wear;

use rest_of_site::RestOfSite;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Description, LowPass, Plugin, Refusal, Setup, Step};

use crate::charger::Charger;
use crate::config::Config;
use crate::demand::{Circumstances, Demand, Why};
use crate::home::Home;
use crate::outlook::Limits;
use crate::plan::Problem;
use crate::planner::Planner;
use crate::ports::{CHARGERS, GRID, IMPORT_PRICE, LIMIT, POWER, SHORTFALL};
use crate::session::{Need, Session};

const MOST_CHARGERS: usize = 64;
/// After a longer pause it may be another car.
const FORGET_AFTER_S: f64 = 3600.0;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    /// The names of the chargers that `sessions` belong to.
    chargers: Vec<String>,
    sessions: Vec<Session>,
    planner: Planner,
    surplus_w: LowPass,
    rest: RestOfSite,
}

struct EvCharging {
    config: Config,
    chargers: Vec<Charger>,
    home: Home,
    has_meter: bool,
}

impl EvCharging {
    /// Keeps the sessions of chargers that are still bound.
    fn adopt(&self, state: &mut State, unwatched_s: f64) {
        if unwatched_s > FORGET_AFTER_S {
            *state = State::default();
        }
        let names = || self.chargers.iter().map(|charger| &charger.name);
        if !state.chargers.iter().eq(names()) {
            let mut old: Vec<_> = state.chargers.drain(..).zip(state.sessions.drain(..)).collect();
            let session = |name| old.iter().position(|(n, _)| n == name).map(|i| old.remove(i).1);
            let sessions = names().map(session).map(Option::unwrap_or_default).collect();
            *state = State { chargers: names().cloned().collect(), sessions, ..State::default() };
        }
    }
}

impl Plugin for EvCharging {
    type Config = Config;
    type State = State;

    // Above the battery's rules and planner, which it bounds.
    const DESCRIPTION: Description = Description::new("ev-charging", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(ports::PORTS)
        .job::<Problem>()
        .priority(30);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if setup.count(CHARGERS) > MOST_CHARGERS {
            return Err(Refusal::new(format!("it steers {MOST_CHARGERS} chargers at most")));
        }
        let charger = |i| {
            let device = setup.require_device(CHARGERS.item(i))?;
            let own = config.chargers.get(device.name());
            Charger::new(device, own, &config.car, setup.site().nominal_voltage_v)
        };
        let chargers = (0..setup.count(CHARGERS)).map(charger).collect::<Result<Vec<_>, _>>()?;
        if let Some(name) = config.chargers.keys().find(|&n| chargers.iter().all(|c| c.name != *n))
        {
            let message = format!("it is bound to no charger `{name}`");
            return Err(Refusal::at(&format!("chargers.{name}"), message));
        }
        let solar = chargers.iter().any(|charger| charger.mode == config::Mode::Solar);
        if !setup.is_bound(GRID) && (solar || config.import_limit_w.is_some()) {
            let key = if solar { "mode" } else { "import_limit_w" };
            return Err(Refusal::at(key, "this needs the power of a `grid` meter"));
        }
        dispatch::set_fallbacks(&config, &chargers, setup);
        let home = Home::new(setup, config.home_battery_first_soc);
        Ok(Self { config, chargers, home, has_meter: setup.is_bound(GRID) })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        self.adopt(state, step.unwatched_s());
        let answered = state.planner.receive(&self.chargers, &mut state.sessions, step);
        let items = 0..self.chargers.len();
        let needs: Vec<Option<Need>> =
            items.clone().map(|i| state.sessions[i].observe(&self.chargers[i], step, i)).collect();
        let balance = self.home.balance(&mut state.rest, &state.sessions, step);
        let unlimited = |limit: Option<f64>| limit.unwrap_or(f64::INFINITY).max(0.0);
        let limits = Limits {
            total_w: unlimited(self.config.max_total_power_w).min(unlimited(step.optional(LIMIT))),
            import_w: unlimited(self.config.import_limit_w),
            house_w: balance.net_w.unwrap_or(0.0).max(0.0),
        };
        // With many cars, one step has not the fuel both to read a plan and to ask for the next.
        if !answered {
            state.planner.ask(&self.chargers, &mut state.sessions, &needs, &limits, step);
        }

        let demand = |i: usize| {
            let now = Circumstances {
                unix_s: step.wall().map(|wall| wall.unix_s),
                islanded: balance.islanded,
                planner_failed: state.planner.failed,
                limit_w: limits.total_w.min(limits.import_w),
                measures_power: step.optional(POWER.item(i)).is_some(),
            };
            let of = |need| Demand::of(&self.chargers[i], &state.sessions[i], &need, now);
            needs[i].map_or(Demand::VACANT, of)
        };
        let mut demands: Vec<_> = items.clone().map(demand).collect();
        self.offer_sun(state, &mut demands, &balance, step);
        let claims: Vec<_> =
            items.map(|i| self.claim(i, &state.sessions[i], &demands[i], step)).collect();
        // With no meter reading there is no telling what the connection has left.
        let connection_w =
            self.config.import_limit_w.map(|most| balance.import_w.map_or(0.0, |w| most - w));
        let budget_w = limits.total_w.min(unlimited(connection_w));
        self.steer(&mut state.sessions, &claims, (budget_w, limits.total_w), step);

        for (i, demand) in
            demands.iter().enumerate().filter(|(_, demand)| demand.why != Why::Vacant)
        {
            step.output(SHORTFALL.item(i), if let Why::Short(wh) = demand.why { wh } else { 0.0 });
        }
        let on_sun = demands.iter().zip(&state.sessions).filter(|(it, _)| it.why == Why::Sun);
        let sun_w = on_sun
            .filter(|(_, it)| it.offer_w > 0.0 && !it.accepted_power.refuses())
            .map(|(it, _)| it.watts)
            .sum();
        let planned = demands.iter().any(|demand| demand.why == Why::Plan);
        let notes = [
            (balance.net_w.is_none() && self.has_meter, "; no meter reading"),
            (planned && step.optional(IMPORT_PRICE).is_none(), "; no prices"),
            (
                self.home.guard_batteries(&balance, sun_w, step),
                "; the battery serves only the house",
            ),
        ];
        let mut status = status::cars(&self.chargers, &state.sessions, &demands, &claims);
        status.extend(notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| *note));
        step.status(status);
    }
}

sitewatt_sdk::export_plugin!(EvCharging);
