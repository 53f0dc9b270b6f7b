//! Import and export limits at the connection point, and the fuses of the circuits behind it.
//!
//! [`room`] finds what the steered devices may give or take together. They then yield in order:
//!
//! | Limit  | First                    | Then            | Last                |
//! |--------|--------------------------|-----------------|---------------------|
//! | Export | Batteries stop giving    | They charge     | PV is curtailed     |
//! | Import | Batteries stop charging  | Chargers slow   | Batteries discharge |
//!
//! Every request is a bound on what lower priorities are about to do, so their step is cut before
//! the meter sees it.

mod bound;
mod breach;
mod budget;
mod chargers;
mod config;
mod currents;
mod devices;
mod dimming;
mod fallback;
mod feeder;
mod first_cut;
mod hold;
mod phases;
mod ports;
mod room;
mod signals;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Description, Plugin, Refusal, Request, Setup, Step};

use crate::chargers::{Chargers, Grant};
use crate::config::Config;
use crate::devices::Devices;
use crate::dimming::{Dimming, Switched};
use crate::feeder::{Feeder, Part};
use crate::hold::Holder;
use crate::phases::{CarPhases, Usage};
use crate::ports::*;
use crate::room::{Account, Accountant, Memory, Side, Site};
use crate::signals::{Heard, Limits, Signals};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    heard: Heard,
    /// In the order of the plugin's feeders.
    feeders: Vec<Memory>,
    grants: Vec<Grant>,
    switched: Switched,
}

struct GridLimit {
    config: Config,
    devices: Devices,
    chargers: Chargers,
    /// The grid connection, then the circuits.
    feeders: Vec<Feeder>,
    signals: Signals,
    dimming: Dimming,
    nominal_v: f64,
}

/// What the meters and the limits leave in one step.
#[derive(Default)]
struct Room {
    accounts: Vec<Account>,
    /// What section 14a leaves to all dimmed devices, with the spare PV.
    dimmed_w: Option<f64>,
    is_meter_lost: bool,
    is_circuit_meter_lost: bool,
}

impl Plugin for GridLimit {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("grid-limit", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(ports::PORTS)
        .period_s(0.0)
        .priority(90)
        .protective();

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if config.meter_delay.0 > 30.0 {
            return Err(Refusal::at("meter_delay", "the delay can be 30 s at most"));
        }
        let devices = Devices::new(setup)?;
        let plugin = Self {
            feeders: Feeder::all(&config, &devices, setup)?,
            chargers: Chargers::new(&config, &devices, setup)?,
            signals: Signals::new(setup, config.plant_power_w.unwrap_or(devices.rated_pv_w())),
            dimming: Dimming::new(config.dim_floor_w, setup)?,
            nominal_v: setup.site().nominal_voltage_v,
            devices,
            config,
        };
        let fallbacks = plugin.without_plugin();
        let switches_loads = setup.is_bound(DIM) && plugin.dimming.switches().next().is_some();
        let holds_nothing = fallbacks.iter().all(|it| *it == Request::NOTHING);
        if holds_nothing && !switches_loads && plugin.feeders.len() == 1 {
            return Err(Refusal::new(
                "it has no limit that a device could hold: set one, such as `export_limit_w`, or bind a signal",
            ));
        }
        // A failure of this plugin is no reason to leave a house unheated.
        for switch in plugin.dimming.switches() {
            setup.fallback(switch, Request::max(1.0));
        }
        for (place, (device, request)) in plugin.devices.all.iter().zip(fallbacks).enumerate() {
            let most_w = plugin.devices.pv_ratings.get(place).map(|pv| pv.most_w);
            // PV that fits its fuse needs no fallback, but the gateway asks protection for one.
            let free = most_w.filter(|_| holds_nothing).map_or(Request::NOTHING, Request::max);
            setup
                .fallback(device.control, if request == Request::NOTHING { free } else { request });
        }
        Ok(plugin)
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let is_connected = step.optional(CONNECTED) != Some(0.0);
        let limits =
            is_connected.then(|| self.signals.limits(&self.config, &mut state.heard, step));
        let usage = self.usage(state, step);
        let room = self.room(state, limits.as_ref(), &usage, step);
        let (mut doing, mut requests) = (Vec::new(), vec![Request::NOTHING; usage.len()]);
        if room.is_meter_lost {
            requests = self.without_meter();
        }
        let (plugin, now, usage) = (self, &self.devices.now(step), &usage);
        Holder { plugin, state, step, now, usage, requests: &mut requests, doing: &mut doing }
            .hold(&room.accounts);
        for (device, request) in self.devices.all.iter().zip(requests) {
            step.request(device.control, request);
        }
        self.raise_alarms(&room.accounts, step);
        doing.extend(room.is_circuit_meter_lost.then_some("a circuit's meter is lost"));
        let Some(limits) = limits else {
            let aside = if doing.is_empty() { "stands aside: " } else { "" };
            doing.insert(0, "the site is off the grid");
            return step.status(format!("{aside}{}", doing.join("; ")));
        };
        let has_switched = self.dimming.switch_loads(&mut state.switched, room.dimmed_w, step);
        doing.extend(has_switched.then_some("switches a load off"));
        self.publish(&limits, &state.feeders[0], step);
        step.status(match room.is_meter_lost {
            true => "the meter is lost: holds what is safe without it".to_owned(),
            false => self.status(&limits, doing),
        });
    }
}

