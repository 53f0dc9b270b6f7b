//! Keeps a device within bounds, when all that it takes is a value.
//!
//! Such a device is left to itself until it is seen outside a bound, and then held at that bound.
//! While it is held, its readings no longer show what it would do by itself, so it must be let go
//! to find out. A battery that may give 1000 W at most, in a house that first takes 2000 W:
//!
//! | Time | Reads  | Is told  | Because                                 |
//! |------|--------|----------|-----------------------------------------|
//! | 0 s  | 2000 W | 1000 W   | It is outside                           |
//! | 30 s | 1000 W | released | It is time to look                      |
//! | 31 s | 2000 W | 1000 W   | It is still outside                     |
//! | 61 s | 1000 W | released | The load went at 50 s, and so it stays  |
//!
//! The site's meter spares most looks. A battery that follows the house would give its own power
//! plus the import. If that sum explained the crossing, the battery is let go as soon as the sum is
//! back inside, and is otherwise looked at only rarely.

use serde::{Deserialize, Serialize};

use crate::{ControlSpec, Sample, Setpoint};

const BETWEEN_LOOKS_S: f64 = 30.0;
/// While the meter says that the bound is still needed.
const BETWEEN_LOOKS_WITH_METER_S: f64 = 300.0;
/// The meter and the device are not read at one instant, so their sum must last to be believed.
const METER_SETTLES_S: f64 = 3.0;
/// A slow device may stay where it was held for this long after it is let go.
const LOOK_S: f64 = 10.0;
/// As shares of the control's range: a reading this far outside has crossed a bound, and one that
/// has moved this far during a look is no longer noise.
const CROSSING_MARGIN: f64 = 0.005;
const MOVEMENT_MARGIN: f64 = 0.03;

/// What is measured of a control.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Observed {
    pub device: Option<Sample>,
    /// For a battery's power: what the site imports.
    pub import_w: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) enum BoundKeeper {
    #[default]
    Released,
    Holding(Holding),
    /// Released a moment ago, when it read `left_at` and its bound on `side` was `bound_then`.
    Looking {
        side: Side,
        since_s: f64,
        left_at: f64,
        bound_then: f64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holding {
    side: Side,
    since_s: f64,
    /// The reading that was outside.
    crossed_at: f64,
    /// Whether the site's meter explained that reading.
    follows_meter: bool,
    /// Since when the meter has said that the device would be inside.
    inside_since_s: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Side {
    Lower,
    Upper,
}

struct Bounds {
    min: f64,
    max: f64,
    /// The size of the control's values, for the margins.
    scale: f64,
}

impl Side {
    /// How far `value` is past `limit`, going outwards.
    fn excess(self, value: f64, limit: f64) -> f64 {
        match self {
            Self::Lower => limit - value,
            Self::Upper => value - limit,
        }
    }
}

impl Bounds {
    fn new(min: Option<f64>, max: Option<f64>, spec: &ControlSpec) -> Self {
        let known = [Some(spec.min), Some(spec.max), min, max].into_iter().flatten();
        Self {
            min: min.unwrap_or(f64::NEG_INFINITY),
            max: max.unwrap_or(f64::INFINITY),
            scale: known.filter(|x| x.is_finite()).map(f64::abs).fold(0.0, f64::max),
        }
    }

    fn at(&self, side: Side) -> f64 {
        match side {
            Side::Lower => self.min,
            Side::Upper => self.max,
        }
    }

    fn nearest_to_zero(&self) -> f64 {
        self.min.max(0.0).min(self.max)
    }

    fn crossed_by(&self, value: f64) -> Option<Side> {
        let margin = CROSSING_MARGIN * self.scale;
        [Side::Lower, Side::Upper].into_iter().find(|s| s.excess(value, self.at(*s)) > margin)
    }
}

impl BoundKeeper {
    /// Gives a value or a release in place of the bounds `min` and `max`.
    pub fn keep_within(
        &mut self,
        (min, max): (Option<f64>, Option<f64>),
        spec: &ControlSpec,
        seen: Observed,
        now_s: f64,
    ) -> Setpoint {
        let bounds = Bounds::new(min, max, spec);
        // With no reading nobody would see a crossing, and equal bounds leave no room for a look.
        let Some(reading) = seen.device.filter(|_| bounds.min < bounds.max) else {
            *self = Self::Released;
            return Setpoint::Value(bounds.nearest_to_zero());
        };
        let by_meter = seen.import_w.map(|import_w| reading.value + import_w);
        if let Self::Holding(holding) = self
            && holding.should_end(&bounds, by_meter, now_s)
        {
            let (side, bound_then) = (holding.side, bounds.at(holding.side));
            *self = Self::Looking { side, since_s: now_s, left_at: reading.value, bound_then };
        }
        if let Some(side) = self.new_crossing(&bounds, reading) {
            *self = Self::Holding(Holding {
                side,
                since_s: now_s,
                crossed_at: reading.value,
                follows_meter: by_meter.is_some_and(|own| bounds.crossed_by(own) == Some(side)),
                inside_since_s: None,
            });
        }
        match self {
            Self::Holding(holding) => Setpoint::Value(bounds.at(holding.side)),
            Self::Released | Self::Looking { .. } => Setpoint::Released,
        }
    }

    fn new_crossing(&self, bounds: &Bounds, reading: Sample) -> Option<Side> {
        let side = bounds.crossed_by(reading.value)?;
        let counts = match *self {
            Self::Released => true,
            Self::Holding(_) => false,
            // Being slow to leave one bound is no excuse for being past the other.
            Self::Looking { side: left, .. } if left != side => true,
            Self::Looking { since_s, left_at, bound_then, .. } => {
                let margin = MOVEMENT_MARGIN * bounds.scale;
                let has_moved_out = side.excess(reading.value, left_at) > margin;
                let bound_has_moved_in = side.excess(bound_then, bounds.at(side)) > margin;
                has_moved_out || bound_has_moved_in || reading.sampled_s >= since_s + LOOK_S
            }
        };
        counts.then_some(side)
    }
}

impl Holding {
    /// `by_meter` is what the device would do, if it follows the site's meter.
    fn should_end(&mut self, bounds: &Bounds, by_meter: Option<f64>, now_s: f64) -> bool {
        let bound = bounds.at(self.side);
        // The bound has moved past where the device was, and holding it there would push it out.
        if self.side.excess(self.crossed_at, bound) <= 0.0 {
            return true;
        }
        let by_meter = by_meter.filter(|_| self.follows_meter);
        let margin = CROSSING_MARGIN * bounds.scale;
        let is_inside = by_meter.is_some_and(|own| self.side.excess(own, bound) < -margin);
        self.inside_since_s = is_inside.then(|| self.inside_since_s.unwrap_or(now_s));
        if self.inside_since_s.is_some_and(|since_s| now_s - since_s >= METER_SETTLES_S) {
            return true;
        }
        // A bound that keeps the device from zero forces a flow. A look would interrupt that flow.
        let forces_a_flow = self.side.excess(0.0, bound) > 0.0;
        let wait_s = if by_meter.is_some() { BETWEEN_LOOKS_WITH_METER_S } else { BETWEEN_LOOKS_S };
        !forces_a_flow && now_s - self.since_s >= wait_s
    }
}
