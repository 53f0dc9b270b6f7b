//! Maximum power point estimation: the AC power that a PV array could produce now.
//!
//! After Hoke (2016, section 3.1 and figure 9): one module's power at the measured irradiance and
//! temperature ([`method`]) is taken through the array's size and efficiency, its [`ageing`]
//! (equation 7), a low-pass for the plant's extent (equation 8), and the inverter's rating. None of
//! that needs measured power, so the estimate holds while the plant is curtailed.
//!
//! Hoke leaves tuning in the field to future work (section 8.2.1). Here [`watch`] finds the moments
//! when the plant is at its maximum, [`tuning`] learns from them, and [`probe`] makes them.

mod ageing;
mod method;
mod probe;
mod regression;
#[cfg(test)]
mod tests;
mod tuning;
mod watch;

use std::f64::consts::TAU;

use pv_model::{Array, Weather};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Description, Input, InputList, LowPass, OptionalInput, Output, Plugin, Refusal, Seconds, Setup,
    Step,
};

use crate::ageing::{Ageing, AgeingConfig};
use crate::method::{Method, Model};
use crate::probe::{Probe, Schedule};
use crate::tuning::Tuning;
use crate::watch::{Watch, Watcher};

sitewatt_sdk::ports!(
    const POWER: OptionalInput = Input::new("power", "W")
        .about("The inverter whose array is estimated")
        .wants(&["pv.power"])
        .optional();
    const IRRADIANCE: Input = Input::new("irradiance", "W/m²")
        .about("Irradiance in the plane of the array")
        .wants(&["weather.irradiance"]);
    const TEMPERATURE: Input =
        Input::new("module_temperature", "°C").wants(&["weather.module_temperature"]);
    const CAP: OptionalInput = Input::new("cap", "W")
        .about("The cap in force, at which nothing is learned")
        .wants(&["pv.power_setpoint"])
        .follows(POWER)
        .optional();
    const REACTIVE: OptionalInput =
        Input::new("reactive_power", "var").wants(&["pv.reactive_power"]).follows(POWER).optional();
    const RAMP_LIMITS: InputList = Input::new("ramp_limits", "W")
        .about("Caps that stay just above the output, as that of ramp-smoothing does")
        .wants(&["plugin.limit"])
        .list()
        .optional();
    const CURTAILING: InputList = Input::new("curtailing", "")
        .about("1 while a voltage-reference loop holds the array off its maximum")
        .wants(&["plugin.curtailing"])
        .list()
        .optional();
    const AVAILABLE: Output = Output::new("available_power", "W").follows(POWER);
    const CORRECTION: Output = Output::new("correction", "")
        .about("What ageing and tuning make of the data sheet's power")
        .follows(POWER);
    const PROBING: Output =
        Output::new("probing", "").about("1 while it asks for full power").follows(POWER);
);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// How a module's power follows from irradiance and temperature.
    method: Method,
    /// The loss of power with the modules' age.
    ageing: Option<AgeingConfig>,
    /// Smooth the estimate as the plant's extent smooths a cloud's edge.
    plant_filter: bool,
    /// Learn soiling and sensor error from the power measured while nothing holds the plant back.
    self_tune: bool,
    /// About how much time at full power it takes to follow a change, once the first lessons are in.
    tuning_time: Seconds,
    /// Ask the reserve to let go now and then, so that there is something to learn from.
    probe: Option<Probe>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            method: Method::SingleDiode,
            ageing: None,
            plant_filter: false,
            self_tune: false,
            tuning_time: Seconds(1800.0),
            probe: None,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    /// The device and model that all of this was learned for.
    subject: String,
    age_years: f64,
    filtered_w: LowPass,
    tuning: Tuning,
    watch: Watch,
    probes: Schedule,
}

struct Mppe {
    subject: String,
    model: Model,
    gain: f64,
    rated_w: f64,
    filter_s: f64,
    ageing: Option<Ageing>,
    watcher: Option<Watcher>,
    tuning_time_s: f64,
    probe: Option<Probe>,
}

/// The time constant of Hoke's equation 8.
fn plant_time_constant_s(rated_w: f64) -> f64 {
    (4.6 * rated_w / 1e6).sqrt() / (TAU * 0.02)
}

