//! Runs a push beside the live configuration, and judges it by what it did there.

use super::pending::Step;
use super::probation::new_failure;
use super::{Action, Awaited, Remote, ShadowRun};
use crate::{Refusal, State};

impl Remote {
    pub(super) fn start_shadow(&mut self, party: &str, seconds: f64) {
        self.actions.push(Action::StartShadow { party: party.to_owned() });
        self.set_step(party, Step::Shadowing { until_s: self.now.monotonic_s + seconds });
        if let Some(pending) = self.pending.get(party) {
            self.report(party, pending.progress(State::Shadowing, None));
        }
    }

    pub(super) fn judge_shadow(&mut self, run: Option<ShadowRun>) {
        let Some(Awaited::ShadowRun(overlay)) = self.awaited.take() else { return };
        let party = &overlay.party.clone();
        let Some(ShadowRun { differences, plugins }) = run else {
            return self.give_up(party, Refusal::new("the gateway is stopping"));
        };
        self.set_step(party, Step::Shadowed(differences));
        // A plugin that the push does not touch may fail for reasons of its own.
        let touched = overlay.keys().filter(|key| key[0] == "plugins");
        let none_so_far = touched.map(|key| (key[1].clone(), 0)).collect();
        if let Some(why) = new_failure(&plugins, &none_so_far) {
            self.give_up(party, why);
        } else if self.pending.get(party).is_some_and(|pending| pending.push.shadow_only) {
            let account = self.account(party).cloned().unwrap_or_default();
            self.save_push(party, account, State::Shadowed);
        } else {
            // The site may have changed during the run, so it is built again.
            self.ask_for_build(overlay);
        }
    }
}
