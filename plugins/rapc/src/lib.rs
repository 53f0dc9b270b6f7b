//! Rapid active power control (Hoke 2016, section 4.2): the pending power set-point becomes a DC
//! voltage reference in one look-up, right of the maximum. See [`table`].
//!
//! The look-up is feed-forward, so the model's errors show in the power. Hoke proposes a slow outer
//! loop against that (section 8.2.1). Ours is in [`trim`]; what `mppe` has learned of soiling and
//! age is applied before it.

mod table;
#[cfg(test)]
mod tests;
mod trim;

use pv_model::{Array, Command, Module, Weather};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, OptionalInput, Output, Plugin, Refusal, Request, Seconds, Setup,
    Step,
};

use crate::table::Table;
use crate::trim::Trim;

sitewatt_sdk::ports!(
    const REFERENCE: Control = Control::new("reference", "V").wants(&["pv.dc_voltage_setpoint"]);
    const SETPOINT: Control = Control::new("setpoint", "W")
        .about("The power that lower priorities ask for; it is only read")
        .wants(&["pv.power_setpoint"])
        .follows(REFERENCE);
    const APPLIED: OptionalInput = Input::new("applied", "W")
        .about("The cap in force, which shows what higher priorities ask for")
        .wants(&["pv.power_setpoint"])
        .follows(REFERENCE)
        .optional();
    const IRRADIANCE: Input = Input::new("irradiance", "W/m²").wants(&["weather.irradiance"]);
    const TEMPERATURE: Input =
        Input::new("module_temperature", "°C").wants(&["weather.module_temperature"]);
    const POWER: OptionalInput =
        Input::new("power", "W").wants(&["pv.power"]).follows(REFERENCE).optional();
    const VOLTAGE: OptionalInput = Input::new("dc_voltage", "V")
        .about("Shows when the converter is not following, so that the trim waits")
        .wants(&["pv.dc_voltage"])
        .follows(REFERENCE)
        .optional();
    const CORRECTION: OptionalInput = Input::new("correction", "")
        .about("The array's power over its data sheet's, as from mppe")
        .wants(&["plugin.correction"])
        .follows(REFERENCE)
        .optional();
    const TRIM: Output = Output::new("trim", "W").about("What is added to the set-point");
    const CURTAILING: Output = Output::new("curtailing", "")
        .about("1 while the array is held off its maximum")
        .follows(REFERENCE);
);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// Correct the look-up slowly by the measured power.
    trim: bool,
    /// The trim's time constant. Keep it above four times the lag of converter and meter together.
    trim_time: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        Self { trim: true, trim_time: Seconds(1.0) }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    device: String,
    command: Command,
    trim: Trim,
}

struct Rapc {
    device: String,
    array: Array,
    module: Module,
    table: Table,
    rated_w: f64,
    trim_time_s: Option<f64>,
}

impl Rapc {
    /// The weather and the AC power that the model has in it, or else why there is none.
    fn sunlight(&self, step: &Step) -> Result<(Weather, f64), String> {
        let weather = Weather::measured(step.input(IRRADIANCE), step.input(TEMPERATURE))?;
        let correction = step.optional(CORRECTION).map_or(1.0, |share| share.clamp(0.1, 2.0));
        match self.module.maximum_w(weather) * self.array.gain() * correction {
            watts if watts > 0.0 && Table::covers(weather) => Ok((weather, watts)),
            _ => Err("too dark".to_owned()),
        }
    }
}

impl Plugin for Rapc {
    type Config = Config;
    type State = State;

    // Above the grid services, which it must hear at once, and below protection.
    const DESCRIPTION: Description = Description::new("rapc", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(0.0)
        .priority(89);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if config.trim_time.0 <= 0.0 {
            return Err(Refusal::at("trim_time", "for no trim, write `trim = false`"));
        }
        let pv = setup.require_device(REFERENCE)?;
        let array = Array::of(pv)?;
        let module = Module::fit(&array.module)?;
        Ok(Self {
            device: pv.name().to_owned(),
            array,
            module,
            table: Table::new(&module),
            rated_w: pv.rated_w()?,
            trim_time_s: config.trim.then_some(config.trim_time.0),
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if state.device != self.device {
            *state = State { device: self.device.clone(), ..State::default() };
        }
        let pending_w = step.pending(SETPOINT).value;
        let command_w = state.command.watts(pending_w, step.optional(APPLIED), self.rated_w);
        let capped = pending_w.is_some() || command_w < self.rated_w;
        let sunlight = if capped { self.sunlight(step) } else { Err("no set-point".to_owned()) };
        let (weather, maximum_w) = match sunlight {
            Ok(sunlight) => sunlight,
            Err(why) => {
                state.trim.pause();
                step.output(CURTAILING, 0.0);
                return step.status(format!("{why}: the converter is left to itself"));
            }
        };
        match self.trim_time_s {
            Some(time_s) => state.trim.learn(step.sample(POWER), step.optional(VOLTAGE), time_s),
            None => state.trim = Trim::default(),
        }
        let share = command_w / maximum_w + state.trim.share();
        let volts = self.table.volts(share, weather) * self.array.series;
        state.trim.asked(command_w, maximum_w, volts);
        step.request(REFERENCE, Request::target(volts));
        step.output(TRIM, state.trim.share() * maximum_w);
        step.output(CURTAILING, f64::from(share < 1.0));
        let [volts, command_w, maximum_w] = [volts, command_w, maximum_w].map(|x| x.round() as i64);
        step.status(match share < 1.0 {
            true => format!("{volts} V for {command_w} W of {maximum_w} W"),
            false => format!("{volts} V: the maximum, which is short of {command_w} W"),
        });
    }
}

sitewatt_sdk::export_plugin!(Rapc);
