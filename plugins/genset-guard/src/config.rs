use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Seconds;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The least share of its rating at which the set runs.
    #[schemars(range(min = 0, max = 0.9))]
    pub min_load: f64,
    /// The share of its rating above which load is shed.
    #[schemars(range(min = 0.1, max = 1.1))]
    pub max_load: f64,
    /// The set carries at least this, so that the loss of such a load never reverses its power.
    #[schemars(range(min = 0, max = 1e10))]
    pub largest_load_w: f64,
    /// The share of the PV's power that a cloud may take.
    #[schemars(range(min = 0, max = 1))]
    pub cloud_share: f64,
    /// A cap tightens at once, and eases to 90 % in this time.
    pub recovery_time: Seconds,
    /// On the grid, whether the exchange is held near zero, so that an outage can be survived.
    pub hold_exchange: bool,
    /// Whether the set runs while the grid is there.
    pub run_on_grid: bool,
    /// Whether the battery can carry an island alone. If not, the set runs throughout one.
    pub battery_forms_grid: bool,
    #[schemars(range(min = 0, max = 100))]
    pub start_soc: f64,
    #[schemars(range(min = 0, max = 100))]
    pub stop_soc: f64,
    pub min_on: Seconds,
    pub min_off: Seconds,
    /// How long the set must be needless before it stops.
    pub stop_delay: Seconds,
    /// A set that does not run so long after its order has failed.
    pub start_timeout: Seconds,
    /// Once the set has failed, loads are shed so that the battery lasts this long.
    pub endurance: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            min_load: 0.3,
            max_load: 0.9,
            largest_load_w: 0.0,
            cloud_share: 0.8,
            recovery_time: Seconds(10.0),
            hold_exchange: false,
            run_on_grid: false,
            battery_forms_grid: false,
            start_soc: 30.0,
            stop_soc: 80.0,
            min_on: Seconds(1800.0),
            min_off: Seconds(300.0),
            stop_delay: Seconds(60.0),
            start_timeout: Seconds(120.0),
            endurance: Seconds(8.0 * 3600.0),
        }
    }
}
