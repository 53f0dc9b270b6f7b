//! The handle that the gateway and the drivers share. Nothing here waits for the network.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use sitewatt_config::Mqtt;
use sitewatt_control::Snapshot;
use tokio::{
    sync::{Semaphore, mpsc, watch},
    task::JoinHandle,
    time::{sleep, timeout},
};

use crate::{
    MAX_PAYLOAD, Message, Subscription,
    connection::{self, Client, Delivery, Session},
    subscription::matches_filter,
    telemetry::{OFFLINE, Status},
};

const WAITING_MESSAGES: usize = 64;
/// How many bytes may wait on each topic. Small messages do not count towards it.
const WAITING_BYTES: usize = 2 * MAX_PAYLOAD;
const SMALL_MESSAGE_BYTES: usize = 4 << 10;
/// The status goes out when health changes, and this often for the sake of its counters.
const STATUS_PERIOD: Duration = Duration::from_secs(30);
const RETRY_FULL_QUEUE: Duration = Duration::from_millis(100);
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// Two handles are equal if they are of one connection.
#[derive(Clone)]
pub struct Broker(Arc<Shared>);

pub(crate) struct Shared {
    client: Client,
    /// `sitewatt/<site id>`; empty for a device.
    root: String,
    connected: watch::Sender<bool>,
    dropped: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    routes: Vec<Route>,
    status: Status,
    /// When the broker was last given the status as it is now.
    status_sent: Option<Instant>,
    /// `None` once closed, and for a broker that must not be connected to.
    task: Option<JoinHandle<()>>,
}

struct Route {
    topic: Arc<str>,
    to: mpsc::Sender<Message>,
    subscribed: bool,
    spare_bytes: Arc<Semaphore>,
}

impl Route {
    fn new(topic: &str, to: mpsc::Sender<Message>) -> Self {
        let spare_bytes = Arc::new(Semaphore::new(WAITING_BYTES));
        Self { topic: topic.into(), to, subscribed: false, spare_bytes }
    }

    /// `None` if too much is waiting already.
    fn queue(&self, topic: &str, payload: &[u8], retained: bool) -> Option<()> {
        let payload = if payload.len() > MAX_PAYLOAD { Err(payload.len()) } else { Ok(payload) };
        let size = topic.len() + payload.map_or(0, <[u8]>::len);
        let share = size.saturating_sub(SMALL_MESSAGE_BYTES) as u32;
        let _share = self.spare_bytes.clone().try_acquire_many_owned(share).ok()?;
        let place = self.to.try_reserve().ok()?;
        let (payload, received) = (payload.map(<[u8]>::to_vec), Instant::now());
        place.send(Message { topic: topic.into(), payload, retained, received, _share });
        Some(())
    }
}

impl Broker {
    /// Returns at once, and keeps connecting in a task on the current tokio runtime.
    pub fn connect(site_id: &str, config: &Mqtt) -> Self {
        let root = format!("sitewatt/{site_id}");
        let will = (&*format!("{root}/status"), OFFLINE);
        Self::start(connection::prepare(&format!("sitewatt-{site_id}"), config, Some(will)), root)
    }

    /// The same for a model of a device, which has no status and no will.
    pub fn connect_as_device(client_id: &str, config: &Mqtt) -> Self {
        Self::start(connection::prepare(client_id, config, None), String::new())
    }

    fn start((client, session): (Client, Session), root: String) -> Self {
        let (connected, dropped, state) = Default::default();
        let shared = Arc::new(Shared { client, root, connected, dropped, state });
        if session.may_connect {
            shared.state().task = Some(tokio::spawn(session.run(Arc::downgrade(&shared))));
        }
        Self(shared)
    }

    pub fn is_connected(&self) -> bool {
        *self.0.connected.borrow()
    }

    /// Whether its task has ended without being closed, which only a bug can cause.
    pub fn has_died(&self) -> bool {
        self.0.state().task.as_ref().is_some_and(JoinHandle::is_finished)
    }

    /// Follows [`Self::is_connected`].
    pub fn connection(&self) -> watch::Receiver<bool> {
        self.0.connected.subscribe()
    }

    /// Messages lost, in or out, to a full queue or an absent broker.
    pub fn dropped(&self) -> u64 {
        self.0.dropped.load(Ordering::Relaxed)
    }

    /// Publishes the status if it is due.
    pub fn publish_status(&self, snapshot: &Snapshot) {
        let status = Status::of(snapshot, self.dropped());
        let mut state = self.0.state();
        let same = status.health == state.status.health;
        state.status_sent = state.status_sent.filter(|at| same && at.elapsed() < STATUS_PERIOD);
        state.status = status;
        drop(state);
        self.0.send_pending();
    }

    pub(crate) fn topic(&self, leaf: &str) -> String {
        self.0.topic(leaf)
    }

