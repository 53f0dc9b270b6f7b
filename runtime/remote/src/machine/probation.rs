//! Rolls a new overlay back if a plugin that it has changed fails soon afterwards.

use std::collections::BTreeMap;

use super::{Action, Awaited, PluginFailures, Remote};
use crate::{KeptPush, Refusal, State};

const BETWEEN_LOOKS_S: f64 = 0.25;

/// Its times are monotonic.
pub(super) struct Probation {
    began_s: f64,
    looked_s: f64,
    /// The plugins that the push has changed, with their failures before it.
    failures: BTreeMap<String, u64>,
}

/// Names the first of the plugins in `before` that has failed since.
pub(super) fn new_failure(
    plugins: &[PluginFailures],
    before: &BTreeMap<String, u64>,
) -> Option<Refusal> {
    let failed = plugins
        .iter()
        .find(|now| before.get(&now.plugin).is_some_and(|before| now.count > *before))?;
    let why = failed.last.as_deref().unwrap_or_default();
    Some(Refusal::at(&format!("plugins.{}", failed.plugin), format!("it failed: {why}")))
}

fn plugins_set_by(kept: &KeptPush) -> Option<Vec<String>> {
    let overlay = sitewatt_config::parse_toml(&kept.push()?.overlay).ok()?;
    Some(overlay.get("plugins")?.as_object()?.keys().cloned().collect())
}

impl Remote {
    pub(super) fn probation_s(&self, party: &str) -> f64 {
        self.party(party).map_or(0.0, |party| party.probation.as_secs_f64())
    }

    /// `earlier` has the failures so far of the plugins that the push leaves running.
    pub(super) fn begin_probation(&mut self, party: &str, earlier: &BTreeMap<String, u64>) {
        let Some(account) = self.account(party).filter(|account| account.on_probation) else {
            return;
        };
        // A plugin also changes when the new overlay no longer sets what the old one did.
        let changed = account.kept().filter_map(plugins_set_by).flatten();
        // A plugin that is started anew counts its failures from zero.
        let with_count = |name: String| {
            let count = earlier.get(&name).copied().unwrap_or(0);
            (name, count)
        };
        let now_s = self.now.monotonic_s;
        let failures = changed.map(with_count).collect();
        let probation = Probation { began_s: now_s, looked_s: now_s, failures };
        self.probations.insert(party.to_owned(), probation);
    }

    pub(super) fn ask_for_failures(&mut self) {
        for party in self.parties_on_probation() {
            // A probation that a restart has cut short begins again.
            if !self.probations.contains_key(&party) {
                self.begin_probation(&party, &BTreeMap::new());
            }
        }
        let is_due = |party: &String| {
            let probation = self.probations.get(party);
            probation.is_some_and(|p| self.now.monotonic_s >= p.looked_s + BETWEEN_LOOKS_S)
        };
        if self.parties_on_probation().iter().any(is_due) {
            self.ask(Action::CountFailures, Awaited::Failures);
        }
    }

    pub(super) fn judge_probations(&mut self, plugins: &[PluginFailures]) {
        self.awaited = None;
        for party in self.parties_on_probation() {
            let length_s = self.probation_s(&party);
            let Some(probation) = self.probations.get_mut(&party) else { continue };
            probation.looked_s = self.now.monotonic_s;
            if let Some(why) = new_failure(plugins, &probation.failures) {
                self.end_overlay(&party, State::RolledBack, why);
            } else if self.now.monotonic_s >= probation.began_s + length_s {
                self.pass_probation(&party);
            }
        }
    }

    fn parties_on_probation(&self) -> Vec<String> {
        let accounts = self.ledger.accounts.iter();
        accounts.filter(|(_, account)| account.on_probation).map(|(name, _)| name.clone()).collect()
    }

    fn pass_probation(&mut self, party: &str) {
        self.probations.remove(party);
        if let Some(account) = self.ledger.accounts.get_mut(party) {
            (account.on_probation, account.proven) = (false, None);
            account.report.iter_mut().for_each(|report| report.on_probation = false);
        }
        self.unreported.insert(party.to_owned());
        self.save_ledger();
        self.remove_unused_components();
    }
}
