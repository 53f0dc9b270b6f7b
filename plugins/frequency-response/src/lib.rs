//! Frequency response for PV or a battery: droop, synthetic inertia and fast reserve, on top of a
//! utility's set-point if there is one.
//!
//! Droop follows IEEE 1547-2018, and Hoke (2016, section 3.2) when the deadband and response time
//! are zero. When a response begins, the device's power is latched, and the three parts count from
//! there. For 10 kW rated, 8 kW latched, 5 % droop and a deadband of 0.036 Hz at 60 Hz:
//!
//! | Frequency | Set-point                         |
//! |-----------|-----------------------------------|
//! | 60.02 Hz  | none                              |
//! | 61.00 Hz  | 4787 W                            |
//! | 59.50 Hz  | 9547 W, if that much is available |

mod droop;
mod fast_reserve;
mod inertia;
mod meter;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, OptionalInput, Output, Plugin, Refusal, Request, Seconds, Setup,
    Step,
};

use crate::droop::{Droop, Excursion, SideConfig};
use crate::fast_reserve::{FastReserve, Phase};
use crate::inertia::{Inertia, Slope};
use crate::meter::AtMeter;

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "W")
        .about("The device that responds")
        .wants(&["pv.power_setpoint", "battery.power_setpoint"]);
    const FREQUENCY: Input = Input::new("frequency", "Hz").wants(&[
        "grid.frequency",
        "pv.frequency",
        "genset.frequency",
    ]);
    const POWER: Input =
        Input::new("power", "W").wants(&["pv.power", "battery.power"]).follows(SETPOINT);
    const AVAILABLE: OptionalInput = Input::new("available_power", "W")
        .about("What the array could produce")
        .wants(&["plugin.available_power"])
        .follows(SETPOINT)
        .optional();
    const AGC: OptionalInput = Input::new("agc", "W")
        .about("A utility's set-point from automatic generation control")
        .optional()
        .explicit();
    const GRID: OptionalInput = Input::new("grid", "W")
        .about("The site's meter, if the response is that of the whole site")
        .optional()
        .explicit();
    const RESPONSE: Output =
        Output::new("response", "W").about("The change that frequency asks for");
    const SERVICE: Output = Output::new("service_power", "W")
        .about(
            "What the device really gives more for this service; economy does not make up for it",
        )
        .follows(SETPOINT);
);

/// What it remembers is from another event if the plugin has not run for this long, beyond its period.
const FORGET_AFTER_S: f64 = 60.0;
/// A frequency further than this share from nominal is a dead grid or a broken meter.
const PLAUSIBLE_DEVIATION: f64 = 0.15;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The change of frequency, as a share of nominal, that changes power by the whole rating.
    #[schemars(range(min = 0.001, max = 0.5))]
    droop: f64,
    /// How far the frequency may be from nominal, either way, with no droop.
    #[schemars(range(min = 0, max = 5))]
    deadband_hz: f64,
    /// How far the frequency must come back before the droop eases.
    #[schemars(range(min = 0, max = 5))]
    hysteresis_hz: f64,
    /// The time in which the droop reaches 90 % of a change.
    response_time: Seconds,
    /// Other settings above nominal.
    over: SideConfig,
    /// Other settings below nominal.
    under: SideConfig,
    /// What the `agc` input means.
    agc_mode: AgcMode,
    /// Power against the rate of change of frequency.
    inertia: Option<Inertia>,
    /// A block of power when the frequency falls to a trigger.
    fast_reserve: Option<FastReserve>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            droop: 0.05,
            deadband_hz: 0.036,
            hysteresis_hz: 0.0,
            response_time: Seconds(5.0),
            over: SideConfig::default(),
            under: SideConfig::default(),
            agc_mode: AgcMode::Absolute,
            inertia: None,
            fast_reserve: None,
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum AgcMode {
    /// The power to produce.
    Absolute,
    /// A change to what lower priorities ask.
    Offset,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    device: String,
    latched_w: Option<f64>,
    excursion: Excursion,
    slope: Slope,
    fast_reserve: Phase,
    at_meter: Option<AtMeter>,
}

struct FrequencyResponse {
    droop: Droop,
    inertia: Option<Inertia>,
    fast_reserve: Option<FastReserve>,
    agc_mode: AgcMode,
    device: String,
    is_pv: bool,
    is_at_meter: bool,
    nominal_hz: f64,
    rated_w: f64,
}

impl FrequencyResponse {
    /// The sum of the three parts, in watts.
    fn respond(&self, state: &mut State, step: &Step) -> f64 {
        let Some(frequency) = step.sample(FREQUENCY) else { return 0.0 };
        let elapsed_s = step.watched_s();
        let latched_w = state.latched_w.unwrap_or(step.input(POWER));
        let can_fall_w = if self.is_pv && step.optional(AGC).is_none() {
            latched_w.max(0.0)
        } else {
            f64::INFINITY
        };
        let uncapped = can_fall_w.is_finite() && step.pending(SETPOINT).value.is_none();
        let can_rise_w = if uncapped { 0.0 } else { f64::INFINITY };
        let change = [step.input(POWER) - latched_w, -can_fall_w, can_rise_w]
            .map(|watts| watts / self.rated_w);
        let droop = self.droop.share(&mut state.excursion, frequency.value, change, elapsed_s);
        let inertia = (self.inertia.as_ref())
            .map_or(0.0, |inertia| inertia.share(&mut state.slope, frequency, self.nominal_hz));
        let block_w = self.fast_reserve.as_ref().map_or(0.0, |reserve| {
            let may_repay = !self.is_pv && droop <= 0.0;
            reserve.watts(&mut state.fast_reserve, frequency.value, may_repay, step.elapsed_s())
        });
        (droop + inertia) * self.rated_w + block_w
    }

