//! Operating reserve by curtailment, after Magerko (2016, sections 4.1 and 4.4) and Hoke (2016,
//! section 3.1).
//!
//! The target is the available power, through a first-order Butterworth low-pass if one is set,
//! less the reserve. Output is capped at the target, so peaks are cut and the reserve fills dips.
//!
//! | Available | Filtered | Target at 10 % | Headroom | Shortfall |
//! |-----------|----------|----------------|----------|-----------|
//! | 10,000    | 10,000   | 9000           | 1000     | 0         |
//! | 9200      | 9900     | 8910           | 290      | 0         |
//! | 7000      | 9500     | 8550           | 0        | 1550      |
//!
//! Magerko suggests, and leaves open, a reserve that follows the weather. Ours is in [`adaptive`].

mod adaptive;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, LowPass, OptionalInput, Output, Plugin, Refusal, Request, Seconds,
    Setup, Step,
};

use crate::adaptive::{Adaptive, Variability};

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "W").wants(&["pv.power_setpoint"]);
    const AVAILABLE: Input = Input::new("available_power", "W")
        .about("What the array could produce, as from mppe")
        .wants(&["plugin.available_power"])
        .follows(SETPOINT);
    const PROBING: OptionalInput = Input::new("probing", "")
        .about("While this is 1 the reserve is lifted, so that the estimator can see full power")
        .wants(&["plugin.probing"])
        .follows(SETPOINT)
        .optional();
    const TARGET: Output = Output::new("target", "W").follows(SETPOINT);
    const HEADROOM: Output = Output::new("headroom", "W").about("Available above the target");
    const SHORTFALL: Output = Output::new("shortfall", "W").about("Missing below the target");
    const RESERVE: Output = Output::new("reserve", "W").about("The reserve that is aimed at");
);

const DEFAULT_RESERVE: f64 = 0.1;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The reserve as a share of the available power: 0.1 unless one of the others is given.
    #[schemars(range(min = 0, max = 1))]
    reserve: Option<f64>,
    /// The reserve in watts.
    #[schemars(range(min = 0))]
    reserve_w: Option<f64>,
    /// A reserve that grows with recent variability.
    adaptive: Option<Adaptive>,
    /// One over the low-pass filter's cut-off frequency. With "0s" nothing is filtered.
    cutoff_period: Seconds,
}

enum Reserve {
    Share(f64),
    Watts(f64),
    Adaptive(Adaptive),
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    device: String,
    filtered_w: LowPass,
    variability: Variability,
}

struct CurtailmentReserve {
    device: String,
    reserve: Reserve,
    time_constant_s: f64,
}

impl Plugin for CurtailmentReserve {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description =
        Description::new("curtailment-reserve", env!("CARGO_PKG_VERSION"))
            .about(env!("CARGO_PKG_DESCRIPTION"))
            .ports(PORTS)
            .period_s(0.0)
            .priority(10);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let reserve = match (config.reserve, config.reserve_w, config.adaptive) {
            (share, None, None) => Reserve::Share(share.unwrap_or(DEFAULT_RESERVE)),
            (None, Some(watts), None) => Reserve::Watts(watts),
            (None, None, Some(adaptive)) => Reserve::Adaptive(adaptive.checked()?),
            _ => {
                return Err(Refusal::new("give only one of `reserve`, `reserve_w` and `adaptive`"));
            }
        };
        let device = setup.require_device(SETPOINT)?.name().to_owned();
        Ok(Self { device, reserve, time_constant_s: config.cutoff_period.0 / TAU })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if state.device != self.device {
            *state = State { device: self.device.clone(), ..State::default() };
        }
        let (available, elapsed_s) = (step.input(AVAILABLE).max(0.0), step.elapsed_s());
        let filtered = state.filtered_w.update(available, elapsed_s, self.time_constant_s);
        let reserve = match &self.reserve {
            Reserve::Share(share) => share * filtered,
            Reserve::Watts(watts) => watts.min(filtered),
            Reserve::Adaptive(adaptive) => {
                adaptive.share(&mut state.variability, available, elapsed_s, self.time_constant_s)
                    * filtered
            }
        };
        let target = filtered - reserve;
        step.output(TARGET, target);
        step.output(RESERVE, reserve);
        step.output(HEADROOM, (available - target).max(0.0));
        step.output(SHORTFALL, (target - available).max(0.0));
        if step.optional(PROBING).is_some_and(|probing| probing >= 0.5) {
            return step.status("lifted while the estimator probes");
        }
        step.request(SETPOINT, Request::max(target));
        step.status(format!("keeps {} W of {} W in reserve", reserve as i64, filtered as i64));
    }
}

sitewatt_sdk::export_plugin!(CurtailmentReserve);
