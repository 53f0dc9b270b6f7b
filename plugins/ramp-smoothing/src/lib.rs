//! Ramp limits for PV: rises by curtailment, and falls with a battery.
//!
//! Franzén Eriksson (2015, section 6) limits rises by moving the array's voltage, which
//! `power-tracker` does. This plugin has the same aim, but steers the power cap that any inverter
//! takes, and needs only the measured power. See [`rise`], [`lag`], [`dip`], [`fall`] and
//! [`meter`].

mod dip;
mod fall;
mod lag;
mod meter;
mod rise;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, OptionalInput, Output, Plugin, Refusal, Request, Sample, Seconds,
    Setup, Step,
};

use crate::fall::{Cushion, FallLimit};
use crate::meter::AtMeter;
use crate::rise::{Cap, RiseLimit};

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "W").wants(&["pv.power_setpoint"]);
    const POWER: Input = Input::new("power", "W").wants(&["pv.power"]).follows(SETPOINT);
    const APPLIED: OptionalInput = Input::new("applied", "W")
        .about("The cap in force, which shows when a higher priority has overruled this plugin")
        .wants(&["pv.power_setpoint"])
        .follows(SETPOINT)
        .optional();
    const BATTERY: Control = Control::new("battery", "W")
        .about("A battery that limits falls")
        .wants(&["battery.power_setpoint"])
        .optional()
        .explicit();
    const SOC: OptionalInput =
        Input::new("soc", "%").wants(&["battery.soc"]).follows(BATTERY).optional();
    const BATTERY_POWER: OptionalInput =
        Input::new("battery_power", "W").wants(&["battery.power"]).follows(BATTERY).optional();
    const GRID: OptionalInput = Input::new("grid", "W")
        .about("The site's meter, if the ramps are those of the whole site's export")
        .optional()
        .explicit();
    const LIMIT: Output = Output::new("limit", "W").about("The cap that limits the rise");
    const LAG: Output = Output::new("inverter_lag", "s")
        .about("The dead time plus the time constant, once it is known");
);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The fastest rise, in per cent of the PV's rating.
    #[schemars(range(min = 0.01, max = 1e6))]
    max_rise_percent_per_minute: f64,
    /// The fastest fall, with a battery bound. It is that of the rise unless given.
    #[schemars(range(min = 0.01, max = 1e6))]
    max_fall_percent_per_minute: Option<f64>,
    /// The time over which a rise is measured. One window's rise may come as a step, and must be
    /// larger than the meter's noise and the steps of the inverter's cap.
    window: Seconds,
    /// The inverter's dead time plus its time constant. It is measured unless given.
    inverter_lag: Option<Seconds>,
    /// The state of charge to which PV brings the battery back, if no other plugin steers it.
    #[schemars(range(min = 0, max = 100))]
    recharge_to_soc: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            max_rise_percent_per_minute: 10.0,
            max_fall_percent_per_minute: None,
            window: Seconds(1.0),
            inverter_lag: None,
            recharge_to_soc: 60.0,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    device: String,
    cap: Cap,
    cushion: Cushion,
    at_meter: AtMeter,
}

struct RampSmoothing {
    device: String,
    rise: RiseLimit,
    fall: Option<FallLimit>,
    is_at_meter: bool,
}

impl Plugin for RampSmoothing {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("ramp-smoothing", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(0.0)
        .priority(20);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let pv = setup.require_device(SETPOINT)?;
        let rated_w = pv.rated_w()?;
        if setup.device(POWER).is_some_and(|device| device.kind() == "grid") {
            let message = "`power` must be what the PV gives; to limit the ramps at the meter, bind that as `grid`";
            return Err(Refusal::new(message));
        }
        setup.require_meter(GRID)?;
        let w_per_s = |percent_per_minute: f64| rated_w * percent_per_minute / 6000.0;
        let fall = config.max_fall_percent_per_minute;
        if fall.is_some() && !setup.is_bound(BATTERY) {
            let message =
                "only a battery can limit falls: bind = { battery = \"<name>.power_setpoint\" }";
            return Err(Refusal::at("max_fall_percent_per_minute", message));
        }
        if config.window.0 > 60.0 {
            return Err(Refusal::at("window", "the window can be a minute at most"));
        }
        let fall_w_per_s = w_per_s(fall.unwrap_or(config.max_rise_percent_per_minute));
        Ok(Self {
            device: pv.name().to_owned(),
            is_at_meter: setup.is_bound(GRID),
            rise: RiseLimit {
                w_per_s: w_per_s(config.max_rise_percent_per_minute),
                window_s: config.window.0.max(setup.period_s()),
                period_s: setup.period_s(),
                lag_s: config.inverter_lag.map(|lag| lag.0),
                rated_w,
            },
            fall: (setup.device(BATTERY))
                .map(|battery| FallLimit::new(battery, fall_w_per_s, config.recharge_to_soc))
                .transpose()?,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if state.device != self.device {
            *state = State { device: self.device.clone(), ..State::default() };
        }
        let Some(power) = step.sample(POWER) else { return };
        // From here on, PV counts beyond what the site uses of it.
        let used_before_w = state.at_meter.used_w.max(0.0);
        let used_w = state.at_meter.update(self.is_at_meter, step);
        let beyond = |watts: f64| watts - used_w.max(0.0);
        let applied = step.optional(APPLIED).map(|watts| watts - used_before_w);
        let pending = step.pending(SETPOINT).value.map(beyond);
        let export = Sample { value: power.value - used_w, ..power };
        let cut_to = applied.filter(|&applied| state.cap.was_lowered_to(applied));
        let cap = self.rise.update(
            &mut state.cap,
            Sample { value: beyond(power.value), ..power },
            applied,
            pending,
            step.now_s(),
            step.elapsed_s(),
        );
        let cap = cap + used_w.max(0.0);
        step.request(SETPOINT, Request::max(cap));
        step.output(LIMIT, cap);
        if let Some(lag_s) = self.rise.lag_s(&state.cap) {
            step.output(LAG, lag_s);
        }
        let mut status = format!(
            "lets {} W rise by {} W/s",
            export.value as i64,
            self.rise.w_per_s.round() as i64
        );
        if let Some(fall) = &self.fall {
            let soc = step.optional(SOC).filter(|_| step.pending(BATTERY).value.is_none());
            let cut_to = cut_to.map(|watts| watts - used_w.min(0.0));
            let offset =
                fall.update(&mut state.cushion, export.value, cut_to, soc, step.elapsed_s());
            if offset != 0.0 {
                step.request(BATTERY, Request::offset(offset));
                status += &format!("; the battery adds {} W", offset as i64);
            }
        }
        step.status(status);
    }
}

sitewatt_sdk::export_plugin!(RampSmoothing);
