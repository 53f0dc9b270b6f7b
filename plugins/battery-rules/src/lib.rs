//! Rules for a battery that need no forecast.
//!
//! `self-consumption` holds the meter at zero. `general` and `economic` are Xu's: see [`price`].
//! `solar-shift` is Blackstone's (2021, section 7.3): all PV goes into the battery outside the
//! peak, and the battery serves the load within it; for the rest of the year it may be leased.

mod price;
#[cfg(test)]
mod tests;

use rest_of_site::{BatteryPorts, NetLoad, NetLoadState};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, InputList, LowPass, OptionalInput, Output, Plugin, Refusal,
    Request, Seconds, SeriesInput, Setup, Step, Window, WindowConfig,
};

use crate::price::{PriceRule, Spread};

/// The reserve is refilled from this many per cent below it, so that noise does not start that.
const REFILL_HYSTERESIS_SOC: f64 = 2.0;

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "W").wants(&["battery.power_setpoint"]);
    const POWER: Input = Input::new("power", "W").wants(&["battery.power"]).follows(SETPOINT);
    const SOC: Input = Input::new("soc", "%").wants(&["battery.soc"]).follows(SETPOINT);
    const GRID: Input = Input::new("grid", "W").wants(&["grid.power"]);
    const CONNECTED: OptionalInput =
        Input::new("connected", "").wants(&["grid.connected"]).follows(GRID).optional();
    const PV_POWER: InputList = Input::new("pv_power", "W").wants(&["pv.power"]).list().optional();
    const IMPORT_PRICE: SeriesInput =
        Input::new("import_price", "/kWh").wants(&["tariff.import_price"]).series().optional();
    const EXPORT_PRICE: OptionalInput =
        Input::new("export_price", "/kWh").wants(&["tariff.export_price"]).optional();
    const AGEING_COST: OptionalInput = Input::new("ageing_cost", "/kWh")
        .wants(&["plugin.ageing_cost"])
        .follows(SETPOINT)
        .optional();
    const UTILITY: OptionalInput = Input::new("utility_setpoint", "W")
        .about("What the utility asks of the battery while it is leased")
        .optional()
        .explicit();
    const METERS: InputList = Input::new("meters", "W")
        .about("With more than one, it takes no account of other batteries or of services")
        .wants(&["grid.power"])
        .list()
        .optional();
    const BATTERIES: InputList = Input::new("batteries", "W")
        .about("The power of all batteries, so that no two answer the same load")
        .wants(&["battery.power"])
        .list()
        .optional();
    const BATTERY_SETPOINTS: InputList = Input::new("battery_setpoints", "W")
        .wants(&["battery.power_setpoint"])
        .follows(BATTERIES)
        .optional();
    const SERVICES: InputList = Input::new("services", "W")
        .about("What grid services add, which it leaves to reach the grid")
        .wants(&["plugin.service_power"])
        .list()
        .optional();
    const RESERVE: Output = Output::new("reserve_soc", "%")
        .about("The back-up reserve, for the planner")
        .follows(SETPOINT);
    const HANDS_OFF: Output = Output::new("hands_off", "")
        .about(
            "1 while the battery is leased or refills its reserve; the planner then stands aside",
        )
        .follows(SETPOINT);
);

