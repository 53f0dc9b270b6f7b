//! Starts the gateway's threads, and stops them in order.

mod first_site;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::Path;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::bail;
use sitewatt_config::{Finding, SourceError};
use sitewatt_control::{Engine, Event, EventKind, InForce, Now, Snapshot};
use tokio::sync::mpsc;

use self::first_site::FirstSite;
use crate::actions;
use crate::alarm_recordings::{self, AlarmRecordings};
use crate::clock::Clock;
use crate::command::{Alarm, Command};
use crate::cycle::Cycle;
use crate::disk::DiskWorker;
use crate::history::HistoryHandle;
use crate::last_good::LastGood;
use crate::plugins::PluginLoader;
use crate::reload::{Edits, Reloader};
use crate::remote::{Outlets, RemoteAdapter};
use crate::running_site::RunningSite;
use crate::services::Services;
use crate::site::SiteFile;
use crate::store::StoreHandle;
use crate::supervisor::Supervisor;

const QUEUED_SNAPSHOT_REQUESTS: usize = 4;
/// How long a stop waits for the disk, once the devices are parked.
const LONGEST_LAST_WRITES: Duration = Duration::from_secs(10);

/// Why the gateway has not started.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Unreadable(#[from] SourceError),
    #[error("the site file has errors")]
    Invalid(Vec<Finding>),
    /// The state folder is not this gateway's to use, or the system gives no thread.
    #[error(transparent)]
    System(#[from] anyhow::Error),
}

pub struct Gateway {
    commands: mpsc::UnboundedSender<Command>,
    services: Services,
    supervisor: Supervisor,
    store: StoreHandle,
    ledger: DiskWorker<()>,
    cycle_thread: JoinHandle<()>,
}

impl Gateway {
    /// `show_findings` gets the site file's warnings before any device is touched, and its errors
    /// if the last good configuration runs in its place.
    pub fn start(
        file: &SiteFile,
        state_folder: &Path,
        mut loader: PluginLoader,
        show_findings: impl FnOnce(&[Finding]),
    ) -> Result<Self, StartError> {
        let edits = Edits::new(file.clone());
        let first = FirstSite::find(file, &LastGood::within(state_folder), &mut loader)?;
        crate::process::raise_descriptor_limit(first.built.site.devices.len());
        Ok(Self::start_threads(edits, first, state_folder, loader, show_findings)?)
    }

    fn start_threads(
        edits: Edits,
        first: FirstSite,
        state_folder: &Path,
        mut loader: PluginLoader,
        show_findings: impl FnOnce(&[Finding]),
    ) -> anyhow::Result<Self> {
        let (commands, inbox) = mpsc::unbounded_channel();
        let supervisor = Supervisor::new(commands.clone());
        // The store's lock guards the rest of the folder too.
        let store = StoreHandle::open(state_folder, &supervisor)?;
        let last_good = LastGood::within(state_folder);
        let first = first.keeping_states(&edits.file, &last_good, &mut loader, &store);
        show_findings(&first.findings());
        let history =
            HistoryHandle::open(state_folder, first.built.site.history_bytes, &supervisor)?;
        let (snapshots, snapshot_requests) = mpsc::channel(QUEUED_SNAPSHOT_REQUESTS);
        let services = Services::start(state_folder, snapshots, history, &supervisor)?;
        match first.alarm() {
            None => edits.keep_as_last_good(&first.source, &last_good, &services),
            alarm => supervisor.set_alarm(Alarm::LastGoodRuns, alarm),
        }
        let ledger = DiskWorker::spawn("ledger", "pushes and orders", &supervisor, || ())?;
        let outlets = Outlets {
            services: services.clone(),
            commands: commands.clone(),
            ledger: ledger.clone(),
        };
        let (remote, mut built) =
            RemoteAdapter::start(state_folder, first.source, first.built, &mut loader, outlets);
        let (site, blueprint) = (built.site.clone(), built.blueprint.clone());
        let mut clock = Clock::resume(store.stamp(), site.zone.clone());
        take_up(&mut built.engine, clock.now(), &store, &services);

        let recordings = AlarmRecordings::new(state_folder, &services);
        let record = alarm_recordings::on_request(commands.clone(), site.spec.id.clone());
        services.web.offer_recordings(record);
        let requests = actions::start(state_folder, &services, &commands);
        let broker = services.apply(&site).0;
        let cycle =
            Cycle::new(built, clock.clone(), store.clone(), recordings, &services, &commands);
        let cycle_thread = cycle.spawn(&supervisor, broker, inbox, snapshot_requests)?;
        let gateway = Self {
            commands: commands.clone(),
            services: services.clone(),
            supervisor: supervisor.clone(),
            store: store.clone(),
            ledger,
            cycle_thread,
        };
        let running = RunningSite { site, blueprint, loader, clock, store, commands, services };
        let reloader = Reloader { edits, running, remote, last_good };
        let reload = move || reloader.run(&requests, &supervisor);
        // Nothing waits for this thread at a stop, since it may be compiling for minutes.
        match gateway.supervisor.essential_thread("reload", reload) {
            Ok(_) => Ok(gateway),
            Err(why) => gateway.stop().and(Err(why.into())),
        }
    }

    /// Blocks until the cycle has answered.
    pub fn snapshot(&self) -> Option<Snapshot> {
        self.services.snapshot()
    }

    pub fn http_address(&self) -> Option<SocketAddr> {
        self.services.http_address()
    }

    /// Puts a demonstration's buttons on the dashboard.
    pub fn offer(&self, scenes: Vec<sitewatt_web::Scene>) {
        self.services.web.offer_scenes(scenes);
    }

    /// False once an essential thread or task has failed. [`Self::stop`] is then due, and says why.
    pub fn is_running(&self) -> bool {
        self.supervisor.failure().is_none()
    }

    /// Whether a watchdog may be fed: nothing essential has failed, and the cycle answers.
    pub fn is_responsive(&self) -> bool {
        self.is_running() && self.snapshot().is_some()
    }

    /// Leaves each device on its safe side, saves state, and says offline.
    pub fn stop(self) -> anyhow::Result<()> {
        self.supervisor.expect_ends();
        self.services.web.end_minute();
        let _ = self.commands.send(Command::Stop);
        // The supervisor has caught any panic of these threads.
        let _ = self.cycle_thread.join();
        let deadline = Instant::now() + LONGEST_LAST_WRITES;
        self.ledger.finish(deadline);
        self.services.files.finish(deadline);
        self.services.history.close(deadline);
        self.store.close(deadline);
        self.services.close();
        match self.supervisor.failure() {
            Some(failure) => bail!("the gateway has stopped, since {failure}"),
            None => Ok(()),
        }
    }
}

/// Gives a new engine all that the last run has left.
fn take_up(engine: &mut Engine, now: Now, store: &StoreHandle, services: &Services) {
    let in_force = store.last_in_force().map(|read| {
        read.unwrap_or_else(|why| {
            let message =
                format!("holds and forced devices are forgotten, since their record {why}");
            services.announce(Event::new(EventKind::StateSetAside, now.unix_s(), "store", message));
            InForce::default()
        })
    });
    engine.go_on_from(in_force.as_ref(), now, |plugin, program| store.state(plugin, program));
}
