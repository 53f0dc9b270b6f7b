//! The messages that wait: the older on disk, the newer in memory.

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use sitewatt_store::{Backlog, QueuedMessage};

use super::SharedView;

/// How long a message may wait in memory before it is stored. A crash can lose that much.
const STORE_TELEMETRY_AFTER: Duration = Duration::from_secs(60);
const STORE_EVENT_AFTER: Duration = Duration::from_secs(1);
/// More than this goes to disk at once.
const BATCH_BYTES: u64 = 256 << 10;
/// With no disk, more than this is dropped.
const MEMORY_BYTES: u64 = 2 << 20;
const RETRY_DISK: Duration = Duration::from_secs(60);

pub(super) struct Queue {
    /// None while the site has no broker, which leaves the disk as it is.
    pub cap_bytes: Option<u64>,
    folder: PathBuf,
    disk: Option<Backlog>,
    failed: Option<Instant>,
    memory: VecDeque<QueuedMessage>,
    memory_bytes: u64,
    /// For each message in memory, the time by which it must be on disk.
    due: VecDeque<Instant>,
    last_number: u64,
    view: SharedView,
}

impl Queue {
    pub fn open(folder: PathBuf, view: SharedView) -> Self {
        let (memory, due) = Default::default();
        let mut queue = Self {
            cap_bytes: None,
            folder,
            disk: None,
            failed: None,
            memory,
            memory_bytes: 0,
            due,
            last_number: 0,
            view,
        };
        if Backlog::exists(&queue.folder) {
            let opened = queue.open_disk();
            queue.note_disk_error(opened);
        }
        queue.update_view(0);
        queue
    }

    pub fn is_on_disk(&self) -> bool {
        self.disk.is_some()
    }

    pub fn add(&mut self, messages: Vec<QueuedMessage>) {
        for message in messages {
            self.last_number += 1;
            self.memory_bytes += message.bytes();
            let wait = if message.is_event { STORE_EVENT_AFTER } else { STORE_TELEMETRY_AFTER };
            self.due.push_back(Instant::now() + wait);
            self.memory.push_back(QueuedMessage { number: self.last_number, ..message });
        }
        if self.memory_bytes > BATCH_BYTES {
            self.store();
        }
        self.update_view(0);
    }

    pub fn oldest(&mut self, most: usize) -> Vec<QueuedMessage> {
        let stored = self.disk.as_mut().map(|disk| disk.oldest(most));
        let stored =
            stored.and_then(|messages| self.note_disk_error(messages)).filter(|l| !l.is_empty());
        stored.unwrap_or_else(|| self.memory.iter().take(most).cloned().collect())
    }

    /// Removes delivered messages, which may have moved to disk or been dropped meanwhile.
    pub fn remove(&mut self, messages: &[QueuedMessage]) {
        while self.memory.front().is_some_and(|front| messages.contains(front)) {
            self.pop_memory();
        }
        if let Some(disk) = &mut self.disk {
            let removed = messages.iter().try_for_each(|message| disk.remove(message));
            self.note_disk_error(removed);
        }
        if let Some(empty) = self.disk.take_if(|disk| disk.count() == 0) {
            let deleted = empty.delete();
            self.note_disk_error(deleted);
        }
        self.update_view(0);
    }

    pub fn store_if_due(&mut self) {
        let now = Instant::now();
        if self.due.iter().any(|due| *due <= now) {
            self.store();
        }
    }

    /// Moves the memory to disk, and holds the whole within the cap.
    pub fn store(&mut self) {
        let mut dropped = 0;
        let may_retry = self.failed.is_none_or(|then| then.elapsed() > RETRY_DISK);
        let wanted = self.disk.is_some() || (!self.memory.is_empty() && self.cap_bytes != Some(0));
        if may_retry && wanted {
            let written = self.write();
            dropped = self.note_disk_error(written).unwrap_or(0);
        }
        while self.memory_bytes > self.cap_bytes.unwrap_or(MEMORY_BYTES).min(MEMORY_BYTES) {
            self.pop_memory();
            dropped += 1;
        }
        self.update_view(dropped);
    }

    /// Gives the number of messages that were dropped to stay within the cap.
    fn write(&mut self) -> io::Result<u64> {
        self.open_disk()?;
        let Some(disk) = &mut self.disk else { return Ok(0) };
        disk.append(self.memory.make_contiguous())?;
        let dropped = disk.commit(self.cap_bytes.unwrap_or(u64::MAX))?;
        (self.memory, self.due, self.memory_bytes) = Default::default();
        if self.failed.take().is_some() {
            self.view.lock().problem = None;
        }
        Ok(dropped)
    }

    fn open_disk(&mut self) -> io::Result<()> {
        if self.disk.is_some() {
            return Ok(());
        }
        let disk = Backlog::open(&self.folder).map_err(io::Error::other)?;
        if let Some(aside) = disk.set_aside() {
            self.report_problem(format!(
                "the outbox was damaged, and is kept as {}",
                aside.display()
            ));
        }
        // Messages found on disk are older than those in memory, which are numbered after them.
        let oldest = self.memory.front().map_or(self.last_number + 1, |message| message.number);
        let shift = (disk.last_number() + 1).saturating_sub(oldest);
        self.memory.iter_mut().for_each(|message| message.number += shift);
        (self.last_number, self.disk) = (self.last_number + shift, Some(disk));
        Ok(())
    }

    fn pop_memory(&mut self) {
        self.due.pop_front();
        self.memory_bytes -= self.memory.pop_front().map_or(0, |message| message.bytes());
    }

    /// A disk that fails is not used for a while, so that new messages still get through.
    fn note_disk_error<T>(&mut self, outcome: io::Result<T>) -> Option<T> {
        let fail = |error| {
            (self.disk, self.failed) = (None, Some(Instant::now()));
            self.report_problem(format!("messages for the broker wait in memory only: {error}"));
        };
        outcome.map_err(fail).ok()
    }

    fn report_problem(&self, problem: String) {
        let before = self.view.lock().problem.replace(problem.clone());
        if before.as_ref() != Some(&problem) {
            tracing::error!("{problem}");
        }
    }

    fn update_view(&self, dropped: u64) {
        let (count, bytes) = self.disk.as_ref().map_or((0, 0), |disk| (disk.count(), disk.bytes()));
        let mut view = self.view.lock();
        view.waiting_messages = count + self.memory.len() as u64;
        view.stored_bytes = bytes;
        view.dropped_messages += dropped;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_no_disk_the_newest_messages_wait_in_memory() {
        let view = SharedView::default();
        let mut queue = Queue::open("/dev/null/state".into(), view.clone());
        queue.cap_bytes = Some(300);
        let message = QueuedMessage {
            number: 0,
            is_event: false,
            topic: "t".into(),
            payload: "x".repeat(98),
        };
        queue.add(vec![message; 5]);
        queue.store();
        let numbers: Vec<_> = queue.oldest(9).iter().map(|message| message.number).collect();
        assert_eq!((numbers, view.lock().dropped_messages), (vec![3, 4, 5], 2));
        assert!(view.lock().problem.as_ref().unwrap().contains("in memory only"));
    }
}
