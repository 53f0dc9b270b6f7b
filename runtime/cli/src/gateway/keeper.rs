//! Keeps plugin state on disk from a thread of its own. Control goes on whatever the disk does.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use sitewatt_control::SavedState;
use sitewatt_store::{Error, Stamp, State, Store};
use tokio::sync::mpsc::UnboundedSender;

use super::command::{Alarm, Command};

const QUEUED_SAVES: usize = 16;

pub struct Save {
    pub stamp: Stamp,
    pub states: Vec<SavedState>,
    pub unusable: Vec<SavedState>,
}

#[derive(Clone)]
pub struct Keeper {
    store: Option<Arc<Store>>,
    /// `None` ends the thread.
    queue: SyncSender<Option<Save>>,
}

impl Keeper {
    /// Fails only if the folder belongs to another gateway, or to a newer version.
    pub fn open(
        folder: &Path,
        commands: UnboundedSender<Command>,
    ) -> anyhow::Result<(Self, JoinHandle<()>)> {
        let alarm = move |alarm, message| drop(commands.send(Command::Alarm(alarm, message)));
        let store = match Store::open(folder) {
            Ok(store) => Some(Arc::new(store)),
            Err(error @ (Error::InUse(_) | Error::Newer { .. })) => return Err(error.into()),
            Err(error @ Error::Disk { .. }) => {
                alarm(Alarm::StoreUnusable, Some(format!("plugin state is not kept: {error}")));
                None
            }
        };
        if let Some(aside) = store.as_ref().and_then(|store| store.set_aside()) {
            let message = format!("the store was damaged, and is kept as {}", aside.display());
            alarm(Alarm::StoreDamaged, Some(message));
        }
        let (queue, saves) = mpsc::sync_channel::<Option<Save>>(QUEUED_SAVES);
        let keeper = Self { store: store.clone(), queue };
        let thread = thread::Builder::new().name("store".into()).spawn(move || {
            for save in saves.iter().map_while(|save| save) {
                let Some(store) = &store else { continue };
                let result = store.save(save.stamp, &borrow(&save.states), &borrow(&save.unusable));
                let message =
                    result.err().map(|error| format!("plugin state is not kept: {error}"));
                alarm(Alarm::StoreUnusable, message);
            }
        })?;
        Ok((keeper, thread))
    }

    pub fn stamp(&self) -> Option<Stamp> {
        self.store.as_ref()?.stamp()
    }

    pub fn state(&self, plugin: &str, program: &str) -> Option<Vec<u8>> {
        let found = self.store.as_ref()?.state(plugin, program);
        found.inspect_err(|error| tracing::warn!("{plugin} starts afresh: {error}")).ok()?
    }

    /// Never waits: behind a stalled disk a save is dropped, and a later one makes up for it.
    pub fn save(&self, save: Save) {
        if self.queue.try_send(Some(save)).is_err() {
            tracing::warn!("the disk is too slow: a save of plugin state was skipped");
        }
    }

    pub fn save_last(&self, save: Save) {
        let _ = self.queue.send(Some(save)).and_then(|()| self.queue.send(None));
    }
}

fn borrow(states: &[SavedState]) -> Vec<State<'_>> {
    states.iter().map(|state| (&*state.plugin, &*state.program, &*state.bytes)).collect()
}
