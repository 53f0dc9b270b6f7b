//! Power balance off grid, after Xu (2014, section 3.8).
//!
//! The battery takes what PV and loads leave (equation 3.44). PV is capped at the loads plus what
//! the battery may take (3.48). What is left for more loads, or lacking, goes out as `spare_power`,
//! on which `load-priority` acts.
//!
//! On a DC bus this plugin holds the voltage, see [`bus`]. Without one, the battery's inverter is
//! taken to form the island and balance it by itself, and only PV and loads are steered.
//!
//! Xu sheds once the voltage has sagged. Here loads go as soon as power is short, and the battery's
//! share shrinks as it empties, so that its last charge is left to the most important ones.

mod battery;
mod bus;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, ControlList, Description, Input, InputList, OptionalInput, Output, Plugin, Refusal,
    Request, Setup, Step,
};

use crate::battery::{Battery, Reach};
use crate::bus::{Bus, BusConfig, Observer};

sitewatt_sdk::ports!(
    const BATTERY: Control = Control::new("battery", "W").wants(&["battery.power_setpoint"]);
    const POWER: Input =
        Input::new("battery_power", "W").wants(&["battery.power"]).follows(BATTERY);
    const SOC: OptionalInput = of_battery("soc", "%", &["battery.soc"]);
    const COUNTED_SOC: OptionalInput = of_battery("counted_soc", "%", &["plugin.soc"]);
    const MAX_CHARGE: OptionalInput =
        of_battery("max_charge_power", "W", &["battery.max_charge_power"]);
    const MAX_DISCHARGE: OptionalInput =
        of_battery("max_discharge_power", "W", &["battery.max_discharge_power"]);
    const SAFE_CHARGE: OptionalInput =
        of_battery("safe_charge_power", "W", &["plugin.max_charge_power"]);
    const SAFE_DISCHARGE: OptionalInput =
        of_battery("safe_discharge_power", "W", &["plugin.max_discharge_power"]);
    const PV: ControlList = Control::new("pv", "W").wants(&["pv.power_setpoint"]).list().optional();
    const PV_POWER: InputList =
        Input::new("pv_power", "W").wants(&["pv.power"]).follows(PV).optional();
    const LOAD_POWER: InputList = Input::new("load_power", "W")
        .about("Metered loads, whose steps are answered before the voltage moves")
        .wants(&["load.power", "ev-charger.power"])
        .list()
        .optional();
    const CONNECTED: OptionalInput =
        Input::new("connected", "").wants(&["grid.connected"]).optional();
    const GRID: OptionalInput = Input::new("grid", "W").wants(&["grid.power"]).optional();
    const BUS: OptionalInput =
        Input::new("bus_voltage", "V").about("Of the DC bus").optional().explicit();
    const OFF_GRID: Output = Output::new("off_grid", "").about("1 while it balances the site");
    const SPARE: Output =
        Output::new("spare_power", "W").about("Room for more load; if negative, load that must go");
);

const fn of_battery(
    name: &'static str,
    unit: &'static str,
    wants: &'static [&'static str],
) -> OptionalInput {
    Input::new(name, unit).wants(wants).follows(BATTERY).optional()
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The DC bus whose voltage is held. It needs the `bus_voltage` input.
    bus: Option<BusConfig>,
    /// The share of the battery's power that is kept for steps of load.
    #[schemars(range(min = 1, max = 50))]
    margin_percent: f64,
    /// The battery carries no load at this state of charge: the nameplate's `min_soc` unless given.
    #[schemars(range(min = 0, max = 99))]
    empty_soc: Option<f64>,
    /// Below this it carries less and less: 10 points above `empty_soc` unless given.
    #[schemars(range(min = 0, max = 100))]
    ration_below_soc: Option<f64>,
    /// The site has no grid at all.
    always_off_grid: bool,
}

impl Default for Config {
    fn default() -> Self {
        let (bus, empty_soc, ration_below_soc) = (None, None, None);
        Self { bus, margin_percent: 5.0, empty_soc, ration_below_soc, always_off_grid: false }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    off_grid: bool,
    observer: Observer,
}

struct StandaloneBalance {
    battery: Battery,
    bus: Option<Bus>,
    pv_ratings_w: Vec<f64>,
    always_off_grid: bool,
}

impl StandaloneBalance {
    /// A meter may die with its grid. Then the last word stands, unless the bus is drifting.
    fn is_off_grid(&self, was: bool, step: &Step) -> bool {
        let drifting =
            || self.bus.as_ref().zip(step.optional(BUS)).is_some_and(|(b, v)| b.drifts(v));
        self.always_off_grid
            || step.optional(CONNECTED).map_or_else(|| was || drifting(), |c| c < 0.5)
    }

