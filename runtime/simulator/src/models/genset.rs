//! A diesel set with its controller: it starts, synchronises, carries load and protects itself.
//!
//! Beside the grid it gives what it is told. In an island it takes up the balance, shared with other
//! sets by rating, and its speed and voltage are the site's.

use std::time::Duration;

use sitewatt_config::Section;
use sitewatt_control::{DeviceSpec, Problem, Setpoint};

use super::relay::Relay;
use super::{Flows, Model, Response, Step, required};
use crate::events::{Effect, Timeline};
use crate::grid::{Diesel, Former, RATED_POWER_FACTOR, Tuning};
use crate::input::InputError;
use crate::settings::Settings;

/// Beside the grid with no set-point, as a share of its rating.
const OWN_BASE_LOAD: f64 = 0.3;
const LOADING_LAG_S: f64 = 1.0;
/// It shuts down at once outside these speeds.
const SPEED: (f64, f64) = (0.8, 1.15);

/// The set's keys of `[simulation.devices.<name>]`.
#[derive(Clone, Copy, Debug)]
pub struct Controller {
    tuning: Tuning,
    running: Option<bool>,
    start_s: f64,
    synchronise_s: f64,
    reset_s: f64,
    /// Shares of the rating, and their relays.
    reverse: (f64, Relay),
    overload: (f64, Relay),
}

impl Default for Controller {
    fn default() -> Self {
        Self {
            tuning: Tuning::default(),
            running: None,
            start_s: 10.0,
            synchronise_s: 5.0,
            reset_s: f64::INFINITY,
            reverse: (0.05, Relay::new(2.0)),
            overload: (1.05, Relay::new(10.0)),
        }
    }
}

impl Controller {
    pub(crate) fn read(table: &mut Section) -> Self {
        let usual = Self::default();
        let seconds = |table: &mut Section, key| {
            let given = table.duration(key, Duration::ZERO..=Duration::from_secs(86_400));
            given.map(|given| given.as_secs_f64())
        };
        Self {
            tuning: Tuning::read(table),
            running: table.get("running"),
            start_s: seconds(table, "start_delay").unwrap_or(usual.start_s),
            synchronise_s: seconds(table, "synchronise").unwrap_or(usual.synchronise_s),
            reset_s: seconds(table, "reset_after").unwrap_or(usual.reset_s),
            reverse: (
                table.number("reverse_power", 0.0..=1.0).unwrap_or(usual.reverse.0),
                seconds(table, "reverse_power_after").map_or(usual.reverse.1, Relay::new),
            ),
            overload: (
                table.number("overload", 0.1..=2.0).unwrap_or(usual.overload.0),
                seconds(table, "overload_after").map_or(usual.overload.1, Relay::new),
            ),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Stopped,
    /// For so many seconds.
    Starting(f64),
    Online,
    Tripped(f64),
}

pub struct Genset {
    controller: Controller,
    ratings: [f64; 2],
    state: State,
    /// While it forms the island.
    engine: Option<Diesel>,
    loading: Response,
    /// An event holds it out of service.
    faulty: bool,
    /// What it was found to trip on at the end of the last step.
    failing: Option<&'static str>,
    trip: Option<&'static str>,
    power: f64,
    vars: f64,
}

/// The rating of a set that is on line when the run begins.
pub fn running_w(device: &DeviceSpec, settings: &Settings) -> Option<f64> {
    let running = settings.device(&device.name).genset?.running.unwrap_or(settings.is_off_grid());
    device.nameplate.number("rated_power_w").filter(|_| running)
}

impl Genset {
    pub fn new(device: &DeviceSpec, settings: &Settings) -> Result<Self, Problem> {
        let (rated_w, own) = (required(device, "rated_power_w")?, settings.device(&device.name));
        let lag_s = own.lag.map_or(LOADING_LAG_S, |lag| lag.as_secs_f64());
        let rated_va = device.nameplate.number("rated_apparent_power_va");
        Ok(Self {
            controller: own.genset.unwrap_or_default(),
            ratings: [rated_w, rated_va.unwrap_or(rated_w / RATED_POWER_FACTOR)],
            state: running_w(device, settings).map_or(State::Stopped, |_| State::Online),
            engine: None,
            loading: Response::new(lag_s, own.behaviour.ramp_w_per_s),
            faulty: false,
            failing: None,
            trip: None,
            power: 0.0,
            vars: 0.0,
        })
    }

    fn sequence(&mut self, step: &Step, enabled: Setpoint) -> State {
        let Controller { start_s, synchronise_s, reset_s, running, .. } = self.controller;
        // Left to itself it starts on a dark site, and runs until the grid is back.
        let needed = !step.supply.energised || self.state != State::Stopped;
        let own = running == Some(true) || (needed && !step.supply.connected);
        let wanted = enabled.value().map_or(own, |value| value != 0.0);
        let ready_s = start_s + f64::from(step.supply.energised) * synchronise_s;
        if let Some(cause) = self.failing.take() {
            self.trip = Some(cause);
            return State::Tripped(0.0);
        }
        match self.state {
            State::Tripped(for_s) if for_s < reset_s => State::Tripped(for_s + step.elapsed_s),
            State::Online if self.faulty => {
                self.trip = Some("a fault");
                State::Stopped
            }
            _ if !wanted || self.faulty => State::Stopped,
            State::Stopped | State::Tripped(_) => State::Starting(0.0),
            State::Starting(for_s) if for_s + step.elapsed_s + 1e-6 < ready_s => {
                State::Starting(for_s + step.elapsed_s)
            }
            State::Starting(_) | State::Online => State::Online,
        }
    }

    /// Takes its share of the island's balance for the length of the step.
    fn form(&mut self, step: &Step, flows: &Flows) {
        let (rated_w, all_w) = (self.ratings[0], step.supply.sets_w);
        let before = (self.power, self.vars);
        self.power = flows.grid() * rated_w / (all_w - flows.sets.rated_w).max(rated_w);
        self.vars = -flows.reactive * rated_w / all_w.max(rated_w);
        let (watts, vars) = if step.elapsed_s == 0.0 { (self.power, self.vars) } else { before };
        let steady = Diesel::new(self.controller.tuning, self.ratings, watts, vars);
        let engine = self.engine.get_or_insert(steady);
        let (lowest, highest) = engine.carry(self.power, self.vars, step.length_s);
        self.failing = (highest > SPEED.1)
            .then_some("overspeed")
            .or((lowest < SPEED.0).then_some("underspeed"));
    }

    fn protect(&mut self, step: &Step) {
        let (share, Controller { reverse, overload, .. }) =
            (self.power / self.ratings[0], &mut self.controller);
        let reversed = reverse.1.operates(share < -reverse.0, step.length_s);
        let overloaded = overload.1.operates(share > overload.0, step.length_s);
        let cause = reversed.then_some("reverse power").or(overloaded.then_some("overload"));
        self.failing = cause.or(self.failing);
    }
}

impl Model for Genset {
    fn quantities(&self) -> &'static [&'static str] {
        &["power", "frequency", "voltage", "running"]
    }

    fn controls(&self) -> &'static [&'static str] {
        &["enabled", "power_setpoint"]
    }

