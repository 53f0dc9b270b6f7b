//! How long a thread has been at one piece of work.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

#[derive(Clone)]
pub struct Activity(Arc<Mutex<Progress>>);

struct Progress {
    patience: Duration,
    alarm: String,
    busy_since: Option<Instant>,
    is_raised: bool,
}

impl Activity {
    pub(super) fn new(patience: Duration, alarm: String) -> Self {
        Self(Arc::new(Mutex::new(Progress { patience, alarm, busy_since: None, is_raised: false })))
    }

    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.progress().busy_since = Some(Instant::now());
        let result = work();
        self.progress().busy_since = None;
        result
    }

    /// Gives the alarm's message, or that it has none, if that has changed since the last call.
    pub(super) fn new_verdict(&self, now: Instant) -> Option<Option<String>> {
        let mut progress = self.progress();
        let is_hung = progress.busy_since.is_some_and(|since| now >= since + progress.patience);
        let has_changed = std::mem::replace(&mut progress.is_raised, is_hung) != is_hung;
        has_changed.then(|| is_hung.then(|| progress.alarm.clone()))
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
