//! Messages that wait for the broker, in a sled database of their own.
//!
//! They are stored in compressed bundles, since telemetry repeats itself. sled never shrinks, so
//! the database is deleted whenever it is empty.

mod bundle;

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};

use self::bundle::{BundleLabel, PREFIXES};
use crate::Error;
use crate::database::{Database, capacity, catch_sled_panic};

const NAME: &str = "outbox";

/// One message. Numbers rise in the order in which messages were made.
#[derive(Clone, Debug, PartialEq)]
pub struct QueuedMessage {
    pub number: u64,
    pub is_event: bool,
    /// The part of the topic that follows `sitewatt/<site id>/`.
    pub topic: String,
    pub payload: String,
}

impl QueuedMessage {
    pub fn bytes(&self) -> u64 {
        (self.topic.len() + self.payload.len()) as u64
    }
}

pub struct Backlog {
    database: Database,
    set_aside: Option<PathBuf>,
    /// One lane for telemetry, and one for events.
    lanes: [Lane; 2],
    last_number: u64,
}

#[derive(Default)]
struct Lane {
    bytes: u64,
    count: u64,
    /// The oldest bundle once it is unpacked, and those of its messages that are left.
    head: Option<(BundleLabel, VecDeque<QueuedMessage>)>,
}

impl Backlog {
    /// Whether there is one in a state folder.
    pub fn exists(folder: &Path) -> bool {
        folder.join(NAME).exists()
    }

    /// Reads all of it. The folder must be claimed by a [`crate::Store`].
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let (home, mut set_aside) = (folder.join(NAME), None);
        let opened = catch_sled_panic(|| {
            let database = Database::open(&home, &mut set_aside)?;
            let bundles = PREFIXES.map(|prefix| database.scan(&[prefix]));
            let mut backlog = Self { database, set_aside, lanes: <_>::default(), last_number: 0 };
            for entry in bundles.into_iter().flatten() {
                let (key, packed) = entry?;
                backlog.count_in(BundleLabel::of_key(&key)?, &packed);
            }
            Ok(backlog)
        });
        opened.map_err(Error::disk(&home))
    }

    pub fn set_aside(&self) -> Option<&Path> {
        self.set_aside.as_deref()
    }

    pub fn count(&self) -> u64 {
        self.lanes.iter().map(|lane| lane.count).sum()
    }

    /// The size of the messages after compression.
    pub fn bytes(&self) -> u64 {
        self.lanes.iter().map(|lane| lane.bytes).sum()
    }

    pub fn last_number(&self) -> u64 {
        self.last_number
    }

    /// The messages must be newer than all that it holds. They are safe from the next commit on.
    pub fn append(&mut self, messages: &[QueuedMessage]) -> io::Result<()> {
        for is_event in [false, true] {
            let mut alike =
                messages.iter().filter(|message| message.is_event == is_event).peekable();
            while let Some((label, packed)) = bundle::pack(&mut alike)? {
                self.database.insert(&label.key(), &packed)?;
                self.count_in(label, &packed);
            }
        }
        Ok(())
    }

    /// The oldest messages, in order. At the end of a bundle they may be fewer than there are.
    pub fn oldest(&mut self, most: usize) -> io::Result<Vec<QueuedMessage>> {
        let (mut messages, mut unpacked_to) = (Vec::new(), u64::MAX);
        for lane in 0..PREFIXES.len() {
            let count = self.lanes[lane].count;
            let Some((label, left)) = self.head(lane)? else { continue };
            messages.extend(left.iter().take(most).cloned());
            if count > left.len() as u64 {
                unpacked_to = unpacked_to.min(label.last_number);
            }
        }
        messages.retain(|message| message.number <= unpacked_to);
        messages.sort_by_key(|message| message.number);
        messages.truncate(most);
        Ok(messages)
    }

    /// Does nothing unless the message is the oldest of its kind.
    pub fn remove(&mut self, message: &QueuedMessage) -> io::Result<()> {
        let lane = usize::from(message.is_event);
        let Some((_, left)) = self.head(lane)? else { return Ok(()) };
        if left.pop_front_if(|oldest| oldest.number == message.number).is_some() {
            let was_last = left.is_empty();
            self.lanes[lane].count -= 1;
            if was_last {
                self.take_head(lane)?;
            }
        }
        Ok(())
    }

    /// Holds the files within a cap, and returns once all would survive a power cut. Says how many
    /// messages the cap has dropped.
    pub fn commit(&mut self, cap_bytes: u64) -> io::Result<u64> {
        catch_sled_panic(|| {
            let dropped = self.trim(capacity(cap_bytes))?;
            (0..PREFIXES.len()).try_for_each(|lane| self.repack_head(lane))?;
            self.database.commit(sled::Batch::default())?;
            self.database.hold_within(cap_bytes).map(|()| dropped)
        })
    }

    pub fn delete(self) -> io::Result<()> {
        self.database.delete()
    }

    fn count_in(&mut self, label: BundleLabel, packed: &[u8]) {
        let lane = &mut self.lanes[usize::from(label.is_event)];
        lane.bytes += packed.len() as u64;
        lane.count += u64::from(label.count);
        self.last_number = self.last_number.max(label.last_number);
    }

    fn head(
        &mut self,
        lane: usize,
    ) -> io::Result<Option<&mut (BundleLabel, VecDeque<QueuedMessage>)>> {
        if self.lanes[lane].head.is_none()
            && let Some((key, packed)) = self.database.scan(&[PREFIXES[lane]]).next().transpose()?
        {
            let label = BundleLabel::of_key(&key)?;
            self.lanes[lane].head = Some((label, bundle::unpack(label, &packed)?));
        }
        Ok(self.lanes[lane].head.as_mut())
    }

    /// Removes the unpacked bundle, and gives the messages that were left in it.
    fn take_head(&mut self, lane: usize) -> io::Result<VecDeque<QueuedMessage>> {
        let lane = &mut self.lanes[lane];
        let Some((label, left)) = lane.head.take() else { return Ok(VecDeque::new()) };
        lane.bytes -= self.database.remove(&label.key())?.map_or(0, |packed| packed.len() as u64);
        lane.count -= left.len() as u64;
        Ok(left)
    }

    /// Stores what is left of the oldest bundle, so that a restart does not send the rest again.
    fn repack_head(&mut self, lane: usize) -> io::Result<()> {
        let is_begun = |(label, left): &(BundleLabel, VecDeque<_>)| left.len() < label.count.into();
        if !self.lanes[lane].head.as_ref().is_some_and(is_begun) {
            return Ok(());
        }
        let left = self.take_head(lane)?;
        self.append(&Vec::from(left))
    }

    /// Drops the oldest telemetry, or the oldest events while they fill more than half of the room.
    fn trim(&mut self, room_bytes: u64) -> io::Result<u64> {
        let before = self.count();
        while self.bytes() > room_bytes {
            let lane = usize::from(self.lanes[1].bytes > room_bytes / 2);
            if self.head(lane)?.is_none() {
                break;
            }
            self.take_head(lane)?;
        }
        Ok(before - self.count())
    }
}
