//! The site that is in force, and how one that was built beside it takes over.

use sitewatt_config::{Site, differences};
use sitewatt_control::{Event, EventKind};
use tokio::sync::{mpsc, oneshot};

use crate::clock::{self, Clock};
use crate::command::Command;
use crate::plugins::PluginLoader;
use crate::services::Services;
use crate::site::Built;
use crate::store::StoreHandle;

pub struct RunningSite {
    /// The configuration in force.
    pub site: Site,
    pub loader: PluginLoader,
    pub clock: Clock,
    pub store: StoreHandle,
    pub commands: mpsc::UnboundedSender<Command>,
    pub services: Services,
}

impl RunningSite {
    /// Takes over between two cycles. `subject` says whose change it is.
    pub fn take_over(&mut self, mut built: Built, subject: &str, more_changes: Vec<String>) {
        // A plugin that is running hands its state over itself. One that comes back finds its own.
        let Some(running) = self.services.snapshot() else { return };
        built.engine.restore_states(self.clock.now(), |plugin, program| {
            let is_running = running.plugin(plugin).is_some_and(|view| view.program == program);
            if is_running { None } else { self.store.state(plugin, program) }
        });
        let site = built.site.clone();
        let (broker, replaced) = self.services.apply(&site);
        let (old, returned) = oneshot::channel();
        let next = Box::new(built);
        if self.commands.send(Command::Swap { next, broker, old }).is_err()
            || returned.blocking_recv().is_err()
        {
            return;
        }
        let changes = [differences(&self.site, &site), more_changes].concat();
        self.store.cap_history(site.history_bytes);
        self.site = site;
        let changes =
            if changes.is_empty() { "nothing differs".into() } else { changes.join(", ") };
        let (at, message) = (Some(clock::unix_s()), format!("applied: {changes}"));
        self.services.announce(Event::new(EventKind::ConfigApplied, at, subject, message));
        if let Some(broker) = replaced {
            self.services.retire(&broker);
        }
    }
}
