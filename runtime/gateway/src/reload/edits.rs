//! Decides when a changed site file is read, and whether what was read counts.
//!
//! An editor may write a file in several pieces, and half a site file can be a valid one. So a file
//! is read only once it has been still, and the result is dropped if it changed meanwhile.

#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use crate::site::SiteFile;
use crate::supervisor::catch_panic;
use crate::watch::Watch;

/// A file counts as saved once it has been still for this long.
const SETTLE: Duration = Duration::from_millis(150);

pub struct Edits {
    pub file: SiteFile,
    /// The files as they were when an edit was last accepted or refused.
    judged: Watch,
    /// The changed files, and when they will have been still for long enough.
    settling: Option<(Watch, Instant)>,
}

#[derive(Debug, PartialEq)]
pub enum Edit<T> {
    Accepted { prepared: T, changed_files: Vec<String> },
    Refused(String),
}

impl<T> Edit<T> {
    /// The alarm that stands after this edit.
    pub fn alarm(&self) -> Option<String> {
        match self {
            Self::Accepted { .. } => None,
            Self::Refused(why) => Some(format!("an edit was refused, and nothing changed: {why}")),
        }
    }
}

impl Edits {
    /// Make it before the file is first read, so that no later change is missed.
    pub fn new(file: SiteFile) -> Self {
        Self { judged: Watch::new(&file), file, settling: None }
    }

    /// How much longer a change that has been noticed must be still.
    pub fn until_settled(&self, now: Instant) -> Option<Duration> {
        self.settling.as_ref().map(|(_, due)| due.saturating_duration_since(now))
    }

    /// `prepare` reads the files and builds the site, or says why it cannot.
    pub fn poll<T>(
        &mut self,
        now: Instant,
        prepare: impl FnOnce(&SiteFile) -> Result<T, String>,
    ) -> Option<Edit<T>> {
        self.settling.take_if(|(watch, _)| watch.is_stale());
        if self.settling.is_none() && self.judged.is_stale() {
            self.settling = Some((Watch::new(&self.file), now + SETTLE));
        }
        let (watch, _) = self.settling.take_if(|(_, due)| now >= *due)?;
        let prepared = catch_panic(|| prepare(&self.file))
            .unwrap_or_else(|why| Err(format!("sitewatt has a bug, and panicked: {why}")));
        (!watch.is_stale()).then(|| self.judge(watch, prepared))
    }

    /// For an edit that the gateway has just saved itself as `text`, and so knows to be whole.
    /// `before` is from before it was prepared. If someone else has changed a file since, this
    /// gives nothing, and [`Self::poll`] finds both changes.
    pub fn accept_own<T>(&mut self, before: &Watch, text: &str, prepared: T) -> Option<Edit<T>> {
        let watch = Watch::new(&self.file);
        let is_ours = std::fs::read(&self.file.path).is_ok_and(|bytes| bytes == text.as_bytes());
        (is_ours && watch.changed_files(before).is_empty()).then(|| self.judge(watch, Ok(prepared)))
    }

    fn judge<T>(&mut self, watch: Watch, prepared: Result<T, String>) -> Edit<T> {
        let changed_files = watch.changed_files(&self.judged);
        (self.judged, self.settling) = (watch, None);
        match prepared {
            Ok(prepared) => Edit::Accepted { prepared, changed_files },
            Err(why) => Edit::Refused(why),
        }
    }
}
