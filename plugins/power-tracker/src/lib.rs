//! Tracks a PV array's maximum power, or a lower one, from its DC voltage and current alone.
//!
//! Incremental conductance ([`slope`]) climbs towards `dP/dV = 0`, as in Franzén Eriksson (2015,
//! section 5.1) and Magerko (2016, section 5.1.1). Three limits may hold the power lower, always by
//! raising the voltage ([`steer`]): the pending power set-point, Franzén Eriksson's limit on rises
//! ([`smoothing`]), and Magerko's desired power point ([`peak`]).

mod peak;
mod slope;
mod smoothing;
mod steer;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;

use pv_model::{Array, Command};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, LowPass, OptionalInput, Output, Plugin, Refusal, Request, Seconds,
    Setup, Step,
};

use crate::peak::PeakTable;
use crate::slope::{Operating, SlopeMeter};
use crate::smoothing::{Ramp, Smoothing};
use crate::steer::{Steering, Steps};

sitewatt_sdk::ports!(
    const REFERENCE: Control = Control::new("reference", "V").wants(&["pv.dc_voltage_setpoint"]);
    const VOLTAGE: Input =
        Input::new("dc_voltage", "V").wants(&["pv.dc_voltage"]).follows(REFERENCE);
    const CURRENT: Input =
        Input::new("dc_current", "A").wants(&["pv.dc_current"]).follows(REFERENCE);
    const SETPOINT: Control = Control::new("setpoint", "W")
        .about("The power that lower priorities allow; it is only read")
        .wants(&["pv.power_setpoint"])
        .follows(REFERENCE)
        .optional();
    const APPLIED: OptionalInput = Input::new("applied", "W")
        .about("The cap in force, which shows what higher priorities allow")
        .wants(&["pv.power_setpoint"])
        .follows(REFERENCE)
        .optional();
    const TARGET: Output = Output::new("target", "W").about("The lowest limit, while there is one");
    const PEAK: Output = Output::new("peak_power", "W")
        .about("The maximum as inferred from the slope, with `reserve`");
    const CURTAILING: Output = Output::new("curtailing", "")
        .about("1 while the array is held off its maximum")
        .follows(REFERENCE);
);

/// Below this the array is dark.
const DARK_V: f64 = 1.0;
/// After a longer pause it starts again from the voltage that it finds.
const FORGET_AFTER_S: f64 = 10.0;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The largest change of the reference for one reading, in per cent of the voltage.
    #[schemars(range(min = 0.01, max = 5))]
    max_step_percent: f64,
    /// The smallest, used where the curve is steep. It must show above the sensors' noise.
    #[schemars(range(min = 0.001, max = 5))]
    min_step_percent: f64,
    /// Franzén Eriksson's smoothing: the fastest rise, in per cent of the rating.
    #[schemars(range(min = 0.01, max = 1e6))]
    max_rise_percent_per_minute: Option<f64>,
    /// How many readings a rise is judged over.
    #[schemars(range(min = 2, max = 1000))]
    smoothing_samples: usize,
    /// Magerko's desired power point: the share of the maximum power that is held back.
    #[schemars(range(min = 0, max = 0.9))]
    reserve: Option<f64>,
    /// One over the cut-off frequency of a low-pass on that power. With "0s" nothing is filtered.
    cutoff_period: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            max_step_percent: 0.8,
            min_step_percent: 0.03,
            max_rise_percent_per_minute: None,
            smoothing_samples: 60,
            reserve: None,
            cutoff_period: Seconds(0.0),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    device: String,
    sampled_s: [f64; 2],
    command: Command,
    meter: SlopeMeter,
    steering: Steering,
    ramp: Ramp,
    peak_w: f64,
    filtered_peak_w: LowPass,
    limit: Option<(Cause, f64)>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Cause {
    Setpoint,
    Rise,
    Reserve,
}

struct PowerTracker {
    device: String,
    rated_w: f64,
    efficiency: f64,
    steps: Steps,
    smoothing: Option<Smoothing>,
    reserve: Option<(f64, PeakTable)>,
    filter_s: f64,
}

