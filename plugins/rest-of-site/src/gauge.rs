//! One thing that the meter measures, and the rest of the site in it.
//!
//! A device's reading that comes late can explain what the meter showed before. So recent
//! measurements stay open, and the estimate is worked through them anew in each step.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{LowPass, Sample};

use crate::device::Device;
use crate::span::Span;
use crate::track::Track;

/// After so long a measurement is settled, whichever device has not reported.
const OPEN_FOR_S: f64 = 15.0;
/// So is the oldest of more than so many, which bounds the fuel.
const MOST_OPEN: usize = 20;
/// Each step works through every open measurement for every device. A site on which that would be
/// more than this keeps its measurements further apart.
const MOST_WORK: usize = 300;
const FEWEST_OPEN: usize = 3;
/// Of measurements that come closer together and are this much alike, only the last is kept.
const BETWEEN_MEASUREMENTS_S: f64 = 0.9;
const ALIKE_W: f64 = 50.0;
/// A value that has stood for so many times the meter's pace has been measured again.
const REMEASURED: f64 = 1.5;

/// What the meter says in one step.
pub struct Metered<'a> {
    pub sample: Sample,
    /// How much of each device's power it sees. With none, it sees all.
    pub shares: &'a [f64],
    /// It is past a limit, so no device gets the benefit of the doubt for moving by itself.
    pub is_overload: bool,
    /// The time constant with which [`Rest::highest`] and [`Rest::lowest`] return.
    pub recovery_s: f64,
}

impl Metered<'_> {
    pub const fn total(sample: Sample) -> Self {
        Self { sample, shares: &[], is_overload: false, recovery_s: 0.0 }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Rest {
    pub watts: f64,
    /// These follow it outwards at once, and back slowly.
    pub highest: f64,
    pub lowest: f64,
    at_s: f64,
}

/// When it was taken, if the meter has no delay; its value; and whether it was an overload.
type Measurement = (Span, f64, bool);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Gauge {
    pub readings: Track,
    open: VecDeque<Measurement>,
    /// Up to the open measurements.
    settled: Option<Rest>,
}

impl Rest {
    fn recovered_until(self, time_s: f64, recovery_s: f64) -> Self {
        let elapsed_s = (time_s - self.at_s).max(0.0);
        let [highest, lowest] = [self.highest, self.lowest]
            .map(|from| LowPass::at(from).update(self.watts, elapsed_s, recovery_s));
        Self { highest, lowest, at_s: time_s, ..self }
    }
}

impl Gauge {
    pub fn estimate(
        &mut self,
        metered: &Metered<'_>,
        (devices, given): (&[Device], &mut Given),
        delay: Span,
        now_s: f64,
    ) -> Rest {
        self.note(metered);
        self.thin_out(devices.len());
        let (mut rest, mut settling) = (self.settled, 0);
        for (place, &(taken, value, is_overload)) in self.open.iter().enumerate() {
            let time = Span { low: taken.low - delay.high, high: taken.high - delay.low };
            let is_old = now_s - taken.high > OPEN_FOR_S;
            let is_crowded_out = place + MOST_OPEN < self.open.len();
            let mut sum = |time, alone| given.sum(devices, metered.shares, time, alone);
            let possible = sum(time, !is_overload && !is_old).plus(Span::at(value));
            // With nothing to go on from, the devices' latest readings are the best guess.
            let before = rest.map(|it| it.recovered_until(taken.high, metered.recovery_s));
            let guess = || value + sum(Span::at(now_s), false).low;
            let watts = possible.nearest(before.map_or_else(guess, |it| it.watts));
            let highest = before.map_or(watts, |it| it.highest.max(watts));
            let lowest = before.map_or(watts, |it| it.lowest.min(watts));
            rest = Some(Rest { watts, highest, lowest, at_s: taken.high });
            let is_known = || {
                is_old || is_crowded_out || devices.iter().all(|it| it.is_known_until(time.high))
            };
            let may_settle = place == settling && place + 1 < self.open.len();
            if self.settled.is_none() || (may_settle && is_known()) {
                (self.settled, settling) = (rest, place + usize::from(may_settle));
            }
        }
        self.open.drain(..settling);
        let value = metered.sample.value;
        let rest =
            rest.unwrap_or(Rest { watts: value, highest: value, lowest: value, at_s: now_s });
        rest.recovered_until(now_s, metered.recovery_s)
    }

    fn note(&mut self, Metered { sample, is_overload, .. }: &Metered<'_>) {
        let (has_changed, at_s) = (self.readings.note(*sample), sample.sampled_s);
        self.readings.forget_before(at_s);
        let pace_s = self.readings.pace_s();
        let taken = match self.open.back_mut() {
            Some((taken, value, overload))
                if has_changed
                    && at_s - taken.low < BETWEEN_MEASUREMENTS_S
                    && (sample.value - *value).abs() < ALIKE_W =>
            {
                (taken.high, *value, *overload) = (at_s, sample.value, *is_overload);
                return;
            }
            Some((taken, _, overload)) if !has_changed => {
                *overload |= is_overload;
                if at_s - taken.high < (REMEASURED * pace_s).max(BETWEEN_MEASUREMENTS_S) {
                    return;
                }
                Span { low: at_s - pace_s, high: at_s }
            }
            _ => Span::at(at_s),
        };
        self.open.push_back((taken, sample.value, *is_overload));
    }

    /// The latest measurement always stays, so nothing is answered later for this.
    fn thin_out(&mut self, devices: usize) {
        let (count, most) = (self.open.len(), (MOST_WORK / devices.max(1)).max(FEWEST_OPEN));
        if most < MOST_OPEN && count >= 3 {
            let gap_s = self.open[count - 2].0.high - self.open[count - 3].0.high;
            if gap_s < OPEN_FOR_S / (most - 1) as f64 {
                self.open.remove(count - 2);
            }
        }
    }

    pub fn oldest_moment_s(&self) -> Option<f64> {
        self.open.iter().map(|(taken, ..)| taken.low).reduce(f64::min)
    }

    pub fn forget_readings(&mut self) {
        self.readings.clear();
        (self.open, self.settled) = (VecDeque::new(), None);
    }
}

/// What the devices may have given at the times asked for in this step. The gauges of one meter
/// mostly ask for the same times, and with many devices that is most of a step's fuel.
#[derive(Clone, Default)]
pub struct Given(Vec<(Question, Vec<(usize, Span)>)>);

/// A time, and whether devices may have moved by themselves.
type Question = (Span, bool);

impl Given {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    fn sum(
        &mut self,
        devices: &[Device],
        shares: &[f64],
        time: Span,
        may_move_alone: bool,
    ) -> Span {
        let question = (time, may_move_alone);
        let place = self.0.iter().position(|(asked, _)| *asked == question).unwrap_or_else(|| {
            let span =
                |(index, it): (usize, &Device)| Some((index, it.span(time, may_move_alone)?));
            self.0.push((question, devices.iter().enumerate().filter_map(span).collect()));
            self.0.len() - 1
        });
        let share = |index: usize| shares.get(index).copied().unwrap_or(1.0);
        self.0[place]
            .1
            .iter()
            .fold(Span::at(0.0), |sum, &(it, span)| sum.plus(span.times(share(it))))
    }
}