    /// At the meter it is the site's exchange that is latched, so the device's part moves with the rest.
    fn follow_meter(&self, state: &mut State, step: &Step) {
        state.at_meter = self.is_at_meter.then(|| state.at_meter.take().unwrap_or_default());
        if let Some(meter) = &mut state.at_meter {
            let rise_w = meter.update(self.is_pv, step);
            state.latched_w = state.latched_w.map(|latched_w| latched_w + rise_w);
        }
    }

    /// What the utility asks for, if it does and that can be worked out.
    fn dispatched_w(&self, state: &State, step: &Step) -> Option<f64> {
        let free_w = if self.is_pv { step.optional(AVAILABLE) } else { Some(0.0) };
        let pending = step.pending(SETPOINT);
        Some(
            step.optional(AGC)?
                + match self.agc_mode {
                    AgcMode::Absolute => state.at_meter.as_ref().map_or(0.0, AtMeter::rest_w),
                    AgcMode::Offset => pending.value.or(free_w.map(|free| pending.or_free(free)))?,
                },
        )
    }

    /// How far the device has moved from where it would be, as far as it was asked to.
    fn delivered_w(&self, state: &mut State, response_w: f64, step: &Step) -> f64 {
        let free_w = if self.is_pv { step.optional(AVAILABLE) } else { Some(0.0) };
        let own_w = step.pending(SETPOINT).value.into_iter().chain(free_w);
        let own_w = if self.is_pv { own_w.reduce(f64::min) } else { own_w.take(1).last() };
        let (from_w, asked_w) = match (self.dispatched_w(state, step), own_w) {
            (Some(dispatched_w), Some(own_w)) => (own_w, dispatched_w + response_w - own_w),
            (Some(dispatched_w), None) => (dispatched_w, response_w),
            (None, _) => match &mut state.at_meter {
                Some(meter) => return meter.delivered_w(state.latched_w, response_w, step),
                None => (state.latched_w.unwrap_or(0.0), response_w),
            },
        };
        (step.input(POWER) - from_w).clamp(asked_w.min(0.0), asked_w.max(0.0)) + 0.0
    }

    /// A bound, so that it never undoes a lower priority that already goes further.
    fn bound(&self, setpoint_w: f64, lowering: bool, step: &Step) -> Request {
        match (self.is_pv, lowering) {
            (true, true) => Request::max(setpoint_w.max(0.0)),
            (true, false) => {
                Request::min(step.optional(AVAILABLE).map_or(setpoint_w, |w| w.min(setpoint_w)))
            }
            (false, true) => Request::max(setpoint_w),
            (false, false) => Request::min(setpoint_w),
        }
    }
}

impl Plugin for FrequencyResponse {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description =
        Description::new("frequency-response", env!("CARGO_PKG_VERSION"))
            .about(env!("CARGO_PKG_DESCRIPTION"))
            .ports(PORTS)
            .period_s(0.0)
            .priority(80);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let device = setup.require_device(SETPOINT)?;
        if setup.device(POWER).is_some_and(|it| it.kind() == "grid") {
            let message = "`power` must be what the device gives; to respond at the meter, bind that as `grid`";
            return Err(Refusal::new(message));
        }
        setup.require_meter(GRID)?;
        let rated_w = device.number("rated_power_w").or(device.number("max_discharge_power_w"));
        let nominal_hz = setup.site().nominal_frequency_hz;
        Ok(Self {
            droop: Droop::new(&config, nominal_hz)?,
            inertia: config.inertia,
            fast_reserve: config.fast_reserve.map(|r| r.checked(nominal_hz)).transpose()?,
            agc_mode: config.agc_mode,
            device: device.name().to_owned(),
            is_pv: device.kind() == "pv",
            is_at_meter: setup.is_bound(GRID),
            nominal_hz,
            rated_w: rated_w.map_or_else(|| device.rated_w(), Ok)?,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let hz = step.input(FREQUENCY);
        let dead = (hz / self.nominal_hz - 1.0).abs() > PLAUSIBLE_DEVIATION;
        if dead || state.device != self.device || step.unwatched_s() > FORGET_AFTER_S {
            *state = State { device: self.device.clone(), ..State::default() };
        }
        if dead {
            return step.status(format!("{hz:.3} Hz is not a live grid: no response"));
        }
        self.follow_meter(state, step);
        let response_w = self.respond(state, step);
        let responding = response_w != 0.0 || state.excursion.is_on();
        state.latched_w = responding.then(|| state.latched_w.unwrap_or(step.input(POWER)));
        step.output(RESPONSE, response_w);
        let delivered_w = self.delivered_w(state, response_w, step);
        step.output(SERVICE, delivered_w);
        let note = state.fast_reserve.note();
        match (self.dispatched_w(state, step), state.latched_w) {
            (Some(dispatched_w), _) => {
                step.request(SETPOINT, Request::target(dispatched_w + response_w));
                step.status(format!(
                    "{hz:.3} Hz: {response_w:+.0} W from the utility's {dispatched_w:.0} W{note}"
                ));
            }
            (None, Some(latched_w)) => {
                let lowering = response_w < 0.0 || (self.is_pv && state.excursion.is_above());
                if response_w != 0.0 || lowering {
                    step.request(SETPOINT, self.bound(latched_w + response_w, lowering, step));
                }
                step.status(format!(
                    "{hz:.3} Hz: {response_w:+.0} W from the latched {latched_w:.0} W{note}"
                ));
            }
            (None, None) => step.status(format!("inside the deadband{note}")),
        }
    }
}

sitewatt_sdk::export_plugin!(FrequencyResponse);
