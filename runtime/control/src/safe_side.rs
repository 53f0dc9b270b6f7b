//! Which way is safe for a control, and how much of a request leads that way.
//!
//! That part of a request, its restriction, may stand while nobody watches the site. The rest may
//! not, since a flow that is forced for ever empties a battery.
//!
//! | Control                    | Safe side | Request    | Its restriction |
//! |----------------------------|-----------|------------|-----------------|
//! | A cap, or a charger's power| Lower     | target 900 | At most 900     |
//! | A switch                   | Off       | target 1   | None            |
//! | A diesel set's `enabled`   | On        | target 1   | On              |
//! | A battery's power          | At rest   | max -2000  | At most 0       |
//! | A battery's power          | At rest   | target 900 | None            |
//! | Anything else              | Not known | target 3   | Just 3          |

use crate::{ControlSpec, Kind, Limits, Pending, Request, Setpoint, Style, arbiter};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SafeSide {
    Lower,
    On,
    AtRest,
    Unknown,
}

/// Bounds on a control, each infinite if there is none.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Restriction {
    min: f64,
    max: f64,
}

impl SafeSide {
    pub fn of(kind: Kind, spec: &ControlSpec) -> Self {
        let can_rest = spec.unit == "W" && (spec.min..=spec.max).contains(&0.0);
        match spec.style {
            Style::Switch if kind == Kind::Genset && spec.name == "enabled" => Self::On,
            Style::Switch if kind == Kind::Genset => Self::Unknown,
            Style::Cap | Style::Ceiling | Style::Switch => Self::Lower,
            Style::Range | Style::Target if can_rest => Self::AtRest,
            Style::Range | Style::Target | Style::Choice => Self::Unknown,
        }
    }

    pub fn restriction(self, request: Request) -> Restriction {
        // An offset from another plugin's value says nothing of where the device must stay.
        let request = Request { offset: request.target.and(request.offset), ..request };
        let asked = Pending::default().apply(&request, Style::Range).unwrap_or_default();
        let min = asked.value.or(asked.min).unwrap_or(f64::NEG_INFINITY);
        let max = asked.value.or(asked.max).unwrap_or(f64::INFINITY);
        match self {
            Self::Lower => Restriction { max: max.max(0.0), ..Restriction::NONE },
            Self::On => Restriction { min: min.min(1.0), ..Restriction::NONE },
            Self::AtRest if asked.value.is_some_and(|watts| watts != 0.0) => Restriction::NONE,
            Self::AtRest => Restriction { min: min.min(0.0), max: max.max(0.0) },
            Self::Unknown => Restriction { min, max },
        }
    }

    /// The set-point than which none is safer.
    pub fn end(self) -> Option<Setpoint> {
        match self {
            Self::Lower | Self::AtRest => Some(Setpoint::Value(0.0)),
            Self::On => Some(Setpoint::Value(1.0)),
            Self::Unknown => None,
        }
    }
}

impl Restriction {
    pub const NONE: Self = Self { min: f64::NEG_INFINITY, max: f64::INFINITY };

    pub fn and(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// Whether it rules out any value of the control's range.
    pub fn narrows(self, spec: &ControlSpec) -> bool {
        self.min > spec.min || self.max < spec.max
    }

    /// `request`, kept within these bounds.
    pub fn on_request(self, request: Request) -> Request {
        let finite = |bound: f64| bound.is_finite().then_some(bound);
        let within = |bound: f64| bound.max(self.min).min(self.max);
        Request {
            min: request.min.map(within).or(finite(self.min)),
            max: request.max.map(within).or(finite(self.max)),
            ..request
        }
    }

    /// `setpoint`, kept within these bounds.
    pub fn on_setpoint(self, setpoint: Setpoint, spec: &ControlSpec) -> Setpoint {
        let before = Pending::from(setpoint);
        let bounds = self.on_request(Request::default());
        match before.apply(&bounds, spec.style) {
            Ok(after) if after != before && self.narrows(spec) => {
                let ControlSpec { min, max, min_magnitude, .. } = *spec;
                arbiter::settle(after, spec.style, Limits { min, max, min_magnitude }, &spec.states)
            }
            _ => setpoint,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(kind: Kind, style: Style, [min, max]: [f64; 2], request: &str) -> String {
        let name = if style == Style::Switch { "enabled" } else { "power_setpoint" };
        let spec = ControlSpec::new(name, "W", style, Limits::between(min, max));
        let request = serde_json::from_str(request).unwrap();
        let restriction = SafeSide::of(kind, &spec).restriction(request);
        Pending::from(restriction.on_setpoint(Setpoint::Released, &spec)).to_string()
    }

    #[test]
    fn only_the_part_of_a_request_that_leads_to_the_safe_side_is_kept() {
        let cap = |request| kept(Kind::Pv, Style::Cap, [0.0, 5000.0], request);
        assert_eq!(cap(r#"{"target": 900}"#), "900");
        assert_eq!(cap(r#"{"min": 900}"#), "released");
        assert_eq!(cap(r#"{"max": 6000}"#), "released");
        assert_eq!(cap(r#"{"offset": -100}"#), "released");

        let battery = |request| kept(Kind::Battery, Style::Range, [-5000.0, 5000.0], request);
        assert_eq!(battery(r#"{"max": -2000}"#), "at most 0");
        assert_eq!(battery(r#"{"min": -300, "max": 400}"#), "-300 to 400");
        assert_eq!(battery(r#"{"target": 900}"#), "released");
        assert_eq!(battery(r#"{"target": 0}"#), "0 to 0");

        let switch = |kind, request| kept(kind, Style::Switch, [0.0, 1.0], request);
        assert_eq!(switch(Kind::Load, r#"{"target": 0}"#), "0");
        assert_eq!(switch(Kind::Load, r#"{"target": 1}"#), "released");
        assert_eq!(switch(Kind::Genset, r#"{"target": 0}"#), "released");
        assert_eq!(switch(Kind::Genset, r#"{"target": 1}"#), "1");
    }
}
