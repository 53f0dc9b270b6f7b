//! Keeps plugin state and history from a thread of its own. Control goes on whatever the disk does.

use std::path::Path;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use sitewatt_control::SavedState;
use sitewatt_store::history::{Columns, Minute, Query};
use sitewatt_store::{Contents, Error, History, Owner, Stamp, Store};
use sitewatt_web::Archive;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use super::background;
use super::command::{Alarm, Command};

const QUEUED_ERRANDS: usize = 64;

pub struct Save {
    pub stamp: Stamp,
    pub states: Vec<SavedState>,
    pub unusable: Vec<SavedState>,
}

enum Errand {
    Save,
    Add(Minute),
    Read(Query, oneshot::Sender<Columns>),
    CapHistory(u64),
    Stop,
}

#[derive(Clone)]
pub struct Keeper {
    /// The newest of every state, whether or not the disk has taken it.
    contents: Arc<Mutex<Contents>>,
    errands: SyncSender<Errand>,
}

struct Clerk {
    contents: Arc<Mutex<Contents>>,
    store: Store,
    failure: Option<Error>,
    history: History,
    commands: UnboundedSender<Command>,
    /// The messages of the two alarms, as last sent.
    raised: [Option<String>; 2],
}

impl Keeper {
    /// Fails only if the folder belongs to another gateway, or to a newer version.
    pub fn open(
        folder: &Path,
        history_bytes: u64,
        commands: UnboundedSender<Command>,
    ) -> anyhow::Result<(Self, JoinHandle<()>)> {
        let mut store = Store::claim(folder)?;
        let (contents, failure) = match store.read() {
            Ok(contents) => (contents, None),
            Err(error) => (store.read_from_copy().unwrap_or_default(), Some(error)),
        };
        let (contents, folder) = (Arc::new(Mutex::new(contents)), folder.to_owned());
        let (errands, inbox) = mpsc::sync_channel(QUEUED_ERRANDS);
        let keeper = Self { contents: contents.clone(), errands };
        let thread = background("store", move || {
            let history = History::open(&folder, history_bytes);
            Clerk { contents, store, failure, history, commands, raised: [None, None] }.run(inbox);
        })?;
        Ok((keeper, thread))
    }

    pub fn stamp(&self) -> Option<Stamp> {
        lock(&self.contents).stamp
    }

    pub fn state(&self, plugin: &str, program: &str) -> Option<Vec<u8>> {
        let owner = (plugin.to_owned(), program.to_owned());
        lock(&self.contents).states.get(&owner).map(|bytes| bytes.to_vec())
    }

    /// Never waits for the disk. Behind a stalled one, the next write makes up for this.
    pub fn save(&self, save: Save) {
        self.remember(save);
        self.send(Errand::Save);
    }

    pub fn save_last(&self, save: Save) {
        self.remember(save);
        let _ = self.errands.send(Errand::Stop);
    }

    pub fn cap_history(&self, bytes: u64) {
        self.send(Errand::CapHistory(bytes));
    }

    fn remember(&self, Save { stamp, states, unusable }: Save) {
        let entry = |state: SavedState| -> (Owner, Arc<[u8]>) {
            ((state.plugin, state.program), state.bytes.into())
        };
        let mut contents = lock(&self.contents);
        contents.stamp = Some(stamp);
        contents.states.extend(states.into_iter().map(entry));
        contents.unusable.extend(unusable.into_iter().map(entry));
    }

    fn send(&self, errand: Errand) {
        if let Err(mpsc::TrySendError::Full(_)) = self.errands.try_send(errand) {
            tracing::warn!("the disk is too slow: plugin state and history fall behind");
        }
    }
}

impl Archive for Keeper {
    fn add(&self, minute: Minute) {
        self.send(Errand::Add(minute));
    }

    fn read(&self, query: Query, reply: oneshot::Sender<Columns>) {
        self.send(Errand::Read(query, reply));
    }
}

impl Clerk {
    fn run(mut self, errands: Receiver<Errand>) {
        loop {
            self.raise_alarms();
            match errands.recv().unwrap_or(Errand::Stop) {
                Errand::Save => self.save(),
                Errand::Add(minute) => {
                    self.history.add(minute);
                    // Here, since this comes once a minute whatever the settings.
                    crate::allocator::trim();
                }
                Errand::Read(_, reply) if reply.is_closed() => {}
                Errand::Read(query, reply) => drop(reply.send(self.history.read(&query))),
                Errand::CapHistory(bytes) => self.history.set_cap(bytes),
                Errand::Stop => break,
            }
        }
        self.save();
        self.history.write();
        self.unusable().inspect(|why| tracing::error!("{why}"));
    }

    fn save(&mut self) {
        let contents = lock(&self.contents).clone();
        self.failure = self.store.save(contents).err();
    }

    fn unusable(&self) -> Option<String> {
        let state = self.failure.as_ref().map(|why| format!("plugin state is not kept: {why}"));
        state.or_else(|| Some(format!("history is not kept: {}", self.history.problem()?)))
    }

    fn damaged(&self) -> Option<String> {
        let asides = self.store.set_aside().into_iter().chain(self.history.set_aside());
        let asides: Vec<_> = asides.map(|path| path.display().to_string()).collect();
        let message = format!("the store was damaged, and is kept as {}", asides.join(" and "));
        (!asides.is_empty()).then_some(message)
    }

    fn raise_alarms(&mut self) {
        let now = [(Alarm::StoreUnusable, self.unusable()), (Alarm::StoreDamaged, self.damaged())];
        for (raised, (alarm, message)) in self.raised.iter_mut().zip(now) {
            if *raised != message {
                raised.clone_from(&message);
                let _ = self.commands.send(Command::Alarm(alarm, message));
            }
        }
    }
}

fn lock(contents: &Mutex<Contents>) -> MutexGuard<'_, Contents> {
    contents.lock().unwrap_or_else(PoisonError::into_inner)
}
