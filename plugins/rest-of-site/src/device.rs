//! One steered device: what it has read, what it has been told, and how soon it follows.
//!
//! The meter may show a move before the device's own reading does. So a device is taken to be
//! anywhere between its reading and a new set-point, from when its dead time is over.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Outcome, Sample};

use crate::span::Span;
use crate::track::Track;

/// A reading that comes this long after a set-point shows all that the device will do about it.
const FOLLOWS_WITHIN_S: f64 = 12.0;
/// Set-points that come closer together count as one.
const ORDER_S: f64 = 0.45;
const MOST_ORDERS: usize = 64;
/// A smaller change of set-point tells nothing of the dead time.
const CLEAR_STEP_W: f64 = 300.0;
const KEPT_DEAD_TIMES: usize = 4;
/// A dead time of 5 s and a poll.
const UNKNOWN_FOLLOW_S: f64 = 6.5;
const FOLLOW_MARGIN: f64 = 1.5;

/// One device in one step. Power is positive when it gives the site some.
#[derive(Clone, Copy, Default)]
pub struct Flow {
    /// With none, the device counts as part of the rest.
    pub reading: Option<Sample>,
    /// Where its set-point in force leads.
    pub told_w: Option<f64>,
    /// Where it may have gone by itself since its last reading, as a car may wake up.
    pub may_reach_w: Option<f64>,
}

impl Flow {
    /// A battery, which goes where it is told, or stays within its bounds.
    pub fn of_battery(reading: Option<Sample>, outcome: Option<&Outcome>) -> Self {
        let told_w = outcome.zip(reading).map(|(it, reading)| it.setpoint.or_free(reading.value));
        Self { reading, told_w, may_reach_w: None }
    }

    /// PV, which gives up to its cap.
    pub fn of_pv(reading: Option<Sample>, outcome: Option<&Outcome>) -> Self {
        Self { reading, told_w: outcome.and_then(ceiling_w), may_reach_w: None }
    }

    /// A charger, whose car may begin to take its offer at any time.
    pub fn of_charger(reading: Option<Sample>, outcome: Option<&Outcome>) -> Self {
        let reading = reading.map(|it| Sample { value: -it.value, ..it });
        let told_w = outcome.and_then(ceiling_w).map(|watts| -watts);
        Self { reading, told_w, may_reach_w: told_w }
    }
}

fn ceiling_w(outcome: &Outcome) -> Option<f64> {
    Some(outcome.setpoint.or_free(outcome.max)).filter(|watts| watts.is_finite())
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Device {
    pub readings: Track,
    /// When each set-point was given, and its value. The first has been followed.
    orders: VecDeque<(f64, f64)>,
    may_reach_w: Option<f64>,
    trial: Option<Trial>,
    /// For each of the last clear steps, the times between which the device began to move.
    dead_times_s: VecDeque<Span>,
}

/// A clear step of the set-point, which the device has yet to answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Trial {
    told_s: f64,
    from_w: f64,
}

impl Device {
    pub fn observe(&mut self, flow: &Flow, told_s: f64, needed_from_s: f64) {
        let Some(reading) = flow.reading else { return self.forget_readings() };
        self.may_reach_w = flow.may_reach_w;
        match flow.told_w {
            Some(told_w) => self.note_order(told_s, told_w),
            None => self.orders.clear(),
        }
        self.readings.note(reading);
        self.readings.forget_before(needed_from_s);
        let followed_s = reading.sampled_s - FOLLOWS_WITHIN_S;
        while self.orders.len() > MOST_ORDERS
            || self.orders.get(1).is_some_and(|it| it.0 < followed_s)
        {
            self.orders.pop_front();
        }
        self.conclude_trial(followed_s);
    }

