//! How an overlay ends: it lapses, it is rolled back, or the owner drops it.

use sitewatt_control::sha256;

use super::reports::Progress;
use super::{Action, Awaited, Remote};
use crate::{KeptPush, Refusal, State};

const REBUILD_RETRY_S: f64 = 5.0;

impl Remote {
    /// Takes the party's overlay out of the ledger. Only a roll-back brings the one before back.
    pub(super) fn end_overlay(&mut self, party: &str, state: State, why: Refusal) {
        let Some(account) = self.ledger.accounts.get_mut(party) else { return };
        let proven = account.proven.take().filter(|_| state == State::RolledBack);
        account.on_probation = false;
        let Some(ended) = std::mem::replace(&mut account.active, proven) else { return };
        self.probations.remove(party);
        self.audit_push(party, ended.version, state, why.to_string());
        let (digest, version) = (sha256(ended.message.as_bytes()), Some(ended.version));
        self.report(party, Progress { digest, version, state, why: Some(why), shadow: None });
        self.save_ledger();
        self.rebuild_due_s = Some(self.now.monotonic_s);
    }

    pub(super) fn end_lapsed_overlays(&mut self) {
        let now = self.at_least_unix_s();
        let is_over = |kept: &KeptPush| kept.lapses_at.is_some_and(|end| end <= now);
        let mut lapsed = Vec::new();
        for (party, account) in &mut self.ledger.accounts {
            account.proven.take_if(|kept| is_over(kept));
            account.suspended.take_if(|suspended| is_over(&suspended.push));
            if account.active.as_ref().is_some_and(is_over) {
                lapsed.push(party.clone());
            }
        }
        for party in lapsed {
            self.end_overlay(&party, State::Lapsed, Refusal::new("its time is over"));
        }
    }

    pub(super) fn drop_party(&mut self, party: &str) {
        self.end_signals(party);
        if self.ledger.accounts.get_mut(party).and_then(|it| it.suspended.take()).is_some() {
            self.save_ledger();
        }
        self.end_overlay(party, State::Dropped, Refusal::new("the owner has dropped it"));
    }

    pub(super) fn ask_for_rebuild(&mut self) {
        if self.rebuild_due_s.is_some_and(|due_s| due_s <= self.now.monotonic_s) {
            self.ask(Action::Rebuild, Awaited::Rebuild);
        }
    }

    pub(super) fn rebuild_failed(&mut self, why: &str) {
        self.awaited = None;
        self.rebuild_due_s = Some(self.now.monotonic_s + REBUILD_RETRY_S);
        self.rebuild_problem = Some(format!(
            "an overlay that has ended is still in force, since the site file no longer starts: \
             {why}"
        ));
    }

    pub(super) fn remove_unused_components(&mut self) {
        // With no ledger, nobody can tell which are in use.
        if self.locked.is_some() {
            return;
        }
        let kept = self.ledger.accounts.values().flat_map(|account| account.kept());
        let of_kept = kept.filter_map(KeptPush::push).flat_map(|push| push.plugins);
        let of_pending = self.pending.values().flat_map(|pending| pending.push.plugins.clone());
        let needed = of_kept.chain(of_pending).map(|component| component.sha256).collect();
        self.actions.push(Action::KeepComponents(needed));
    }
}
