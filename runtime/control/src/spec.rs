//! What the engine is told about a site: the part of the site file that bears on control.
//!
//! Recordings store these types, so a new field needs `#[serde(default)]`.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Kind, Request, Style};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SiteSpec {
    pub id: String,
    pub timezone: String,
    pub nominal_frequency_hz: f64,
    pub nominal_voltage_v: f64,
    pub cycle: Duration,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeviceSpec {
    pub name: String,
    pub kind: Kind,
    pub nameplate: Nameplate,
    pub reads: Vec<Quantity>,
    pub controls: Vec<ControlSpec>,
}

/// A device's ratings, under their keys in the site file.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Nameplate(pub Map<String, Value>);

impl Nameplate {
    /// The value at a dotted path such as `array.module.voc_v`.
    pub fn get(&self, path: &str) -> Option<&Value> {
        let mut keys = path.split('.');
        let first = self.0.get(keys.next()?)?;
        keys.try_fold(first, |value, key| value.get(key))
    }

    pub fn number(&self, path: &str) -> Option<f64> {
        self.get(path)?.as_f64()
    }
}

/// A channel that a device reports.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Quantity {
    pub name: String,
    pub unit: String,
    pub series: bool,
    pub max_age: Duration,
}

/// A channel that a device follows, with the device's own limits.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ControlSpec {
    pub name: String,
    pub unit: String,
    pub style: Style,
    /// The quantity that shows where the device is.
    pub measured: Option<String>,
    pub min: f64,
    pub max: f64,
    /// Magnitudes below this become zero: a charger cannot go below 6 A.
    pub min_magnitude: f64,
    /// What the device is told to hold when the gateway stops or dies.
    pub fallback: Option<f64>,
}

/// One `[plugins.<name>]` table. What is `None` here comes from the plugin's own description.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PluginSpec {
    pub name: String,
    pub priority: Option<i32>,
    pub period: Option<Duration>,
    pub shadow: bool,
    /// Channels by port. An empty list leaves the port unbound.
    pub bind: BTreeMap<String, Vec<String>>,
    /// Requests by control port, in place of the plugin's own fallback.
    pub fallback: BTreeMap<String, Request>,
    pub config: Map<String, Value>,
}
