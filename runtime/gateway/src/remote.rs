//! Gives the state machine for pushes and commands its broker, disk and compiler.
//!
//! It decides nothing: that is [`sitewatt_remote::Remote`]. It shares the thread that applies the
//! owner's edits, so an edit and a push never cross.

mod audit_log;
mod carry_out;
mod compose;
mod fetch;
mod folder;
mod link;
mod signals;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::time::Instant;

pub use audit_log::AuditLog;
pub use compose::Fitted;
pub use folder::RemoteFolder;
use sitewatt_config::{Finding, Override, Source};
use sitewatt_remote::{Action, Input, Now, Overlay, Remote, Report};

use self::fetch::Fetch;
use self::link::Link;
use crate::clock;
use crate::plugins::PluginLoader;
use crate::running_site::{RunningSite, build_catching_panics};
use crate::site::{self, Built};

/// Of pushes, and of commands. A flood must not keep this thread from edits and lapses.
const MESSAGES_PER_TICK: usize = 64;

pub struct RemoteAdapter {
    machine: Remote,
    /// What the machine has asked for, and is yet to be done.
    actions: VecDeque<Action>,
    /// The origin of the machine's monotonic time.
    started: Instant,
    folder: RemoteFolder,
    link: Option<Link>,
    /// By party.
    fetches: BTreeMap<String, Fetch>,
    /// What was last built for a push, until it takes over or goes into shadow.
    candidate: Option<Built>,
    /// By party: the latest report, if the broker does not have it.
    unpublished: BTreeMap<String, Report>,
}

fn now(started: Instant) -> Now {
    let unix_s = clock::unix_s();
    let monotonic_s = started.elapsed().as_secs_f64();
    Now { unix_s, clock_is_set: clock::is_plausible(unix_s), monotonic_s }
}

impl RemoteAdapter {
    /// `built` is `source` by itself. Also gives the site to start, with the ledger's overlays.
    pub fn start(
        state_folder: &Path,
        source: Source,
        built: Built,
        loader: &mut PluginLoader,
    ) -> (Self, Built) {
        let (folder, started) = (RemoteFolder::within(state_folder), Instant::now());
        let owner = compose::owner_file(source.clone(), &built);
        let mut adapter = Self {
            machine: Remote::new(folder.load(), owner, folder.components(), now(started)),
            actions: VecDeque::new(),
            started,
            folder: folder.clone(),
            link: None,
            fetches: BTreeMap::new(),
            candidate: None,
            unpublished: BTreeMap::new(),
        };
        folder.take_requests(|request| adapter.handle_before_start(Input::Owner(request)));
        adapter.handle_before_start(Input::Tick);
        let Fitted { owner, built, dropped } = adapter.fit(source, built, loader);
        adapter.handle_before_start(Input::Fitted { owner: Box::new(owner), dropped });
        adapter.tell(Input::TookOver { earlier_failures: BTreeMap::new() });
        (adapter, built)
    }

    pub fn tick(&mut self, running: &mut RunningSite) {
        self.carry_out_all(running);
        self.follow_broker(running);
        self.folder.clone().take_requests(|request| self.handle(Input::Owner(request), running));
        self.take_messages(running);
        self.poll_fetches(running);
        self.handle(Input::Tick, running);
    }

    /// `built` is `source` by itself.
    pub fn fit(&self, source: Source, built: Built, loader: &mut PluginLoader) -> Fitted {
        compose::fit(&self.machine, source, built, loader)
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
        let source = self.machine.owner().source.clone();
        let built = build_catching_panics(&source, &mut running.loader).map_err(|findings| {
            site::errors(&findings).next().map(Finding::brief).unwrap_or_default()
        })?;
        let fitted = self.fit(source, built, &mut running.loader);
        self.take_over(fitted, running, subject, Vec::new());
        Ok(())
    }

    /// What the overlays in force set.
    pub fn overrides(&self) -> Vec<Override> {
        self.machine.overlays_in_force().iter().flat_map(Overlay::overrides).collect()
    }

    fn follow_broker(&mut self, running: &mut RunningSite) {
        let owner = self.machine.owner();
        let broker = running.services.broker().filter(|_| !owner.parties.is_empty());
        if !self.link.as_ref().is_some_and(|link| link.suits(broker.as_ref(), owner)) {
            // The old subscriptions end first, or their end would take the new ones along.
            self.link = None;
            self.fetches.values_mut().for_each(Fetch::broker_changed);
            self.link = broker.map(|broker| Link::open(broker, owner));
        }
        if self.link.as_mut().is_some_and(Link::connection_changed) {
            self.handle(Input::Connected, running);
        }
    }

    fn take_messages(&mut self, running: &mut RunningSite) {
        for _ in 0..MESSAGES_PER_TICK {
            let link = self.link.as_mut().filter(|_| self.machine.is_ready_for_command());
            let Some(command) = link.and_then(Link::next_command) else { break };
            self.handle(command, running);
        }
        for _ in 0..MESSAGES_PER_TICK {
            let Some(push) = self.link.as_mut().and_then(Link::next_push) else { break };
            self.handle(push, running);
        }
    }

    fn poll_fetches(&mut self, running: &mut RunningSite) {
        for party in self.fetches.keys().cloned().collect::<Vec<_>>() {
            let Some(fetch) = self.fetches.get_mut(&party) else { continue };
            let broker = self.link.as_ref().map(|link| &link.broker);
            let polled = fetch.poll(&party, broker, &self.folder, now(self.started).monotonic_s);
            if polled != Ok(false) {
                self.fetches.remove(&party);
                self.handle(Input::Fetched { party, outcome: polled.map(drop) }, running);
            }
        }
    }

    /// Gives the machine an input, and queues what it asks for.
    fn tell(&mut self, input: Input) {
        self.actions.extend(self.machine.apply(input, now(self.started)));
    }

    fn handle(&mut self, input: Input, running: &mut RunningSite) {
        self.tell(input);
        self.carry_out_all(running);
    }

    /// Does what concerns the disk. The rest waits for the first tick, when there is a site.
    fn handle_before_start(&mut self, input: Input) {
        self.tell(input);
        let mut later = VecDeque::new();
        while let Some(action) = self.actions.pop_front() {
            match action {
                Action::Save(ledger) => self.save(&ledger),
                Action::Audit(kind, entry) => self.audit(kind, &entry),
                other => later.push_back(other),
            }
        }
        self.actions = later;
    }
}
