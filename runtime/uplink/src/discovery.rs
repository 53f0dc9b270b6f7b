//! Keeps Home Assistant's retained discovery messages in step with the site.

mod entities;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use sitewatt_control::{ChannelView, Snapshot};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::Broker;

/// Together with a batch of the outbox, this is still fewer than a broker allows in flight.
const BATCH_SIZE: usize = 4;

/// The broker sends all our retained messages at once, and there must be room for them.
const MAX_RETAINED_MESSAGES: usize = 16_384;

/// Payloads by topic.
type Configs = BTreeMap<String, String>;

/// Announces until it is dropped, and then leaves the entities in place.
pub struct Discovery {
    prefix: String,
    wanted: watch::Sender<Option<Configs>>,
    /// A hash of the names and units that the entities were last made from.
    fingerprint: Option<u64>,
    task: Option<JoinHandle<()>>,
}

impl Discovery {
    /// Starts a task on the current tokio runtime.
    pub fn start(broker: &Broker, prefix: &str, site_id: &str) -> Self {
        let (wanted, changes) = watch::channel(None);
        let topics = [format!("{prefix}/status"), entities::filter(prefix, site_id)];
        let task = Some(tokio::spawn(announce(broker.clone(), topics, changes)));
        Self { prefix: prefix.to_owned(), wanted, fingerprint: None, task }
    }

    pub fn prefix(&self) -> &str {
        &self.prefix
    }

    /// Whether its task has ended, which only a bug can cause.
    pub fn has_died(&self) -> bool {
        self.task.as_ref().is_some_and(JoinHandle::is_finished)
    }

    pub fn update(&mut self, snapshot: &Snapshot, telemetry_period: Duration) {
        let fingerprint = fingerprint(snapshot, telemetry_period);
        if self.fingerprint.replace(fingerprint) != Some(fingerprint) {
            self.wanted.send_replace(Some(entities::of(&self.prefix, snapshot, telemetry_period)));
        }
    }

    /// Removes every entity, in the background.
    pub fn withdraw(mut self) {
        self.wanted.send_replace(Some(Configs::new()));
        self.task = None;
    }
}

impl Drop for Discovery {
    fn drop(&mut self) {
        self.task.iter().for_each(JoinHandle::abort);
    }
}

fn fingerprint(snapshot: &Snapshot, telemetry_period: Duration) -> u64 {
    fn names(channels: &[ChannelView]) -> Vec<(&String, &String)> {
        channels.iter().map(|channel| (&channel.name, &channel.unit)).collect()
    }
    let mut hasher = DefaultHasher::new();
    telemetry_period.hash(&mut hasher);
    for device in &snapshot.devices {
        let driven: Vec<_> = device.controls.iter().map(|c| (&c.name, c.driven)).collect();
        (&device.name, device.kind, names(&device.channels), driven).hash(&mut hasher);
    }
    for plugin in &snapshot.plugins {
        (&plugin.name, &plugin.program, names(&plugin.outputs)).hash(&mut hasher);
    }
    hasher.finish()
}

/// Its own retained messages are read back, so that those of an earlier run's devices are found.
async fn announce(
    broker: Broker,
    [birth, own]: [String; 2],
    mut changes: watch::Receiver<Option<Configs>>,
) {
    let mut connection = broker.connection();
    let mut messages =
        broker.subscribe_with_room([birth.as_str(), own.as_str()], MAX_RETAINED_MESSAGES);
    // What the broker is known to hold, and which of that need not be sent again.
    let (mut held, mut sent) = (BTreeSet::new(), Configs::new());
    let mut last_round = false;
    loop {
        let mut updates = Vec::new();
        if let Some(wanted) = &*changes.borrow_and_update() {
            let gone = held.iter().filter(|topic| !wanted.contains_key(*topic));
            updates.extend(gone.map(|topic: &String| (topic.clone(), String::new())));
            let fresh = wanted.iter().filter(|(topic, config)| sent.get(*topic) != Some(config));
            updates.extend(fresh.map(|(topic, config)| (topic.clone(), config.clone())));
            (held, sent) = (wanted.keys().cloned().collect(), wanted.clone());
        }
        for batch in updates.chunks(BATCH_SIZE) {
            broker.deliver(batch, true).await;
        }
        if last_round {
            return;
        }
        // Most messages are echoes of our own, which change nothing.
        loop {
            tokio::select! {
                change = changes.changed() => break last_round = change.is_err(),
                Ok(()) = connection.changed() => if broker.is_connected() {
                    break sent.clear();
                },
                Some(message) = messages.next() => {
                    if *message.topic == birth && message.payload.as_deref() == Ok(b"online") {
                        break sent.clear();
                    }
                    let is_config = *message.topic != birth && message.retained;
                    if is_config && held.insert(message.topic.to_string()) {
                        break;
                    }
                }
            }
        }
    }
}
