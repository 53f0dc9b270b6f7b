//! The messages that wait: the older on disk, the newer in memory.

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use sitewatt_store::{Backlog, Letter};

use super::View;

/// How long telemetry, and an event, may be in memory alone. It is what a crash can lose.
const PATIENCE: [Duration; 2] = [Duration::from_secs(60), Duration::from_secs(1)];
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
    memory: VecDeque<Letter>,
    memory_bytes: u64,
    /// When the memory is to be stored, for the sake of each letter.
    due: VecDeque<Instant>,
    last_number: u64,
    view: View,
}

impl Queue {
    pub fn open(folder: PathBuf, view: View) -> Self {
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
            queue.check(opened);
        }
        queue.show(0);
        queue
    }

    pub fn is_on_disk(&self) -> bool {
        self.disk.is_some()
    }

    pub fn add(&mut self, letters: Vec<Letter>) {
        for letter in letters {
            self.last_number += 1;
            self.memory_bytes += letter.bytes();
            self.due.push_back(Instant::now() + PATIENCE[usize::from(letter.is_event)]);
            self.memory.push_back(Letter { number: self.last_number, ..letter });
        }
        if self.memory_bytes > BATCH_BYTES {
            self.store();
        }
        self.show(0);
    }

    pub fn oldest(&mut self, most: usize) -> Vec<Letter> {
        let stored = self.disk.as_mut().map(|disk| disk.oldest(most));
        let stored = stored.and_then(|letters| self.check(letters)).filter(|l| !l.is_empty());
        stored.unwrap_or_else(|| self.memory.iter().take(most).cloned().collect())
    }

    /// They may have gone to disk, or been dropped, since they were taken.
    pub fn remove(&mut self, letters: &[Letter]) {
        while self.memory.front().is_some_and(|front| letters.contains(front)) {
            self.pop_memory();
        }
        if let Some(disk) = &mut self.disk {
            let removed = letters.iter().try_for_each(|letter| disk.remove(letter));
            self.check(removed);
        }
        if let Some(empty) = self.disk.take_if(|disk| disk.count() == 0) {
            let deleted = empty.delete();
            self.check(deleted);
        }
        self.show(0);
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
        let rested = self.failed.is_none_or(|then| then.elapsed() > RETRY_DISK);
        let wanted = self.disk.is_some() || (!self.memory.is_empty() && self.cap_bytes != Some(0));
        if rested && wanted {
            let written = self.write();
            dropped = self.check(written).unwrap_or(0);
        }
        while self.memory_bytes > self.cap_bytes.unwrap_or(MEMORY_BYTES).min(MEMORY_BYTES) {
            self.pop_memory();
            dropped += 1;
        }
        self.show(dropped);
    }

    /// Says how many the cap has dropped.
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
            self.complain(format!("the outbox was damaged, and is kept as {}", aside.display()));
        }
        // What is found there is older than all in memory.
        let oldest = self.memory.front().map_or(self.last_number + 1, |letter| letter.number);
        let shift = (disk.last_number() + 1).saturating_sub(oldest);
        self.memory.iter_mut().for_each(|letter| letter.number += shift);
        (self.last_number, self.disk) = (self.last_number + shift, Some(disk));
        Ok(())
    }

    fn pop_memory(&mut self) {
        self.due.pop_front();
        self.memory_bytes -= self.memory.pop_front().map_or(0, |letter| letter.bytes());
    }

    /// A disk that fails is let go of for a while, so that new messages still get through.
    fn check<T>(&mut self, outcome: io::Result<T>) -> Option<T> {
        let fail = |error| {
            (self.disk, self.failed) = (None, Some(Instant::now()));
            self.complain(format!("messages for the broker wait in memory only: {error}"));
        };
        outcome.map_err(fail).ok()
    }

    fn complain(&self, problem: String) {
        let before = self.view.lock().problem.replace(problem.clone());
        if before.as_ref() != Some(&problem) {
            tracing::error!("{problem}");
        }
    }

    fn show(&self, dropped: u64) {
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
        let view = View::default();
        let mut queue = Queue::open("/dev/null/state".into(), view.clone());
        queue.cap_bytes = Some(300);
        let letter =
            Letter { number: 0, is_event: false, topic: "t".into(), payload: "x".repeat(98) };
        queue.add(vec![letter; 5]);
        queue.store();
        let numbers: Vec<_> = queue.oldest(9).iter().map(|letter| letter.number).collect();
        assert_eq!((numbers, view.lock().dropped_messages), (vec![3, 4, 5], 2));
        assert!(view.lock().problem.as_ref().unwrap().contains("in memory only"));
    }
}
