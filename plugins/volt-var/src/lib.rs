//! A smart inverter's voltage functions, after IEEE 1547-2018 and Blackstone (2021, section 4.4).
//!
//! The curve or the power factor gives a reactive power, which passes a first-order lag. The
//! apparent-power limit then lowers either that or the active power. For 10 kVA on category B:
//!
//! | Voltage | Reactive power | Most active power |
//! |---------|----------------|-------------------|
//! | 0.95 pu | +2200 var      | 9755 W            |
//! | 1.00 pu | 0              | all               |
//! | 1.08 pu | −4400 var      | 8980 W            |

mod config;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Curve, Description, Input, LowPass, Plugin, Refusal, Request, Setup, Step,
};

use crate::config::{Config, Mode, Preset, Priority, checked_curve};

const VOLT_WATT: [[f64; 2]; 2] = [[1.06, 1.0], [1.10, 0.0]];
/// IEEE 1547 asks for no reactive power below the first share of the rating, and all from the second.
const LOW_POWER: [f64; 2] = [0.05, 0.2];
/// The reactive capability that IEEE 1547 asks of category B.
const CAPABILITY: f64 = 0.44;
/// A voltage outside this is a dead grid or a fault, which is the inverter's own business.
const PLAUSIBLE_PU: std::ops::Range<f64> = 0.5..1.5;

sitewatt_sdk::ports!(
    const CAP: Control = Control::new("setpoint", "W").wants(&["pv.power_setpoint"]);
    const REACTIVE: Control = Control::new("reactive", "var")
        .wants(&["pv.reactive_power_setpoint"])
        .follows(CAP)
        .optional();
    const FACTOR: Control = Control::new("power_factor", "")
        .about("Leaves a fixed power factor to the inverter, in place of a reactive set-point")
        .wants(&["pv.power_factor_setpoint"])
        .optional()
        .explicit();
    const VOLTAGE: Input = Input::new("voltage", "V").wants(&["pv.voltage"]).follows(CAP);
    const POWER: Input = Input::new("power", "W").wants(&["pv.power"]).follows(CAP);
);

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    reference_pu: LowPass,
    /// Shares of the ratings.
    reactive: LowPass,
    active: LowPass,
}

struct VoltVar {
    config: Config,
    mode: Mode,
    curve: Curve,
    time_constant_s: f64,
    volt_watt: Option<(Curve, f64)>,
    inverter_holds_factor: bool,
    nominal_v: f64,
    rated_w: f64,
    rated_va: f64,
}

