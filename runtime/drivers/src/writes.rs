//! The writes that the engine hands to one driver.

use std::sync::Arc;

use sitewatt_control::{Write, WriteOutcome};
use tokio::sync::{Mutex, mpsc};

use crate::Reporter;

/// They come one at a time: the next only once the last is answered. It outlives a restart of the
/// driver's work.
#[derive(Clone)]
pub struct Writes(Arc<Mutex<mpsc::UnboundedReceiver<PendingWrite>>>);

/// A write that awaits its answer. Dropping it answers that its fate is not known.
pub struct PendingWrite {
    pub write: Write,
    reporter: Option<Reporter>,
}

impl Writes {
    pub(crate) fn new() -> (mpsc::UnboundedSender<PendingWrite>, Self) {
        let (sender, receiver) = mpsc::unbounded_channel();
        (sender, Self(Arc::new(Mutex::new(receiver))))
    }

    /// Cancelling this loses no write.
    pub async fn next(&self) -> PendingWrite {
        match self.0.lock().await.recv().await {
            Some(pending) => pending,
            None => std::future::pending().await,
        }
    }

    /// For a device that cannot be reached. Only the parking of one is still tried.
    pub async fn refuse_all(&self, why: &str) {
        loop {
            self.next().await.answer(WriteOutcome::Refused(why.to_owned()));
        }
    }
}

impl PendingWrite {
    pub(crate) fn new(write: Write, reporter: Reporter) -> Self {
        Self { write, reporter: Some(reporter) }
    }

    pub fn answer(mut self, outcome: WriteOutcome) {
        if let Some(reporter) = self.reporter.take() {
            reporter.written(outcome);
        }
    }
}

impl Drop for PendingWrite {
    fn drop(&mut self) {
        if let Some(reporter) = self.reporter.take() {
            reporter.written(WriteOutcome::Uncertain("the write was cut short".to_owned()));
        }
    }
}
