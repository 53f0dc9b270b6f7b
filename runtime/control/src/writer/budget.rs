//! Spreads a day's writes to flash, and keeps some for moves to the safe side.
//!
//! Until half of the last 24 hours' writes are spent, every change is written. After that, changes
//! are spaced evenly, and the last quarter is never used for them. A move to the safe side does
//! not wait, but goes far enough that the writes which are left can still reach the safe end.
//! A cap of 8000 W, with 4 writes left:
//!
//! | Wanted | Written | Left |
//! |--------|---------|------|
//! | 7900   | 6000    | 3    |
//! | 6500   | nothing | 3    |
//! | 1000   | 1000    | 2    |
//! | 900    | 500     | 1    |
//! | 400    | 0       | 0    |
//!
//! So a cap is never above what is wanted, and a battery is never left forced for lack of writes.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::{ControlSpec, Setpoint, Style};

const HOUR_S: f64 = 3600.0;
const DAY_S: f64 = 86_400.0;
/// As a share of the control's range. A smaller change is not worth a scarce write.
const SMALLEST_MOVE: f64 = 0.002;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Budget {
    /// When each write of the last 24 hours was taken.
    spent_s: VecDeque<f64>,
    /// When the last one was taken that was not a move to the safe side.
    ordinary_s: Option<f64>,
}

/// The same as it is stored, which is by the hour so that it stays small.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct FlashWrites {
    /// The time of each hour's last write, and the number of its writes.
    hours: Vec<(f64, usize)>,
    ordinary_s: Option<f64>,
}

/// What may be written in place of a set-point.
#[derive(Debug, PartialEq)]
pub(super) enum Allowed {
    AsWanted,
    SafeMove(Setpoint),
    /// Nothing, since the device is as good as there.
    NoNeed,
    NothingUntil(f64),
}

/// A change that is asked of a budget.
pub(super) struct Change<'a> {
    pub spec: &'a ControlSpec,
    /// `None` if it is not known what the device has.
    pub from: Option<Setpoint>,
    pub to: Setpoint,
    /// Other controls that draw on this budget. Each keeps one write.
    pub other_controls: usize,
}

impl Budget {
    pub fn bytes(&self) -> usize {
        self.spent_s.len() * size_of::<f64>()
    }

    pub fn last_write_s(&self) -> Option<f64> {
        self.spent_s.back().copied()
    }

    /// `None` if nothing is spent.
    pub fn writes(&self) -> Option<FlashWrites> {
        let mut hours: Vec<(f64, usize)> = Vec::new();
        for &at_s in &self.spent_s {
            let is_same_hour =
                |(last_s, _): &mut _| f64::floor(*last_s / HOUR_S) == (at_s / HOUR_S).floor();
            let before = hours.pop_if(is_same_hour).map_or(0, |(_, count)| count);
            hours.push((at_s, before + 1));
        }
        (!hours.is_empty()).then_some(FlashWrites { hours, ordinary_s: self.ordinary_s })
    }

    /// More than `per_day` writes make no difference, so only the latest are taken.
    pub fn recall(writes: &FlashWrites, per_day: usize, now_s: f64) -> Self {
        let each = |&(at_s, count): &(f64, usize)| std::iter::repeat_n(at_s.min(now_s), count);
        let mut spent_s: Vec<_> = writes.hours.iter().rev().flat_map(each).take(per_day).collect();
        spent_s.reverse();
        Self { spent_s: spent_s.into(), ordinary_s: writes.ordinary_s.map(|at_s| at_s.min(now_s)) }
    }

    pub fn spend(&mut self, is_safe_move: bool, now_s: f64) {
        self.spent_s.push_back(now_s);
        if !is_safe_move {
            self.ordinary_s = Some(now_s);
        }
    }

