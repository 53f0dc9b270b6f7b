//! The HTTP API and the dashboard. They answer only on loopback, and only read, except that a
//! demonstration may offer [`Scene`]s to play on its models.

mod api;
mod demo;
mod guard;
mod history;
mod metrics;
mod page;
mod recording;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use axum::routing::{get, post};
use axum::{Router, middleware};
use sitewatt_control::{Event, Snapshot};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};

pub use self::demo::Scene;
use self::history::History;
pub use self::recording::{RECORDING_ROUTE, Record};

pub const STATUS_ROUTE: &str = "/api/v1/status";
const KEPT_EVENTS: usize = 200;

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
    past: Arc<Mutex<Past>>,
    scenes: Arc<OnceLock<Vec<Scene>>>,
    record: Arc<OnceLock<Record>>,
}

#[derive(Default)]
struct Past {
    history: History,
    /// The newest first.
    events: VecDeque<Event>,
}

impl Web {
    pub fn new(snapshots: Snapshots) -> Self {
        Self { snapshots, past: Arc::default(), scenes: Arc::default(), record: Arc::default() }
    }

    /// Adds to the history, which expects a snapshot each second.
    pub fn record(&self, snapshot: &Snapshot) {
        self.past().history.record(snapshot);
    }

    pub fn note(&self, event: Event) {
        let events = &mut self.past().events;
        events.push_front(event);
        events.truncate(KEPT_EVENTS);
    }

    /// Only the first offer counts.
    pub fn offer(&self, scenes: Vec<Scene>) {
        let _ = self.scenes.set(scenes);
    }

    pub fn record_with(&self, record: Record) {
        let _ = self.record.set(record);
    }

    pub async fn serve(self, listener: TcpListener) {
        let routes = Router::new()
            .route(STATUS_ROUTE, get(api::status))
            .route("/api/v1/events", get(api::events))
            .route("/api/v1/history", get(api::history))
            .route(RECORDING_ROUTE, get(recording::download))
            .route("/api/v1/demo", get(demo::list))
            .route("/api/v1/demo/{name}", post(demo::play))
            .route("/health", get(api::health))
            .route("/metrics", get(api::metrics))
            .merge(page::routes())
            .layer(middleware::from_fn(guard::check))
            .with_state(self);
        if let Err(error) = axum::serve(listener, routes).await {
            tracing::error!("the HTTP API stopped: {error}");
        }
    }

    fn past(&self) -> MutexGuard<'_, Past> {
        self.past.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
