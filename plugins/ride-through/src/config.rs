use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Seconds;

use crate::island::Detector;
use crate::table::{FrequencyRow, Preset, VoltageRow};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Its frequencies are for 60 Hz, and are scaled to the site's.
    pub preset: Preset,
    /// In place of the preset's rows.
    pub over_voltage: Option<Vec<VoltageRow>>,
    pub under_voltage: Option<Vec<VoltageRow>>,
    pub over_frequency: Option<Vec<FrequencyRow>>,
    pub under_frequency: Option<Vec<FrequencyRow>>,
    /// Outside these voltages in pu it gives no power, without a trip. The preset's unless given.
    pub producing_pu: Option<[f64; 2]>,
    pub enter_service: EnterService,
    pub island: Detector,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            preset: Preset::CategoryIII,
            over_voltage: None,
            under_voltage: None,
            over_frequency: None,
            under_frequency: None,
            producing_pu: None,
            enter_service: EnterService::default(),
            island: Detector::default(),
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EnterService {
    /// The lowest and highest voltage that count as normal.
    pub voltage_pu: [f64; 2],
    /// The same for frequency: 59.5 to 60.1 Hz, scaled to the site's, unless given.
    pub frequency_hz: Option<[f64; 2]>,
    /// How long both must be normal.
    pub delay: Seconds,
    /// How fast power then returns, in per cent of the rating.
    #[schemars(range(min = 0.1, max = 1e6))]
    pub ramp_percent_per_minute: f64,
}

impl Default for EnterService {
    fn default() -> Self {
        Self {
            voltage_pu: [0.917, 1.05],
            frequency_hz: None,
            delay: Seconds(300.0),
            ramp_percent_per_minute: 20.0,
        }
    }
}
