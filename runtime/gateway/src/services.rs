//! What observes the cycle from outside: telemetry, the devices' alarms and the HTTP API.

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

use crate::disk::DiskWorker;
use crate::history::HistoryHandle;
use crate::http::Server;
use crate::supervisor::{BEFORE_RESTART, Supervisor};
use crate::uplink::Uplink;

const QUEUED_EVENTS: usize = 256;
const QUEUED_ALARMS: usize = 16;
const AUDIT_PERIOD: Duration = Duration::from_secs(1);
const FILES: &str = "the audit log, departures and the last good configuration";

#[derive(Clone)]
pub struct Services {
    runtime: Handle,
    pub supervisor: Supervisor,
    pub history: HistoryHandle,
    /// For small files that nothing waits for.
    pub files: DiskWorker<()>,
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
        history: HistoryHandle,
        supervisor: &Supervisor,
    ) -> anyhow::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (events, queued) = mpsc::channel(QUEUED_EVENTS);
        let services = Self {
            runtime: runtime.handle().clone(),
            supervisor: supervisor.clone(),
            web: Web::new(snapshots.clone(), Arc::new(history.clone())),
            history,
            files: DiskWorker::spawn("files", FILES, supervisor, || ())?,
            snapshots,
            events,
            raised: broadcast::Sender::new(QUEUED_ALARMS),
            outbox: start_outbox(state_folder, supervisor)?,
            alarms: watch::Sender::default(),
            running: Arc::default(),
        };
        let queued = Arc::new(tokio::sync::Mutex::new(queued));
        services.keep_running("events", move |services| {
            let queued = queued.clone();
            async move { services.publish_events(&mut *queued.lock().await).await }
        });
        services.keep_running("audit", Self::audit);
        supervisor
            .essential_thread("services", move || runtime.block_on(std::future::pending()))?;
        Ok(services)
    }

    /// Runs the task that `start` makes on the services' thread, and restarts it if it fails.
    pub fn keep_running<Task>(
        &self,
        name: &'static str,
        mut start: impl FnMut(Self) -> Task + Send + 'static,
    ) where
        Task: Future<Output = ()> + Send + 'static,
    {
        let services = self.clone();
        let start = move || start(services.clone());
        self.runtime.spawn(self.supervisor.clone().keep_running(name, start));
    }

    async fn publish_events(&self, queued: &mut mpsc::Receiver<Event>) {
        while let Some(event) = queued.recv().await {
            if self.running().uplink.is_some() {
                self.outbox.post_event(&event);
            }
            self.web.add_event(event);
        }
    }

    /// Restarts what differs. Gives the broker to use, and the one that it replaces, if any, which
    /// is to be closed once the drivers have let go of it.
    pub fn apply(&self, site: &Site) -> (Option<Broker>, Option<Broker>) {
        // Not under the lock, for which the server's thread may be waiting.
        let old = self.running().http.take();
        let http = Server::follow(old, &site.http, &self.web, &self.runtime, &self.supervisor);
        let _inside = self.runtime.enter();
        let mut running = self.running();
        running.http = Some(http);
        running.entered = (site.devices.iter())
            .flat_map(|d| d.entered().map(|read| format!("{}.{}", d.spec.name, read.name)))
            .collect();
        let watched = site.devices.iter().filter_map(|d| Some((d.spec.clone(), d.follow_within?)));
        running.audit.watch(&site.spec, watched.collect());
        let (old, config) = (running.uplink.take(), site.mqtt.as_ref());
        let (uplink, replaced) = Uplink::follow(
            old,
            config,
            &site.spec.id,
            &self.outbox,
            &self.snapshots,
            &self.supervisor,
        );
        running.uplink = uplink;
        (running.uplink.as_ref().map(|uplink| uplink.broker.clone()), replaced)
    }

    async fn audit(self) {
        let mut ticks = tokio::time::interval(AUDIT_PERIOD);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.supervisor.look_for_hangs(ticks.tick().await.into_std());
            let Some(snapshot) = sitewatt_web::ask(&self.snapshots).await else { return };
            self.web.record(&snapshot);
            let mut running = self.running();
            running.audit.check(&snapshot).into_iter().for_each(|event| self.announce(event));
            self.alarms.send_replace(running.audit.alarms());
            running.uplink.iter_mut().for_each(|uplink| uplink.notice(&snapshot, &self.supervisor));
        }
    }

    /// Adds what only the services know.
    pub fn complete(&self, mut snapshot: Snapshot) -> Snapshot {
        snapshot.outbox = self.outbox.view();
        snapshot.alarms.extend(snapshot.outbox.iter().filter_map(|outbox| outbox.problem.clone()));
        snapshot.alarms.extend_from_slice(&self.alarms.borrow());
        snapshot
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

    pub fn connection_has_died(&self) -> bool {
        self.broker().is_some_and(|broker| broker.has_died())
    }

    #[cfg(test)]
    pub fn replace_broker(&self, broker: Broker) {
        self.running().uplink.as_mut().unwrap().broker = broker;
    }

    /// For a short task that may be lost with no harm.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }

    pub fn http_address(&self) -> Option<SocketAddr> {
        self.running().http.as_ref().and_then(Server::address)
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

fn start_outbox(state_folder: &Path, supervisor: &Supervisor) -> std::io::Result<Outbox> {
    let (outbox, mut worker) = Outbox::new(state_folder)?;
    let inner = supervisor.clone();
    supervisor.essential_thread("outbox", move || {
        while inner.survive("outbox", || worker.run()).is_none() {
            std::thread::sleep(BEFORE_RESTART);
        }
    })?;
    Ok(outbox)
}
