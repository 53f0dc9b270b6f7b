//! Keeps a site file that was read while it was half written from costing a push.
//!
//! Such a file can be valid, and ends the overlays that it has no room for, as any edit does. They
//! are kept aside, and return with a file that fits them if either of these holds:
//!
//! - The new file begins with all the text of the one that ended them.
//! - The one that ended them was its predecessor without its end.

use sitewatt_config::is_cut_from;
use sitewatt_control::sha256;

use super::reports::Progress;
use super::{Action, OwnerFile, Remote};
use crate::{KeptPush, Refusal, State, SuspendedPush};

impl SuspendedPush {
    /// The overlay, if it may return under this file.
    pub(super) fn under(&self, owner: &OwnerFile) -> Option<&KeptPush> {
        let start = owner.source.text().as_bytes().get(..self.file_bytes);
        let is_completed = start.is_some_and(|start| sha256(start) == self.file_sha256);
        (is_completed || self.file_was_cut).then_some(&self.push)
    }
}

impl Remote {
    /// The owner's file has just replaced `before`, and does not fit the overlays `dropped`.
    pub(super) fn follow_edit(&mut self, before: &OwnerFile, dropped: Vec<(String, Refusal)>) {
        // First, since an overlay that returns replaces the report of a later push's refusal.
        if is_cut_from(before.source.text(), self.owner.source.text()) {
            self.judge_refused_pushes_again();
        }
        for (party, overlay) in self.overlays_on(&self.owner) {
            if overlay.is_ok() && dropped.iter().all(|(misfit, _)| *misfit != party) {
                self.revive(&party);
            }
        }
        for (party, why) in dropped {
            self.suspend(&party, before);
            self.end_overlay(&party, State::Dropped, why);
        }
    }

    fn suspend(&mut self, party: &str, before: &OwnerFile) {
        let Some(account) = self.ledger.accounts.get_mut(party) else { return };
        let Some(push) = account.active.clone() else { return };
        let text = self.owner.source.text();
        account.suspended = Some(SuspendedPush {
            push,
            on_probation: account.on_probation,
            file_bytes: text.len(),
            file_sha256: sha256(text.as_bytes()),
            file_was_cut: is_cut_from(text, before.source.text()),
        });
    }

    fn revive(&mut self, party: &str) {
        let Some(account) = self.ledger.accounts.get_mut(party) else { return };
        let Some(SuspendedPush { push, on_probation, .. }) = account.suspended.take() else {
            return;
        };
        let (digest, version, state) =
            (sha256(push.message.as_bytes()), push.version, State::Applied);
        (account.active, account.on_probation) = (Some(push), on_probation);
        self.audit_push(party, version, state, "the site file has room for it again".to_owned());
        let version = Some(version);
        self.report(party, Progress { digest, version, state, why: None, shadow: None });
        self.save_ledger();
    }

    fn judge_refused_pushes_again(&mut self) {
        for (party, account) in &self.ledger.accounts {
            if account.report.as_ref().is_some_and(|report| report.state == State::Refused) {
                self.to_judge_again.insert(party.clone());
            }
        }
        if !self.to_judge_again.is_empty() {
            self.actions.push(Action::Resubscribe);
        }
    }
}