    /// Returns once the broker has all these topics and payloads, however long that takes. After a
    /// broken connection, those that it had not acknowledged go again.
    pub(crate) async fn deliver(&self, mut messages: &[(String, String)], retain: bool) {
        let delivery = if retain { Delivery::Retained } else { Delivery::Acknowledged };
        let client = &self.0.client;
        while !messages.is_empty() {
            let _ = self.connection().wait_for(|up| *up).await.map(drop);
            let queue = |(topic, payload): &(String, String)| {
                client.publish_with_receipt(topic, payload.clone(), delivery)
            };
            let receipts: Vec<_> = messages.iter().map_while(queue).collect();
            if receipts.is_empty() {
                sleep(RETRY_FULL_QUEUE).await;
            }
            for receipt in receipts {
                if !client.is_delivered(receipt).await {
                    break;
                }
                messages = &messages[1..];
            }
        }
    }

    /// Publishes now or never, and says which: a command must not arrive late.
    pub fn publish(&self, topic: &str, payload: String, retain: bool) -> bool {
        let delivery = if retain { Delivery::Retained } else { Delivery::Acknowledged };
        self.0.send(topic, payload, delivery)
    }

    /// The topics must be such as [`check_topic`](crate::check_topic) accepts, except that a
    /// level may be `+`.
    pub fn subscribe<'a>(&self, topics: impl IntoIterator<Item = &'a str>) -> Subscription {
        self.subscribe_with_room(topics, WAITING_MESSAGES)
    }

    pub(crate) fn subscribe_with_room<'a>(
        &self,
        topics: impl IntoIterator<Item = &'a str>,
        room: usize,
    ) -> Subscription {
        let mut topics: Vec<&str> = topics.into_iter().collect();
        topics.sort_unstable();
        topics.dedup();
        let (to, messages) = mpsc::channel(room + topics.len());
        let route = |topic: &str| Route::new(topic, to.clone());
        self.0.state().routes.extend(topics.into_iter().map(route));
        self.0.send_pending();
        Subscription { messages, shared: self.0.clone() }
    }

    /// Sends what is queued, says offline and disconnects, within a second.
    pub async fn close(&self) {
        let Some(mut task) = self.0.state().task.take() else { return };
        // If either does not fit the queue, the broken connection makes the broker send the will.
        if self.0.send(&self.0.topic("status"), OFFLINE.to_owned(), Delivery::Retained)
            && self.0.client.disconnect()
        {
            let _ = timeout(CLOSING_TIME, &mut task).await;
        }
        task.abort();
        self.0.went_down();
    }
}

impl PartialEq for Broker {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Shared {
    pub fn came_up(&self) {
        let mut state = self.state();
        state.routes.iter_mut().for_each(|route| route.subscribed = false);
        state.status_sent = None;
        drop(state);
        self.connected.send_replace(true);
        self.send_pending();
    }

    pub fn went_down(&self) {
        self.connected.send_if_modified(|up| std::mem::replace(up, false));
    }

    /// Queues the subscriptions and the status that the broker lacks, as far as there is room.
    pub fn send_pending(&self) {
        let mut state = self.state();
        if !*self.connected.borrow() || state.task.is_none() {
            return;
        }
        for route in state.routes.iter_mut().filter(|route| !route.subscribed) {
            route.subscribed = self.client.subscribe(&route.topic);
        }
        if state.status_sent.is_none() && !self.root.is_empty() {
            let status = state.status.to_json();
            let queued = self.client.publish(&self.topic("status"), status, Delivery::Retained);
            state.status_sent = queued.then(Instant::now);
            // The will replaces the status and has no time in it, so the time has its own topic.
            if let Some(unix_s) = state.status.unix_s {
                self.client.publish(
                    &self.topic("seen"),
                    format!("{unix_s:.0}"),
                    Delivery::Retained,
                );
            }
        }
    }

    /// Hands a message that has come to the subscriptions that it matches.
    pub fn dispatch(&self, topic: &[u8], payload: &[u8], retained: bool) {
        let Ok(topic) = str::from_utf8(topic) else { return };
        for route in self.state().routes.iter().filter(|route| matches_filter(&route.topic, topic))
        {
            if route.queue(topic, payload, retained).is_none() {
                self.count_drop();
            }
        }
    }

    pub fn drop_closed_routes(&self) {
        let routes = &mut self.state().routes;
        let closed: Vec<Route> = routes.extract_if(.., |route| route.to.is_closed()).collect();
        for Route { topic, .. } in closed {
            if *self.connected.borrow() && routes.iter().all(|route| route.topic != topic) {
                self.client.unsubscribe(&topic);
            }
        }
    }

    fn send(&self, topic: &str, payload: String, delivery: Delivery) -> bool {
        let queued = *self.connected.borrow() && self.client.publish(topic, payload, delivery);
        if !queued {
            self.count_drop();
        }
        queued
    }

    fn topic(&self, leaf: &str) -> String {
        format!("{}/{leaf}", self.root)
    }

    pub fn count_drop(&self) {
        self.dropped.fetch_add(1, Ordering::Relaxed);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