    fn note_order(&mut self, told_s: f64, told_w: f64) {
        let Some(&(last_s, last_w)) = self.orders.back() else {
            // Nothing is known of earlier ones, so the device may still be on its way.
            let from_w = self.readings.latest.map_or(told_w, |latest| latest.value);
            return self.orders.extend([(told_s, from_w), (told_s, told_w)]);
        };
        let from_w = self.readings.latest.map_or(f64::NAN, |latest| latest.value);
        let was_at_rest = self.orders.iter().all(|it| (it.1 - from_w).abs() < CLEAR_STEP_W / 3.0);
        if was_at_rest && (told_w - last_w).abs() > CLEAR_STEP_W {
            self.trial = Some(Trial { told_s, from_w });
        }
        if told_w != last_w {
            let is_same_order = told_s - last_s < ORDER_S && self.orders.len() > 1;
            let since_s = self.orders.pop_back_if(|_| is_same_order).map_or(told_s, |it| it.0);
            self.orders.push_back((since_s, told_w));
        }
    }

    fn conclude_trial(&mut self, followed_s: f64) {
        let Some((trial, latest)) = self.trial.zip(self.readings.latest) else { return };
        let has_moved = (latest.value - trial.from_w).abs() > CLEAR_STEP_W / 3.0;
        if has_moved {
            let low = (latest.earliest_s - trial.told_s).max(0.0);
            self.dead_times_s.push_front(Span { low, high: latest.since_s - trial.told_s });
            self.dead_times_s.truncate(KEPT_DEAD_TIMES);
        }
        self.trial.take_if(|_| has_moved || trial.told_s < followed_s);
    }

    /// The least that it takes to begin to follow.
    pub fn dead_time_s(&self) -> f64 {
        if self.dead_times_s.len() < KEPT_DEAD_TIMES {
            return 0.0;
        }
        self.dead_times_s.iter().map(|it| it.low).fold(f64::INFINITY, f64::min)
    }

    /// By then its reading shows that it follows.
    pub fn follow_time_s(&self) -> f64 {
        let most_s = self.dead_times_s.iter().map(|it| it.high).reduce(f64::max);
        most_s.map_or(UNKNOWN_FOLLOW_S, |most_s| FOLLOW_MARGIN * most_s)
    }

    /// Where a set-point takes a device from `from_w`. One that did not reach the set-points before
    /// it, as PV under a cloud does not, moves only by as much as they have changed.
    fn reached_w(&self, from_w: f64, told_w: f64) -> f64 {
        let change_w = self.orders.front().map_or(0.0, |followed| told_w - followed.1);
        Span::at(from_w).with(Span::at(told_w)).nearest(from_w + change_w)
    }

    /// All that it may have given during `time`. None if it has no reading.
    pub fn span(&self, time: Span, may_move_alone: bool) -> Option<Span> {
        let read = self.readings.span(time)?;
        let begun_s = time.high - self.dead_time_s();
        let begun = self.orders.partition_point(|(told_s, _)| *told_s < begun_s);
        let last_begun_w = (begun > 1).then(|| self.orders[begun - 1].1);
        let on_its_way = last_begun_w.map(|told_w| self.reached_w(read.nearest(told_w), told_w));
        let is_unread = self.readings.latest.is_some_and(|it| it.seen_s < time.high);
        let alone = self.may_reach_w.filter(|_| may_move_alone && is_unread);
        let with = |all: Span, watts: Option<f64>| watts.map_or(all, |it| all.with(Span::at(it)));
        Some(with(with(read, on_its_way), alone))
    }

    /// Whether no later reading can change what [`Self::span`] gives up to `time_s`.
    pub fn is_known_until(&self, time_s: f64) -> bool {
        self.readings.latest.is_none_or(|it| it.seen_s - self.readings.pace_s() >= time_s)
    }

    pub fn heading_w(&self) -> f64 {
        let now_w = self.readings.latest.map_or(0.0, |latest| latest.value);
        self.orders.back().map_or(now_w, |&(_, told_w)| self.reached_w(now_w, told_w))
    }

    pub fn forget_readings(&mut self) {
        self.readings.clear();
        (self.orders, self.trial) = (VecDeque::new(), None);
    }
}
