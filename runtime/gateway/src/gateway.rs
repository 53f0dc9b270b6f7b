//! Starts the gateway's threads, and stops them in order.

#[cfg(test)]
mod tests;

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
use crate::reload::{Edits, Reloader};
use crate::remote::RemoteAdapter;
use crate::running_site::RunningSite;
use crate::services::Services;
use crate::site::{self, Built, Devices, SiteFile};
use crate::store::StoreHandle;
use crate::supervisor::Supervisor;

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
        let edits = Edits::new(file.clone());
        let source = file.load()?;
        let built =
            site::build(&source, Devices::Real, &mut loader).map_err(StartError::Invalid)?;
        show_warnings(&built.warnings);
        Ok(Self::start_threads(edits, source, built, state_folder, loader)?)
    }

    /// `owners` is the owner's file as built, before any push is laid over it.
    fn start_threads(
        edits: Edits,
        source: Source,
        owners: Built,
        state_folder: &Path,
        mut loader: PluginLoader,
    ) -> anyhow::Result<Self> {
        let (commands, inbox) = mpsc::unbounded_channel();
        let supervisor = Supervisor::new(commands.clone());
        // The store's lock guards the ledger of pushes too.
        let (store, store_thread) = StoreHandle::open(
            state_folder,
            owners.site.history_bytes,
            &supervisor,
            commands.clone(),
        )?;
        let (remote, mut built) = RemoteAdapter::start(state_folder, source, owners, &mut loader);
        let (site, blueprint) = (built.site.clone(), built.blueprint.clone());
        let mut clock = Clock::resume(store.stamp(), site.zone.clone());
        built.engine.restore_states(clock.now(), |plugin, program| store.state(plugin, program));

        let (snapshots, snapshot_requests) = mpsc::channel(QUEUED_SNAPSHOT_REQUESTS);
        let services = Services::start(state_folder, snapshots, store.clone(), &supervisor)?;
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
            cycle_thread,
            store_thread,
        };
        let running = RunningSite { site, blueprint, loader, clock, store, commands, services };
        let reloader = Reloader { edits, running, remote };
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
