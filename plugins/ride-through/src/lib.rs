//! When a plant stays on the grid, leaves it, and comes back: IEEE 1547-2018 and Rule 21, as
//! Blackstone (2021, sections 4.2 and 4.4) tests them.
//!
//! ```text
//! in service --- a row of the table runs out ---> tripped
//!     ^                                              | normal for the whole delay
//!     +--------- the cap reaches the rating <--- ramping
//! ```
//!
//! This supervises. A gateway that polls is too slow for protection, which stays in the inverter.

mod config;
mod island;
mod table;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, OptionalInput, Output, Plugin, Refusal, Request, Sample, Setup,
    Step,
};

use crate::config::{Config, EnterService};
use crate::island::Signs;
use crate::table::{Table, Timers};

/// An exchange above this share of the rating proves that the grid is there.
const FLOW: f64 = 0.02;

sitewatt_sdk::ports!(
    const SETPOINT: Control =
        Control::new("setpoint", "W").wants(&["pv.power_setpoint", "battery.power_setpoint"]);
    const ENABLED: Control =
        Control::new("enabled", "").wants(&["pv.enabled"]).follows(SETPOINT).optional();
    const VOLTAGE: Input = Input::new("voltage", "V").wants(&["pv.voltage"]).follows(SETPOINT);
    const FREQUENCY: OptionalInput =
        Input::new("frequency", "Hz").wants(&["pv.frequency"]).follows(SETPOINT).optional();
    const GRID: OptionalInput = Input::new("grid", "W").wants(&["grid.power"]).optional();
    const CONNECTED: OptionalInput =
        Input::new("connected", "").wants(&["grid.connected"]).follows(GRID).optional();
    const PERMIT: OptionalInput =
        Input::new("permit", "").about("A utility's leave to be in service").optional().explicit();
    const TRIPPED: Output = Output::new("tripped", "");
    const ISLANDED: Output = Output::new("islanded", "");
    const ROCOF: Output = Output::new("rocof", "Hz/s").about("The rate of change of frequency");
);

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    /// Why it is out of service.
    tripped: Option<String>,
    /// The share of the rating that it has ramped to, until that is all.
    ramp: Option<f64>,
    normal_s: f64,
    timers: Timers,
    signs: Signs,
}

struct RideThrough {
    config: Config,
    table: Table,
    producing_pu: [f64; 2],
    normal_hz: [f64; 2],
    nominal_hz: f64,
    nominal_v: f64,
    rated_w: f64,
    has_switch: bool,
    has_meter: bool,
    needs_permit: bool,
}

fn within(x: f64, [low, high]: [f64; 2]) -> bool {
    (low..=high).contains(&x)
}