    fn notice(&mut self, step: &Step, events: &Timeline) -> Result<(), InputError> {
        self.faulty = events.at(step.time).any(|(effect, _)| *effect == Effect::GensetTrip);
        Ok(())
    }

    fn step(
        &mut self,
        step: &Step,
        told: &[Setpoint],
        flows: &mut Flows,
    ) -> Result<(), InputError> {
        let (rated_w, was_online) = (self.ratings[0], self.state == State::Online);
        self.state = self.sequence(step, told[0]);
        let online = self.state == State::Online;
        if online && was_online && step.supply.former == Some(Former::Genset) {
            self.form(step, flows);
            self.loading.jump_to(self.power);
        } else {
            let highest = if online && step.supply.connected { rated_w } else { 0.0 };
            let target = told[1].value().unwrap_or(OWN_BASE_LOAD * rated_w);
            self.power = self.loading.follow(target, step, 0.0, highest);
            (self.engine, self.vars) = (None, 0.0);
        }
        self.protect(step);
        flows.genset += self.power;
        if online && self.failing.is_none() {
            flows.sets.rated_w += rated_w;
            flows.sets.wave = flows.sets.wave.or(self.engine.map(|e| (e.speed, e.voltage)));
        }
        Ok(())
    }

    fn take_trip(&mut self) -> Option<&'static str> {
        self.trip.take()
    }

    fn read(&self, step: &Step, _: &Flows, values: &mut [Option<f64>]) {
        let online = self.state == State::Online;
        values.copy_from_slice(&[
            Some(self.power),
            (online && step.supply.energised).then_some(step.supply.frequency),
            Some(f64::from(online) * step.supply.voltage),
            Some(f64::from(online)),
        ]);
    }
}
