//! Learns how much later than the devices' own readings the meter shows their moves.
//!
//! When the devices leave a steady level, the meter must follow by as much. The readings on either
//! side of the two moves give a least and a most delay. A load that moves meanwhile spoils one such
//! pair, so the window is made of the medians of several.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::device::Device;
use crate::gauge::Gauge;
use crate::span::Span;

/// Until it is learned: from a meter that is ahead of the devices' polls to one that is 10 s old.
const UNKNOWN: Span = Span { low: -1.5, high: 12.0 };
/// Polls and reports come on top of a delay that the site file states.
const BEYOND_STATED_S: f64 = 1.5;
const MARGIN_S: f64 = 0.5;
const LONGEST_S: f64 = 40.0;
const NEEDED_MOVES: usize = 3;
const KEPT_MOVES: usize = 7;
/// A move counts from this size, and from so many times the meter's usual flicker.
const CLEAR_MOVE_W: f64 = 300.0;
const CLEAR_OF_FLICKER: f64 = 8.0;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Delay {
    pub stated_s: Option<f64>,
    /// What the latest moves have shown, the newest first.
    shown: VecDeque<Span>,
    /// About the median of the changes from one of the meter's values to the next.
    pub flicker_w: f64,
    meter_w: f64,
    /// What the devices have given together, and since when.
    level: Option<(f64, f64)>,
    awaited: Option<Move>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Move {
    /// When the devices passed `halfway_w`.
    time: Span,
    from_w: f64,
    halfway_w: f64,
    /// All that they have given since.
    given: Span,
    rest_w: f64,
}

impl Delay {
    pub fn learned(&self) -> Option<Span> {
        let median = |end: fn(&Span) -> f64| {
            let mut ends = [f64::INFINITY; KEPT_MOVES];
            ends.iter_mut().zip(&self.shown).for_each(|(own, shown)| *own = end(shown));
            ends.sort_unstable_by(f64::total_cmp);
            ends[self.shown.len().min(KEPT_MOVES) / 2]
        };
        (self.shown.len() >= NEEDED_MOVES).then(|| Span {
            low: (-median(|it| -it.low) - MARGIN_S).max(UNKNOWN.low),
            high: median(|it| it.high) + MARGIN_S,
        })
    }

    pub fn window(&self) -> Span {
        self.learned().unwrap_or_else(|| {
            let high = self.stated_s.map_or(UNKNOWN.high, |stated_s| stated_s + BEYOND_STATED_S);
            let later = self.shown.iter().filter(|shown| shown.low > high);
            Span { high: later.map(|it| it.high + MARGIN_S).fold(high, f64::max), ..UNKNOWN }
        })
    }

    pub fn learn(&mut self, meter: &Gauge, rest_w: f64, devices: &[Device], now_s: f64) {
        let Some(metered) = meter.readings.latest else { return };
        let change_w = (metered.value - std::mem::replace(&mut self.meter_w, metered.value)).abs();
        if change_w > 0.0 {
            let towards = if change_w > self.flicker_w { 1.05 } else { 1.0 / 1.05 };
            self.flicker_w = (self.flicker_w * towards).max(CLEAR_MOVE_W / CLEAR_OF_FLICKER);
        }
        let clear_w = (CLEAR_OF_FLICKER * self.flicker_w).max(CLEAR_MOVE_W);
        let given_w = devices.iter().filter_map(|it| it.readings.latest).map(|it| it.value).sum();
        let (level_w, since_s) = *self.level.get_or_insert((given_w, now_s));
        if (given_w - level_w).abs() > clear_w / 2.0 {
            self.level = Some((given_w, now_s));
            let was_steady = now_s - since_s > self.window().high;
            if was_steady && (given_w - level_w).abs() > clear_w && self.awaited.is_none() {
                self.awaited = Move::of(devices, level_w, given_w, rest_w, now_s);
            }
        }
        let Some(awaited) = &mut self.awaited else { return };
        awaited.given = awaited.given.with(Span::at(given_w));
        let Move { time, from_w, halfway_w, given, rest_w } = *awaited;
        let seen_w = rest_w - metered.value;
        let is_spoilt = (given.nearest(seen_w) - seen_w).abs() > clear_w / 2.0;
        let has_passed = (seen_w - halfway_w) * (halfway_w - from_w) >= 0.0;
        if has_passed && !is_spoilt && now_s - time.high <= LONGEST_S {
            self.note(Span {
                low: metered.earliest_s - time.high,
                high: metered.since_s - time.low,
            });
        }
        self.awaited.take_if(|_| has_passed || is_spoilt || now_s - time.high > LONGEST_S);
    }

    /// A meter that is later than the window allows makes loops swing, so that counts at once.
    fn note(&mut self, shown: Span) {
        if shown.low > self.window().high {
            self.shown.clear();
        }
        self.shown.push_front(Span { high: shown.high.max(0.0), ..shown });
        self.shown.truncate(KEPT_MOVES);
    }

    pub fn forget_move(&mut self) {
        (self.level, self.awaited) = (None, None);
    }
}

impl Move {
    /// It is timed by the device that has moved most in the last moment.
    fn of(devices: &[Device], from_w: f64, to_w: f64, rest_w: f64, now_s: f64) -> Option<Self> {
        let moved_w = |device: &&Device| {
            let lately = device.readings.span(Span { low: now_s - MARGIN_S, high: now_s });
            lately.map_or(0.0, Span::width)
        };
        let mover =
            devices.iter().max_by(|a, b| moved_w(a).total_cmp(&moved_w(b)))?.readings.latest?;
        let (time, given) = (Span { low: mover.earliest_s, high: mover.since_s }, Span::at(from_w));
        Some(Self { time, from_w, halfway_w: f64::midpoint(from_w, to_w), given, rest_w })
    }
}