impl Plugin for RideThrough {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("ride-through", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(0.0)
        .priority(95)
        .protective();

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let (nominal_hz, nominal_v) =
            (setup.site().nominal_frequency_hz, setup.site().nominal_voltage_v);
        let normal_hz = config
            .enter_service
            .frequency_hz
            .unwrap_or([59.5, 60.1].map(|hz| hz * nominal_hz / 60.0));
        let producing_pu = config.producing_pu.unwrap_or(config.preset.producing_pu());
        for (key, range, nominal) in [
            ("enter_service.voltage_pu", config.enter_service.voltage_pu, 1.0),
            ("enter_service.frequency_hz", normal_hz, nominal_hz),
            ("producing_pu", producing_pu, 1.0),
        ] {
            if !within(nominal, range) {
                return Err(Refusal::at(
                    key,
                    format!("the range must include the nominal {nominal}"),
                ));
            }
        }
        if !within(config.island.window.0, [0.02, 10.0]) {
            return Err(Refusal::at("island.window", "the window is from 20 ms to 10 s"));
        }
        if !setup.is_bound(FREQUENCY) {
            return Err(Refusal::new(
                "it needs a frequency: bind = { frequency = \"grid.frequency\" }",
            ));
        }
        let device = setup.require_device(SETPOINT)?;
        let rated_w =
            device.rated_w().or_else(|lack| device.number("max_discharge_power_w").ok_or(lack))?;
        setup.fallback(SETPOINT, Request::between(0.0, 0.0));
        Ok(Self {
            table: Table::new(&config, nominal_hz)?,
            has_switch: setup.is_bound(ENABLED),
            has_meter: setup.is_bound(GRID),
            needs_permit: setup.is_bound(PERMIT),
            producing_pu,
            normal_hz,
            nominal_hz,
            nominal_v,
            rated_w,
            config,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let (pu, hz) = (step.input(VOLTAGE) / self.nominal_v, step.optional(FREQUENCY));
        // Time that was not watched counts neither towards a trip nor towards the delay.
        if step.unwatched_s() > 1.0 {
            state.normal_s = 0.0;
        }
        let elapsed_s = step.watched_s();
        let islanded = self.watch_for_island(state, step, pu, elapsed_s);
        let nearest = self.table.watch(&mut state.timers, pu, hz, elapsed_s);
        let cause = match nearest {
            Some((row, ..=0.0)) => Some(format!("too long {row}")),
            _ if islanded && self.config.island.trip => Some("an island".to_owned()),
            _ if self.needs_permit && step.optional(PERMIT).is_none_or(|leave| leave == 0.0) => {
                Some("the utility does not permit service".to_owned())
            }
            _ => None,
        };
        let normal = within(pu, self.config.enter_service.voltage_pu)
            && hz.is_some_and(|hz| within(hz, self.normal_hz));
        self.advance(state, cause, normal, elapsed_s);
        let (share, status) = match (&state.tripped, nearest, state.ramp) {
            (Some(cause), ..) => (
                Some(0.0),
                format!(
                    "tripped: {cause}; normal for {} of {} s",
                    state.normal_s as i64, self.config.enter_service.delay.0
                ),
            ),
            _ if hz.is_none() => (Some(0.0), "gives no power without a frequency".to_owned()),
            _ if !within(pu, self.producing_pu) => {
                (Some(0.0), format!("gives no power at {pu:.2} pu"))
            }
            (_, Some((row, left_s)), ramp) => {
                (ramp, format!("rides through {row}, for {left_s:.1} s more"))
            }
            (_, _, Some(share)) => (Some(share), "returns to service".to_owned()),
            _ => (None, "in service".to_owned()),
        };
        if let Some(share) = share {
            step.request(
                SETPOINT,
                Request::between(0.0 - share * self.rated_w, share * self.rated_w),
            );
        }
        if self.has_switch && state.tripped.is_some() {
            step.request(ENABLED, Request::target(0.0));
        }
        step.output(TRIPPED, f64::from(state.tripped.is_some()));
        step.status(status);
    }
}

impl RideThrough {
    fn watch_for_island(
        &self,
        state: &mut State,
        step: &mut Step,
        pu: f64,
        elapsed_s: f64,
    ) -> bool {
        let deviation =
            step.sample(FREQUENCY).map(|hz| Sample { value: hz.value - self.nominal_hz, ..hz });
        let connected = step.optional(CONNECTED).map(|flag| flag != 0.0);
        let flows = step.optional(GRID).is_some_and(|watts| watts.abs() > FLOW * self.rated_w);
        let grid_seen = connected.unwrap_or(flows || !self.has_meter);
        self.config.island.update(&mut state.signs, pu, deviation, grid_seen, elapsed_s);
        let islanded = state.signs.islanded || connected == Some(false);
        step.output(ISLANDED, f64::from(islanded));
        step.output(ROCOF, state.signs.rocof_hz_per_s);
        islanded
    }

    fn advance(&self, state: &mut State, cause: Option<String>, normal: bool, elapsed_s: f64) {
        let EnterService { delay, ramp_percent_per_minute, .. } = self.config.enter_service;
        let fit = normal && cause.is_none();
        state.normal_s = if fit { state.normal_s + elapsed_s } else { 0.0 };
        state.tripped = state.tripped.take().or(cause);
        if fit && state.normal_s + 1e-6 >= delay.0 && state.tripped.take().is_some() {
            state.ramp = Some(0.0);
        }
        let risen = state.ramp.map(|share| share + ramp_percent_per_minute / 6000.0 * elapsed_s);
        state.ramp = risen.filter(|&share| share < 1.0);
    }
}

sitewatt_sdk::export_plugin!(RideThrough);