impl PowerTracker {
    /// The lowest limit on the AC power, if any is below the rating.
    fn limit(&self, state: &mut State, now: &Operating, command_w: f64) -> Option<(Cause, f64)> {
        let was_rising =
            state.steering.is_limited() && matches!(state.limit, Some((Cause::Rise, _)));
        let rise = self.smoothing.as_ref().map(|s| s.limit_w(&mut state.ramp, now, was_rising));
        let desired = self.reserve.as_ref().map(|(reserve, table)| {
            state.peak_w = table.peak_w(now, state.peak_w);
            (1.0 - reserve)
                * state.filtered_peak_w.update(state.peak_w, now.elapsed_s, self.filter_s)
        });
        // The reserve counts only once the slope has been seen.
        let desired = desired.filter(|_| now.slope_w.is_some());
        [(Cause::Setpoint, Some(command_w)), (Cause::Rise, rise), (Cause::Reserve, desired)]
            .into_iter()
            .filter_map(|(cause, watts)| Some((cause, watts.filter(|&w| w < self.rated_w)?)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn report(&self, state: &State, step: &mut Step) {
        let volts = state.steering.reference_v();
        step.request(REFERENCE, Request::target(volts));
        step.output(CURTAILING, f64::from(state.steering.is_limited()));
        if let Some((_, watts)) = state.limit {
            step.output(TARGET, watts);
        }
        if self.reserve.is_some() {
            step.output(PEAK, state.peak_w.min(self.rated_w));
        }
        step.status(match state.limit.filter(|_| state.steering.is_limited()) {
            None if state.steering.is_blind() => "the voltage does not follow the reference",
            None => "tracks the maximum",
            Some((Cause::Setpoint, _)) => "holds the power set-point",
            Some((Cause::Rise, _)) => "limits the rise",
            Some((Cause::Reserve, _)) => "holds the reserve",
        });
    }
}

impl Plugin for PowerTracker {
    type Config = Config;
    type State = State;

    // Above the grid services, which it must hear at once, and below protection.
    const DESCRIPTION: Description = Description::new("power-tracker", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(0.0)
        .priority(88);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if config.min_step_percent > config.max_step_percent {
            return Err(Refusal::at("min_step_percent", "it must not be above `max_step_percent`"));
        }
        if config.cutoff_period.0 > 0.0 && config.reserve.is_none() {
            return Err(Refusal::at("cutoff_period", "it needs a `reserve`, which may be 0"));
        }
        let pv = setup.require_device(REFERENCE)?;
        let rated_w = pv.rated_w()?;
        let with_table = |reserve| Ok((reserve, PeakTable::new(&Array::of(pv)?)?));
        Ok(Self {
            device: pv.name().to_owned(),
            rated_w,
            efficiency: pv.number("array.efficiency").unwrap_or(1.0),
            steps: Steps {
                least: config.min_step_percent / 100.0,
                most: config.max_step_percent / 100.0,
            },
            smoothing: config.max_rise_percent_per_minute.map(|percent| Smoothing {
                w_per_s: rated_w * percent / 6000.0,
                samples: config.smoothing_samples,
            }),
            reserve: config.reserve.map(with_table).transpose()?,
            filter_s: config.cutoff_period.0 / TAU,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let (Some(volts), Some(amps)) = (step.sample(VOLTAGE), step.sample(CURRENT)) else {
            return;
        };
        let dark = volts.value < DARK_V;
        if dark || state.device != self.device || step.unwatched_s() > FORGET_AFTER_S {
            *state =
                State { device: self.device.clone(), sampled_s: [-1.0; 2], ..State::default() };
        }
        if dark {
            step.output(CURTAILING, 0.0);
            return step.status("the array is dark: the converter is left to itself");
        }
        let pending_w = step.pending(SETPOINT).value;
        let command_w = state.command.watts(pending_w, step.optional(APPLIED), self.rated_w);
        // Voltage and current may come in separate messages, and mean something only as a pair.
        if volts.sampled_s != state.sampled_s[0] && amps.sampled_s != state.sampled_s[1] {
            state.sampled_s = [volts.sampled_s, amps.sampled_s];
            let (dither, ac_amps) = (state.steering.dither(), amps.value * self.efficiency);
            let now = state.meter.read(volts, ac_amps, dither);
            state.limit = self.limit(state, &now, command_w);
            state.steering.advance(&now, state.limit.map(|(_, watts)| watts), self.steps);
        }
        self.report(state, step);
    }
}

sitewatt_sdk::export_plugin!(PowerTracker);
