//! Hands a configuration that was built beside the running one to the cycle.

use sitewatt_config::{Site, differences};
use sitewatt_control::{Event, EventKind};
use sitewatt_sandbox::Sandbox;
use tokio::sync::{mpsc, oneshot};

use super::clock::{self, Clock};
use super::command::Command;
use super::keeper::Keeper;
use super::services::Services;
use crate::site::Built;

pub struct Stage {
    /// The configuration in force.
    pub site: Site,
    pub sandbox: Sandbox,
    pub clock: Clock,
    pub keeper: Keeper,
    pub commands: mpsc::UnboundedSender<Command>,
    pub services: Services,
}

impl Stage {
    /// Takes over between two cycles. `subject` says whose change it is.
    pub fn apply(&mut self, mut built: Built, subject: &str, more_changes: Vec<String>) {
        // A plugin that is running hands its state over itself. One that comes back finds its own.
        let Some(running) = self.services.snapshot() else { return };
        built.engine.restore_states(self.clock.now(), |plugin, program| {
            let is_running = running.plugin(plugin).is_some_and(|view| view.program == program);
            if is_running { None } else { self.keeper.state(plugin, program) }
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
        self.keeper.cap_history(site.history_bytes);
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
