//! Dynamic HVAC compensation, after Magerko (2016, chapter 3).
//!
//! PV power less its first-order low-pass is the variation. A fan draws that much more, or less,
//! than at its base speed, so the grid sees the low-passed power. Speed stays within his acoustic
//! limits: a sixth either way (section 3.3.1), changing by 15 % a second at most (section 3.3.2).
//!
//! He leaves comfort to the choice of cut-off. Here it also has limits of its own: see [`comfort`].

mod comfort;
mod fan;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, InputList, LowPass, OptionalInput, Output, Pending, Plugin,
    Refusal, Request, Seconds, Setup, Step,
};

use crate::comfort::Comfort;
use crate::fan::Fan;

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "%").wants(&["load.speed_setpoint"]);
    const SPEED: OptionalInput =
        Input::new("speed", "%").wants(&["load.speed"]).follows(SETPOINT).optional();
    const PV: InputList = Input::new("pv_power", "W").about("Summed").wants(&["pv.power"]).list();
    const BASE: OptionalInput = Input::new("base_speed", "%")
        .about("The speed that the building's own controller wants")
        .optional()
        .explicit();
    const ROOM: OptionalInput =
        Input::new("temperature", "°C").about("Of the room").optional().explicit();
    const VARIATION: Output = Output::new("variation", "W").about("PV power less its low-pass");
    const ABSORBED: Output =
        Output::new("absorbed", "W").about("What the fan is asked to draw on top");
);

/// A fan is let go when a smaller change of speed than this, in per cent, is wanted.
const NEGLIGIBLE_SPEED: f64 = 0.05;
/// A fan that has been let go for this long shows the speed that its own controller wants.
const OWN_SPEED_AFTER_S: f64 = 30.0;
/// The low-pass starts anew if the plugin has not run for this long, beyond its period.
const FORGET_AFTER_S: f64 = 60.0;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// Changes quicker than this are absorbed: one over the low-pass's cut-off frequency.
    cutoff_period: Seconds,
    /// The speed without compensation, in per cent. It is read from the fan unless given.
    #[schemars(range(min = 1, max = 200))]
    base_speed: Option<f64>,
    /// How far the speed may be from its base, in per cent of the base.
    #[schemars(range(min = 0, max = 100))]
    max_swing_percent: f64,
    /// The fastest change of speed, in points of per cent.
    #[schemars(range(min = 0.01, max = 1000))]
    max_ramp_percent_per_second: f64,
    /// Power against speed: the factors of 1, speed, speed² and speed³, with 1 for 100 % speed.
    /// They are scaled to give `rated_power_w` there.
    power_curve: [f64; 4],
    /// The air that may be owed to the room, or given in advance, as time at the base speed.
    max_airflow_debt: Seconds,
    /// The fan is left alone while the room is colder than this.
    #[schemars(range(min = -60, max = 150))]
    min_temperature_c: Option<f64>,
    /// The fan is left alone while the room is warmer than this.
    #[schemars(range(min = -60, max = 150))]
    max_temperature_c: Option<f64>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            cutoff_period: Seconds(300.0),
            base_speed: None,
            max_swing_percent: 16.7,
            max_ramp_percent_per_second: 15.0,
            power_curve: [0.0, 0.0, 0.0, 1.0],
            max_airflow_debt: Seconds(180.0),
            min_temperature_c: None,
            max_temperature_c: None,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    device: String,
    smooth_w: LowPass,
    /// How far the speed was last asked to be from its base.
    shift: f64,
    own_speed: Option<f64>,
    /// How much longer the measured speed may still show a request.
    steered_s: f64,
    debt_s: f64,
    uncomfortable: bool,
}

struct HvacCompensation {
    device: String,
    fan: Fan,
    comfort: Comfort,
    time_constant_s: f64,
    base_speed: Option<f64>,
    base_is_bound: bool,
    swing: f64,
    ramp_per_s: f64,
}

impl HvacCompensation {
    fn base(&self, state: &mut State, step: &Step, elapsed_s: f64) -> Option<f64> {
        state.steered_s = (state.steered_s - elapsed_s).max(0.0);
        let measured = step.optional(SPEED);
        if state.steered_s == 0.0 {
            state.own_speed = measured;
        }
        let given = match self.base_is_bound {
            true => step.optional(BASE),
            false => self.base_speed.or(state.own_speed),
        };
        let base = step.pending(SETPOINT).value.or(given)?;
        // A fan that someone has stopped is not started again.
        Some(if measured.is_some_and(|speed| speed <= 0.0) { 0.0 } else { base })
    }

