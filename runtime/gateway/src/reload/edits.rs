//! Decides when a changed site file is read, and whether what was read counts.
//!
//! An editor may write a file in several pieces, and half a site file can be a valid one. So a file
//! is read only once it has been still, and the result is dropped if it changed meanwhile. One that
//! has lost its end must be still for longer.

#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use sitewatt_config::{Source, is_cut_from};

use crate::last_good::{Captured, LastGood};
use crate::services::Services;
use crate::site::SiteFile;
use crate::supervisor::catch_panic;
use crate::watch::Watch;

/// A file counts as saved once it has been still for this long.
const SETTLE: Duration = Duration::from_millis(150);
const SETTLE_WHEN_CUT: Duration = Duration::from_secs(2);

pub struct Edits {
    pub file: SiteFile,
    /// The files as they were when an edit was last accepted or refused.
    judged: Watch,
    /// The site file's text when an edit was last accepted.
    accepted: Option<String>,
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
        let judged = Watch::new(&file);
        Self { accepted: judged.text.clone(), judged, file, settling: None }
    }

    /// `source` is what has just been accepted. It is not kept if one of its files has changed.
    pub fn keep_as_last_good(&self, source: &Source, last_good: &LastGood, services: &Services) {
        let captured = Captured::of(source);
        if !self.judged.is_stale() {
            last_good.keep_later(captured, &services.files, &services.supervisor);
        }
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
            let watch = Watch::new(&self.file);
            let texts = watch.text.as_ref().zip(self.accepted.as_ref());
            let is_cut = texts.is_some_and(|(new, old)| is_cut_from(new, old));
            self.settling = Some((watch, now + if is_cut { SETTLE_WHEN_CUT } else { SETTLE }));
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
        if prepared.is_ok() {
            self.accepted.clone_from(&watch.text);
        }
        (self.judged, self.settling) = (watch, None);
        match prepared {
            Ok(prepared) => Edit::Accepted { prepared, changed_files },
            Err(why) => Edit::Refused(why),
        }
    }
}
