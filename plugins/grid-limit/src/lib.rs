//! Import and export limits at the connection point.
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
mod chargers;
mod config;
mod devices;
mod dimming;
mod hold;
mod ports;
mod room;
mod signals;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Control, Description, Plugin, Refusal, Request, Setup, Step};

use crate::chargers::Grant;
use crate::config::Config;
use crate::devices::Devices;
use crate::dimming::{Dimming, Switched};
use crate::ports::*;
use crate::room::{Memory, Side};
use crate::signals::{Heard, Limits, Signals, least};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    heard: Heard,
    memory: Memory,
    grants: Vec<Grant>,
    pv_cap_w: Option<f64>,
    /// When the PV was last seen at that cap.
    at_cap_s: Option<f64>,
    switched: Switched,
}

struct GridLimit {
    config: Config,
    devices: Devices,
    signals: Signals,
    fallbacks: Vec<(Control, Request)>,
    dimming: Dimming,
    phases: usize,
    nominal_v: f64,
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
        let phases = setup.require_device(GRID)?.phases().unwrap_or(3.0) as usize;
        let by_phase = config.phase_import_limit_a.or(config.phase_export_limit_a).is_some();
        if by_phase && !CURRENTS[..phases].iter().all(|port| setup.is_bound(*port)) {
            return Err(Refusal::new(format!(
                "a limit by phase needs the meter's {phases} currents; see its `phases`"
            )));
        }
        if config.meter_delay.0 > 30.0 {
            return Err(Refusal::at("meter_delay", "the delay can be 30 s at most"));
        }
        let devices = Devices::new(&config, setup)?;
        let mut plugin = Self {
            signals: Signals::new(
                setup,
                config.plant_power_w.unwrap_or(devices.pv_ratings_w.iter().sum()),
            ),
            dimming: Dimming::new(config.dim_floor_w, setup)?,
            nominal_v: setup.site().nominal_voltage_v,
            fallbacks: Vec::new(),
            phases,
            devices,
            config,
        };
        plugin.fallbacks = plugin.safe_requests();
        let switches_loads = setup.is_bound(DIM) && plugin.dimming.switches().next().is_some();
        if plugin.fallbacks.is_empty() && !switches_loads {
            return Err(Refusal::new(
                "it has no limit that a device could hold: set one, such as `export_limit_w`, or bind a signal",
            ));
        }
        // A failure of this plugin is no reason to leave a house unheated.
        for switch in plugin.dimming.switches() {
            setup.fallback(switch, Request::max(1.0));
        }
        for &(port, request) in &plugin.fallbacks {
            setup.fallback(port, request);
        }
        Ok(plugin)
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if step.optional(CONNECTED) == Some(0.0) {
            state.memory.estimator.forget_readings();
            return step.status("stands aside: the site is off the grid");
        }
        let limits = self.signals.limits(&self.config, &mut state.heard, step);
        for (port, limit_w) in [(IMPORT_LIMIT, limits.import_w), (EXPORT_LIMIT, limits.export_w)] {
            limit_w.inspect(|&watts| step.output(port, watts));
        }
        let room = self.room(&mut state.memory, &limits, step);
        let dimmed_w = room.map_or(limits.dimmed.then_some(self.dimming.floor_w), |it| it.dimmed_w);
        let has_switched = self.dimming.switch_loads(&mut state.switched, dimmed_w, step);
        let Some(room) = room else {
            self.fallbacks.iter().for_each(|&(port, request)| step.request(port, request));
            return step.status("the meter is lost: holds what is safe without it");
        };
        let mut doing = self.hold(room, state, step);
        doing.extend(has_switched.then_some("switches a load off"));
        for (side, breach) in Side::BOTH.into_iter().zip(room.broken) {
            breach.inspect(|&breach| self.raise_alarm(side, breach, step));
        }
        state
            .memory
            .estimator
            .meter_delay_s()
            .inspect(|&delay_s| step.output(METER_DELAY, delay_s));
        step.status(self.status(&limits, doing));
    }
}

impl GridLimit {
    fn status(&self, limits: &Limits, doing: Vec<&str>) -> String {
        let named = [("import", limits.import_w), ("export", limits.export_w)]
            .into_iter()
            .filter_map(|(name, limit_w)| Some(format!("{name} at most {} W", limit_w? as i64)));
        let dimmed = limits.dimmed.then(|| format!("dimmed to {:.0} W", self.dimming.floor_w));
        let notes = limits.signal_lost.then_some("a signal is lost").into_iter().chain(doing);
        let parts: Vec<_> = named.chain(dimmed).chain(notes.map(str::to_owned)).collect();
        if parts.is_empty() { "within its limits".to_owned() } else { parts.join("; ") }
    }

    /// What passes no limit, whatever the load does and whatever the utility asks.
    fn safe_requests(&self) -> Vec<(Control, Request)> {
        let Config {
            export_limit_w,
            phase_export_limit_a,
            import_limit_w,
            phase_import_limit_a,
            ..
        } = self.config;
        let by_phase_w =
            phase_export_limit_a.map(|amps| amps * self.nominal_v * self.devices.phases[0]);
        let export_w = least([export_limit_w, by_phase_w, self.signals.strictest_export_w()]);
        let limits_import =
            import_limit_w.or(phase_import_limit_a).is_some() || self.signals.limit_import();
        let rated_w: f64 = self.devices.pv_ratings_w.iter().sum();
        let pv = self.devices.pv_ratings_w.iter().enumerate().filter_map(|(item, rating_w)| {
            let total_w = self.config.fallback_pv_w.unwrap_or(export_w?);
            Some((PV.item(item), Request::max(total_w * rating_w / rated_w)))
        });
        let at_rest = Request {
            min: limits_import.then_some(0.0),
            max: export_w.map(|_| 0.0),
            ..Request::NOTHING
        };
        let batteries = (0..self.devices.batteries()).map(|item| (BATTERIES.item(item), at_rest));
        let chargers = (0..self.devices.chargers.all.len()).filter(|_| limits_import);
        let chargers = chargers
            .map(|item| (CHARGERS.item(item), Request::max(self.config.fallback_charger_w)));
        pv.chain(batteries)
            .chain(chargers)
            .filter(|(_, request)| *request != Request::NOTHING)
            .collect()
    }
}

sitewatt_sdk::export_plugin!(GridLimit);
