//! Does what the state machine asks, and gives it the answers.

use std::collections::BTreeMap;

use sitewatt_control::Trial;
use sitewatt_remote::{
    Action, AuditEntry, AuditKind, Input, Ledger, Overlay, PluginFailures, ShadowRun,
};
use tokio::sync::oneshot;

use super::compose::compose;
use super::fetch::Fetch;
use super::{AuditLog, RemoteAdapter, signals};
use crate::command::{Alarm, Command};
use crate::running_site::RunningSite;
use crate::site::Built;

impl RemoteAdapter {
    pub(super) fn carry_out_all(&mut self, running: &mut RunningSite) {
        while let Some(action) = self.actions.pop_front() {
            self.carry_out(action, running);
        }
        // It is still here if its push could not be saved.
        self.candidate = None;
        self.publish_reports();
    }

    fn carry_out(&mut self, action: Action, running: &mut RunningSite) {
        match action {
            Action::Save(ledger) => self.save(&ledger),
            Action::Audit(kind, entry) => self.audit(kind, &entry),
            Action::Fetch { party, components } => {
                self.fetches.insert(party, Fetch::new(components));
            }
            Action::KeepComponents(hashes) => self.folder.keep_components(&hashes),
            Action::Build(overlays) => self.build(&overlays, running),
            Action::StartShadow { party } => self.start_shadow(party, running),
            Action::EndShadow { party } => {
                self.tell(Input::ShadowEnded(end_shadow(party, running)))
            }
            Action::Abandon { party } => {
                self.fetches.remove(&party);
                end_shadow(party, running);
            }
            Action::TakeOver { party } => self.put_candidate_in_force(&party, running),
            Action::Rebuild => {
                if let Err(why) = self.rebuild(running, "remote") {
                    self.tell(Input::RebuildFailed(why));
                }
            }
            // With no snapshot the gateway is stopping, and no probation may pass unseen.
            Action::CountFailures => {
                if let Some(site) = running.services.snapshot() {
                    self.tell(Input::Failures(PluginFailures::of_site(site)));
                }
            }
            Action::SetSignal { channel, value } => {
                running.send(Command::Report(signals::reading(&channel, value)));
            }
            Action::Report { party, report } => {
                self.unpublished.insert(party, report);
                // At once, since a build may follow and take seconds.
                self.publish_reports();
            }
            Action::ShowReports(reports) => {
                running.services.web.show_pushes(serde_json::json!(reports));
            }
            Action::Answer { id, outcome } => {
                self.link.iter().for_each(|link| link.answer(&id, &outcome));
            }
            Action::Announce(event) => running.services.announce(event),
            Action::Alarm(message) => running.send(Command::Alarm(Alarm::Remote, message)),
        }
    }

    pub(super) fn save(&mut self, ledger: &Ledger) {
        let outcome = self.folder.save(ledger).map_err(|why| why.to_string());
        self.tell(Input::Saved(outcome));
    }

    pub(super) fn audit(&self, kind: AuditKind, entry: &AuditEntry) {
        if let Err(why) = AuditLog::new(&self.folder, kind).add(entry) {
            tracing::warn!("the audit log cannot be written: {why}");
        }
    }

    fn build(&mut self, overlays: &[Overlay], running: &mut RunningSite) {
        let built = compose(self.machine.owner(), overlays, &mut running.loader);
        let outcome = built.map(|built| self.candidate = Some(built));
        self.tell(Input::Built(outcome));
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
        self.tell(Input::TookOver { earlier_failures });
    }

    fn publish_reports(&mut self) {
        if let Some(link) = &self.link {
            self.unpublished.retain(|party, report| !link.publish_report(party, report));
        }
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
