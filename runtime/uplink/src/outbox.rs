//! Carries telemetry and events to the broker in order and at least once, from a thread of its own.
//!
//! A message is kept until the broker has acknowledged it. It waits in memory, and goes to disk
//! only after a while, so a gateway with a healthy broker writes nothing.

mod queue;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sitewatt_control::{Event, OutboxView, Snapshot};
use sitewatt_store::QueuedMessage;
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use self::queue::Queue;
use crate::{Broker, telemetry};

/// Snapshots and events that a stalled disk may hold up.
const QUEUED_REQUESTS: usize = 512;
/// Fewer than a broker allows in flight, so that a set-point never waits behind a backlog.
const BATCH_SIZE: usize = 12;
/// For a backlog from the disk, so that subscribers can keep up.
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(5);
const STORE_CHECK_PERIOD: Duration = Duration::from_millis(250);
const DELIVERY_AT_CLOSE: Duration = Duration::from_secs(1);
const CLOSING_TIME: Duration = Duration::from_secs(5);

enum Request {
    Messages(Vec<QueuedMessage>),
    Close(oneshot::Sender<()>),
}

#[derive(Clone, Default)]
struct Destination {
    broker: Option<Broker>,
    cap_bytes: Option<u64>,
}

/// No method but [`Self::close`] waits.
#[derive(Clone)]
pub struct Outbox {
    requests: mpsc::Sender<Request>,
    destination: watch::Sender<Destination>,
    view: SharedView,
}

#[derive(Clone, Default)]
struct SharedView(Arc<Mutex<OutboxView>>);

impl SharedView {
    fn lock(&self) -> MutexGuard<'_, OutboxView> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The outbox's other end, which needs a thread to itself.
pub struct OutboxWorker {
    runtime: Runtime,
    folder: PathBuf,
    view: SharedView,
    inbox: mpsc::Receiver<Request>,
    destinations: watch::Receiver<Destination>,
}

impl OutboxWorker {
    /// Returns once the outbox is closed. After a panic it can be run again, from what is on disk.
    pub fn run(&mut self) {
        let queue = Queue::open(self.folder.clone(), self.view.clone());
        self.runtime.block_on(send_batches(queue, &mut self.inbox, &mut self.destinations));
    }
}

impl Outbox {
    /// The state folder must be this gateway's own.
    pub fn new(state_folder: &Path) -> std::io::Result<(Self, OutboxWorker)> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let (requests, inbox) = mpsc::channel(QUEUED_REQUESTS);
        let ((destination, destinations), view) =
            (watch::channel(Destination::default()), SharedView::default());
        let folder = state_folder.to_owned();
        let worker = OutboxWorker { runtime, folder, view: view.clone(), inbox, destinations };
        Ok((Self { requests, destination, view }, worker))
    }

    /// Says where messages go from now on, those that wait included, and how many bytes may wait.
    pub fn direct(&self, to: Option<(Broker, u64)>) {
        let (broker, cap_bytes) = to.unzip();
        self.destination.send_replace(Destination { broker, cap_bytes });
    }

    /// None while the site has no broker.
    pub fn view(&self) -> Option<OutboxView> {
        self.destination.borrow().broker.is_some().then(|| self.view.lock().clone())
    }

    pub fn post_telemetry(&self, snapshot: &Snapshot) {
        let messages = telemetry::messages(snapshot);
        self.post(false, messages.map(|(name, payload)| (format!("telemetry/{name}"), payload)));
    }

    pub fn post_event(&self, event: &Event) {
        self.post(true, serde_json::to_string(event).map(|payload| ("events".to_owned(), payload)));
    }

    fn post(&self, is_event: bool, payloads: impl IntoIterator<Item = (String, String)>) {
        let message = |(topic, payload)| QueuedMessage { number: 0, is_event, topic, payload };
        let messages: Vec<_> = payloads.into_iter().map(message).collect();
        let count = messages.len() as u64;
        if self.requests.try_send(Request::Messages(messages)).is_err() {
            self.view.lock().dropped_messages += count;
        }
    }

    /// Delivers what it can in a second, and leaves the rest on disk for the next run.
    pub async fn close(&self) {
        let (done, closed) = oneshot::channel();
        let close = async {
            self.requests.send(Request::Close(done)).await.ok()?;
            closed.await.ok()
        };
        if timeout(CLOSING_TIME, close).await.is_err() {
            tracing::warn!("the disk is too slow: messages that waited for the broker may be lost");
        }
    }
}

/// Gives the messages back once the broker has them all.
async fn deliver(
    broker: Option<Broker>,
    messages: Vec<QueuedMessage>,
    paced: bool,
) -> Vec<QueuedMessage> {
    let Some(broker) = broker.filter(|_| !messages.is_empty()) else {
        return std::future::pending().await;
    };
    let addressed =
        |message: &QueuedMessage| (broker.topic(&message.topic), message.payload.clone());
    broker.deliver(&messages.iter().map(addressed).collect::<Vec<_>>(), false).await;
    if paced {
        sleep(PAUSE_BETWEEN_BATCHES).await;
    }
    messages
}

/// Sends the oldest messages batch by batch. sled's calls block, so this has a runtime of its own.
async fn send_batches(
    mut queue: Queue,
    inbox: &mut mpsc::Receiver<Request>,
    destinations: &mut watch::Receiver<Destination>,
) {
    let mut ticks = tokio::time::interval(STORE_CHECK_PERIOD);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut closing: Option<(oneshot::Sender<()>, Instant)> = None;
    'working: loop {
        let Destination { broker, cap_bytes } = destinations.borrow_and_update().clone();
        queue.cap_bytes = cap_bytes;
        let messages = queue.oldest(BATCH_SIZE);
        let idle = messages.is_empty();
        let connected = broker.as_ref().is_some_and(Broker::is_connected);
        if closing.is_some() && (idle || !connected) {
            break;
        }
        let current_broker = broker.clone();
        let mut delivery = std::pin::pin!(deliver(broker, messages, queue.is_on_disk()));
        // The batch stays in flight while more is posted, or it would be sent twice.
        loop {
            let deadline = closing.as_ref().map(|(_, deadline)| *deadline);
            tokio::select! {
                messages = &mut delivery => break queue.remove(&messages),
                Ok(()) = destinations.changed() => {
                    let Destination { broker, cap_bytes } = destinations.borrow().clone();
                    queue.cap_bytes = cap_bytes;
                    if broker != current_broker {
                        break;
                    }
                }
                _ = ticks.tick() => queue.store_if_due(),
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                    break 'working;
                }
                request = inbox.recv() => {
                    match request {
                        Some(Request::Messages(messages)) => queue.add(messages),
                        Some(Request::Close(done)) => {
                            closing = Some((done, Instant::now() + DELIVERY_AT_CLOSE));
                        }
                        None => break 'working,
                    }
                    // A batch that has not left is chosen again: the cap may have dropped it.
                    if idle || !current_broker.as_ref().is_some_and(Broker::is_connected) {
                        break;
                    }
                }
            }
        }
    }
    queue.store();
    drop(queue);
    drop(closing);
}
