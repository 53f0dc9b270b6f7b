//! What the engine is told about a site: the part of the site file that bears on control.
//!
//! Recordings store these types, so a new field needs `#[serde(default)]`.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Kind, Limits, Request, Setpoint, Style, Upkeep, WriteRules};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SiteSpec {
    pub id: String,
    pub timezone: String,
    pub nominal_frequency_hz: f64,
    pub nominal_voltage_v: f64,
    pub cycle: Duration,
}

impl SiteSpec {
    /// How early a cycle's timer is set, and so how early a plugin counts as due. Timers fire up to
    /// a millisecond late, which matters only to a very short cycle.
    pub fn timer_slack(&self) -> Duration {
        const SHORT_CYCLE: Duration = Duration::from_millis(20);
        match self.cycle < SHORT_CYCLE {
            true => Duration::from_millis(1).min(self.cycle / 2),
            false => Duration::ZERO,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeviceSpec {
    pub name: String,
    pub kind: Kind,
    pub nameplate: Nameplate,
    pub reads: Vec<Quantity>,
    pub controls: Vec<ControlSpec>,
    #[serde(default)]
    pub upkeep: Upkeep,
    /// Its readings count whatever they say.
    #[serde(default)]
    pub is_always_believed: bool,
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

    /// The text at `key`, or the texts of the list there.
    pub fn names(&self, key: &str) -> impl Iterator<Item = &str> {
        let value = self.0.get(key);
        let list = value.and_then(Value::as_array).into_iter().flatten();
        value.into_iter().chain(list).filter_map(Value::as_str)
    }

    /// Those that it states. Or else three, if one phase would have to carry more than 32 A.
    pub fn charger_phases(&self, volts: f64) -> f64 {
        let amps = self.number("rated_power_w").unwrap_or(0.0) / volts;
        self.number("phases").unwrap_or(if amps > 32.5 { 3.0 } else { 1.0 })
    }

    /// The least that a charger charges with: what it states, or else 6 A on each phase.
    pub fn charger_floor_w(&self, volts: f64) -> f64 {
        let floor_w =
            self.number("min_power_w").unwrap_or(6.0 * volts * self.charger_phases(volts));
        floor_w.min(self.number("rated_power_w").unwrap_or(floor_w))
    }

    /// The largest power that it states.
    pub fn rating_w(&self) -> Option<f64> {
        let keys = ["rated_power_w", "max_charge_power_w", "max_discharge_power_w"];
        keys.into_iter().filter_map(|key| self.number(key)).reduce(f64::max)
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
    /// Those of a [`Style::Choice`], in rising order.
    #[serde(default)]
    pub states: Vec<State>,
    #[serde(default)]
    pub rules: WriteRules,
}

/// A named value of a control.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub name: String,
    pub value: f64,
}

impl ControlSpec {
    /// One with no states, no fallback and the default rules.
    pub fn new(name: &str, unit: &str, style: Style, limits: Limits) -> Self {
        Self {
            name: name.to_owned(),
            unit: unit.to_owned(),
            style,
            measured: None,
            min: limits.min,
            max: limits.max,
            min_magnitude: limits.min_magnitude,
            fallback: None,
            states: Vec::new(),
            rules: WriteRules::default(),
        }
    }

    /// What the device is left at when nobody restricts it, and what its own timer leads to.
    pub(crate) fn unattended(&self) -> Setpoint {
        self.fallback.or(self.rules.default_fallback).map_or(Setpoint::Released, Setpoint::Value)
    }

    /// What a `value` of this control, as it was declared `before` an edit, is now. A state goes by
    /// its name. `None` if it no longer means anything.
    pub(crate) fn carry_over(&self, value: f64, before: &Self) -> Option<f64> {
        match State::name_of(&before.states, value) {
            Some(name) => State::value_named(&self.states, name).ok(),
            None => (self.states.is_empty() && self.unit == before.unit).then_some(value),
        }
    }

    /// The same for a set-point. One that no longer means anything becomes a release.
    pub(crate) fn carry_over_setpoint(&self, setpoint: Setpoint, before: &Self) -> Setpoint {
        match setpoint {
            Setpoint::Value(value) => {
                self.carry_over(value, before).map_or(Setpoint::Released, Setpoint::Value)
            }
            bounds if self.unit == before.unit && self.states == before.states => bounds,
            _ => Setpoint::Released,
        }
    }
}

impl State {
    /// The number of the state with this name, in any case. The error lists the choices.
    pub fn value_named(states: &[Self], name: &str) -> Result<f64, String> {
        let found = states.iter().find(|state| state.name.eq_ignore_ascii_case(name.trim()));
        found.map(|state| state.value).ok_or_else(|| match states {
            [] => "it takes a number, and has no named states".to_owned(),
            _ => {
                let advice = crate::did_you_mean(name, states.iter().map(|state| &state.name));
                format!("it has no state {:?}; {advice}", crate::excerpt(name, 64))
            }
        })
    }

    pub fn name_of(states: &[Self], value: f64) -> Option<&str> {
        states.iter().find(|state| state.value == value).map(|state| state.name.as_str())
    }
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
