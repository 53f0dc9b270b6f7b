//! The way from a measurement to what the gateway sees, for a device that is seldom or late.
//!
//! The device measures at even intervals, and each measurement arrives one delay later. A meter
//! that measures every 5 s and is 2 s late shows this:
//!
//! | Time | 0 to 7 s | 7 to 12 s | 12 to 17 s |
//! |---|---|---|---|
//! | A poll gets the values of | 0 s | 5 s | 10 s |
//! | A pushing device sends them at | 2 s | 7 s | 12 s |
//!
//! A device that was in service before the run has something to show from the start. So until the
//! first measurement arrives, a poll gets the values of the run's first instant.

use std::collections::VecDeque;

use crate::settings::{Behaviour, MOST_REPORTS_UNDER_WAY};
use crate::time::{Micros, Recurring};

type Readings = Vec<Option<f64>>;

pub(super) struct Reports {
    measurements: Recurring,
    /// False for a device that is only late: it measures all the time.
    pub has_period: bool,
    delay: Micros,
    /// None before the first step.
    measurement_due: Option<Micros>,
    /// The earliest first, each with the time when it arrives.
    under_way: VecDeque<(Micros, Readings)>,
    pub latest: Readings,
}

impl Reports {
    /// None for a device that reports the present whenever it is asked.
    /// One with a `report_every` measures at `anchor`, and at that interval before and after.
    pub fn new(behaviour: &Behaviour, anchor: Micros) -> Option<Self> {
        let (period, delay) = (behaviour.report_every, behaviour.report_delay);
        (period.is_some() || delay > 0).then(|| Self {
            measurements: Recurring { anchor, every: thinned(period.unwrap_or(1), delay) },
            has_period: period.is_some(),
            delay,
            measurement_due: None,
            under_way: VecDeque::new(),
            latest: Vec::new(),
        })
    }

    /// Makes a device that is only late measure just one delay before each poll, and at no other
    /// time. Then each answer is exactly as old as the delay, at the cost of one step.
    pub fn expect_polls(&mut self, polls: Recurring) {
        if !self.has_period {
            let every = thinned(polls.every, self.delay);
            self.measurements = Recurring { anchor: polls.anchor - self.delay, every };
        }
    }

    /// Whether [`Self::add`] is to be called in the step that begins at `time`.
    pub fn wants_measurement(&self, time: Micros) -> bool {
        self.measurement_due.is_none_or(|due| due <= time)
    }

    pub fn add(&mut self, time: Micros, readings: &[Option<f64>]) {
        if self.measurement_due.is_none() {
            self.latest = readings.to_vec();
        }
        if self.measurement_due.unwrap_or(self.measurements.at_or_after(time)) <= time {
            self.under_way.push_back((time + self.delay, readings.to_vec()));
        }
        self.measurement_due = Some(self.measurements.after(time));
    }

    /// Takes in the reports that have arrived by `time`, and says whether there were any.
    pub fn deliver(&mut self, time: Micros) -> bool {
        let arrived = self.under_way.partition_point(|(arrival, _)| *arrival <= time);
        let Some((_, readings)) = self.under_way.drain(..arrived).next_back() else { return false };
        self.latest = readings;
        true
    }

    pub fn arrivals(&self) -> Recurring {
        Recurring { anchor: self.measurements.anchor + self.delay, ..self.measurements }
    }

    /// The first instant after `time` at which a step must begin.
    pub fn next_edge(&self, time: Micros) -> Micros {
        self.measurements.after(time).min(self.arrivals().after(time))
    }
}

/// The shortest multiple of `period` at which not too many reports are under way at once.
fn thinned(period: Micros, delay: Micros) -> Micros {
    period * (1 + (delay - 1).max(0) / (period * MOST_REPORTS_UNDER_WAY))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::SECOND;

    #[test]
    fn a_long_delay_with_quick_polls_takes_bounded_memory() {
        let behaviour = Behaviour { report_delay: 600 * SECOND, ..Behaviour::default() };
        let Some(mut reports) = Reports::new(&behaviour, 0) else { unreachable!() };
        reports.expect_polls(Recurring { anchor: 0, every: 1000 });
        for time in (0..=900 * SECOND).step_by(1000) {
            if reports.wants_measurement(time) {
                reports.add(time, &[Some(time as f64)]);
            }
            reports.deliver(time);
            assert!(reports.under_way.len() <= MOST_REPORTS_UNDER_WAY as usize);
        }
        assert_eq!(reports.latest, [Some((300 * SECOND) as f64)]);
    }
}
