//! Tells a party what became of its push, and keeps the audit log.

use std::collections::BTreeMap;

use sitewatt_control::{Difference, Event, EventKind};

use super::{Action, Remote};
use crate::{Account, AuditEntry, AuditKind, Refusal, Report, State};

/// Whoever can publish could otherwise fill the logs.
const BETWEEN_STRANGERS_S: f64 = 10.0;

/// What there is to say of one push. The rest of a [`Report`] comes from the party's account.
pub(super) struct Progress {
    pub digest: String,
    pub version: Option<u64>,
    pub state: State,
    pub why: Option<Refusal>,
    pub shadow: Option<Vec<Difference>>,
}

impl Remote {
    /// Sets the party's report. It lasts through a restart only once the ledger is saved.
    pub(super) fn report(&mut self, party: &str, progress: Progress) {
        let report = self.draw_up_report(party, self.account(party), progress);
        self.ledger.accounts.entry(party.to_owned()).or_default().report = Some(report);
        self.unreported.insert(party.to_owned());
    }

    pub(super) fn draw_up_report(
        &self,
        party: &str,
        account: Option<&Account>,
        Progress { digest, version, state, why, shadow }: Progress,
    ) -> Report {
        let empty = Account::default();
        let account = account.unwrap_or(&empty);
        let earlier = account.report.as_ref().filter(|earlier| earlier.digest == digest);
        Report {
            unix_s: self.now.unix_s,
            key: why.as_ref().and_then(|why| why.key.clone()),
            reason: why.map(|why| why.reason),
            on_probation: account.on_probation,
            active_version: account.active.as_ref().map(|kept| kept.version),
            highest_version: account.highest_version,
            probation_s: self.probation_s(party),
            shadow: shadow.or_else(|| earlier?.shadow.clone()),
            digest,
            version,
            state,
        }
    }

    pub(super) fn report_all_again(&mut self) {
        self.unreported.extend(self.owner.parties.iter().map(|party| party.name.clone()));
    }

    pub(super) fn give_out_reports(&mut self) {
        for party in std::mem::take(&mut self.unreported) {
            let report = self.account(&party).and_then(|account| account.report.clone());
            self.actions.extend(report.map(|report| Action::Report { party, report }));
        }
        let report = |party: &str| self.account(party)?.report.clone();
        let names = self.owner.parties.iter().map(|party| &party.name);
        let reports: BTreeMap<_, _> = names.map(|name| (name.clone(), report(name))).collect();
        if reports != self.shown {
            self.shown.clone_from(&reports);
            self.actions.push(Action::ShowReports(reports));
        }
    }

    /// Whether a message that anyone could have sent may be logged now.
    pub(super) fn may_log_stranger(&mut self) -> bool {
        let due = self.now.monotonic_s >= self.stranger_due_s;
        if due {
            self.stranger_due_s = self.now.monotonic_s + BETWEEN_STRANGERS_S;
        }
        due
    }

    pub(super) fn audit_push(&mut self, party: &str, version: u64, state: State, detail: String) {
        self.audit(AuditKind::Pushes, party, format!("version {version}"), state, detail);
    }

    /// A refusal or an end is also an event.
    pub(super) fn audit(
        &mut self,
        log: AuditKind,
        party: &str,
        subject: String,
        state: State,
        detail: String,
    ) {
        let kind = match state {
            State::Received | State::Shadowing | State::Shadowed | State::Applied => None,
            State::Refused => Some(EventKind::ConfigRefused),
            State::RolledBack | State::Lapsed | State::Dropped => Some(EventKind::OverlayEnded),
        };
        let unix_s = self.now.unix_s;
        if let Some(kind) = kind {
            let message = format!("{subject} {state}: {detail}");
            self.actions.push(Action::Announce(Event::new(kind, Some(unix_s), party, message)));
        }
        let entry = AuditEntry::new(unix_s, party, subject, state, detail);
        self.actions.push(Action::Audit(log, entry));
    }
}