impl Mppe {
    /// Learns what there is to learn. Says whether it is probing, and what holds learning up.
    fn tune(&self, state: &mut State, step: &Step, now: Weather, model_w: f64) -> (bool, &str) {
        let Some(watcher) = &self.watcher else { return (false, "") };
        state.tuning.forget(step.elapsed_s(), self.tuning_time_s);
        let expected_w = model_w * state.tuning.correction(now);
        let (note, lesson) = watcher.observe(&mut state.watch, step, now, model_w);
        if let Some(lesson) = &lesson {
            // A probe is all that there will be for a long time, so it counts for more.
            let least_s = if state.probes.is_on() { self.tuning_time_s / 2.0 } else { 0.0 };
            state.tuning.learn(lesson, lesson.seconds.max(least_s));
        }
        let useful = step.optional(CAP).is_some() && watcher.could_learn(now, expected_w);
        let learned_s = lesson.map(|lesson| lesson.seconds);
        match &self.probe {
            Some(probe) => probe.advance(&mut state.probes, useful, learned_s, step.elapsed_s()),
            None => state.probes = Schedule::default(),
        }
        (state.probes.is_on(), if state.probes.is_on() { "probing" } else { note })
    }
}

impl Plugin for Mppe {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("mppe", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .priority(0);

    const STATE_VERSION: u32 = 2;

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if config.probe.is_some() && !config.self_tune {
            return Err(Refusal::at("probe", "a probe is of no use without `self_tune = true`"));
        }
        if config.tuning_time.0 < 60.0 {
            return Err(Refusal::at("tuning_time", "the tuning time must be a minute or more"));
        }
        let pv = setup.require_device(POWER)?;
        let (array, rated_w) = (Array::of(pv)?, pv.rated_w()?);
        let model = Model::new(config.method, &array.module)?;
        let usual_w = model.watts(Weather { irradiance: 500.0, celsius: 45.0 }) * array.gain();
        Ok(Self {
            subject: format!("{} {usual_w:.0} {}", pv.name(), config.ageing.is_some()),
            model,
            gain: array.gain(),
            rated_w,
            filter_s: if config.plant_filter { plant_time_constant_s(rated_w) } else { 0.0 },
            ageing: config.ageing.as_ref().map(Ageing::new).transpose()?,
            watcher: config.self_tune.then(|| Watcher::new(setup, pv, rated_w)),
            tuning_time_s: config.tuning_time.0,
            probe: config.probe.map(Probe::checked).transpose()?,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if state.subject != self.subject {
            *state = State { subject: self.subject.clone(), ..State::default() };
        }
        let now = match Weather::measured(step.input(IRRADIANCE), step.input(TEMPERATURE)) {
            Ok(weather) => weather,
            Err(fault) => {
                state.watch = Watch::default();
                step.output(PROBING, 0.0);
                return step.status(format!("no estimate: {fault}"));
            }
        };
        let aged = self.ageing.as_ref().map_or(1.0, |a| a.share(&mut state.age_years, step.wall()));
        let new_w = self.model.watts(now) * self.gain;
        let model_w = aged * state.filtered_w.update(new_w, step.elapsed_s(), self.filter_s);
        let (probing, note) = self.tune(state, step, now, model_w);
        let tuned = if self.watcher.is_some() { state.tuning.correction(now) } else { 1.0 };
        let available_w = (model_w * tuned).min(self.rated_w);
        step.output(AVAILABLE, available_w);
        step.output(CORRECTION, aged * tuned);
        step.output(PROBING, f64::from(probing));
        let [watts, irradiance, celsius, percent] =
            [available_w, now.irradiance, now.celsius, 100.0 * tuned].map(|x| x.round() as i64);
        let estimate = format!("{watts} W at {irradiance} W/m² and {celsius} °C");
        step.status(match self.watcher {
            Some(_) => format!("{estimate}, tuned to {percent} %; {note}"),
            None => estimate,
        });
    }

    fn migrate(version: u32, _: &[u8]) -> Result<State, String> {
        match version {
            // That version remembered nothing.
            1 => Ok(State::default()),
            _ => Err(format!("it is version {version}, and this plugin reads 1 and 2")),
        }
    }
}

sitewatt_sdk::export_plugin!(Mppe);
