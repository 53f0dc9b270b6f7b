//! One-shot commands, each of which holds a signal until it expires.

use std::time::{Duration, Instant};

use sitewatt_config::Site;
use sitewatt_control::is_identifier;
use sitewatt_remote::{self as remote, Held, Outcome, Refusal, Signed, State, topics};

use super::{AuditLog, MESSAGES_PER_TICK, Remote};
use crate::command::Command;
use crate::running_site::RunningSite;

const DRIVER: &str = "remote";
const MOST_STANDING: usize = 2000;
const LONGEST_S: f64 = 31.0 * 86_400.0;
/// How far a sender's clock may be ahead.
const SKEW_S: f64 = 300.0;
const REFRESH: Duration = Duration::from_secs(1);

fn signals(site: &Site) -> impl Iterator<Item = (&String, &String)> {
    let devices = site.devices.iter().filter(|device| device.driver == DRIVER);
    devices.flat_map(|device| device.spec.reads.iter().map(|read| (&device.spec.name, &read.name)))
}

impl Remote {
    pub(super) fn take_commands(&mut self, running: &RunningSite) {
        // They stay queued while the clock cannot be trusted.
        let Ok(now) = self.trusted_now() else { return };
        for _ in 0..MESSAGES_PER_TICK {
            let next = self.line.as_mut().and_then(|line| line.commands.try_next());
            let Some(message) = next else { return };
            let id = message.topic.rsplit('/').next().unwrap_or_default();
            if !is_identifier(id) || message.payload.as_ref().is_ok_and(Vec::is_empty) {
                continue;
            }
            let outcome = match self.verified(id, &message.payload.unwrap_or_default()) {
                Ok(command) => self.obey(&command, now, running),
                Err(why) => {
                    if self.may_log_stranger() {
                        self.audit(
                            AuditLog::commands,
                            "unknown",
                            format!("command {id}"),
                            State::Refused,
                            why.to_string(),
                        );
                    }
                    Err(why)
                }
            };
            self.send_signals(running);
            let state = if outcome.is_ok() { State::Applied } else { State::Refused };
            let outcome = serde_json::to_string(&Outcome {
                state,
                reason: outcome.err().map(|why| why.to_string()),
            });
            if let Some((line, text)) = self.line.as_ref().zip(outcome.ok()) {
                line.broker.publish(&topics::result(&self.site_id, id), text, false);
            }
        }
    }

    fn verified(&self, id: &str, message: &[u8]) -> Result<remote::Command, Refusal> {
        let party = self.party(&remote::Command::unverified(message)?.party);
        let command = remote::Command::verify(message, party.map_or(&[], |party| &party.keys))?;
        let used = self
            .ledger
            .accounts
            .get(&command.party)
            .is_some_and(|account| account.commands.contains_key(id));
        match () {
            () if (command.site.as_str(), command.id.as_str()) != (&self.site_id, id) => {
                Err(Refusal::new("it is signed for another site or id"))
            }
            () if command.expires <= self.latest_s() => Err(Refusal::new("it has expired")),
            () if used => Err(Refusal::new("it has been carried out already")),
            () => Ok(command),
        }
    }

    fn obey(
        &mut self,
        command: &remote::Command,
        now: f64,
        running: &RunningSite,
    ) -> Result<(), Refusal> {
        let remote::Command { party, id, signal, issued, expires, value, .. } = command.clone();
        let before = self.ledger.clone();
        let outcome = self.check(command, now, &running.site).and_then(|()| {
            let account = self.ledger.accounts.entry(party.clone()).or_default();
            account.commands.retain(|_, expires| *expires > now);
            account.commands.insert(id.clone(), expires);
            account.signals.insert(signal.clone(), Held { issued, expires, value });
            self.save().inspect_err(|_| self.ledger = before)
        });
        self.signals_sent = None;
        let (state, detail) = match &outcome {
            Ok(()) => (
                State::Applied,
                format!("{signal} = {} for {:.0} s", serde_json::json!(value), expires - now),
            ),
            Err(why) => (State::Refused, why.to_string()),
        };
        self.audit(AuditLog::commands, &party, format!("command {id}"), state, detail);
        outcome
    }

    fn check(&self, command: &remote::Command, now: f64, site: &Site) -> Result<(), Refusal> {
        self.party(&command.party)
            .map_or(Ok(()), |party| party.check_signal(&command.signal, command.value))?;
        let account = self.ledger.accounts.get(&command.party);
        let standing = account.map_or(0, |account| {
            account.commands.values().filter(|expires| **expires > now).count()
        });
        let reason = if signals(site)
            .all(|(device, quantity)| format!("{device}.{quantity}") != command.signal)
        {
            "the site has no such signal with the driver `remote`"
        } else if account
            .and_then(|account| account.signals.get(&command.signal))
            .is_some_and(|held| held.issued >= command.issued)
        {
            "a newer command has set it"
        } else if command.issued > now + SKEW_S || command.expires > now + LONGEST_S {
            "it is issued in the future, or lasts more than 31 days"
        } else if standing >= MOST_STANDING {
            "too many commands have not yet expired"
        } else {
            return Ok(());
        };
        Err(Refusal::at(&command.signal, reason))
    }

    pub(super) fn end_signals(&mut self, party: &str) {
        let held = self
            .ledger
            .accounts
            .get_mut(party)
            .into_iter()
            .flat_map(|account| account.signals.values_mut());
        if held.filter_map(|held| held.value.take()).count() > 0 {
            self.signals_sent = None;
            let _ = self.save();
        }
    }

    /// Each signal has the value of the newest command that still stands, and is still allowed.
    pub(super) fn send_signals(&mut self, running: &RunningSite) {
        let now = self.latest_s();
        let all =
            self.ledger.accounts.values_mut().flat_map(|account| account.signals.values_mut());
        // Their end is not saved: a clock that is behind counts on from the last save.
        let ended =
            all.filter(|held| held.expires <= now).filter_map(|held| held.value.take()).count();
        if ended == 0 && self.signals_sent.is_some_and(|at| at.elapsed() < REFRESH) {
            return;
        }
        self.signals_sent = Some(Instant::now());
        for (device, quantity) in signals(&running.site) {
            let name = format!("{device}.{quantity}");
            let standing = self.parties.iter().filter_map(|party| {
                let held = self.ledger.accounts.get(&party.name)?.signals.get(&name)?;
                (held.value.is_some() && party.check_signal(&name, held.value).is_ok())
                    .then_some(held)
            });
            let value =
                standing.max_by(|a, b| a.issued.total_cmp(&b.issued)).and_then(|held| held.value);
            let values = vec![(quantity.as_str().into(), value)];
            let report = sitewatt_drivers::Report::Readings {
                device: device.as_str().into(),
                sampled: Instant::now(),
                values,
            };
            let _ = running.commands.send(Command::Report(report));
        }
    }
}
