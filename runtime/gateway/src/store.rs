//! Keeps plugin state and what is in force. Control goes on whatever the disk does.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use sitewatt_control::{InForce, SavedState};
use sitewatt_store::{Contents, Error, Stamp, StateKey, Store};
use tokio::sync::oneshot;

use crate::command::Alarm;
use crate::disk::DiskWorker;
use crate::supervisor::Supervisor;

/// What is new. The rest stays as it was saved.
#[derive(Default)]
pub struct News {
    pub states: Vec<SavedState>,
    pub aside: Vec<SavedState>,
    pub in_force: Option<InForce>,
    /// Is told when the disk has taken it, or has failed to.
    pub written: Option<oneshot::Sender<()>>,
}

#[derive(Clone)]
pub struct StoreHandle {
    newest: Arc<Mutex<Newest>>,
    worker: DiskWorker<StoreWorker>,
}

/// The newest of everything, whether or not the disk has taken it.
#[derive(Default)]
struct Newest {
    contents: Contents,
    /// Newer than that of `contents`. The worker encodes it.
    in_force: Option<InForce>,
    to_tell: Vec<oneshot::Sender<()>>,
    is_write_queued: bool,
}

struct StoreWorker {
    newest: Arc<Mutex<Newest>>,
    store: Store,
    alarms: DatabaseAlarms,
}

/// The two alarms of one database.
pub struct DatabaseAlarms {
    name: &'static str,
    supervisor: Supervisor,
    raised: [Option<String>; 2],
}

impl StoreHandle {
    /// Fails only if the folder belongs to another gateway, or to a newer version.
    pub fn open(folder: &Path, supervisor: &Supervisor) -> anyhow::Result<Self> {
        let mut store = Store::claim(folder)?;
        let (contents, failure) = match store.read() {
            Ok(contents) => (contents, None),
            Err(error) => (store.read_from_copy().unwrap_or_default(), Some(error)),
        };
        let newest = Arc::new(Mutex::new(Newest { contents, ..Newest::default() }));
        let alarms = DatabaseAlarms::new("states", supervisor);
        let mut held = StoreWorker { newest: newest.clone(), store, alarms };
        held.raise_alarms(failure);
        Ok(Self {
            newest,
            worker: DiskWorker::spawn("store", "plugin state", supervisor, || held)?,
        })
    }

    pub fn stamp(&self) -> Option<Stamp> {
        lock(&self.newest).contents.stamp
    }

    pub fn state(&self, plugin: &str, program: &str) -> Option<Vec<u8>> {
        let owner = (plugin.to_owned(), program.to_owned());
        lock(&self.newest).contents.states.get(&owner).map(|bytes| bytes.to_vec())
    }

    /// All that it holds, with these newer states. Nothing is written.
    pub fn contents_with(&self, stamp: Stamp, states: Vec<SavedState>) -> Contents {
        let mut contents = Contents { stamp: Some(stamp), ..lock(&self.newest).contents.clone() };
        contents.states.extend(states.into_iter().map(entry));
        contents
    }

    /// What the last run had in force, or why that cannot be read. `None` if there was no such run.
    pub fn last_in_force(&self) -> Option<Result<InForce, String>> {
        let Contents { stamp, in_force, .. } = &lock(&self.newest).contents;
        stamp.map(|_| in_force.as_deref().map_or(Ok(InForce::default()), InForce::from_bytes))
    }

    /// Never waits for the disk. If that has stalled, the next write that succeeds includes this.
    pub fn save(&self, stamp: Stamp, News { states, aside, in_force, written }: News) {
        let mut newest = lock(&self.newest);
        newest.contents.stamp = Some(stamp);
        newest.contents.states.extend(states.into_iter().map(entry));
        for (owner, bytes) in aside.into_iter().map(entry) {
            newest.contents.put_aside(owner, bytes);
        }
        newest.in_force = in_force.or(newest.in_force.take());
        newest.to_tell.retain(|waiting| !waiting.is_closed());
        newest.to_tell.extend(written);
        newest.is_write_queued =
            newest.is_write_queued || self.worker.post_until_done(StoreWorker::write);
    }

    /// Waits for the last save until `deadline`, and lets go of the folder.
    pub fn close(&self, deadline: Instant) {
        self.worker.post(|worker| worker.alarms.log());
        self.worker.finish(deadline);
    }
}

impl StoreWorker {
    /// Says whether the disk has taken it.
    fn write(&mut self) -> bool {
        let mut newest = lock(&self.newest);
        newest.is_write_queued = false;
        let (mut contents, in_force) = (newest.contents.clone(), newest.in_force.take());
        let to_tell = std::mem::take(&mut newest.to_tell);
        drop(newest);
        if let Some(in_force) = in_force {
            contents.in_force = Some(in_force.to_bytes().into());
            lock(&self.newest).contents.in_force.clone_from(&contents.in_force);
        }
        let failure = self.store.save(contents).err();
        to_tell.into_iter().for_each(|waiting| _ = waiting.send(()));
        let is_written = failure.is_none();
        self.raise_alarms(failure);
        is_written
    }

    fn raise_alarms(&mut self, failure: Option<Error>) {
        let unusable = failure.map(|why| format!("plugin state is not kept: {why}"));
        self.alarms.update(unusable, self.store.set_aside());
    }
}

impl DatabaseAlarms {
    pub fn new(name: &'static str, supervisor: &Supervisor) -> Self {
        Self { name, supervisor: supervisor.clone(), raised: [None, None] }
    }

    /// `set_aside` is where the database was moved to, if it was found damaged.
    pub fn update(&mut self, unusable: Option<String>, set_aside: Option<&Path>) {
        let damaged = set_aside
            .map(|path| format!("the store was damaged, and is kept as {}", path.display()));
        let now = [
            (Alarm::StoreUnusable(self.name), unusable),
            (Alarm::StoreDamaged(self.name), damaged),
        ];
        for ((alarm, message), raised) in now.into_iter().zip(&mut self.raised) {
            if *raised != message {
                raised.clone_from(&message);
                self.supervisor.set_alarm(alarm, message);
            }
        }
    }

    /// For a stop, when no cycle is left to announce that the last write has failed.
    pub fn log(&self) {
        let [unusable, _] = &self.raised;
        unusable.iter().for_each(|why| tracing::error!("{why}"));
    }
}

fn entry(state: SavedState) -> (StateKey, Arc<[u8]>) {
    ((state.plugin, state.program), state.bytes.into())
}

fn lock(newest: &Mutex<Newest>) -> MutexGuard<'_, Newest> {
    newest.lock().unwrap_or_else(PoisonError::into_inner)
}