    /// Steers the battery. Gives the load, and the most that PV may produce.
    fn hold_bus(&self, bus: &Bus, state: &mut State, step: &mut Step, reach: &Reach) -> (f64, f64) {
        let pv_w = step.values(PV_POWER).flatten().sum::<f64>();
        let metered_w = step.values(LOAD_POWER).flatten().sum::<f64>();
        bus.observe(&mut state.observer, step.sample(BUS), pv_w + step.input(POWER) - metered_w);
        let load_w = metered_w + state.observer.unmetered_w;
        let need_w = load_w + step.optional(BUS).map_or(0.0, |volts| bus.push_w(volts));
        let cap_w = (need_w + reach.charge_w).max(0.0);
        let battery_w = (need_w - pv_w.min(cap_w)).clamp(0.0 - reach.charge_w, reach.discharge_w);
        step.request(BATTERY, Request::target(battery_w));
        (load_w, cap_w)
    }

    /// A rise is shared by rating, so that a shaded array does not hold the others back.
    fn cap_pv(&self, step: &mut Step, pv_w: f64, cap_w: f64) {
        let all_rated_w: f64 = self.pv_ratings_w.iter().sum();
        for (item, rated_w) in self.pv_ratings_w.iter().enumerate() {
            let own_w = step.optional(PV_POWER.item(item)).unwrap_or(0.0);
            let own_cap_w = match cap_w < pv_w {
                true => own_w * cap_w / pv_w,
                false => own_w + (cap_w - pv_w) * rated_w / all_rated_w,
            };
            // A target, since a reserve or a ramp limit for the grid would starve the island.
            step.request(PV.item(item), Request::target(own_cap_w.clamp(0.0, *rated_w)));
        }
    }
}

impl Plugin for StandaloneBalance {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description =
        Description::new("standalone-balance", env!("CARGO_PKG_VERSION"))
            .about(env!("CARGO_PKG_DESCRIPTION"))
            .ports(PORTS)
            .period_s(0.0)
            .priority(85);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if !config.always_off_grid && !setup.is_bound(CONNECTED) {
            let message = "it needs a grid's `connected` channel, or always_off_grid = true";
            return Err(Refusal::at("always_off_grid", message));
        }
        if config.bus.is_some() != setup.is_bound(BUS) {
            let message = "a DC bus needs both: bus = { voltage_v = 36, capacitance_f = 2 }, and \
                           bind = { bus_voltage = \"<name>.voltage\" }";
            return Err(Refusal::at("bus", message));
        }
        let rating = |pv| setup.require_device(pv)?.rated_w();
        Ok(Self {
            battery: Battery::new(&config, setup.require_device(BATTERY)?)?,
            bus: config.bus.map(|bus| Bus::new(&bus, setup.period_s())).transpose()?,
            pv_ratings_w: setup.items(PV).map(rating).collect::<Result<_, _>>()?,
            always_off_grid: config.always_off_grid,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let pv_w = step.values(PV_POWER).flatten().sum::<f64>();
        let (supplied_w, metered_w) =
            (pv_w + step.input(POWER), step.values(LOAD_POWER).flatten().sum::<f64>());
        state.off_grid = self.is_off_grid(state.off_grid, step);
        step.output(OFF_GRID, f64::from(state.off_grid));
        if !state.off_grid {
            let unmetered_w = step.optional(GRID).map(|grid_w| grid_w + supplied_w - metered_w);
            state.observer = Observer::at(unmetered_w.unwrap_or(state.observer.unmetered_w));
            return step.status(match step.optional(CONNECTED) {
                Some(_) => "on the grid",
                None => "the grid's state is absent, and it was last connected",
            });
        }
        let reach = self.battery.reach(step);
        let (load_w, cap_w) = match &self.bus {
            Some(bus) => self.hold_bus(bus, state, step, &reach),
            None => (
                supplied_w.max(metered_w),
                reach.pv_cap_w(step.input(POWER), supplied_w, metered_w),
            ),
        };
        self.cap_pv(step, pv_w, cap_w.max(0.0));
        let spare_w = pv_w + reach.ration_w - load_w;
        step.output(SPARE, spare_w);
        let blind = self.bus.is_some() && step.optional(BUS).is_none();
        step.status(format!(
            "off grid: {} W of load, {} W to spare{}",
            load_w as i64,
            spare_w as i64,
            if blind { "; the bus voltage is absent" } else { "" }
        ));
    }
}

sitewatt_sdk::export_plugin!(StandaloneBalance);
