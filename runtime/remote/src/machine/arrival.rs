//! A push as it arrives: is it signed, new, and within its party's scope?

use sitewatt_control::sha256;

use super::pending::Pending;
use super::reports::Progress;
use super::{Action, Remote};
use crate::{AuditKind, Overlay, Push, Refusal, Signed, State};

const LONGEST_SHADOW_S: f64 = 7.0 * 86_400.0;

impl Remote {
    pub(super) fn receive_push(&mut self, party: &str, message: &[u8]) {
        let digest = sha256(message);
        // An empty message only clears the broker's copy.
        if message.is_empty() || self.is_known(party, message, &digest) {
            return;
        }
        self.to_judge_again.remove(party);
        let push = match Push::verify(message, self.owner.keys_of(party)) {
            Ok(push) => push,
            Err(why) => return self.refuse_unsigned(party, digest, why),
        };
        let pending = Pending::new(String::from_utf8_lossy(message).into_owned(), digest, push);
        let waiting = self.pending.get(party).map(|older| older.push.version);
        let to_exceed = waiting.unwrap_or(self.highest_version(party));
        if let Err(why) = self.admit(party, &pending.push, to_exceed) {
            return self.refuse(party, &pending, why);
        }
        self.report(party, pending.progress(State::Received, None));
        if let Some(older) = self.pending.insert(party.to_owned(), pending) {
            self.actions.push(Action::Abandon { party: party.to_owned() });
            let why = "a newer push has come".to_owned();
            self.audit_push(party, older.push.version, State::Dropped, why);
        }
    }

    /// The broker sends its retained message again at every connection.
    fn is_known(&self, party: &str, message: &[u8], digest: &str) -> bool {
        let account = self.account(party);
        let report = account.and_then(|account| account.report.as_ref());
        let answered = report.is_some_and(|report| {
            report.digest == digest && !matches!(report.state, State::Received | State::Shadowing)
        });
        let active = account.and_then(|account| account.active.as_ref());
        let in_force = active.is_some_and(|kept| kept.message.as_bytes() == message);
        let waiting = self.pending.get(party).is_some_and(|pending| pending.digest == digest);
        (answered && !self.to_judge_again.contains(party)) || in_force || waiting
    }

    pub(super) fn highest_version(&self, party: &str) -> u64 {
        self.account(party).map_or(0, |account| account.highest_version)
    }

    /// Checks all that can be checked without the clock or a compiler.
    pub(super) fn admit(
        &self,
        name: &str,
        push: &Push,
        to_exceed: u64,
    ) -> Result<Overlay, Refusal> {
        let party =
            self.party(name).ok_or_else(|| Refusal::new("the owner has removed this party"))?;
        let shadow_is_sound = match push.shadow_s {
            Some(seconds) => (0.0..=LONGEST_SHADOW_S).contains(&seconds),
            None => !push.shadow_only,
        };
        let reason = if let Some(why) = &self.locked {
            why.clone()
        } else if push.site != self.owner.site_id || push.party != name {
            "it is signed for another site or party".to_owned()
        } else if push.version <= to_exceed {
            format!("it is old: version {to_exceed} has been seen")
        } else if !shadow_is_sound {
            "`shadow_s` is from 0 to a week".to_owned()
        } else {
            return Overlay::admit(push, party, &self.owner.source, &self.components);
        };
        Err(Refusal::new(reason))
    }

    fn refuse_unsigned(&mut self, party: &str, digest: String, why: Refusal) {
        let state = State::Refused;
        if self.may_log_stranger() {
            self.audit(AuditKind::Pushes, party, "a message".to_owned(), state, why.to_string());
        }
        self.report(party, Progress { digest, version: None, state, why: Some(why), shadow: None });
    }

    pub(super) fn refuse(&mut self, party: &str, pending: &Pending, why: Refusal) {
        // Anyone can send an old push again, or another site's.
        let replayed = pending.push.version <= self.highest_version(party)
            || pending.push.site != self.owner.site_id;
        if !replayed || self.may_log_stranger() {
            self.audit_push(party, pending.push.version, State::Refused, why.to_string());
        }
        self.report(party, pending.progress(State::Refused, Some(why)));
        if !replayed {
            self.remove_unused_components();
        }
    }
}