impl GridLimit {
    /// By device. It also notes what each charger shows of its car.
    fn usage(&self, state: &mut State, step: &Step) -> Vec<Usage> {
        let cars = self.devices.chargers();
        state.grants.resize(cars.len(), Grant::default());
        for (car, grant) in state.grants.iter_mut().enumerate() {
            let charger = &self.devices.all[cars.start + car];
            grant.phases.observe(car, &charger.wiring, self.nominal_v, step);
            grant.heard_w = step.optional(charger.power).map_or(grant.heard_w, |_| grant.watts);
        }
        let inverters = (0..cars.start).map(|_| CarPhases::default());
        let used = inverters.chain(state.grants.iter().map(|grant| grant.phases));
        self.devices.all.iter().zip(used).map(|(it, used)| it.wiring.usage(used)).collect()
    }

    /// Off the grid there are no `limits`, and only the circuits' fuses count.
    fn room(
        &self,
        state: &mut State,
        limits: Option<&Limits>,
        usage: &[Usage],
        step: &Step,
    ) -> Room {
        let unseen_w = state.grants.iter().zip(self.devices.chargers()).map(|(grant, car)| {
            let is_silent = step.optional(self.devices.all[car].power).is_none();
            f64::from(is_silent) * grant.heard_w * usage[car].drawn_of_offer()
        });
        let (flows, unseen_w) = (self.devices.flows(usage, step), unseen_w.collect::<Vec<_>>());
        let volts = feeder::volts(self.nominal_v, step);
        let site = &Site { flows: &flows, usage, unseen_w: &unseen_w, volts };
        let mut room = Room::default();
        state.feeders.resize_with(self.feeders.len(), Memory::default);
        for (place, (feeder, memory)) in self.feeders.iter().zip(&mut state.feeders).enumerate() {
            memory.fit_to(feeder);
            let accountant = Accountant { plugin: self, feeder: place, site, step };
            match (&feeder.circuit, feeder.metering(volts, step), limits) {
                (Some(_), Some(metering), _) => {
                    room.accounts.extend(accountant.metered(memory, &metering, [None; 2]).0);
                }
                (Some(circuit), None, _) => {
                    room.is_circuit_meter_lost |= circuit.is_metered;
                    room.accounts.extend(accountant.unmetered(memory, circuit));
                }
                (None, Some(metering), Some(limits)) => {
                    let totals_w = [limits.import_w, limits.export_w];
                    let (accounts, rest_w) = accountant.metered(memory, &metering, totals_w);
                    room.accounts.extend(accounts);
                    if limits.dimmed {
                        self.dim(&mut room, rest_w, &accountant);
                    }
                }
                (None, ..) => {
                    memory.estimator.forget_readings();
                    room.is_meter_lost = limits.is_some();
                    room.dimmed_w = limits.filter(|it| it.dimmed).map(|_| self.dimming.floor_w);
                }
            }
        }
        room
    }

    /// Narrows the total import to what section 14a leaves. The household is exempt, but has the first
    /// claim on the PV.
    fn dim(&self, room: &mut Room, rest_w: f64, accountant: &Accountant<'_>) {
        let step = accountant.step;
        let pv_w: f64 = step.values(PV_POWER).flatten().sum();
        let loads_w = self.dimming.loads_w(step);
        let dimmed_w = self.dimming.floor_w + (pv_w - (rest_w - loads_w)).max(0.0);
        let room_w = *room.dimmed_w.insert(dimmed_w) - loads_w - pv_w;
        match room.accounts.iter_mut().find(|it| it.lane == 0 && it.side == Side::Import) {
            Some(total) => total.room_w = total.room_w.min(room_w),
            None => {
                let shares = accountant.shares(Part::Total, 1.0);
                room.accounts.push(accountant.account(0, Side::Import, room_w, shares));
            }
        }
    }

    fn publish(&self, limits: &Limits, connection: &Memory, step: &mut Step) {
        let outputs = [
            (IMPORT_LIMIT, limits.import_w),
            (EXPORT_LIMIT, limits.export_w),
            (PHASE_IMPORT_LIMIT, self.config.phase_import_limit_a),
            (PHASE_EXPORT_LIMIT, self.config.phase_export_limit_a),
            (METER_DELAY, connection.estimator.meter_delay_s()),
        ];
        for (port, value) in outputs {
            value.inspect(|&value| step.output(port, value));
        }
    }

    fn status(&self, limits: &Limits, doing: Vec<&str>) -> String {
        let named = [("import", limits.import_w), ("export", limits.export_w)]
            .into_iter()
            .filter_map(|(name, limit_w)| Some(format!("{name} at most {} W", limit_w? as i64)));
        let dimmed = limits.dimmed.then(|| format!("dimmed to {:.0} W", self.dimming.floor_w));
        let notes = limits.signal_lost.then_some("a signal is lost").into_iter().chain(doing);
        let parts: Vec<_> = named.chain(dimmed).chain(notes.map(str::to_owned)).collect();
        if parts.is_empty() { "within its limits".to_owned() } else { parts.join("; ") }
    }
}

sitewatt_sdk::export_plugin!(GridLimit);
