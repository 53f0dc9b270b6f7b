//! Whose request goes next.
//!
//! Units that answer come first: their writes, then their reads, each in order of arrival. A unit
//! that left its last request unanswered is doubted. Doubted units take turns at the time that is
//! left over, and after each try that fails the link belongs to the others for a while.

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use super::{Call, Error};

/// A set-point that changes faster than a slow device answers must not shut out the polls.
const MAX_WRITES_IN_A_ROW: u32 = 4;
/// Enough for one poll of a meter.
const VITAL_REQUESTS: u32 = 4;
/// A driver needs a moment between two requests of one poll, which does not make the link idle.
const IDLE_AFTER: Duration = Duration::from_millis(5);
/// After a failed try, doubted units pause for so many times as long as it held the link.
const PAUSE_FACTOR: u32 = 3;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// On a link that is never idle, a doubted unit is tried this long after the pause.
const DEFERRAL_FOR_READS: Duration = Duration::from_secs(1);
/// Longer than a stop, whose writes are the devices' fallbacks.
const DEFERRAL_FOR_WRITES: Duration = Duration::from_secs(5);
/// A vital unit is not doubted over so few misses, which may be its neighbours' fault.
const VITAL_MISSES: u32 = 3;
/// A unit that has not been heard for this long may have been removed from the site.
const REMEMBERED: Duration = Duration::from_secs(30);

pub(super) struct Job {
    pub call: Call,
    pub queued: Instant,
    /// Whether an earlier try has left, even one that does not count.
    pub was_sent: bool,
    /// Set once the job is on its second try.
    pub first_try: Option<FailedTry>,
}

pub(super) struct FailedTry {
    pub error: Error,
    pub at: Instant,
    /// How long after another unit's unanswered request it had been sent, if there was one.
    pub behind: Option<Duration>,
}

#[derive(Clone, Copy)]
enum Standing {
    Answered(Instant),
    /// So many tries in a row, the last at this time.
    Missed(u32, Instant),
}

#[derive(Default)]
pub(super) struct Turns {
    waiting: VecDeque<Job>,
    units: HashMap<u8, Standing>,
    writes_in_a_row: u32,
    /// How many requests of vital units may still go ahead of all others.
    vital_requests: u32,
    last_answer: Option<Instant>,
    pause_until: Option<Instant>,
}

impl Job {
    /// A second try is not waited for without end, or a silent unit would be reported very late.
    fn gives_up_at(&self) -> Option<Instant> {
        let FailedTry { error: Error::Timeout(timeout), at, .. } = self.first_try.as_ref()? else {
            return None;
        };
        Some(*at + 2 * *timeout)
    }
}

impl Turns {
    pub fn add(&mut self, call: Call, now: Instant) {
        self.waiting.push_back(Job { call, queued: now, was_sent: false, first_try: None });
    }

