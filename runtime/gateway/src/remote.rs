//! Gives the state machine for pushes and commands its broker, disk and compiler.
//!
//! It decides nothing: that is [`sitewatt_remote::Remote`]. Pushes share the thread that applies
//! the owner's edits, so an edit and a push never cross. Orders do not: see [`shared`].

mod audit_log;
mod carry_out;
mod compose;
mod fetch;
mod folder;
mod link;
mod shared;
mod signals;

use std::collections::BTreeMap;
use std::path::Path;

pub use audit_log::AuditLog;
pub use compose::Fitted;
pub use folder::RemoteFolder;
pub use shared::Outlets;
use sitewatt_config::{Finding, Override, Source};
use sitewatt_remote::{Input, Overlay};

use self::fetch::Fetch;
use self::link::Link;
use self::shared::SharedRemote;
use crate::plugins::PluginLoader;
use crate::running_site::{RunningSite, build_catching_panics};
use crate::site::{self, Built};

/// Of pushes, and of commands. A flood must not keep this thread from edits and lapses.
const MESSAGES_PER_TICK: usize = 64;

pub struct RemoteAdapter {
    shared: SharedRemote,
    folder: RemoteFolder,
    /// By party.
    fetches: BTreeMap<String, Fetch>,
    /// What was last built for a push, until it takes over or goes into shadow.
    candidate: Option<Built>,
}

impl RemoteAdapter {
    /// `built` is `source` by itself. Also gives the site to start, with the ledger's overlays.
    pub fn start(
        state_folder: &Path,
        source: Source,
        built: Built,
        loader: &mut PluginLoader,
        outlets: Outlets,
    ) -> (Self, Built) {
        let folder = RemoteFolder::within(state_folder);
        let owner = compose::owner_file(source.clone(), &built);
        let shared = SharedRemote::start(folder.clone(), owner, outlets);
        let adapter = Self { shared, folder, fetches: BTreeMap::new(), candidate: None };
        // What needs a running site waits in the queue for the first tick.
        adapter.folder.take_requests(|request| {
            adapter.shared.tell(Input::Owner(request));
            while adapter.wait_for_disk() {}
        });
        adapter.shared.tell(Input::Tick);
        let Fitted { owner, built, dropped } = adapter.fit(source, built, loader);
        adapter.shared.tell(Input::Fitted { owner: Box::new(owner), dropped });
        adapter.shared.tell(Input::TookOver { earlier_failures: BTreeMap::new() });
        (adapter, built)
    }

    pub fn tick(&mut self, running: &mut RunningSite) {
        self.follow_broker(running);
        self.carry_out_all(running);
        self.folder.clone().take_requests(|request| self.handle(Input::Owner(request), running));
        self.take_pushes(running);
        self.poll_fetches(running);
        self.handle(Input::Tick, running);
    }

    /// `built` is `source` by itself.
    pub fn fit(&self, source: Source, built: Built, loader: &mut PluginLoader) -> Fitted {
        let owner = compose::owner_file(source, &built);
        let overlays = self.shared.lock().machine.overlays_on(&owner);
        compose::fit(owner, overlays, built, loader)
    }

    /// Refuses a file that is the owner's, as last accepted, without its end.
    pub fn check_not_cut(&self, source: &Source) -> Result<(), String> {
        let whole = self.shared.lock().machine.owner().source.text().to_owned();
        site::check_not_cut(source, &whole).map_err(|findings| site::brief_errors(&findings))
    }

    /// Puts the owner's file in force. `subject` and `more_changes` are for the event.
    pub fn take_over(
        &mut self,
        Fitted { owner, built, dropped }: Fitted,
        running: &mut RunningSite,
        subject: &str,
        more_changes: Vec<String>,
    ) {
        self.handle(Input::Fitted { owner: Box::new(owner), dropped }, running);
        running.take_over(built, subject, more_changes);
        self.handle(Input::TookOver { earlier_failures: BTreeMap::new() }, running);
    }

    /// Builds the owner's file as last accepted anew, and puts it in force.
    pub fn rebuild(&mut self, running: &mut RunningSite, subject: &str) -> Result<(), String> {
        let fitted = self.build_anew(&mut running.loader)?;
        self.take_over(fitted, running, subject, Vec::new());
        Ok(())
    }

    /// The owner's file as last accepted, with its overlays.
    pub fn build_anew(&self, loader: &mut PluginLoader) -> Result<Fitted, String> {
        let source = self.shared.lock().machine.owner().source.clone();
        // This reads its maps again, as laying an overlay on it will. A map that is broken by now
        // must fail the whole build, or the overlays would be blamed for it and dropped.
        let source = source.beneath(Vec::new()).map_err(|why| why.brief())?;
        let built = build_catching_panics(&source, loader).map_err(|findings| {
            site::errors(&findings).next().map(Finding::brief).unwrap_or_default()
        })?;
        Ok(self.fit(source, built, loader))
    }

    /// What the overlays in force set.
    pub fn overrides(&self) -> Vec<Override> {
        self.shared.lock().machine.overlays_in_force().iter().flat_map(Overlay::overrides).collect()
    }

    fn follow_broker(&mut self, running: &RunningSite) {
        let broker = running.services.broker();
        let state = &mut *self.shared.lock();
        let owner = state.machine.owner();
        let broker = broker.filter(|_| !owner.parties.is_empty());
        if !state.link.as_ref().is_some_and(|link| link.suits(broker.as_ref(), owner)) {
            // The old subscriptions end first, or their end would take the new ones along.
            state.link = None;
            self.fetches.values_mut().for_each(Fetch::broker_changed);
            state.link = broker.map(|broker| Link::open(broker, owner));
        }
    }

    fn take_pushes(&mut self, running: &mut RunningSite) {
        let is_new = self.shared.lock().link.as_mut().is_some_and(Link::connection_changed);
        if is_new {
            self.handle(Input::Connected, running);
        }
        for _ in 0..MESSAGES_PER_TICK {
            let push = self.shared.lock().link.as_mut().and_then(Link::next_push);
            let Some(push) = push else { break };
            self.handle(push, running);
        }
    }

    fn poll_fetches(&mut self, running: &mut RunningSite) {
        for party in self.fetches.keys().cloned().collect::<Vec<_>>() {
            let Some(fetch) = self.fetches.get_mut(&party) else { continue };
            let broker = self.shared.lock().link.as_ref().map(|link| link.broker.clone());
            let polled = fetch.poll(&party, broker.as_ref(), &self.folder, self.shared.now_s());
            if polled != Ok(false) {
                self.fetches.remove(&party);
                self.handle(Input::Fetched { party, outcome: polled.map(drop) }, running);
            }
        }
    }

    fn handle(&mut self, input: Input, running: &mut RunningSite) {
        self.shared.tell(input);
        self.carry_out_all(running);
    }
}
