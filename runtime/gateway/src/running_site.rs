//! The site that is in force, and how one that was built beside it takes over.

use std::cell::LazyCell;
use std::sync::Arc;

use sitewatt_config::{Finding, Site, Source, differences};
use sitewatt_control::{Event, EventKind, Problem};
use sitewatt_recorder::Blueprint;
use sitewatt_store::Contents;
use tokio::sync::{mpsc, oneshot};

use crate::clock::{self, Clock};
use crate::command::Command;
use crate::plugins::PluginLoader;
use crate::remote::Fitted;
use crate::services::Services;
use crate::site::{self, Built, Devices};
use crate::state_check::unreadable_states;
use crate::store::StoreHandle;
use crate::supervisor::catch_panic;

pub struct RunningSite {
    /// The configuration in force.
    pub site: Site,
    pub blueprint: Arc<Blueprint>,
    pub loader: PluginLoader,
    pub clock: Clock,
    pub store: StoreHandle,
    pub commands: mpsc::UnboundedSender<Command>,
    pub services: Services,
}

/// A bug that an edit or a push brings out in building refuses it. The running site is untouched
/// by a build, so there is no reason to stop.
pub fn build_catching_panics(
    source: &Source,
    loader: &mut PluginLoader,
) -> Result<Built, Vec<Finding>> {
    catch_panic(|| site::build(source, Devices::Real, loader)).unwrap_or_else(|why| {
        let message = format!("sitewatt has a bug, and panicked while building this site: {why}");
        Err(source.locate(&[Problem::error(&["site"], message)]))
    })
}

impl RunningSite {
    /// A cycle that has ended takes no command. The gateway is then stopping anyway.
    pub fn send(&self, command: Command) {
        let _ = self.commands.send(command);
    }

    /// The store's contents, with the running plugins' states as they are now.
    pub fn states(&self) -> Option<Contents> {
        let (reply, contents) = oneshot::channel();
        self.send(Command::States(reply));
        contents.blocking_recv().ok()
    }

    /// Why `built` must not take over: see [`unreadable_states`].
    pub fn unreadable_states(&self, built: &Built) -> Vec<Problem> {
        let contents = LazyCell::new(|| self.states());
        unreadable_states(built, Some(&self.blueprint), |plugin, program| {
            let states = &(*contents).as_ref()?.states;
            let of =
                |name: &str| Some(states.get(&(name.to_owned(), program.to_owned()))?.to_vec());
            // A plugin under a new name takes over the state of one that leaves.
            let names = self.blueprint.plugins.iter().map(|(spec, _)| spec.name.as_str());
            let is_new = names.clone().all(|name| name != plugin);
            let mut leaving =
                names.filter(|name| is_new && built.engine.program_of(name).is_none());
            leaving.find_map(of).or_else(|| of(plugin))
        })
    }

    /// The same for the owner's edit. One that ends an overlay is never held up by that.
    pub fn check_states(&self, fitted: Fitted) -> Result<Fitted, Vec<Finding>> {
        if !fitted.dropped.is_empty() {
            return Ok(fitted);
        }
        match self.unreadable_states(&fitted.built) {
            none if none.is_empty() => Ok(fitted),
            problems => Err(fitted.owner.source.locate(&problems)),
        }
    }

    /// Takes over between two cycles. `subject` says whose change it is.
    pub fn take_over(&mut self, mut built: Built, subject: &str, more_changes: Vec<String>) {
        // A running plugin hands its state over in the swap. One that was off gets its saved state.
        let Some(running) = self.services.snapshot() else { return };
        built.engine.restore_states(self.clock.now(), |plugin, program| {
            let is_running = running.plugin(plugin).is_some_and(|view| view.program == program);
            if is_running { None } else { self.store.state(plugin, program) }
        });
        let (site, blueprint) = (built.site.clone(), built.blueprint.clone());
        let (broker, replaced) = self.services.apply(&site);
        let (old, returned) = oneshot::channel();
        let next = Box::new(built);
        if self.commands.send(Command::Swap { next, broker, old }).is_err()
            || returned.blocking_recv().is_err()
        {
            return;
        }
        let changes = [differences(&self.site, &site), more_changes].concat();
        self.services.history.set_cap(site.history_bytes);
        (self.site, self.blueprint) = (site, blueprint);
        let changes =
            if changes.is_empty() { "nothing differs".into() } else { changes.join(", ") };
        let (at, message) = (Some(clock::unix_s()), format!("applied: {changes}"));
        self.services.announce(Event::new(EventKind::ConfigApplied, at, subject, message));
        if let Some(broker) = replaced {
            self.services.retire(&broker);
        }
    }
}