    pub fn allow(&mut self, change: &Change<'_>, per_day: usize, now_s: f64) -> Allowed {
        while self.spent_s.pop_front_if(|at_s| now_s >= *at_s + DAY_S).is_some() {}
        let (spent, left) = (self.spent_s.len(), per_day.saturating_sub(self.spent_s.len()));
        let reserve = (per_day / 4).max(1 + change.other_controls).min(per_day.saturating_sub(1));
        let has_spare = left > reserve;
        let spacing_s = 2.0 * DAY_S / per_day as f64;
        let turn_s = self.ordinary_s.map_or(f64::NEG_INFINITY, |at_s| at_s + spacing_s);
        if has_spare && 2 * spent < per_day {
            return Allowed::AsWanted;
        } else if change.is_tiny() {
            return Allowed::NoNeed;
        } else if has_spare && now_s >= turn_s {
            return Allowed::AsWanted;
        }
        let own = left.saturating_sub(change.other_controls).max(1);
        if let Some(setpoint) = change.safe_move(own).filter(|_| left > 0) {
            return Allowed::SafeMove(setpoint);
        }
        let refund_s = self.spent_s.front().map_or(f64::INFINITY, |at_s| at_s + DAY_S);
        Allowed::NothingUntil(if has_spare { turn_s.min(refund_s) } else { refund_s })
    }
}

impl Change<'_> {
    fn is_tiny(&self) -> bool {
        let (Some(Setpoint::Value(from)), Setpoint::Value(to)) = (self.from, self.to) else {
            return false;
        };
        let range = self.spec.max - self.spec.min;
        let is_graded = !matches!(self.spec.style, Style::Switch | Style::Choice);
        is_graded && range.is_finite() && to != 0.0 && (to - from).abs() <= SMALLEST_MOVE * range
    }

    /// The part of the change that is towards the safe side, with `left` writes to get there.
    fn safe_move(&self, left: usize) -> Option<Setpoint> {
        let ControlSpec { style, min, max, unit, fallback, .. } = self.spec;
        match style {
            Style::Cap | Style::Ceiling if *min >= 0.0 => self.lower_cap(left),
            _ if matches!(unit.as_str(), "W" | "var") && (*min..=*max).contains(&0.0) => {
                self.reduce_flow(left)
            }
            // Nothing is known of what is safe, but what the site file leaves the device at.
            _ => {
                let is_parked = self.to == fallback.map_or(Setpoint::Released, Setpoint::Value);
                let is_off = *style == Style::Switch && self.to == Setpoint::Value(0.0);
                // A switch that is let go must keep a write with which to switch it off again.
                let may_park = *style != Style::Switch || fallback.is_some() || left > 1;
                ((is_parked && may_park) || (is_off && fallback.is_none())).then_some(self.to)
            }
        }
    }

    fn lower_cap(&self, left: usize) -> Option<Setpoint> {
        let to = self.to.value()?;
        match self.from.and_then(Setpoint::value) {
            Some(from) => (to < from).then(|| self.towards_rest(from, to, left)),
            None => Some(self.towards_rest(self.spec.max, to, left)),
        }
    }

    /// A device that is forced to move power is safest at zero, and that also meets most bounds.
    fn reduce_flow(&self, left: usize) -> Option<Setpoint> {
        match (self.from, self.to) {
            (Some(Setpoint::Value(from)), Setpoint::Value(to)) if from * to > 0.0 => {
                (to.abs() < from.abs()).then(|| self.towards_rest(from, to, left))
            }
            (Some(Setpoint::Value(0.0)), _) => None,
            (Some(Setpoint::Bounds { .. }), _) if self.widens_bounds() => None,
            _ => Some(Setpoint::Value(0.0)),
        }
    }

    fn widens_bounds(&self) -> bool {
        let span = |setpoint| match setpoint {
            Setpoint::Released => (f64::NEG_INFINITY, f64::INFINITY),
            Setpoint::Value(value) => (value, value),
            Setpoint::Bounds { min, max } => {
                (min.unwrap_or(f64::NEG_INFINITY), max.unwrap_or(f64::INFINITY))
            }
        };
        let ((old_min, old_max), (min, max)) = (span(self.from.unwrap_or_default()), span(self.to));
        min <= old_min && old_max <= max && old_min <= 0.0 && 0.0 <= old_max
    }

    /// `to`, or nearer to the safe end if `left` such steps from `from` would not get there.
    fn towards_rest(&self, from: f64, to: f64, left: usize) -> Setpoint {
        // A limit of the site's own may not go as low as zero.
        let rest = self.spec.min.max(0.0);
        let furthest = if left > 1 { (from - rest).abs() * (1.0 - 1.0 / left as f64) } else { 0.0 };
        let distance = (to - rest).abs().min(furthest);
        let is_too_small = distance == 0.0 || distance < self.spec.min_magnitude;
        Setpoint::Value(if is_too_small { rest } else { rest + distance.copysign(to) })
    }
}