    fn variation_w(&self, state: &mut State, step: &Step) -> Option<f64> {
        let pv_w: Option<f64> = step.values(PV).sum();
        let Some(pv_w) = pv_w else {
            state.smooth_w = LowPass::default();
            return None;
        };
        Some(pv_w - state.smooth_w.update(pv_w, step.elapsed_s(), self.time_constant_s))
    }

    /// The change of speed that would absorb `variation_w`, as far as the limits allow.
    fn wanted_shift(&self, base: f64, variation_w: f64, debt_s: f64, step: &Step) -> f64 {
        let (slower, faster) = self.comfort.leeway(debt_s);
        let speed = self.fan.speed_for(self.fan.watts(base) + variation_w);
        let speed = Pending { value: None, ..step.pending(SETPOINT) }.or_free(speed);
        let shift = (speed - base).clamp(-self.swing * base * slower, self.swing * base * faster);
        if shift.abs() < NEGLIGIBLE_SPEED { 0.0 } else { shift }
    }
}

impl Plugin for HvacCompensation {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description =
        Description::new("hvac-compensation", env!("CARGO_PKG_VERSION"))
            .about(env!("CARGO_PKG_DESCRIPTION"))
            .ports(PORTS)
            .period_s(0.0)
            .priority(30);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let device = setup.require_device(SETPOINT)?;
        if !(1.0..=86_400.0).contains(&config.cutoff_period.0) {
            return Err(Refusal::at("cutoff_period", "it must be between a second and a day"));
        }
        let fan = Fan::new(device, config.power_curve)?;
        if config.base_speed.is_some_and(|base| !fan.speeds().contains(&base)) {
            let message = "it is outside the fan's `min_speed` and `max_speed`";
            return Err(Refusal::at("base_speed", message));
        }
        Ok(Self {
            device: device.name().to_owned(),
            fan,
            comfort: Comfort::new(&config, setup.is_bound(ROOM))?,
            time_constant_s: config.cutoff_period.0 / TAU,
            base_speed: config.base_speed,
            base_is_bound: setup.is_bound(BASE),
            swing: config.max_swing_percent / 100.0,
            ramp_per_s: config.max_ramp_percent_per_second,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if state.device != self.device || step.unwatched_s() > FORGET_AFTER_S {
            *state = State { device: self.device.clone(), ..State::default() };
        }
        let elapsed_s = step.watched_s();
        let variation_w = self.variation_w(state, step);
        variation_w.into_iter().for_each(|watts| step.output(VARIATION, watts));
        let base = self.base(state, step, elapsed_s);
        let Some(base) = base.filter(|base| *base > 0.0 && self.fan.speeds().contains(base)) else {
            state.shift = 0.0;
            return step.status(match base {
                Some(_) => "the fan is stopped, or outside its range: left alone",
                None => "the fan's base speed is unknown: left alone",
            });
        };
        state.debt_s = self.comfort.owed_s(state.debt_s, state.shift / base, elapsed_s);
        let objection = self.comfort.objection(step.optional(ROOM), &mut state.uncomfortable);
        let (wanted, status) = match (objection, variation_w) {
            (Some(objection), _) => (0.0, format!("{objection}: back to {base:.0} %")),
            (None, None) => (0.0, format!("a PV power is absent: back to {base:.0} %")),
            (None, Some(watts)) => (
                self.wanted_shift(base, watts, state.debt_s, step),
                format!("PV is {watts:+.0} W from its trend; the base speed is {base:.0} %"),
            ),
        };
        let most = self.ramp_per_s * elapsed_s;
        state.shift = wanted.clamp(state.shift - most, state.shift + most);
        step.output(ABSORBED, self.fan.watts(base + state.shift) - self.fan.watts(base));
        // A fan whose own speed is not the base would jump there if it were let go.
        if state.shift != 0.0 || self.base_speed.is_some() || self.base_is_bound {
            state.steered_s = OWN_SPEED_AFTER_S;
            step.request(SETPOINT, Request::target(base + state.shift));
        }
        step.status(status);
    }
}

sitewatt_sdk::export_plugin!(HvacCompensation);
