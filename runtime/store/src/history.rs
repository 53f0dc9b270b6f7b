//! Every channel's past, as means over the minutes and quarter-hours of the calendar.
//!
//! Minutes wait in memory and are written a few at a time. With no disk, or no calendar to date
//! them by, the last day's stay there.

mod row;
#[cfg(test)]
mod tests;
mod tiers;

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::row::Mean;
use self::row::Row;
use self::tiers::{Tier, Tiers};
use crate::Error;
use crate::database::catch_sled_panic;

pub const MINUTE_S: u64 = 60;
pub const QUARTER_S: u64 = 900;
/// Minutes are written when the calendar reaches a multiple of this. It is what a crash can lose.
const BATCH_S: u64 = 300;
const MOST_WAITING: usize = 1440;

/// The means of a minute, or of the part of it for which the gateway ran.
#[derive(Debug, Clone)]
pub struct Minute {
    /// Unix time if `started_unix_s` is known, and else uptime.
    pub start_s: u64,
    /// When the gateway started, by today's calendar.
    pub started_unix_s: Option<u64>,
    pub samples: u16,
    pub names: Arc<[String]>,
    /// One for each name; NaN for none.
    pub means: Vec<f32>,
}

#[derive(Debug, Clone)]
pub struct Query {
    pub names: Vec<String>,
    /// A whole number of steps, each a whole number of minutes.
    pub span_s: Range<u64>,
    pub step_s: u64,
    /// The minute that is still filling.
    pub newest: Option<Minute>,
}

/// For each name a mean for each step, or None if it has no history at all.
pub type Columns = Vec<Option<Vec<Option<f32>>>>;

pub struct History {
    home: PathBuf,
    cap_bytes: u64,
    /// None until it is needed, and again after a failure.
    disk: Option<Tiers>,
    waiting: VecDeque<Minute>,
    set_aside: Option<PathBuf>,
    problem: Option<Error>,
}

impl Minute {
    fn values(&self) -> impl Iterator<Item = (&String, f32)> {
        self.names.iter().zip(self.means.iter().copied()).filter(|(_, mean)| mean.is_finite())
    }
}

impl History {
    /// The folder must be claimed by a [`crate::Store`]. A cap of 0 leaves the disk as it is.
    pub fn open(folder: &Path, cap_bytes: u64) -> Self {
        let (home, waiting) = (folder.join("history"), VecDeque::new());
        let mut history =
            Self { home, cap_bytes, disk: None, waiting, set_aside: None, problem: None };
        if history.home.exists() {
            history.with_disk(|_, _| Ok(()));
        }
        history
    }

    /// It takes effect at the next write.
    pub fn set_cap(&mut self, cap_bytes: u64) {
        self.cap_bytes = cap_bytes;
        if cap_bytes == 0 {
            (self.disk, self.problem) = (None, None);
        }
    }

    /// Where a damaged database was moved to, if one was found.
    pub fn set_aside(&self) -> Option<&Path> {
        self.set_aside.as_deref()
    }

    /// Why the disk failed when it was last tried.
    pub fn problem(&self) -> Option<&Error> {
        self.problem.as_ref()
    }

    pub fn add(&mut self, minute: Minute) {
        self.date_waiting(minute.started_unix_s);
        let ends_batch = (minute.start_s + MINUTE_S).is_multiple_of(BATCH_S);
        if self.waiting.len() == MOST_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(minute);
        if ends_batch {
            self.write();
        }
    }

    /// Dates the minutes from before the calendar was set.
    fn date_waiting(&mut self, started_unix_s: Option<u64>) {
        let Some(started_s) = started_unix_s else { return };
        for early in self.waiting.iter_mut().filter(|early| early.started_unix_s.is_none()) {
            early.start_s = (early.start_s + started_s) / MINUTE_S * MINUTE_S;
            early.started_unix_s = started_unix_s;
        }
    }

    /// Writes the minutes that wait, unless they cannot be dated.
    pub fn write(&mut self) {
        let dated = self.waiting.back().filter(|newest| newest.started_unix_s.is_some());
        let Some(now_s) = dated.map(|newest| newest.start_s) else { return };
        let cap_bytes = self.cap_bytes;
        let written = self.with_disk(|disk, waiting| {
            let mut quarters = BTreeSet::new();
            for minute in waiting {
                let mut means = Vec::new();
                for (name, mean) in minute.values() {
                    means.extend(disk.column(name)?.map(|column| (column, mean)));
                }
                means.sort_by_key(|&(column, _)| column);
                disk.put_minute(minute.start_s, Row { samples: minute.samples, means })?;
                quarters.insert(minute.start_s / QUARTER_S * QUARTER_S);
            }
            quarters.into_iter().try_for_each(|start_s| disk.sum_up_quarter(start_s))?;
            disk.commit(now_s, cap_bytes)
        });
        if written.is_some() {
            self.waiting = VecDeque::new();
        }
    }

    /// While the disk fails, this gives what is in memory.
    pub fn read(&mut self, query: &Query) -> Columns {
        self.date_waiting(query.newest.as_ref().and_then(|newest| newest.started_unix_s));
        let Query { names, span_s, step_s, newest } = query;
        let empty = || vec![Mean::default(); ((span_s.end - span_s.start) / step_s) as usize];
        let step = |start_s: u64| ((start_s - span_s.start) / step_s) as usize;
        let tier = if step_s.is_multiple_of(QUARTER_S) { Tier::Quarters } else { Tier::Minutes };
        let stored = |disk: &mut Tiers, _: &VecDeque<Minute>| {
            let at = |name| disk.names.iter().position(|known| known == name);
            let mut found: Vec<_> = names.iter().map(|name| Some((at(name)?, empty()))).collect();
            for row in disk.rows(tier, span_s.clone()) {
                let (start_s, Row { samples, means }) = row?;
                for (column, steps) in found.iter_mut().flatten() {
                    if let Ok(index) = means.binary_search_by_key(column, |mean| mean.0.into()) {
                        steps[step(start_s)].add(means[index].1.into(), samples);
                    }
                }
            }
            Ok(found.into_iter().map(|found| Some(found?.1)).collect())
        };
        let stored = (self.home.exists() && self.problem.is_none()).then(|| self.with_disk(stored));
        let mut columns: Vec<_> = stored.flatten().unwrap_or_else(|| vec![None; names.len()]);
        for minute in self.waiting.iter().chain(newest).filter(|m| span_s.contains(&m.start_s)) {
            for (name, mean) in minute.values() {
                if let Some(index) = names.iter().position(|wanted| wanted == name) {
                    let steps = columns[index].get_or_insert_with(empty);
                    steps[step(minute.start_s)].add(mean.into(), minute.samples);
                }
            }
        }
        columns
            .into_iter()
            .map(|steps| Some(steps?.into_iter().map(Mean::value).collect()))
            .collect()
    }

    fn with_disk<T>(
        &mut self,
        work: impl FnOnce(&mut Tiers, &VecDeque<Minute>) -> io::Result<T>,
    ) -> Option<T> {
        if self.cap_bytes == 0 {
            return None;
        }
        self.problem = None;
        let done = catch_sled_panic(|| {
            let open = self.disk.take();
            let mut disk = open.map_or_else(|| Tiers::open(&self.home, &mut self.set_aside), Ok)?;
            let outcome = work(&mut disk, &self.waiting)?;
            self.disk = Some(disk);
            Ok(outcome)
        });
        done.map_err(|why| self.problem = Some(Error::disk(&self.home)(why))).ok()
    }
}