impl Plugin for VoltVar {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("volt-var", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(0.0)
        .priority(85);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let mode =
            config.mode.unwrap_or(config.power_factor.map_or(Mode::VoltVar, |_| Mode::PowerFactor));
        if mode == Mode::PowerFactor && config.power_factor.is_none_or(|factor| factor.abs() < 0.5)
        {
            let message = "give a power factor of 0.5 to 1 to inject, or −0.5 to −1 to absorb";
            return Err(Refusal::at("power_factor", message));
        }
        let inverter_holds_factor = mode == Mode::PowerFactor && setup.is_bound(FACTOR);
        if mode != Mode::Off && !inverter_holds_factor && !setup.is_bound(REACTIVE) {
            return Err(Refusal::at("mode", "the PV takes no `reactive_power_setpoint`"));
        }
        let volt_watt = config.volt_watt.as_ref().map(|own| {
            let points = own.curve.as_ref().map(Curve::points);
            let curve = checked_curve("volt_watt.curve", points, &VOLT_WATT, 0.0)?;
            Ok((curve, LowPass::time_constant_s(own.response_time.map_or(10.0, |time| time.0))))
        });
        let pv = setup.require_device(CAP)?;
        let rated_w = pv.rated_w()?;
        let response_time_s =
            config.response_time.map_or(config.preset_in_force().response_time_s(), |time| time.0);
        Ok(Self {
            curve: checked_curve(
                "curve",
                config.own_points(),
                &config.preset_in_force().points(),
                -1.0,
            )?,
            time_constant_s: LowPass::time_constant_s(response_time_s),
            volt_watt: volt_watt.transpose()?,
            nominal_v: setup.site().nominal_voltage_v,
            rated_va: pv.inverter()?.rated_va,
            inverter_holds_factor,
            rated_w,
            mode,
            config,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let (pu, watts) = (step.input(VOLTAGE) / self.nominal_v, step.input(POWER).max(0.0));
        if !PLAUSIBLE_PU.contains(&pu) {
            *state = State { reactive: LowPass::at(0.0), ..State::default() };
            return step.status(format!("{pu:.3} pu is no working voltage: no support"));
        }
        let (var, mut cap_w) =
            self.within_rating(self.wanted_var(state, pu, watts, step.elapsed_s()), watts);
        let mut status = format!("{pu:.3} pu");
        if let Some(factor) = self.config.power_factor.filter(|_| self.inverter_holds_factor) {
            step.request(FACTOR, Request::target(factor));
            status += &format!(": power factor {factor}");
        } else if self.mode != Mode::Off {
            step.request(REACTIVE, Request::target(var + 0.0));
            status += &format!(": {:+} var", var.round() as i64);
        }
        if let Some((curve, time_constant_s)) = &self.volt_watt {
            let volt_watt_w = self.rated_w
                * state.active.update(curve.at(pu), step.elapsed_s(), *time_constant_s);
            if volt_watt_w < cap_w.min(0.999 * self.rated_w) {
                cap_w = volt_watt_w;
                status += "; volt-watt lowers the power";
            }
        }
        if cap_w < 0.999 * self.rated_w {
            step.request(CAP, Request::max(cap_w));
        }
        step.status(status);
    }
}

impl VoltVar {
    fn wanted_var(&self, state: &mut State, pu: f64, watts: f64, elapsed_s: f64) -> f64 {
        let share = match (self.mode, self.config.power_factor) {
            (Mode::PowerFactor, Some(factor)) => {
                watts / self.rated_va * (1.0 - factor * factor).sqrt() / factor
            }
            (Mode::VoltVar, _) => {
                let tracked = self
                    .config
                    .reference_tracking
                    .map(|time| state.reference_pu.update(pu, elapsed_s, time.0));
                let reference_pu = tracked.unwrap_or(self.config.reference_pu).clamp(0.95, 1.05);
                let of_spare = self.config.preset_in_force() == Preset::Rule21
                    && self.config.own_points().is_none();
                self.curve.at(pu - reference_pu + 1.0)
                    * if of_spare { self.spare(watts) / self.rated_va } else { 1.0 }
            }
            _ => 0.0,
        };
        let var = self.rated_va * state.reactive.update(share, elapsed_s, self.time_constant_s);
        let most = match watts / self.rated_w {
            share if self.config.full_at_low_power || share >= LOW_POWER[1] => 1.0,
            share if share < LOW_POWER[0] => 0.0,
            share => CAPABILITY * share / LOW_POWER[1],
        };
        var.clamp(-most * self.rated_va, most * self.rated_va)
    }

    /// What the apparent rating leaves of one power, beside the other.
    fn spare(&self, other: f64) -> f64 {
        (self.rated_va * self.rated_va - other * other).max(0.0).sqrt()
    }

    /// The reactive power, and the most active power beside it.
    fn within_rating(&self, var: f64, watts: f64) -> (f64, f64) {
        match (self.config.priority, self.mode, self.config.power_factor) {
            (Priority::Active, ..) => {
                (var.clamp(-self.spare(watts), self.spare(watts)), self.rated_w)
            }
            (_, Mode::PowerFactor, Some(factor)) => {
                let cap_w = self.rated_va * factor.abs();
                (var.clamp(-self.spare(cap_w), self.spare(cap_w)), cap_w)
            }
            _ => (var, self.spare(var)),
        }
    }
}

sitewatt_sdk::export_plugin!(VoltVar);
