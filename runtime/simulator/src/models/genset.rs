//! A diesel set with its controller: it starts, synchronises, carries load and protects itself.
//!
//! Beside the grid it gives what it is told. In an island it takes up the balance, shared with
//! other sets by rating, and its speed and voltage are the site's.

use std::time::Duration;

use sitewatt_config::Section;
use sitewatt_control::{DeviceSpec, Problem, Setpoint};

use super::relay::Relay;
use super::{Flows, Model, Response, Step, Wave, required};
use crate::events::{Effect, Timeline};
use crate::grid::{Diesel, Former, RATED_POWER_FACTOR, Ratings, Tuning};
use crate::input::InputError;
use crate::settings::Settings;

/// Beside the grid with no set-point, as a share of its rating.
const OWN_BASE_LOAD: f64 = 0.3;
const LOADING_LAG_S: f64 = 1.0;
/// A set shuts down at once beyond these speeds, per unit.
const UNDERSPEED: f64 = 0.8;
const OVERSPEED: f64 = 1.15;

/// A relay that trips the set when its power stays beyond a share of its rating.
#[derive(Clone, Copy, Debug)]
struct PowerRelay {
    share: f64,
    delay: Relay,
}

/// The set's keys of `[simulation.devices.<name>]`.
#[derive(Clone, Copy, Debug)]
pub struct GensetSettings {
    tuning: Tuning,
    running: Option<bool>,
    start_s: f64,
    synchronise_s: f64,
    reset_s: f64,
    reverse: PowerRelay,
    overload: PowerRelay,
}

impl Default for GensetSettings {
    fn default() -> Self {
        Self {
            tuning: Tuning::default(),
            running: None,
            start_s: 10.0,
            synchronise_s: 5.0,
            reset_s: f64::INFINITY,
            reverse: PowerRelay { share: 0.05, delay: Relay::new(2.0) },
            overload: PowerRelay { share: 1.05, delay: Relay::new(10.0) },
        }
    }
}

impl GensetSettings {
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
            reverse: PowerRelay {
                share: table.number("reverse_power", 0.0..=1.0).unwrap_or(usual.reverse.share),
                delay: seconds(table, "reverse_power_after")
                    .map_or(usual.reverse.delay, Relay::new),
            },
            overload: PowerRelay {
                share: table.number("overload", 0.1..=2.0).unwrap_or(usual.overload.share),
                delay: seconds(table, "overload_after").map_or(usual.overload.delay, Relay::new),
            },
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Stopped,
    /// With the seconds since it began to start.
    Starting(f64),
    Online,
    /// With the seconds since it tripped.
    Tripped(f64),
}

pub struct Genset {
    settings: GensetSettings,
    ratings: Ratings,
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
            settings: own.genset.unwrap_or_default(),
            ratings: Ratings {
                active_w: rated_w,
                apparent_va: rated_va.unwrap_or(rated_w / RATED_POWER_FACTOR),
            },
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

    fn next_state(&mut self, step: &Step, enabled: Setpoint) -> State {
        let GensetSettings { start_s, synchronise_s, reset_s, running, .. } = self.settings;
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
    fn form_island(&mut self, step: &Step, flows: &Flows) {
        let (rated_w, all_w) = (self.ratings.active_w, step.supply.gensets_w);
        let before = (self.power, self.vars);
        self.power = flows.grid() * rated_w / (all_w - flows.gensets.rated_w).max(rated_w);
        self.vars = -flows.reactive * rated_w / all_w.max(rated_w);
        let (watts, vars) = if step.elapsed_s == 0.0 { (self.power, self.vars) } else { before };
        let steady = Diesel::new(self.settings.tuning, self.ratings, watts, vars);
        let engine = self.engine.get_or_insert(steady);
        let (lowest, highest) = engine.carry(self.power, self.vars, step.length_s);
        self.failing = (highest > OVERSPEED)
            .then_some("overspeed")
            .or((lowest < UNDERSPEED).then_some("underspeed"));
    }

    fn protect(&mut self, step: &Step) {
        let (share, GensetSettings { reverse, overload, .. }) =
            (self.power / self.ratings.active_w, &mut self.settings);
        let reversed = reverse.delay.operates(share < -reverse.share, step.length_s);
        let overloaded = overload.delay.operates(share > overload.share, step.length_s);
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

    fn apply_events(&mut self, step: &Step, events: &Timeline) -> Result<(), InputError> {
        self.faulty = events.at(step.time).any(|(effect, _)| *effect == Effect::GensetTrip);
        Ok(())
    }

    fn step(
        &mut self,
        step: &Step,
        setpoints: &[Setpoint],
        flows: &mut Flows,
    ) -> Result<(), InputError> {
        let (enabled, power_setpoint) = (setpoints[0], setpoints[1].value());
        let (rated_w, was_online) = (self.ratings.active_w, self.state == State::Online);
        self.state = self.next_state(step, enabled);
        let online = self.state == State::Online;
        if online && was_online && step.supply.former == Some(Former::Genset) {
            self.form_island(step, flows);
            self.loading.jump_to(self.power);
        } else {
            let highest = if online && step.supply.connected { rated_w } else { 0.0 };
            let target = power_setpoint.unwrap_or(OWN_BASE_LOAD * rated_w);
            self.power = self.loading.follow(target, step, 0.0, highest);
            (self.engine, self.vars) = (None, 0.0);
        }
        self.protect(step);
        flows.genset += self.power;
        if online && self.failing.is_none() {
            flows.gensets.rated_w += rated_w;
            flows.gensets.wave = flows
                .gensets
                .wave
                .or(self.engine.map(|Diesel { speed, voltage, .. }| Wave { speed, voltage }));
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