const BATTERY_PORTS: BatteryPorts = BatteryPorts {
    setpoint: SETPOINT,
    power: POWER,
    grid: GRID,
    meters: METERS,
    batteries: BATTERIES,
    battery_setpoints: BATTERY_SETPOINTS,
    pv: PV_POWER,
    services: SERVICES,
};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Strategy {
    #[default]
    SelfConsumption,
    General,
    Economic,
    SolarShift,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    strategy: Strategy,
    /// The state of charge that is kept for an outage.
    #[schemars(range(min = 0, max = 100))]
    reserve_soc: f64,
    /// The power with which the reserve is refilled, from the grid if need be. With 0 it waits.
    #[schemars(range(min = 0, max = 1e10))]
    reserve_refill_w: f64,
    /// Whether `general` and `economic` may charge from the grid.
    grid_charging: bool,
    /// Whether `general` and `economic` may discharge into the grid.
    grid_discharging: bool,
    /// The wear of one kWh discharged. Unless given it is the input `ageing_cost`, or else 0.
    #[schemars(range(min = 0, max = 1e6))]
    wear_cost_per_kwh: Option<f64>,
    /// When `solar-shift` discharges.
    peak: WindowConfig,
    /// When the utility's set-point rules.
    lease: Option<WindowConfig>,
    /// The time in which the battery follows 90 % of a change in load, beyond the delays.
    response_time: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        let (from, to) = (Some("13:00".to_owned()), Some("19:00".to_owned()));
        Self {
            strategy: Strategy::default(),
            reserve_soc: 0.0,
            reserve_refill_w: 0.0,
            grid_charging: true,
            grid_discharging: true,
            wear_cost_per_kwh: None,
            peak: WindowConfig { from, to, ..WindowConfig::default() },
            lease: None,
            response_time: Seconds(0.0),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    /// What the site draws beyond its PV.
    net_w: LowPass,
    net_load: NetLoadState,
    refilling: bool,
    /// With the minute and the prices' sample time that it was found for.
    spread: Option<([f64; 2], Option<Spread>)>,
}

struct Rules {
    config: Config,
    net_load: NetLoad,
    rule: PriceRule,
    peak: Window,
    lease: Option<Window>,
}

impl Plugin for Rules {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("battery-rules", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let by_price = matches!(config.strategy, Strategy::General | Strategy::Economic);
        if by_price && !setup.is_bound(IMPORT_PRICE) {
            return Err(Refusal::at("strategy", "this strategy needs a tariff's `import_price`"));
        }
        if config.strategy == Strategy::SolarShift && !setup.is_bound(PV_POWER.item(0)) {
            return Err(Refusal::at("strategy", "this strategy needs a PV's `power`"));
        }
        if config.lease.is_some() != setup.is_bound(UTILITY) {
            let message =
                "`lease` and bind = { utility_setpoint = \"<device>.<channel>\" } go together";
            return Err(Refusal::at("lease", message));
        }
        let battery = setup.require_device(SETPOINT)?;
        let [max_charge_w, max_discharge_w] =
            if by_price { [battery.max_charge_w()?, battery.max_discharge_w()?] } else { [0.0; 2] };
        Ok(Self {
            rule: PriceRule {
                proportional: config.strategy == Strategy::Economic,
                max_charge_w,
                max_discharge_w,
            },
            net_load: NetLoad::new(setup, BATTERY_PORTS),
            peak: Window::new("peak", &config.peak)?,
            lease: config.lease.as_ref().map(|lease| Window::new("lease", lease)).transpose()?,
            config,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let Config { reserve_soc, reserve_refill_w, response_time, .. } = self.config;
        let net_w = self.net_load.update(&mut state.net_load, step);
        let net_w =
            state.net_w.update(net_w, step.elapsed_s(), LowPass::time_constant_s(response_time.0));
        step.output(RESERVE, reserve_soc);
        if step.optional(CONNECTED) == Some(0.0) {
            return step.status("stands aside: the site is off the grid");
        }
        let soc = step.input(SOC);
        let refill_below = reserve_soc - if state.refilling { 0.0 } else { REFILL_HYSTERESIS_SOC };
        state.refilling = reserve_refill_w > 0.0 && soc < refill_below;
        let leased =
            self.lease.as_ref().zip(step.wall()).is_some_and(|(lease, now)| lease.contains(&now));
        let (watts, why) = match (leased, step.optional(UTILITY)) {
            (true, Some(watts)) => (watts, "leased: follows the utility"),
            (true, None) => (0.0, "leased: rests, since the utility is silent"),
            (false, _) => self.by_strategy(state, step, net_w),
        };
        let (watts, why) = match watts {
            _ if state.refilling => (watts.min(-reserve_refill_w), "refills the back-up reserve"),
            0.0.. if reserve_soc > 0.0 && soc <= reserve_soc => (0.0, "keeps the back-up reserve"),
            _ => (watts, why),
        };
        step.request(SETPOINT, Request::target(watts + 0.0));
        step.output(HANDS_OFF, f64::from(leased || state.refilling));
        step.status(why);
    }
}

impl Rules {
    fn by_strategy(&self, state: &mut State, step: &Step, net_w: f64) -> (f64, &'static str) {
        let own_use = (net_w, if net_w > 0.0 { "serves the load" } else { "stores spare PV" });
        match (self.config.strategy, step.wall()) {
            (Strategy::SelfConsumption, _) => own_use,
            (_, None) => (net_w, "self-consumption, until the clock is set"),
            (Strategy::SolarShift, Some(now))
                if self.peak.contains(&now) || !self.peak.in_season(&now) =>
            {
                own_use
            }
            (Strategy::SolarShift, _) => {
                let pv_w: f64 = step.values(PV_POWER).flatten().sum();
                (-pv_w.max(0.0), "stores all PV for the peak")
            }
            (Strategy::General | Strategy::Economic, Some(now)) => (self
                .by_price(state, step, now.unix_s, net_w))
            .unwrap_or((net_w, "self-consumption, since prices are absent or flat")),
        }
    }

    fn by_price(
        &self,
        state: &mut State,
        step: &Step,
        now: f64,
        net_w: f64,
    ) -> Option<(f64, &'static str)> {
        let import = step.sample(IMPORT_PRICE)?;
        let moment = [(now / 60.0).floor(), import.sampled_s];
        let known = state.spread.filter(|(found_for, _)| *found_for == moment);
        let spread = known.unwrap_or_else(|| (moment, Spread::of(&step.series(IMPORT_PRICE), now)));
        let spread = state.spread.insert(spread).1?;
        let prices = [import.value, step.optional(EXPORT_PRICE).unwrap_or(0.0)];
        let ageing_cost =
            self.config.wear_cost_per_kwh.or(step.optional(AGEING_COST)).unwrap_or(0.0);
        let spare =
            |allowed: bool, watts: f64| if allowed { f64::INFINITY } else { watts.max(0.0) };
        let watts = (self.rule.power_w(&spread, prices, ageing_cost.max(0.0), net_w))
            .max(-spare(self.config.grid_charging, -net_w))
            .min(spare(self.config.grid_discharging, net_w));
        Some(match watts {
            0.0 => (watts, "rests: this price is no reason to move"),
            ..0.0 => (watts, "charges: the price is below the day's mean"),
            _ => (watts, "discharges: the price, less wear, is above the day's mean"),
        })
    }
}

sitewatt_sdk::export_plugin!(Rules);
