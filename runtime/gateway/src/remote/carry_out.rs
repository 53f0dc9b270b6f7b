//! Does the slow work that the state machine asks for, and gives it the answers.

use std::collections::BTreeMap;
use std::time::Duration;

use sitewatt_control::Trial;
use sitewatt_remote::{Action, Input, Overlay, PluginFailures, ShadowRun};
use tokio::sync::oneshot;

use super::RemoteAdapter;
use super::compose::{compose, first_error};
use super::fetch::Fetch;
use super::link::Link;
use crate::command::Command;
use crate::running_site::RunningSite;
use crate::site::Built;

const LOOK_FOR_SAVE_EVERY: Duration = Duration::from_millis(2);

impl RemoteAdapter {
    pub(super) fn carry_out_all(&mut self, running: &mut RunningSite) {
        loop {
            let was_waiting = self.wait_for_disk();
            let action = self.shared.lock().slow_actions.pop_front();
            match action {
                Some(action) => self.carry_out(action, running),
                None if was_waiting => {}
                None => break,
            }
        }
        // It is still here if its push could not be saved.
        self.candidate = None;
    }

    /// Waits a moment if a change to the overlays is being saved, and says whether one was.
    pub(super) fn wait_for_disk(&self) -> bool {
        let is_waiting = self.shared.lock().machine.awaits_disk();
        if is_waiting {
            std::thread::sleep(LOOK_FOR_SAVE_EVERY);
            self.shared.tell(Input::Tick);
        }
        is_waiting
    }

    fn carry_out(&mut self, action: Action, running: &mut RunningSite) {
        match action {
            Action::Resubscribe => self.shared.lock().link.iter_mut().for_each(Link::resubscribe),
            Action::Fetch { party, components } => {
                self.fetches.insert(party, Fetch::new(components));
            }
            Action::KeepComponents(hashes) => self.folder.keep_components(&hashes),
            Action::Build(overlays) => self.build(&overlays, running),
            Action::StartShadow { party } => self.start_shadow(party, running),
            Action::EndShadow { party } => {
                self.shared.tell(Input::ShadowEnded(end_shadow(party, running)))
            }
            Action::Abandon { party } => {
                self.fetches.remove(&party);
                end_shadow(party, running);
            }
            Action::TakeOver { party } => self.put_candidate_in_force(&party, running),
            Action::Rebuild => {
                if let Err(why) = self.rebuild(running, "remote") {
                    self.shared.tell(Input::RebuildFailed(why));
                }
            }
            // With no snapshot the gateway is stopping, and no probation may pass unseen.
            Action::CountFailures => {
                if let Some(site) = running.services.snapshot() {
                    self.shared.tell(Input::Failures(PluginFailures::of_site(site)));
                }
            }
            // The rest are done as they are asked for.
            _ => {}
        }
    }

    fn build(&mut self, overlays: &[Overlay], running: &mut RunningSite) {
        let owner = self.shared.lock().machine.owner().clone();
        let built = compose(&owner, overlays, &mut running.loader).and_then(|built| {
            let problems = running.unreadable_states(&built);
            if problems.is_empty() {
                Ok(built)
            } else {
                Err(first_error(&owner.source.locate(&problems)))
            }
        });
        let outcome = built.map(|built| self.candidate = Some(built));
        self.shared.tell(Input::Built(outcome));
    }

    fn start_shadow(&mut self, party: String, running: &mut RunningSite) {
        let Some(Built { mut engine, .. }) = self.candidate.take() else { return };
        let RunningSite { clock, store, .. } = running;
        engine.restore_states(clock.now(), |plugin, program| store.state(plugin, program));
        running.send(Command::BeginTrial(party, Box::new(Trial::new(engine))));
    }

    fn put_candidate_in_force(&mut self, party: &str, running: &mut RunningSite) {
        let Some(built) = self.candidate.take() else { return };
        let earlier_failures = failures_of_unchanged_plugins(running, &built);
        running.take_over(built, party, Vec::new());
        self.shared.tell(Input::TookOver { earlier_failures });
    }
}

/// Nothing if the party has no push in shadow, or the gateway is stopping.
fn end_shadow(party: String, running: &RunningSite) -> Option<ShadowRun> {
    let (sender, returned) = oneshot::channel();
    running.send(Command::EndTrial(party, sender));
    let trial = returned.blocking_recv().ok()?;
    let plugins = PluginFailures::of_site(trial.engine().snapshot());
    Some(ShadowRun { differences: trial.differences(), plugins })
}

/// These plugins keep their instances, and so their counts, when `next` takes over.
fn failures_of_unchanged_plugins(running: &RunningSite, next: &Built) -> BTreeMap<String, u64> {
    let is_unchanged = |name: &str| {
        let before = running.site.plugins.iter().find(|plugin| plugin.spec.name == name);
        before.is_some_and(|before| next.site.plugins.contains(before))
    };
    let plugins = running.services.snapshot().into_iter().flat_map(|site| site.plugins);
    plugins.filter(|plugin| is_unchanged(&plugin.name)).map(|p| (p.name, p.failures)).collect()
}
