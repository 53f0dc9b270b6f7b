//! Starts the gateway's threads, and stops them in order.

use std::net::SocketAddr;
use std::path::Path;
use std::thread::JoinHandle;

use anyhow::bail;
use sitewatt_config::{Finding, Source, SourceError};
use sitewatt_control::Snapshot;
use tokio::sync::mpsc;

use crate::actions;
use crate::alarm_recordings::{self, AlarmRecordings};
use crate::clock::Clock;
use crate::command::Command;
use crate::cycle::Cycle;
use crate::plugins::PluginLoader;
use crate::reload::Reloader;
use crate::remote::Remote;
use crate::running_site::RunningSite;
use crate::services::Services;
use crate::site::{self, Built, Devices, SiteFile};
use crate::store::StoreHandle;
use crate::supervisor::Supervisor;
use crate::watch::Watch;

const QUEUED_SNAPSHOT_REQUESTS: usize = 4;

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
    cycle_thread: JoinHandle<()>,
    store_thread: JoinHandle<()>,
}

impl Gateway {
    /// `show_warnings` gets the site file's warnings before any device is touched.
    pub fn start(
        file: &SiteFile,
        state_folder: &Path,
        mut loader: PluginLoader,
        show_warnings: impl FnOnce(&[Finding]),
    ) -> Result<Self, StartError> {
        let watch = Watch::new(file);
        let source = file.load()?;
        let built =
            site::build(&source, Devices::Real, &mut loader).map_err(StartError::Invalid)?;
        show_warnings(&built.warnings);
        Ok(Self::start_threads(file, watch, source, built, state_folder, loader)?)
    }

    /// `owners` is the owner's file as built, before any push is laid over it.
    fn start_threads(
        file: &SiteFile,
        watch: Watch,
        source: Source,
        owners: Built,
        state_folder: &Path,
        mut loader: PluginLoader,
    ) -> anyhow::Result<Self> {
        let (commands, inbox) = mpsc::unbounded_channel();
        let supervisor = Supervisor::default();
        // The store's lock guards the ledger of pushes too.
        let (store, store_thread) =
            StoreHandle::open(state_folder, owners.site.history_bytes, commands.clone())?;
        let mut remote = Remote::open(state_folder, source.clone());
        let fitted = remote.fit(source, owners, &mut loader);
        remote.adopt(&fitted);
        let mut built = fitted.built;
        let site = built.site.clone();
        let mut clock = Clock::resume(store.stamp(), site.zone.clone());
        built.engine.restore_states(clock.now(), |plugin, program| store.state(plugin, program));

        let (snapshots, snapshot_requests) = mpsc::channel(QUEUED_SNAPSHOT_REQUESTS);
        let services = Services::start(state_folder, snapshots, store.clone())?;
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
            supervisor,
            store: store.clone(),
            cycle_thread,
            store_thread,
        };
        let running = RunningSite { site, loader, clock, store, commands, services };
        Reloader { file: file.clone(), watch, running, remote }.spawn(requests)?;
        Ok(gateway)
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

    /// Leaves each device at its fallback or released, saves state, and says offline.
    pub fn stop(self) -> anyhow::Result<()> {
        self.supervisor.expect_ends();
        self.services.web.end_minute();
        let _ = self.commands.send(Command::Stop);
        // The supervisor has caught any panic of these threads.
        let _ = self.cycle_thread.join();
        self.store.stop();
        let _ = self.store_thread.join();
        self.services.close();
        match self.supervisor.failure() {
            Some(failure) => bail!("the gateway has stopped, since {failure}"),
            None => Ok(()),
        }
    }
}
