//! An admitted push, until it is in force: wait, fetch, try in shadow, build, save, take over.

use sitewatt_control::Difference;

use super::reports::Progress;
use super::saving::Change;
use super::{Action, Awaited, Remote};
use crate::{Account, KeptPush, Overlay, Push, Refusal, Signed, State};

pub(super) struct Pending {
    pub message: String,
    pub digest: String,
    pub push: Push,
    pub step: Step,
}

pub(super) enum Step {
    Received,
    Fetching,
    Fetched,
    /// `until_s` is monotonic.
    Shadowing {
        until_s: f64,
    },
    Shadowed(Vec<Difference>),
}

impl Pending {
    pub fn new(message: String, digest: String, push: Push) -> Self {
        let step = if push.plugins.is_empty() { Step::Fetched } else { Step::Received };
        Self { message, digest, push, step }
    }

    pub fn progress(&self, state: State, why: Option<Refusal>) -> Progress {
        let shadow = match &self.step {
            Step::Shadowed(differences) => Some(differences.clone()),
            _ => None,
        };
        Progress {
            digest: self.digest.clone(),
            version: Some(self.push.version),
            state,
            why,
            shadow,
        }
    }
}

impl Remote {
    pub(super) fn advance_pushes(&mut self) {
        for party in self.pending.keys().cloned().collect::<Vec<_>>() {
            if self.awaited.is_none()
                && let Err(why) = self.advance(&party)
            {
                self.give_up(&party, why);
            }
        }
        if self.is_idle() {
            self.give_out_reports();
        }
    }

    fn advance(&mut self, party: &str) -> Result<(), Refusal> {
        let Some(pending) = self.pending.get(party) else { return Ok(()) };
        if self.has_expired(pending) {
            return Err(Refusal::new("it has expired"));
        } else if let Some(why) = self.reason_to_wait(&pending.push) {
            self.report_waiting(party, why);
            return Ok(());
        }
        match pending.step {
            Step::Received => {
                let components = pending.push.plugins.clone();
                self.actions.push(Action::Fetch { party: party.to_owned(), components });
                self.set_step(party, Step::Fetching);
            }
            Step::Fetched => self.ask_for_build(self.admit_again(party, pending)?),
            Step::Shadowing { until_s } if self.now.monotonic_s >= until_s => {
                let overlay = self.admit_again(party, pending)?;
                let end = Action::EndShadow { party: party.to_owned() };
                self.ask(end, Awaited::ShadowRun(overlay));
            }
            Step::Fetching | Step::Shadowing { .. } | Step::Shadowed(_) => {}
        }
        Ok(())
    }

    /// A push that has begun its shadow run in time may finish it.
    fn has_expired(&self, pending: &Pending) -> bool {
        let lapsed = pending.push.lapses_at.is_some_and(|end| end <= self.at_least_unix_s());
        let begun = matches!(pending.step, Step::Shadowing { .. } | Step::Shadowed(_));
        lapsed || (!begun && pending.push.valid_until <= self.now.unix_s)
    }

    fn reason_to_wait(&self, push: &Push) -> Option<Refusal> {
        match self.trusted_unix_s() {
            Ok(now) => (now < push.valid_from).then(|| Refusal::new("it is not valid yet")),
            Err(why) => Some(why),
        }
    }

    /// Says why once, and not over the report on a later message.
    fn report_waiting(&mut self, party: &str, why: Refusal) {
        let Some(pending) = self.pending.get(party) else { return };
        let report = self.account(party).and_then(|account| account.report.as_ref());
        if report.is_some_and(|report| report.digest == pending.digest && report.reason.is_none()) {
            self.report(party, pending.progress(State::Received, Some(why)));
        }
    }

    /// The owner may have narrowed the scope, or withdrawn the key, while the push waited.
    fn admit_again(&self, party: &str, pending: &Pending) -> Result<Overlay, Refusal> {
        Push::verify(pending.message.as_bytes(), self.owner.keys_of(party))?;
        self.admit(party, &pending.push, self.highest_version(party))
    }

    pub(super) fn fetched(&mut self, party: &str, outcome: Result<(), Refusal>) {
        if self.pending.get(party).is_some_and(|pending| matches!(pending.step, Step::Fetching)) {
            match outcome {
                Ok(()) => self.set_step(party, Step::Fetched),
                Err(why) => self.give_up(party, why),
            }
        }
    }

    pub(super) fn ask_for_build(&mut self, overlay: Overlay) {
        let mut overlays = self.overlays_in_force();
        overlays.retain(|other| other.party != overlay.party);
        overlays.push(overlay.clone());
        self.ask(Action::Build(overlays), Awaited::Build(overlay));
    }

    pub(super) fn built(&mut self, outcome: Result<(), Refusal>) {
        let Some(Awaited::Build(overlay)) = self.awaited.take() else { return };
        let party = &overlay.party;
        let Some(pending) = self.pending.get(party) else { return };
        match (outcome, pending.push.shadow_s, &pending.step) {
            (Err(why), ..) => self.give_up(party, why),
            (Ok(()), Some(seconds), Step::Fetched) => self.start_shadow(party, seconds),
            (Ok(()), ..) => {
                let account = self.account_with(&overlay, pending);
                self.save_push(party, account, State::Applied);
            }
        }
    }

    /// The party's account as it will be with this overlay in force.
    fn account_with(&self, overlay: &Overlay, pending: &Pending) -> Account {
        let mut account = self.account(&overlay.party).cloned().unwrap_or_default();
        let replaced = account.active.replace(KeptPush {
            message: pending.message.clone(),
            version: pending.push.version,
            lapses_at: pending.push.lapses_at,
            beneath: overlay.beneath(&self.owner.source),
        });
        account.suspended = None;
        // An overlay that is itself still on probation is nothing to return to.
        let proven = if account.on_probation { account.proven.take() } else { replaced };
        account.on_probation = self.probation_s(&overlay.party) > 0.0;
        account.proven = proven.filter(|_| account.on_probation);
        account
    }

    /// Saves that the party's pending push has come to `state`, which uses up its version.
    pub(super) fn save_push(&mut self, party: &str, mut account: Account, state: State) {
        let Some(pending) = self.pending.get(party) else { return };
        account.highest_version = pending.push.version;
        let progress = pending.progress(state, None);
        account.report = Some(self.draw_up_report(party, Some(&account), progress));
        self.awaited = Some(Awaited::Save);
        self.save(Change::Push { party: party.to_owned(), account: Box::new(account) });
    }

    pub(super) fn push_saved(&mut self, party: &str, outcome: Result<(), Refusal>) {
        self.awaited = None;
        if let Err(why) = outcome {
            return self.give_up(party, why);
        }
        let Some(Pending { push, .. }) = self.pending.remove(party) else { return };
        self.unreported.insert(party.to_owned());
        if push.shadow_only {
            return self.audit_push(party, push.version, State::Shadowed, push.overlay);
        }
        self.audit_push(party, push.version, State::Applied, push.overlay);
        let party = party.to_owned();
        self.ask(Action::TakeOver { party: party.clone() }, Awaited::TakeOver(Some(party)));
    }

    pub(super) fn give_up(&mut self, party: &str, why: Refusal) {
        if let Some(pending) = self.pending.remove(party) {
            self.actions.push(Action::Abandon { party: party.to_owned() });
            self.refuse(party, &pending, why);
        }
    }

    pub(super) fn set_step(&mut self, party: &str, step: Step) {
        if let Some(pending) = self.pending.get_mut(party) {
            pending.step = step;
        }
    }
}
