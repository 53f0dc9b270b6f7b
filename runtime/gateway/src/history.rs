//! Keeps the history from a thread of its own, so that a long read delays no save of a decision.

use std::io;
use std::path::Path;
use std::time::Instant;

use sitewatt_store::History;
use sitewatt_store::history::{Columns, Minute, Query};
use sitewatt_web::Archive;
use tokio::sync::oneshot;

use crate::disk::DiskWorker;
use crate::store::DatabaseAlarms;
use crate::supervisor::Supervisor;

#[derive(Clone)]
pub struct HistoryHandle(DiskWorker<(History, DatabaseAlarms)>);

impl HistoryHandle {
    /// The state folder must be this gateway's already.
    pub fn open(folder: &Path, cap_bytes: u64, supervisor: &Supervisor) -> io::Result<Self> {
        let (folder, alarms) = (folder.to_owned(), DatabaseAlarms::new("history", supervisor));
        let open = move || (History::open(&folder, cap_bytes), alarms);
        let handle = Self(DiskWorker::spawn("history", "the history", supervisor, open)?);
        handle.post(|_| {});
        Ok(handle)
    }

    pub fn set_cap(&self, bytes: u64) {
        self.post(move |history| history.set_cap(bytes));
    }

    /// Writes what is left, waiting until `deadline` at most.
    pub fn close(&self, deadline: Instant) {
        self.post(|history| history.write());
        self.0.post(|(_, alarms)| alarms.log());
        self.0.finish(deadline);
    }

    fn post(&self, job: impl FnOnce(&mut History) + Send + 'static) {
        self.0.post(|(history, alarms)| {
            job(history);
            let unusable = history.problem().map(|why| format!("history is not kept: {why}"));
            alarms.update(unusable, history.set_aside());
        });
    }
}

impl Archive for HistoryHandle {
    fn add(&self, minute: Minute) {
        self.post(|history| {
            history.add(minute);
            // Here, since this comes once a minute whatever the settings.
            crate::allocator::trim();
        });
    }

    fn read(&self, query: Query, reply: oneshot::Sender<Columns>) {
        self.post(move |history| {
            if !reply.is_closed() {
                let _ = reply.send(history.read(&query));
            }
        });
    }
}
