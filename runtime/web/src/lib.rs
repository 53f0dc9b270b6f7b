//! The HTTP API and the dashboard. What changes a site needs the token, and goes to the gateway as
//! an [`ActionRequest`]. A demonstration may also offer [`Scene`]s to play on its models.

mod actions;
mod api;
mod demo;
mod guard;
mod guess_limiter;
mod history;
mod metrics;
mod page;
mod recording;
mod refusal;
mod server;

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use axum::routing::{get, post};
use axum::{Router, middleware};
use serde_json::{Value, json};
use sitewatt_config::Http;
use sitewatt_control::{Event, Snapshot};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

pub use self::actions::{Action, ActionRequest, Departure, Edit, HeldValue, Hold, Outcome};
pub use self::demo::Scene;
use self::guard::Guard;
pub use self::history::Archive;
use self::history::History;
pub use self::recording::{RECORDING_ROUTE, Record};
pub use self::refusal::Refusal;

pub const STATUS_ROUTE: &str = "/api/v1/status";
pub const STATES_ROUTE: &str = "/api/v1/states";
const KEPT_EVENTS: usize = 200;
/// The cycle's thread makes each snapshot, so clients together get only so many.
const BETWEEN_SNAPSHOTS: Duration = Duration::from_millis(10);

/// Asks the cycle for its state. The queue is bounded, so askers wait and the cycle does not.
pub type Snapshots = mpsc::Sender<oneshot::Sender<Snapshot>>;

/// `None` once the gateway is stopping.
pub async fn ask(snapshots: &Snapshots) -> Option<Snapshot> {
    let (reply, answer) = oneshot::channel();
    snapshots.send(reply).await.ok()?;
    answer.await.ok()
}

/// What the routes draw on. It outlasts a change of address.
#[derive(Clone)]
pub struct Web {
    snapshots: Snapshots,
    history: Arc<History>,
    /// The newest first.
    events: Arc<Mutex<VecDeque<Event>>>,
    scenes: Arc<OnceLock<Vec<Scene>>>,
    record: Arc<OnceLock<Record>>,
    pushes: Arc<Mutex<Value>>,
    guard: Arc<Mutex<Guard>>,
    actions: Arc<OnceLock<mpsc::Sender<ActionRequest>>>,
    last_asked: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

impl Web {
    pub fn new(snapshots: Snapshots, archive: Arc<dyn Archive>) -> Self {
        Self {
            snapshots,
            history: Arc::new(History::new(archive)),
            events: Arc::default(),
            scenes: Arc::default(),
            record: Arc::default(),
            pushes: Arc::new(Mutex::new(json!({}))),
            guard: Arc::default(),
            actions: Arc::default(),
            last_asked: Arc::default(),
        }
    }

    /// Adds to the history, which expects a snapshot each second.
    pub fn record(&self, snapshot: &Snapshot) {
        self.history.record(snapshot);
    }

    /// Gives the archive the minute that is filling, as is due before a stop.
    pub fn end_minute(&self) {
        self.history.end_minute();
    }

    pub fn add_event(&self, event: Event) {
        let mut events = lock(&self.events);
        events.push_front(event);
        events.truncate(KEPT_EVENTS);
    }

    /// Only the first offer counts.
    pub fn offer_scenes(&self, scenes: Vec<Scene>) {
        let _ = self.scenes.set(scenes);
    }

    /// Only the first call counts.
    pub fn offer_recordings(&self, record: Record) {
        let _ = self.record.set(record);
    }

    /// Each party's report on its latest push.
    pub fn show_pushes(&self, reports: Value) {
        *lock(&self.pushes) = reports;
    }

    /// The rules apply from the next request on.
    pub fn set_rules(&self, rules: Http) {
        lock(&self.guard).rules = rules;
    }

    /// Only the first call counts.
    pub fn send_actions_to(&self, gateway: mpsc::Sender<ActionRequest>) {
        let _ = self.actions.set(gateway);
    }

    /// The site's state, when it is this asker's turn.
    pub async fn snapshot(&self) -> Result<Snapshot, Refusal> {
        let mut last_asked = self.last_asked.lock().await;
        if let Some(last) = *last_asked {
            tokio::time::sleep_until(last + BETWEEN_SNAPSHOTS).await;
        }
        *last_asked = Some(Instant::now());
        ask(&self.snapshots).await.ok_or_else(Refusal::stopping)
    }

    /// A panic in answering ends that connection alone, and is given to `on_panic`.
    pub async fn serve(self, listener: Arc<TcpListener>, on_panic: impl Fn(Box<dyn Any + Send>)) {
        let reading = Router::new()
            .route(STATUS_ROUTE, get(api::status))
            .route("/api/v1/events", get(api::events))
            .route("/api/v1/history", get(history::route))
            .route(RECORDING_ROUTE, get(recording::download))
            .route("/api/v1/departures", get(actions::departures))
            .route(STATES_ROUTE, get(actions::states))
            .route("/api/v1/pushes", get(api::pushes))
            .route("/api/v1/demo", get(demo::list))
            .route("/api/v1/demo/{name}", post(demo::play))
            .route("/health", get(api::health))
            .route("/metrics", get(api::metrics));
        let routes = page::routes()
            .route("/api/v1/access", get(guard::access))
            .merge(reading.route_layer(middleware::map_request(guard::may_read)))
            .merge(actions::routes().route_layer(middleware::map_request(guard::may_change)))
            .layer(middleware::from_fn_with_state(self.clone(), guard::check));
        server::serve(&listener, routes.with_state(self), on_panic).await;
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
