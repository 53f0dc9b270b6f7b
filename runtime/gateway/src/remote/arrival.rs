//! A push as it arrives: is it signed, new, and within its party's scope?

use sitewatt_control::sha256;
use sitewatt_remote::{MAX_MESSAGE_BYTES, Overlay, Push, Refusal, Signed, State};
use sitewatt_uplink::Message;

use super::push::Pending;
use super::shadow::end_shadow;
use super::{AuditLog, MESSAGES_PER_TICK, News, Remote};
use crate::running_site::RunningSite;

const LONGEST_SHADOW_S: f64 = 7.0 * 86_400.0;

impl Remote {
    pub(super) fn take_pushes(&mut self, running: &RunningSite) {
        for _ in 0..MESSAGES_PER_TICK {
            let next = self.line.as_mut().and_then(|line| line.pushes.try_next());
            let Some(Message { topic, payload, .. }) = next else { return };
            let message = payload.unwrap_or_else(|_| vec![0; MAX_MESSAGE_BYTES + 1]);
            // An empty message only clears the broker's copy.
            if !message.is_empty() {
                self.receive(topic.rsplit('/').next().unwrap_or_default(), &message, running);
            }
        }
    }

    fn receive(&mut self, party: &str, message: &[u8], running: &RunningSite) {
        let (digest, account) = (sha256(message), self.ledger.accounts.get(party));
        let answered = account.and_then(|account| account.report.as_ref()).is_some_and(|report| {
            report.digest == digest && !matches!(report.state, State::Received | State::Shadowing)
        });
        let in_force = account
            .and_then(|account| account.active.as_ref())
            .is_some_and(|kept| kept.message.as_bytes() == message);
        if answered
            || in_force
            || self.pending.get(party).is_some_and(|pending| pending.digest == digest)
        {
            return;
        }
        let keys = self.party(party).map(|party| party.keys.as_slice()).unwrap_or_default();
        let push = match Push::verify(message, keys) {
            Ok(push) => push,
            Err(why) => {
                if self.may_log_stranger() {
                    self.audit(
                        AuditLog::pushes,
                        party,
                        "a message".to_owned(),
                        State::Refused,
                        why.to_string(),
                    );
                }
                self.report(
                    party,
                    News { digest, version: None, state: State::Refused, why: Some(why) },
                );
                return;
            }
        };
        let message = String::from_utf8_lossy(message).into_owned();
        let pending = Pending { message, digest, push, download: None, shadow_began: None };
        if let Err(why) = self.admit(party, &pending.push) {
            return self.refuse(party, &pending, why);
        }
        self.report(party, pending.news(State::Received, None));
        self.publish();
        if let Some(older) = self.pending.insert(party.to_owned(), pending) {
            end_shadow(party, running);
            self.audit_push(
                party,
                older.push.version,
                State::Dropped,
                "a newer push has come".to_owned(),
            );
        }
    }

    /// All that can be told without the clock or a compiler.
    pub(super) fn admit(&self, name: &str, push: &Push) -> Result<Overlay, Refusal> {
        let party =
            self.party(name).ok_or_else(|| Refusal::new("the owner has removed this party"))?;
        let highest = self.ledger.accounts.get(name).map_or(0, |account| account.highest_version);
        let highest = self.pending.get(name).map_or(highest, |pending| pending.push.version);
        let reason = if let Some(why) = &self.locked {
            why.clone()
        } else if (push.site.as_str(), push.party.as_str()) != (&self.site_id, name) {
            "it is signed for another site or party".to_owned()
        } else if push.version <= highest {
            format!("it is old: version {highest} has been seen")
        } else if !push
            .shadow_s
            .map_or(!push.shadow_only, |seconds| (0.0..=LONGEST_SHADOW_S).contains(&seconds))
        {
            "`shadow_s` is from 0 to a week".to_owned()
        } else {
            return Overlay::admit(push, party, &self.base, &self.folder.components());
        };
        Err(Refusal::new(reason))
    }

    pub(super) fn refuse(&mut self, party: &str, pending: &Pending, why: Refusal) {
        // Anyone can send an old push again.
        let replayed = self
            .ledger
            .accounts
            .get(party)
            .is_some_and(|account| pending.push.version <= account.highest_version)
            || pending.push.site != self.site_id;
        if !replayed || self.may_log_stranger() {
            self.audit_push(party, pending.push.version, State::Refused, why.to_string());
        }
        self.report(party, pending.news(State::Refused, Some(why)));
        if !replayed {
            self.sweep_components();
        }
    }
}
