use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Seconds;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[schemars(range(min = 0, max = 1e10))]
    pub import_limit_w: Option<f64>,
    #[schemars(range(min = 0, max = 1e10))]
    pub export_limit_w: Option<f64>,
    /// The most that any one phase may import.
    #[schemars(range(min = 0, max = 1e6))]
    pub phase_import_limit_a: Option<f64>,
    /// The most that any one phase may export.
    #[schemars(range(min = 0, max = 1e6))]
    pub phase_export_limit_a: Option<f64>,
    /// How far inside a limit it aims.
    #[schemars(range(min = 0, max = 1e9))]
    pub margin_w: f64,
    /// What a signal's per cent is of. It is the sum of the PV's ratings unless given.
    #[schemars(range(min = 1, max = 1e10))]
    pub plant_power_w: Option<f64>,
    /// What dimmed devices may draw from the grid. It follows from their number unless given.
    #[schemars(range(min = 0, max = 1e10))]
    pub dim_floor_w: Option<f64>,
    /// What a signal that is absent means.
    pub lost_signal: LostSignal,
    /// Whether batteries discharge to hold the import limit.
    pub peak_shaving: bool,
    /// A limit tightens at once, and eases to 90 % in this time.
    pub recovery_time: Seconds,
    /// How much older the meter's readings are than the devices', until that is learned. Up to 30 s.
    pub meter_delay: Seconds,
    /// How long a charger that had to stop stays off.
    pub charger_pause: Seconds,
    /// How long a car charges before it makes way for one that waits. With "0s" it never does.
    pub charger_turn: Seconds,
    /// Chargers that get all they want before the next, the first one first. The others share.
    pub charger_order: Vec<String>,
    /// What all PV may give with no meter. It is what would be safe with no load, unless given.
    #[schemars(range(min = 0, max = 1e10))]
    pub fallback_pv_w: Option<f64>,
    /// What each charger may take with no meter.
    #[schemars(range(min = 0, max = 1e10))]
    pub fallback_charger_w: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            import_limit_w: None,
            export_limit_w: None,
            phase_import_limit_a: None,
            phase_export_limit_a: None,
            margin_w: 20.0,
            plant_power_w: None,
            dim_floor_w: None,
            lost_signal: LostSignal::Strictest,
            peak_shaving: true,
            recovery_time: Seconds(10.0),
            meter_delay: Seconds(0.0),
            charger_pause: Seconds(120.0),
            charger_turn: Seconds(1800.0),
            charger_order: Vec::new(),
            fallback_pv_w: None,
            fallback_charger_w: 0.0,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum LostSignal {
    /// The tightest limit that it could ask for.
    Strictest,
    /// What it last said, or else the strictest.
    Last,
    /// No limit.
    Ignore,
}
