//! What observes the cycle from outside: the broker's telemetry, the devices' alarms and the HTTP API.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sitewatt_config::Site;
use sitewatt_control::{Audit, Event, Level, Snapshot};
use sitewatt_uplink::{Broker, Outbox};
use sitewatt_web::{Snapshots, Web};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{broadcast, mpsc, watch};
use tokio::time::MissedTickBehavior;

use crate::http::Server;
use crate::store::StoreHandle;
use crate::uplink::Uplink;

const QUEUED_EVENTS: usize = 256;
const QUEUED_ALARMS: usize = 16;
const AUDIT_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Services {
    runtime: Handle,
    pub snapshots: Snapshots,
    pub web: Web,
    events: mpsc::Sender<Event>,
    /// The events that are alarms.
    pub raised: broadcast::Sender<Event>,
    outbox: Outbox,
    /// The audit's, where the cycle can read them without waiting for it.
    alarms: watch::Sender<Vec<String>>,
    running: Arc<Mutex<Running>>,
}

#[derive(Default)]
struct Running {
    uplink: Option<Uplink>,
    http: Option<Server>,
    /// The whole names of the channels that a user enters.
    entered: Vec<String>,
    audit: Audit,
}

impl Services {
    pub fn start(
        state_folder: &Path,
        snapshots: Snapshots,
        store: StoreHandle,
    ) -> anyhow::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (events, mut queued) = mpsc::channel(QUEUED_EVENTS);
        let services = Self {
            runtime: runtime.handle().clone(),
            web: Web::new(snapshots.clone(), Arc::new(store)),
            snapshots,
            events,
            raised: broadcast::Sender::new(QUEUED_ALARMS),
            outbox: Outbox::start(state_folder)?,
            alarms: watch::Sender::default(),
            running: Arc::default(),
        };
        let shared = services.clone();
        let publish_events = async move {
            while let Some(event) = queued.recv().await {
                if shared.running().uplink.is_some() {
                    shared.outbox.post_event(&event);
                }
                shared.web.add_event(event);
            }
        };
        runtime.spawn(services.clone().audit());
        let thread = std::thread::Builder::new().name("services".into());
        thread.spawn(move || runtime.block_on(publish_events))?;
        Ok(services)
    }

    /// Restarts what differs. Gives the broker to use, and the one that it replaces, if any, which
    /// is to be closed once the drivers have let go of it.
    pub fn apply(&self, site: &Site) -> (Option<Broker>, Option<Broker>) {
        // Not under the lock, for which the server's thread may be waiting.
        let old = self.running().http.take();
        let http = Server::follow(old, &site.http, &self.web, &self.runtime);
        let _inside = self.runtime.enter();
        let mut running = self.running();
        running.http = http;
        running.entered = (site.devices.iter())
            .flat_map(|d| d.entered().map(|read| format!("{}.{}", d.spec.name, read.name)))
            .collect();
        let watched = site.devices.iter().filter_map(|d| Some((d.spec.clone(), d.follow_within?)));
        running.audit.watch(&site.spec, watched.collect());
        let (old, config) = (running.uplink.take(), site.mqtt.as_ref());
        let (uplink, replaced) =
            Uplink::follow(old, config, &site.spec.id, &self.outbox, &self.snapshots);
        running.uplink = uplink;
        (running.uplink.as_ref().map(|uplink| uplink.broker.clone()), replaced)
    }

    async fn audit(self) {
        let mut ticks = tokio::time::interval(AUDIT_PERIOD);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let Some(snapshot) = sitewatt_web::ask(&self.snapshots).await else { return };
            self.web.record(&snapshot);
            let mut running = self.running();
            running.audit.check(&snapshot).into_iter().for_each(|event| self.announce(event));
            self.alarms.send_replace(running.audit.alarms());
            running.uplink.iter_mut().for_each(|uplink| uplink.notice(&snapshot));
        }
    }

    /// Adds what only the services know.
    pub fn complete(&self, mut snapshot: Snapshot) -> Snapshot {
        snapshot.outbox = self.outbox.view();
        snapshot.alarms.extend(snapshot.outbox.iter().filter_map(|outbox| outbox.problem.clone()));
        snapshot.alarms.extend_from_slice(&self.alarms.borrow());
        snapshot
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }

    pub fn is_entered(&self, channel: &str) -> bool {
        self.running().entered.iter().any(|entered| entered == channel)
    }

    /// Logs an event and queues it for the broker, without waiting.
    pub fn announce(&self, event: Event) {
        let Event { subject, message, .. } = &event;
        match event.level {
            Level::Info => tracing::info!("{subject}: {message}"),
            Level::Warning => tracing::warn!("{subject}: {message}"),
            Level::Alarm => tracing::error!("{subject}: {message}"),
        }
        if event.level == Level::Alarm {
            let _ = self.raised.send(event.clone());
        }
        if self.events.try_send(event).is_err() {
            tracing::warn!("too many events: that one was not published");
        }
    }

    pub fn snapshot(&self) -> Option<Snapshot> {
        self.runtime.block_on(sitewatt_web::ask(&self.snapshots))
    }

    pub fn broker(&self) -> Option<Broker> {
        self.running().uplink.as_ref().map(|uplink| uplink.broker.clone())
    }

    pub fn http_address(&self) -> Option<SocketAddr> {
        self.running().http.as_ref().map(|http| http.bound)
    }

    pub fn retire(&self, broker: &Broker) {
        self.runtime.block_on(broker.close());
    }

    pub fn close(&self) {
        let Running { uplink, http, .. } = std::mem::take(&mut *self.running());
        http.into_iter().for_each(|http| http.stop(&self.runtime));
        uplink.iter().for_each(Uplink::stop_reporting);
        self.runtime.block_on(self.outbox.close());
        if let Some(uplink) = uplink {
            self.retire(&uplink.broker);
        }
    }

    fn running(&self) -> MutexGuard<'_, Running> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