    /// It goes to the front, so that no later write to its unit can overtake it.
    pub fn put_back(&mut self, job: Job) {
        self.waiting.push_front(Job { was_sent: true, ..job });
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Ends the jobs for which `verdict` has an error.
    pub fn fail(&mut self, verdict: impl Fn(&Job) -> Option<Error>) {
        for job in std::mem::take(&mut self.waiting) {
            match verdict(&job) {
                Some(error) => job.call.finish(Err(error)),
                None => self.waiting.push_back(job),
            }
        }
    }

    /// Ends what no caller waits for any more, and second tries that found no room.
    pub fn expire(&mut self, now: Instant) {
        let over =
            |job: &Job| job.call.reply.is_closed() || job.gives_up_at().is_some_and(|at| at <= now);
        if self.waiting.iter().any(over) {
            self.fail(|job| over(job).then_some(Error::Timeout(job.call.timeout)));
        }
    }

    /// The place and the job that should go next, of those that `can_go`.
    pub fn next(&self, now: Instant, can_go: impl Fn(&Job) -> bool) -> Option<(usize, &Job)> {
        let ready = || self.waiting.iter().enumerate().filter(|(_, job)| can_go(job));
        let trusted = ready().filter(|(_, job)| !self.doubts(&job.call));
        let trusted = trusted.min_by_key(|(_, Job { call, .. })| {
            let goes_ahead = call.vital && self.vital_requests > 0;
            let wants_write = self.writes_in_a_row < MAX_WRITES_IN_A_ROW;
            (!goes_ahead, call.pdu.is_write() != wants_write)
        });
        // One miss may be chance, so those units go before the ones that are long silent.
        let doubted = ready().filter(|(_, job)| self.doubts(&job.call));
        let Some(doubted) = doubted.min_by_key(|(_, job)| self.misses(job.call.unit) > 1) else {
            return trusted;
        };
        let due = self.due(doubted.1);
        let idle = trusted.is_none() && self.last_answer.is_none_or(|at| at + IDLE_AFTER <= now);
        let nobody_to_spare = trusted.is_none() && !self.has_healthy_unit(now);
        let writing = ready().any(|(_, job)| job.call.pdu.is_write() && !self.doubts(&job.call));
        let overdue = due + if writing { DEFERRAL_FOR_WRITES } else { DEFERRAL_FOR_READS } <= now;
        let goes = nobody_to_spare || (idle && due <= now) || overdue;
        if goes { Some(doubted) } else { trusted }
    }

    fn due(&self, doubted: &Job) -> Instant {
        let missed = match self.units.get(&doubted.call.unit) {
            Some(Standing::Missed(_, at)) => Some(*at),
            _ => None,
        };
        [missed, self.pause_until].into_iter().flatten().fold(doubted.queued, Instant::max)
    }

    pub fn take(&mut self, place: usize) -> Option<Job> {
        let job = self.waiting.remove(place)?;
        let overtakes =
            job.call.pdu.is_write() && self.waiting.iter().any(|job| !job.call.pdu.is_write());
        self.writes_in_a_row = if overtakes { self.writes_in_a_row.saturating_add(1) } else { 0 };
        self.vital_requests = self.vital_requests.saturating_sub(job.call.vital.into());
        Some(job)
    }

    pub fn doubts(&self, call: &Call) -> bool {
        self.misses(call.unit) > if call.vital { VITAL_MISSES } else { 0 }
    }

    pub fn misses(&self, unit: u8) -> u32 {
        if let Some(Standing::Missed(count, _)) = self.units.get(&unit) { *count } else { 0 }
    }

    pub fn has_healthy_unit(&self, now: Instant) -> bool {
        let healthy =
            |unit: &Standing| matches!(unit, Standing::Answered(at) if now < *at + REMEMBERED);
        self.units.values().any(healthy)
    }

    pub fn answered(&mut self, unit: u8, now: Instant) {
        if self.misses(unit) > 0 {
            // The try cost nothing, and others may have come back with this unit.
            self.pause_until = Some(now);
        }
        self.units.insert(unit, Standing::Answered(now));
        self.last_answer = Some(now);
    }

    pub fn missed(&mut self, unit: u8, count: u32, now: Instant) {
        self.units.insert(unit, Standing::Missed(self.misses(unit).saturating_add(count), now));
        self.let_vital_units_ahead();
    }

    /// Where one unit has gone silent, many may have, and it takes time to find out which.
    pub fn let_vital_units_ahead(&mut self) {
        self.vital_requests = VITAL_REQUESTS;
    }

    /// Keeps doubted units off the link after one of them has held it for `held`, up to `until`.
    pub fn pause_doubted(&mut self, held: Duration, until: Instant) {
        self.pause_until = Some(until + LONGEST_PAUSE.min(PAUSE_FACTOR * held));
    }

    /// The times at which `next` or `expire` may come to another result.
    pub fn deadlines(&self) -> impl Iterator<Item = Instant> {
        let doubted = self.waiting.iter().filter(|job| self.doubts(&job.call));
        let idle = self.last_answer.map(|at| at + IDLE_AFTER);
        let turns = doubted.flat_map(move |job| [Some(self.due(job)), idle]).flatten();
        turns.chain(self.waiting.iter().filter_map(Job::gives_up_at))
    }
}
