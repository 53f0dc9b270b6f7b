//! The recent values of one channel, and when each may have been true.
//!
//! A device that measures every 10 s and is polled every second gives each value ten times. So a
//! repeated value is no news, and a new one may be as old as the device's own pace.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Sample;

use crate::span::Span;

/// Until a device has been seen to be quicker.
const SLOWEST_PACE_S: f64 = 10.0;
/// Values that come closer together share a mark, which bounds memory and fuel.
const MARK_S: f64 = 0.45;
const MOST_MARKS: usize = 128;

/// When the values of a mark may first have been true, when they first showed, and those values.
type Mark = (f64, f64, Span);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Track {
    marks: VecDeque<Mark>,
    pub latest: Option<Latest>,
    /// The shortest time that has been seen between two changes.
    pace_s: Option<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Latest {
    pub value: f64,
    /// The value before it was true until then at least.
    pub earliest_s: f64,
    pub since_s: f64,
    pub seen_s: f64,
}

impl Track {
    pub fn pace_s(&self) -> f64 {
        self.pace_s.unwrap_or(SLOWEST_PACE_S)
    }

    /// Says whether the value has changed.
    pub fn note(&mut self, Sample { value, sampled_s }: Sample) -> bool {
        let mut earliest_s = sampled_s;
        if let Some(last) = &mut self.latest {
            if last.value == value {
                last.seen_s = sampled_s;
                return false;
            }
            // The first value was no change, so it tells nothing of the pace.
            let gap_s =
                if last.earliest_s < last.since_s { sampled_s - last.since_s } else { f64::MAX };
            let pace_s = self.pace_s.unwrap_or(SLOWEST_PACE_S).min(gap_s.max(0.0));
            self.pace_s = Some(pace_s);
            earliest_s = last.seen_s.min(sampled_s - pace_s);
        }
        let before = self.latest.replace(Latest {
            value,
            earliest_s,
            since_s: sampled_s,
            seen_s: sampled_s,
        });
        match self.marks.back_mut() {
            Some((_, since_s, span)) if sampled_s - *since_s < MARK_S => {
                *span = span.with(Span::at(value));
            }
            last => {
                // A mark of several values ends with the last of them.
                let is_mixed = last.is_some_and(|(.., span)| span.width() > 0.0);
                let held = before.filter(|it| is_mixed && sampled_s - it.since_s > MARK_S);
                self.marks.extend(held.map(|it| (it.since_s, it.since_s, Span::at(it.value))));
                self.marks.push_back((earliest_s, sampled_s, Span::at(value)));
            }
        }
        true
    }

    /// All that it may have been during `time`.
    pub fn span(&self, time: Span) -> Option<Span> {
        let latest = self.latest?;
        if latest.since_s <= time.low {
            return Some(Span::at(latest.value));
        }
        let first = self.marks.partition_point(|(_, since_s, _)| *since_s <= time.low).max(1) - 1;
        let later =
            self.marks.range(first + 1..).take_while(|(earliest_s, ..)| *earliest_s < time.high);
        Some(later.fold(self.marks[first].2, |all, (.., span)| all.with(*span)))
    }

    /// Keeps the value that stood at `time_s`, and all later ones.
    pub fn forget_before(&mut self, time_s: f64) {
        while self.marks.len() > MOST_MARKS || self.marks.get(1).is_some_and(|it| it.1 <= time_s) {
            self.marks.pop_front();
        }
    }

    pub fn clear(&mut self) {
        (self.marks, self.latest) = (VecDeque::new(), None);
    }
}
