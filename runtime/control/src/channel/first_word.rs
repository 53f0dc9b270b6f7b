//! Tells a reading that has not arrived yet from one that is gone.
//!
//! A channel that had a value before a restart or a stall is *expected* for twice the usual time
//! between its values, but for 10 s at least and 60 s at most. After that it is still *missed* for
//! as long as its last value would have stayed fresh, up to a quarter of an hour.

use serde::{Deserialize, Serialize};

use super::{Cell, ChannelId, Channels};

/// A device must be connected to and surveyed before its first reading.
const SHORTEST_WAIT_S: f64 = 10.0;
const LONGEST_WAIT_S: f64 = 60.0;
const LONGEST_MISS_S: f64 = 900.0;
/// With each value, a longer gap before it counts for this much less.
const GAP_FADES: f64 = 0.9;

/// Whether a channel's owner has said anything of it yet, if only that it has no value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum FirstWord {
    #[default]
    NotYetAwaited,
    AwaitedSince(f64),
    Heard,
    Expected {
        until_s: f64,
        missed_until_s: f64,
    },
}

impl FirstWord {
    pub(super) fn missed_until_s(self) -> f64 {
        match self {
            Self::Expected { missed_until_s, .. } => missed_until_s,
            _ => f64::NEG_INFINITY,
        }
    }
}

impl Cell {
    /// For a value that has just come. The gap across an interruption is not the device's.
    pub(super) fn note_gap(&mut self, sampled_s: f64) {
        if let (Some(before_s), FirstWord::Heard) = (self.confirmed_s, self.first_word) {
            self.gap_s = Some((sampled_s - before_s).max(GAP_FADES * self.gap_s.unwrap_or(0.0)));
        }
    }
}

impl Channels {
    /// Makes a channel absent until its owner's next word, which is awaited as at a first start.
    pub fn forget(&mut self, id: ChannelId) {
        self.withdraw(id);
        self.cells[id.0].first_word = FirstWord::NotYetAwaited;
    }

    pub fn mark_heard(&mut self, id: ChannelId) {
        self.cells[id.0].first_word = FirstWord::Heard;
    }

    pub fn is_heard(&self, id: ChannelId) -> bool {
        self.cells[id.0].first_word == FirstWord::Heard
    }

    pub fn await_unheard(&mut self, now_s: f64) {
        for cell in self.cells.iter_mut().filter(|c| c.first_word == FirstWord::NotYetAwaited) {
            cell.first_word = FirstWord::AwaitedSince(now_s);
        }
    }

    /// For a channel of which nothing is known yet.
    pub fn awaited_since_s(&self, id: ChannelId) -> Option<f64> {
        match self.cells[id.0].first_word {
            FirstWord::AwaitedSince(since_s) => Some(since_s),
            _ => None,
        }
    }

    /// In whole seconds.
    pub fn gap_s(&self, id: ChannelId) -> Option<f64> {
        self.cells[id.0].gap_s.map(f64::ceil)
    }

    pub fn set_gap_s(&mut self, id: ChannelId, gap_s: Option<f64>) {
        self.cells[id.0].gap_s = gap_s;
    }

    /// The channel had a value before an interruption that has ended now. After one that was not
    /// brief, that says little, so it gets only the shortest wait.
    pub fn expect(&mut self, id: ChannelId, now_s: f64, was_brief: bool) {
        let (info, cell) = (&self.infos[id.0], &mut self.cells[id.0]);
        let (wait_s, miss_s) = match cell.gap_s {
            // It is heard as soon as its plugin has stopped waiting.
            _ if !info.is_reading() => (2.0 * LONGEST_WAIT_S, 0.0),
            _ if info.series || !was_brief => (SHORTEST_WAIT_S, 0.0),
            gap_s => {
                let usual_s = gap_s.map_or(info.max_age_s, |gap_s| info.max_age_s.min(2.0 * gap_s));
                (usual_s.clamp(SHORTEST_WAIT_S, LONGEST_WAIT_S), info.max_age_s.min(LONGEST_MISS_S))
            }
        };
        let missed_until_s = now_s + wait_s.max(miss_s);
        cell.first_word = FirstWord::Expected { until_s: now_s + wait_s, missed_until_s };
        self.misses_until_s = self.misses_until_s.max(missed_until_s);
    }

    pub fn is_expected(&self, id: ChannelId, now_s: f64) -> bool {
        matches!(self.cells[id.0].first_word, FirstWord::Expected { until_s, .. } if now_s < until_s)
    }

    /// True too while it is expected.
    pub fn is_missed(&self, id: ChannelId, now_s: f64) -> bool {
        now_s < self.cells[id.0].first_word.missed_until_s()
    }

    pub fn may_miss_any(&self, now_s: f64) -> bool {
        now_s < self.misses_until_s
    }
}
