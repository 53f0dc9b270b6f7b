//! The settings, and the model that follows from them and the battery's nameplate.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Device, Refusal, Seconds};

use crate::model::Model;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The wear of one kWh discharged. Unless given it is the input `ageing_cost`, or else 0.
    #[schemars(range(min = 0, max = 1e6))]
    pub wear_cost_per_kwh: Option<f64>,
    /// Whether the battery may take more than the PV has left over.
    pub grid_charging: bool,
    /// Whether the battery may give more than the site uses.
    pub grid_discharging: bool,
    /// Whether PV may be curtailed, for a negative price or the export limit.
    pub curtail_pv: bool,
    #[schemars(range(min = 0, max = 1e10))]
    pub import_limit_w: Option<f64>,
    #[schemars(range(min = 0, max = 1e10))]
    pub export_limit_w: Option<f64>,
    /// The state of charge that is kept for an outage.
    #[schemars(range(min = 0, max = 100))]
    pub reserve_soc: f64,
    /// The state of charge from which charging slows, to a tenth of its power when full.
    #[schemars(range(min = 0, max = 100))]
    pub taper_soc: Option<f64>,
    /// The worth of a kWh that is left at the plan's end. Unless given, only what the load needs
    /// between the last price and the horizon has a worth: that of the cheapest refill.
    #[schemars(range(min = 0, max = 1e6))]
    pub final_value_per_kwh: Option<f64>,
    /// How far to plan, if prices and forecasts reach so far.
    pub horizon: Seconds,
    /// The longest interval of a plan.
    pub resolution: Seconds,
    /// The time in which the battery follows 90 % of a change in load, beyond the delays.
    pub response_time: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            wear_cost_per_kwh: None,
            grid_charging: false,
            grid_discharging: false,
            curtail_pv: true,
            import_limit_w: None,
            export_limit_w: None,
            reserve_soc: 0.0,
            taper_soc: None,
            final_value_per_kwh: None,
            horizon: Seconds(86_400.0),
            resolution: Seconds(900.0),
            response_time: Seconds(0.0),
        }
    }
}

impl Config {
    pub fn check(&self) -> Result<(), Refusal> {
        if !(60.0..=3600.0).contains(&self.resolution.0) {
            return Err(Refusal::at("resolution", "the resolution is from a minute to an hour"));
        }
        if !(2.0..=576.0).contains(&(self.horizon.0 / self.resolution.0)) {
            return Err(Refusal::at("horizon", "the horizon is 2 to 576 times the resolution"));
        }
        Ok(())
    }

    pub fn model(&self, battery: &Device, has_pv: bool) -> Result<Model, Refusal> {
        let kwh_per_percent = battery.capacity_wh()? / 1e5;
        let ratings = battery.battery()?;
        let (min_soc, max_soc) = (ratings.min_soc.max(self.reserve_soc), ratings.max_soc);
        if min_soc + 1.0 > max_soc {
            return Err(Refusal::at(
                "reserve_soc",
                "this leaves nothing of the battery to plan with",
            ));
        }
        Ok(Model {
            empty_kwh: min_soc * kwh_per_percent,
            full_kwh: max_soc * kwh_per_percent,
            taper_kwh: self.taper_soc.map(|soc| soc * kwh_per_percent),
            max_charge_kw: ratings.max_charge_w / 1e3,
            max_discharge_kw: ratings.max_discharge_w / 1e3,
            efficiency: ratings.round_trip_efficiency.sqrt(),
            wear_per_kwh: self.wear_cost_per_kwh.unwrap_or(0.0),
            grid_charging: self.grid_charging,
            grid_discharging: self.grid_discharging,
            curtailment: self.curtail_pv && has_pv,
            import_limit_kw: self.import_limit_w.map(|watts| watts / 1e3),
            export_limit_kw: self.export_limit_w.map(|watts| watts / 1e3),
            penalty_per_kwh: 0.0,
        })
    }
}
