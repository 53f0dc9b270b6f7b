//! Settles the requests for one control into one set-point.
//!
//! Requests are applied in rising priority, each to what those below left, so the highest has the
//! last word. Within a request the order is `target`, `offset`, `min`, `max`.
//!
//! | Priority | Request     | Pending |
//! |----------|-------------|---------|
//! | 10       | target 9000 | 9000    |
//! | 20       | max 8200    | 8200    |
//! | 80       | target 9700 | 9700    |
//! | 90       | max 9500    | 9500    |
//!
//! The chain starts with no value, which leaves the device to itself. Bounds on no value are
//! carried along, and [`settle`] turns them into what the device can take.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::State;

/// What one plugin asks of one control.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub target: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
}

/// The chain so far: a value, or else bounds on what the device does by itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Pending {
    pub value: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
}

/// What a device is told.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Setpoint {
    /// It is left to itself.
    #[default]
    Released,
    Value(f64),
    /// It is left to itself within bounds. The writer turns these into a value or a release for a
    /// device that takes none.
    Bounds {
        min: Option<f64>,
        max: Option<f64>,
    },
}

/// How a device takes a control.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Style {
    /// An upper limit on something unknown, such as PV power. There is nothing to offset from.
    Cap,
    /// An upper limit on something that rests at zero, such as a charger's power.
    Ceiling,
    /// A value, or a lower and an upper limit.
    Range,
    /// A value only.
    Target,
    /// 0 or 1.
    Switch,
    /// One of some named states, each of which has a number.
    Choice,
}

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum BadRequest {
    #[error("a number that is not finite")]
    NotFinite,
    #[error("an offset on a cap that has no value yet")]
    OffsetOnNoCap,
}

/// A device's own limits on a control.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    pub min: f64,
    pub max: f64,
    /// Magnitudes below this become zero: a charger cannot go below 6 A.
    pub min_magnitude: f64,
}

impl Request {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn is_finite(&self) -> bool {
        [self.target, self.offset, self.min, self.max].iter().flatten().all(|x| x.is_finite())
    }
}

impl Pending {
    pub(crate) fn at(value: f64) -> Self {
        Self { value: Some(value), min: None, max: None }
    }

    /// The point within the bounds that is nearest to `x`.
    fn nearest(&self, x: f64) -> f64 {
        let x = self.min.map_or(x, |min| x.max(min));
        self.max.map_or(x, |max| x.min(max))
    }

    pub(crate) fn apply(mut self, request: &Request, style: Style) -> Result<Self, BadRequest> {
        if let Some(target) = request.target {
            self = Self::at(target);
        }
        if let Some(offset) = request.offset {
            let base = match self.value {
                Some(value) => value,
                None if style == Style::Cap => return Err(BadRequest::OffsetOnNoCap),
                None => self.nearest(0.0),
            };
            self = Self::at(base + offset);
        }
        if let Some(min) = request.min {
            self = self.raise_to(min);
        }
        if let Some(max) = request.max {
            self = self.lower_to(max);
        }
        if style == Style::Cap && self.value.is_none() {
            // An upper bound is a cap, and a released cap is above every lower bound.
            self = Self { value: self.max, min: None, max: None };
        }
        if request.is_finite() && self.value.is_none_or(f64::is_finite) {
            Ok(self)
        } else {
            Err(BadRequest::NotFinite)
        }
    }

    fn raise_to(self, floor: f64) -> Self {
        let raise = |x: f64| x.max(floor);
        match self.value {
            Some(value) => Self::at(raise(value)),
            None => {
                Self { min: Some(self.min.map_or(floor, raise)), max: self.max.map(raise), ..self }
            }
        }
    }

    fn lower_to(self, ceiling: f64) -> Self {
        let lower = |x: f64| x.min(ceiling);
        match self.value {
            Some(value) => Self::at(lower(value)),
            None => Self {
                min: self.min.map(lower),
                max: Some(self.max.map_or(ceiling, lower)),
                ..self
            },
        }
    }
}

impl Limits {
    pub const fn between(min: f64, max: f64) -> Self {
        Self { min, max, min_magnitude: 0.0 }
    }

    fn clamp(&self, x: f64) -> f64 {
        x.max(self.min).min(self.max)
    }

    /// What the device can take of `x`.
    pub(crate) fn fit(&self, x: f64) -> f64 {
        let x = self.clamp(x);
        if x.abs() < self.min_magnitude { 0.0 } else { x }
    }
}

/// Ends a chain: fits it to the way the device is steered, then to the device's own limits.
/// `states` are those of a [`Style::Choice`].
pub(crate) fn settle(pending: Pending, style: Style, limits: Limits, states: &[State]) -> Setpoint {
    let min = pending.min.filter(|&min| min > limits.min).map(|min| limits.clamp(min));
    let max = pending.max.filter(|&max| max < limits.max).map(|max| limits.clamp(max));
    let numbers = || states.iter().map(|state| state.value);
    let value = match (pending.value, style, min, max) {
        (Some(value), ..) => value,
        (None, _, None, None) => return Setpoint::Released,
        (None, Style::Range | Style::Target, ..) => return Setpoint::Bounds { min, max },
        (None, Style::Cap | Style::Ceiling | Style::Choice, _, Some(max)) => max,
        (None, Style::Cap | Style::Ceiling, _, None) => return Setpoint::Released,
        (None, Style::Choice, Some(min), None) => {
            numbers().filter(|x| *x >= min).fold(limits.max, f64::min)
        }
        (None, Style::Switch, _, Some(_)) => 0.0,
        (None, Style::Switch, _, None) => 1.0,
    };
    Setpoint::Value(match style {
        Style::Switch => limits.clamp(value).round(),
        // Between two states it is the lower one, so that no upper bound is passed.
        Style::Choice => numbers().filter(|x| *x <= value).fold(limits.min, f64::max),
        _ => limits.fit(value),
    })
}

impl Setpoint {
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Value(value) => Some(value),
            Self::Released | Self::Bounds { .. } => None,
        }
    }
}

impl From<Setpoint> for Pending {
    fn from(setpoint: Setpoint) -> Self {
        match setpoint {
            Setpoint::Released => Self::default(),
            Setpoint::Value(value) => Self::at(value),
            Setpoint::Bounds { min, max } => Self { value: None, min, max },
        }
    }
}

/// Two decimals at most, and none where they are zero.
fn rounded(x: f64) -> f64 {
    (x * 100.0).round() / 100.0 + 0.0
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            ("target", self.target),
            ("offset", self.offset),
            ("min", self.min),
            ("max", self.max),
        ];
        let parts: Vec<_> = parts
            .iter()
            .filter_map(|(name, value)| value.map(|value| format!("{name} {}", rounded(value))))
            .collect();
        f.pad(&if parts.is_empty() { "nothing".to_owned() } else { parts.join(", ") })
    }
}

impl fmt::Display for Pending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match (self.value, self.min.map(rounded), self.max.map(rounded)) {
            (Some(value), ..) => rounded(value).to_string(),
            (None, None, None) => "released".to_owned(),
            (None, Some(min), None) => format!("at least {min}"),
            (None, None, Some(max)) => format!("at most {max}"),
            (None, Some(min), Some(max)) => format!("{min} to {max}"),
        })
    }
}

#[cfg(test)]
mod tests;
