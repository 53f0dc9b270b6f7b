//! A battery's state of charge and health, the cost of its wear, and its safe limits, after Xu
//! (2014, section 3.3). See [`gauge`], [`ageing`] and [`limits`].
//!
//! His bank is lead-acid. The same rules serve lithium, less the gassing table and the reading of
//! charge from voltage. The limits are bounds, so that other plugins choose freely within them.

mod ageing;
mod chemistry;
mod gauge;
mod limits;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, OptionalInput, Output, Plugin, Refusal, Request, Sample, Setup,
    Step,
};

use crate::ageing::{Ageing, Method, Wear};
use crate::chemistry::{Bank, Chemistry};
use crate::gauge::{Charge, Gauge};
use crate::limits::{Allowed, Latches, Limits};

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "W").wants(&["battery.power_setpoint"]);
    const POWER: Input = Input::new("power", "W").wants(&["battery.power"]).follows(SETPOINT);
    const REPORTED_SOC: OptionalInput = Input::new("reported_soc", "%")
        .about("The battery's own figure, which is trusted where there is one")
        .wants(&["battery.soc"])
        .follows(SETPOINT)
        .optional();
    const VOLTAGE: OptionalInput =
        Input::new("voltage", "V").wants(&["battery.voltage"]).follows(SETPOINT).optional();
    const CURRENT: OptionalInput =
        Input::new("current", "A").wants(&["battery.current"]).follows(SETPOINT).optional();
    const TEMPERATURE: OptionalInput = Input::new("temperature", "°C")
        .wants(&["battery.temperature"])
        .follows(SETPOINT)
        .optional();
    const SOC: Output = Output::new("soc", "%").follows(SETPOINT);
    const SOH: Output =
        Output::new("soh", "%").about("Capacity, of the nameplate's").follows(SETPOINT);
    const CYCLES: Output =
        Output::new("cycles", "").about("Equivalent full cycles").follows(SETPOINT);
    const AGEING_COST: Output =
        Output::new("ageing_cost", "/kWh").about("Of each kWh discharged").follows(SETPOINT);
    const MAX_CHARGE: Output = Output::new("max_charge_power", "W").follows(SETPOINT);
    const MAX_DISCHARGE: Output = Output::new("max_discharge_power", "W").follows(SETPOINT);
);

/// What flowed is unknown if the plugin has not run for this long, beyond its period.
const GAP_S: f64 = 60.0;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// It gives the defaults of the other settings, and for lead-acid the gassing voltages.
    chemistry: Chemistry,
    /// The number of 12 V blocks in series. Lead-acid needs it.
    #[schemars(range(min = 0.5, max = 200))]
    blocks: Option<f64>,
    /// A lead-acid block's voltage at rest when empty, and when full: 11.8 and 12.8 unless given.
    rest_voltage_v: Option<[f64; 2]>,
    /// Discharge stops here: the nameplate's unless given, and at least 50 for lead-acid.
    #[schemars(range(min = 0, max = 100))]
    min_soc: Option<f64>,
    /// Discharge may start again from here: 10 points higher for lead-acid, and 2 for lithium.
    #[schemars(range(min = 0, max = 100))]
    resume_soc: Option<f64>,
    /// Charge stops here: the nameplate's, or 100.
    #[schemars(range(min = 0, max = 100))]
    max_soc: Option<f64>,
    /// Charge is held to this voltage of the whole battery, and to the gassing voltage.
    #[schemars(range(min = 1, max = 2000))]
    max_voltage_v: Option<f64>,
    /// Discharge is held to this voltage of the whole battery: for lead-acid, 10.5 V a block.
    #[schemars(range(min = 1, max = 2000))]
    min_voltage_v: Option<f64>,
    /// No charge below the first or above the second: 0 and 45, or -1 and 49 for lead-acid.
    charge_temperature_c: Option<[f64; 2]>,
    /// No discharge below the first or above the second: -20 and 55.
    discharge_temperature_c: Option<[f64; 2]>,
    /// What a new battery costs. Without it there is no ageing cost.
    #[schemars(range(min = 0, max = 1e12))]
    replacement_cost: Option<f64>,
    /// Full cycles until 80 % of the capacity is left: 6000, or 667 for lead-acid.
    #[schemars(range(min = 10, max = 1e6))]
    cycle_life: Option<f64>,
    /// How wear is priced.
    ageing: Method,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    /// The name and capacity of the battery that the rest tells of.
    battery: (String, f64),
    charge: Charge,
    wear: Wear,
    latches: Latches,
}

