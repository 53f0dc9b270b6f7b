//! The running gateway, on five threads so that the cycle waits for nothing.
//!
//! | Thread     | Does                                       |
//! |------------|--------------------------------------------|
//! | `cycle`    | Drivers, plugins' steps and the arbiter    |
//! | `services` | The broker, telemetry and the HTTP API     |
//! | `reload`   | Edits and pushes; compiles, starts plugins |
//! | `store`    | Writes plugin state and history            |
//! | `outbox`   | Keeps messages until the broker has them   |
//!
//! A plugin's job or restart, and a recording being saved, get a short-lived thread of their own.

mod actions;
mod black_box;
mod clock;
mod command;
mod cycle;
mod http;
mod keeper;
mod pages;
mod reload;
mod remote;
mod services;
mod stage;
mod uplink;

use std::net::SocketAddr;
use std::path::Path;
use std::thread::JoinHandle;

use anyhow::anyhow;
use sitewatt_control::Snapshot;
use tokio::sync::mpsc;

use self::black_box::BlackBox;
use self::clock::Clock;
use self::command::Command;
use self::cycle::Cycle;
use self::keeper::Keeper;
use self::reload::{Reloader, Watch};
use self::remote::Remote;
use self::services::Services;
use self::stage::Stage;
use crate::plugins;
use crate::site::{self, Devices, SiteArgs};

const QUEUED_SNAPSHOT_REQUESTS: usize = 4;
const BACKGROUND_NICENESS: i32 = 5;

pub struct Gateway {
    commands: mpsc::UnboundedSender<Command>,
    services: Services,
    cycle: JoinHandle<()>,
    store: JoinHandle<()>,
}

impl Gateway {
    pub fn start(args: &SiteArgs, state_folder: &Path) -> anyhow::Result<Self> {
        let mut sandbox = plugins::sandbox()?;
        let watch = Watch::new(args);
        let source = site::source(args)?;
        let owners = site::build_or_refuse(&source, Devices::Real, &mut sandbox)?;
        let (commands, inbox) = mpsc::unbounded_channel();
        // The store's lock guards the ledger of pushes too.
        let (keeper, store) =
            Keeper::open(state_folder, owners.site.history_bytes, commands.clone())?;
        let mut remote = Remote::open(state_folder, source.clone());
        let fitted = remote.fit(source, owners, &mut sandbox);
        remote.adopt(&fitted);
        let mut built = fitted.built;
        let site = built.site.clone();
        let mut clock = Clock::resume(keeper.stamp(), site.zone.clone());
        built.engine.restore_states(clock.now(), |plugin, program| keeper.state(plugin, program));

        let (snapshots, snapshot_requests) = mpsc::channel(QUEUED_SNAPSHOT_REQUESTS);
        let services = Services::start(state_folder, snapshots, keeper.clone())?;
        let black_box = BlackBox::new(state_folder, &services);
        services
            .web
            .offer_recordings(black_box::on_request(commands.clone(), site.spec.id.clone()));
        let requests = actions::start(state_folder, &services, &commands);
        let broker = services.apply(&site).0;
        let cycle =
            Cycle::new(built, clock.clone(), keeper.clone(), black_box, &services, &commands)
                .spawn(broker, inbox, snapshot_requests)?;
        let gateway = Self { commands: commands.clone(), services: services.clone(), cycle, store };
        let stage = Stage { site, sandbox, clock, keeper, commands, services };
        Reloader { args: args.clone(), watch, stage, remote }.spawn(requests)?;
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

    /// False if the cycle has ended by itself, which only a bug can cause.
    pub fn is_running(&self) -> bool {
        !self.cycle.is_finished()
    }

    /// Leaves each device at its fallback or released, saves state, and says offline.
    pub fn stop(self) -> anyhow::Result<()> {
        self.services.web.end_minute();
        let _ = self.commands.send(Command::Stop);
        let stopped = self.cycle.join().and_then(|()| self.store.join());
        self.services.close();
        stopped.map_err(|_| anyhow!("the gateway failed; devices revert by their own timers"))
    }
}

/// Starts a thread that gives way to the cycle.
fn background(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.into()).spawn(move || {
        // On Linux this concerns the calling thread alone.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(BACKGROUND_NICENESS);
        work();
    })
}
