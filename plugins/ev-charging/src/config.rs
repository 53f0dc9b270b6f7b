//! The `config` table.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Seconds;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(flatten)]
    pub car: CarConfig,
    /// Other car settings for one charger, by its name.
    pub chargers: BTreeMap<String, CarConfig>,
    /// The most that all chargers may be offered together.
    #[schemars(range(min = 0))]
    pub max_total_power_w: Option<f64>,
    /// The most that the site may import. The chargers get what the other loads leave of it.
    #[schemars(range(min = 0))]
    pub import_limit_w: Option<f64>,
    /// How long a charger stays on, unless the car is done or a limit needs the power.
    pub min_on: Seconds,
    /// How long a charger stays off.
    pub min_off: Seconds,
    /// How long the surplus must be there before solar charging starts.
    pub solar_start_delay: Seconds,
    /// How long it must be gone before solar charging stops.
    pub solar_stop_delay: Seconds,
    /// How far the surplus may fall below the car's least power before it counts as gone.
    #[schemars(range(min = 0))]
    pub solar_hysteresis_w: f64,
    /// Below this state of charge a home battery has the surplus before the cars.
    #[schemars(range(min = 0, max = 100))]
    pub home_battery_first_soc: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            car: CarConfig::default(),
            chargers: BTreeMap::new(),
            max_total_power_w: None,
            import_limit_w: None,
            min_on: Seconds(300.0),
            min_off: Seconds(300.0),
            solar_start_delay: Seconds(120.0),
            solar_stop_delay: Seconds(300.0),
            solar_hysteresis_w: 300.0,
            home_battery_first_soc: 0.0,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// The least cost of energy and wear that is ready by the departure.
    Optimal,
    /// At once, at full power.
    Now,
    /// From the PV surplus. If a departure is given, the grid makes up the rest in time.
    Solar,
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CarConfig {
    /// "optimal" unless given.
    pub mode: Option<Mode>,
    /// The local time at which the car leaves: "07:00" unless given, and none in solar mode.
    pub departure: Option<String>,
    /// The same for Saturday and Sunday, if it differs.
    pub weekend_departure: Option<String>,
    /// How long before the departure the car is to be ready: "30m" unless given.
    pub ready_before: Option<Seconds>,
    /// Where charging stops, in per cent: 80 unless given.
    #[schemars(range(min = 1, max = 100))]
    pub target_soc: Option<f64>,
    /// Below this it charges at once, and it never discharges further: 20 unless given.
    #[schemars(range(min = 0, max = 100))]
    pub min_soc: Option<f64>,
    /// The car's battery: 60,000 Wh unless given.
    #[schemars(range(min = 100, max = 1e7))]
    pub capacity_wh: Option<f64>,
    /// What a car with no state of charge gets in a session: from `min_soc` to `target_soc` unless
    /// given.
    #[schemars(range(min = 0, max = 1e7))]
    pub energy_wh: Option<f64>,
    /// The most that the car takes. Unless given, it is measured when the car is plugged in.
    #[schemars(range(min = 100, max = 1e7))]
    pub max_power_w: Option<f64>,
    /// Between the charger and the battery, each way: 0.9 unless given.
    #[schemars(range(min = 0.5, max = 1))]
    pub efficiency: Option<f64>,
    /// Whether the car may discharge when that pays for its wear.
    pub vehicle_to_grid: Option<bool>,
    /// The price of a new battery, in the tariff's currency: 150 unless given.
    #[schemars(range(min = 0, max = 1e9))]
    pub battery_cost_per_kwh: Option<f64>,
    /// How much the battery warms with power: 0.002 for 30 kWh unless given, and less if larger.
    #[schemars(range(min = 0, max = 0.1))]
    pub thermal_resistance_k_per_w: Option<f64>,
}