/// One step's measurements. Power and current are positive for discharge.
struct Readings {
    power_w: f64,
    soc: Option<f64>,
    voltage: Option<Sample>,
    current_a: Option<f64>,
    temperature_c: Option<f64>,
}

struct BatteryHealth {
    battery: (String, f64),
    gauge: Gauge,
    ageing: Ageing,
    limits: Limits,
}

fn readings(step: &Step) -> Readings {
    let power_w = step.input(POWER);
    let voltage = step.sample(VOLTAGE).filter(|voltage| voltage.value > 0.0);
    // Makers disagree on the sign of a battery's current, but not of its power.
    let current_a = step.optional(CURRENT).map(|current| current.copysign(power_w));
    Readings {
        power_w,
        soc: step.optional(REPORTED_SOC).filter(|soc| (0.0..=100.0).contains(soc)),
        voltage,
        current_a: current_a.or(voltage.map(|voltage| power_w / voltage.value)),
        temperature_c: step.optional(TEMPERATURE),
    }
}

fn status(soc: Option<f64>, soh: f64, charge: &Allowed, discharge: &Allowed) -> String {
    let mut status = match soc {
        Some(soc) => format!("charge {} %, health {} %", soc.round() as i64, soh.round() as i64),
        None => "the state of charge is unknown".to_owned(),
    };
    for (flow, allowed) in [("charge", charge), ("discharge", discharge)] {
        if let Some(cause) = allowed.cause {
            status += &format!("; {flow} up to {} W: {cause}", allowed.watts as i64);
        }
    }
    status
}

impl Plugin for BatteryHealth {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("battery-health", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .priority(95)
        .protective();

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        setup.fallback(SETPOINT, Request::between(0.0, 0.0));
        let device = setup.require_device(SETPOINT)?;
        let capacity_wh = device.capacity_wh()?;
        let bank = Bank::new(&config, capacity_wh)?;
        Ok(Self {
            battery: (device.name().to_owned(), capacity_wh),
            gauge: Gauge::new(device, capacity_wh, bank),
            ageing: Ageing::new(&config, capacity_wh)?,
            limits: Limits::new(&config, setup, bank)?,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if state.battery != self.battery {
            *state = State { battery: self.battery.clone(), ..State::default() };
        }
        let now = readings(step);
        let unbroken_s = Some(step.elapsed_s()).filter(|_| step.unwatched_s() <= GAP_S);
        let drawn = self.gauge.update(&mut state.charge, &now, unbroken_s);
        let soc = state.charge.soc();
        state.charge.health -= self.ageing.wear(&mut state.wear, drawn, soc, step.elapsed_s());
        let (charge, discharge) = self.limits.allowed(&mut state.latches, &now, soc);

        let min = charge.cause.map(|_| 0.0 - charge.watts);
        let max = discharge.cause.map(|_| discharge.watts);
        step.request(SETPOINT, Request { min, max, ..Request::NOTHING });
        let health = state.charge.health;
        let cost = self.ageing.cost_per_kwh(&state.wear, health);
        soc.into_iter().for_each(|soc| step.output(SOC, soc));
        cost.into_iter().for_each(|cost| step.output(AGEING_COST, cost));
        step.output(SOH, 100.0 * health);
        step.output(CYCLES, state.wear.cycles);
        step.output(MAX_CHARGE, charge.watts);
        step.output(MAX_DISCHARGE, discharge.watts);
        step.status(status(soc, 100.0 * health, &charge, &discharge));
    }
}

sitewatt_sdk::export_plugin!(BatteryHealth);
