//! Keeps plugin state and history from a thread of its own. Control goes on whatever the disk does.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use sitewatt_control::SavedState;
use sitewatt_store::history::{Columns, Minute, Query};
use sitewatt_store::{Contents, Error, History, Stamp, StateKey, Store};
use sitewatt_web::Archive;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use crate::command::{Alarm, Command};
use crate::supervisor::{Supervisor, give_way_to_the_cycle};

const QUEUED_REQUESTS: usize = 64;

pub struct Save {
    pub stamp: Stamp,
    pub states: Vec<SavedState>,
    pub unusable: Vec<SavedState>,
}

enum StoreRequest {
    Save,
    Add(Minute),
    Read(Query, oneshot::Sender<Columns>),
    CapHistory(u64),
    Stop,
}

#[derive(Clone)]
pub struct StoreHandle {
    /// The newest of every state, whether or not the disk has taken it.
    contents: Arc<Mutex<Contents>>,
    requests: SyncSender<StoreRequest>,
}

struct StoreWorker {
    contents: Arc<Mutex<Contents>>,
    store: Store,
    failure: Option<Error>,
    history: History,
    commands: UnboundedSender<Command>,
    /// The message of each alarm, as last sent.
    raised: BTreeMap<Alarm, Option<String>>,
}

impl StoreHandle {
    /// Fails only if the folder belongs to another gateway, or to a newer version.
    pub fn open(
        folder: &Path,
        history_bytes: u64,
        supervisor: &Supervisor,
        commands: UnboundedSender<Command>,
    ) -> anyhow::Result<(Self, JoinHandle<()>)> {
        let mut store = Store::claim(folder)?;
        let (contents, failure) = match store.read() {
            Ok(contents) => (contents, None),
            Err(error) => (store.read_from_copy().unwrap_or_default(), Some(error)),
        };
        let (contents, folder) = (Arc::new(Mutex::new(contents)), folder.to_owned());
        let (requests, inbox) = mpsc::sync_channel(QUEUED_REQUESTS);
        let handle = Self { contents: contents.clone(), requests };
        let inner = supervisor.clone();
        let thread = supervisor.essential_thread("store", move || {
            give_way_to_the_cycle();
            let history = History::open(&folder, history_bytes);
            let raised = BTreeMap::new();
            StoreWorker { contents, store, failure, history, commands, raised }.run(&inbox, &inner);
        })?;
        Ok((handle, thread))
    }

    pub fn stamp(&self) -> Option<Stamp> {
        lock(&self.contents).stamp
    }

    pub fn state(&self, plugin: &str, program: &str) -> Option<Vec<u8>> {
        let owner = (plugin.to_owned(), program.to_owned());
        lock(&self.contents).states.get(&owner).map(|bytes| bytes.to_vec())
    }

    /// Never waits for the disk. If that has stalled, the next write that succeeds includes this.
    pub fn save(&self, save: Save) {
        self.remember(save);
        self.send(StoreRequest::Save);
    }

    /// [`Self::stop`] writes it.
    pub fn save_last(&self, save: Save) {
        self.remember(save);
    }

    /// The worker writes all that it has, and ends.
    pub fn stop(&self) {
        let _ = self.requests.send(StoreRequest::Stop);
    }

    pub fn cap_history(&self, bytes: u64) {
        self.send(StoreRequest::CapHistory(bytes));
    }

    fn remember(&self, Save { stamp, states, unusable }: Save) {
        let entry = |state: SavedState| -> (StateKey, Arc<[u8]>) {
            ((state.plugin, state.program), state.bytes.into())
        };
        let mut contents = lock(&self.contents);
        contents.stamp = Some(stamp);
        contents.states.extend(states.into_iter().map(entry));
        contents.unusable.extend(unusable.into_iter().map(entry));
    }

    fn send(&self, request: StoreRequest) {
        if let Err(mpsc::TrySendError::Full(_)) = self.requests.try_send(request) {
            tracing::warn!("the disk is too slow: plugin state and history fall behind");
        }
    }
}

impl Archive for StoreHandle {
    fn add(&self, minute: Minute) {
        self.send(StoreRequest::Add(minute));
    }

    fn read(&self, query: Query, reply: oneshot::Sender<Columns>) {
        self.send(StoreRequest::Read(query, reply));
    }
}

impl StoreWorker {
    fn run(mut self, requests: &Receiver<StoreRequest>, supervisor: &Supervisor) {
        loop {
            self.raise_alarms();
            match requests.recv().unwrap_or(StoreRequest::Stop) {
                StoreRequest::Stop => break,
                // Every save writes from the whole contents, so the next makes up for a lost one.
                request => _ = supervisor.survive("store", || self.handle(request)),
            }
        }
        self.save();
        self.history.write();
        self.unusable().inspect(|why| tracing::error!("{why}"));
    }

    fn handle(&mut self, request: StoreRequest) {
        match request {
            StoreRequest::Save => self.save(),
            StoreRequest::Add(minute) => {
                self.history.add(minute);
                // Here, since this comes once a minute whatever the settings.
                crate::allocator::trim();
            }
            StoreRequest::Read(_, reply) if reply.is_closed() => {}
            StoreRequest::Read(query, reply) => drop(reply.send(self.history.read(&query))),
            StoreRequest::CapHistory(bytes) => self.history.set_cap(bytes),
            StoreRequest::Stop => {}
        }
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
        for (alarm, message) in now {
            let raised = self.raised.entry(alarm).or_default();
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
