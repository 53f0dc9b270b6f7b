//! One-shot commands, each of which holds a signal until it expires.
//!
//! Nothing here waits for a build or for the disk. What a signal is at any moment is decided in
//! one place, [`Remote::signal_value`].

use sitewatt_control::is_identifier;

use super::saving::Change;
use super::{Action, Awaited, Remote};
use crate::{
    Account, AuditKind, Command, HeldSignal, Outcome, PluginCommand, Refusal, Signed, State,
};

const MOST_STANDING: usize = 2000;
const LONGEST_S: f64 = 31.0 * 86_400.0;
/// How far a sender's clock may be ahead.
pub(super) const SKEW_S: f64 = 300.0;
/// A reading that is not renewed goes stale.
const REFRESH_S: f64 = 1.0;

pub(super) struct ArrivedCommand {
    id: String,
    message: Vec<u8>,
}

/// What every signed command says of itself.
pub(super) struct Heading<'a> {
    pub site: &'a str,
    pub party: &'a str,
    pub id: &'a str,
    pub issued: f64,
    pub expires: f64,
}

impl Remote {
    /// False while a command waits for a clock that can be trusted. Further ones are then best left
    /// with the broker's subscription, whose memory is bounded.
    pub fn is_ready_for_command(&self) -> bool {
        self.commands.is_empty()
    }

    pub(super) fn receive_command(&mut self, id: String, message: Vec<u8>) {
        // An empty message only clears the broker's copy.
        if is_identifier(&id) && !message.is_empty() {
            self.commands.push_back(ArrivedCommand { id, message });
        }
    }

    pub(super) fn take_commands(&mut self) {
        while let Ok(now) = self.trusted_unix_s()
            && let Some(ArrivedCommand { id, message }) = self.commands.pop_front()
        {
            if PluginCommand::unverified(&message).is_ok() {
                self.take_plugin_command(id, &message, now);
                continue;
            }
            match self.verify_command(&id, &message) {
                Ok(command) => match self.check_command(&command, now) {
                    Ok(()) => self.obey(command, now),
                    Err(why) => self.refuse_command(&command.party, id, &why),
                },
                Err(why) => self.refuse_stranger(id, why),
            }
        }
    }

    fn verify_command(&self, id: &str, message: &[u8]) -> Result<Command, Refusal> {
        let claimed = Command::unverified(message)?.party;
        let command = Command::verify(message, self.owner.keys_of(&claimed))?;
        let Command { site, party, id: own_id, issued, expires, .. } = &command;
        self.check_is_new(
            id,
            &Heading { site, party, id: own_id, issued: *issued, expires: *expires },
        )?;
        Ok(command)
    }

    /// Refuses what anyone could have sent again: the misdirected, the expired and the repeated.
    pub(super) fn check_is_new(&self, id: &str, heading: &Heading<'_>) -> Result<(), Refusal> {
        let account = self.account(heading.party);
        let reason = if heading.site != self.owner.site_id || heading.id != id {
            "it is signed for another site or id"
        } else if heading.expires <= self.at_least_unix_s() {
            "it has expired"
        } else if account.is_some_and(|account| account.commands.contains_key(id)) {
            "it has been carried out already"
        } else if self.locked.is_some() && heading.issued < self.started_unix_s() {
            "it is from before the gateway's start, and the ledger that could tell a repeat is lost"
        } else {
            return Ok(());
        };
        Err(Refusal::new(reason))
    }

    /// Whether the ledger can remember no more of this party's commands.
    pub(super) fn has_too_many_commands(&self, party: &str, now: f64) -> bool {
        let ends = self.account(party).into_iter().flat_map(|account| account.commands.values());
        ends.filter(|expires| **expires > now).count() >= MOST_STANDING
    }

    /// So that it is not carried out again.
    pub(super) fn remember_command(
        &mut self,
        party: &str,
        id: &str,
        expires: f64,
        now: f64,
    ) -> &mut Account {
        let account = self.ledger.accounts.entry(party.to_owned()).or_default();
        account.commands.retain(|_, expires| *expires > now);
        account.commands.insert(id.to_owned(), expires);
        account
    }

    fn check_command(&self, command: &Command, now: f64) -> Result<(), Refusal> {
        if let Some(party) = self.party(&command.party) {
            party.check_signal(&command.signal, command.value)?;
        }
        let account = self.account(&command.party);
        let held = account.and_then(|account| account.signals.get(&command.signal));
        let reason = if !self.owner.signals.contains(&command.signal) {
            "the site has no such signal with the driver `remote`"
        } else if held.is_some_and(|held| held.issued >= command.issued) {
            "a newer command has set it"
        } else if command.issued > now + SKEW_S || command.expires > now + LONGEST_S {
            "it is issued in the future, or lasts more than 31 days"
        } else if self.has_too_many_commands(&command.party, now) {
            "too many commands have not yet expired"
        } else {
            return Ok(());
        };
        Err(Refusal::at(&command.signal, reason))
    }

    pub(super) fn refuse_stranger(&mut self, id: String, why: Refusal) {
        if self.may_log_stranger() {
            let subject = format!("command {id}");
            self.audit(AuditKind::Commands, "unknown", subject, State::Refused, why.to_string());
        }
        self.actions.push(Action::Answer { id, outcome: Outcome::refused(&why) });
    }

    pub(super) fn refuse_command(&mut self, party: &str, id: String, why: &Refusal) {
        let subject = format!("command {id}");
        self.audit(AuditKind::Commands, party, subject, State::Refused, why.to_string());
        self.actions.push(Action::Answer { id, outcome: Outcome::refused(why) });
    }

    fn obey(&mut self, command: Command, now: f64) {
        let Command { party, id, signal, issued, expires, value, .. } = command;
        let detail = format!("{signal} = {} for {:.0} s", serde_json::json!(value), expires - now);
        let account = self.remember_command(&party, &id, expires, now);
        account.signals.insert(signal, HeldSignal { issued, expires, value });
        self.set_signals();
        self.audit(AuditKind::Commands, &party, format!("command {id}"), State::Applied, detail);
        self.save(Change::Command(id));
    }

    /// The command is in force, whatever has become of its save.
    pub(super) fn confirm_command(&mut self, id: String, saved: Result<(), Refusal>) {
        let reason = saved.err().map(|why| {
            format!("it is obeyed but not stored, so a restart may end it early: {why}")
        });
        self.actions.push(Action::Answer {
            id,
            outcome: Outcome { state: State::Applied, reason, answer: None },
        });
    }

    pub(super) fn end_signals(&mut self, party: &str) {
        let Some(account) = self.ledger.accounts.get_mut(party) else { return };
        if account.signals.values_mut().filter_map(|held| held.value.take()).count() > 0 {
            self.signals_due_s = self.now.monotonic_s;
            self.save_ledger();
        }
    }

    pub(super) fn refresh_signals(&mut self) {
        // There is no site yet to give them to.
        if matches!(self.awaited, Some(Awaited::Start)) {
            return;
        }
        let now = self.at_least_unix_s();
        let accounts = self.ledger.accounts.values_mut();
        let all = accounts.flat_map(|account| account.signals.values_mut());
        // Their end is not saved: a clock that is behind counts on from the last save.
        let ended = all.filter(|held| held.expires <= now).filter_map(|held| held.value.take());
        if ended.count() > 0 || self.now.monotonic_s >= self.signals_due_s {
            self.set_signals();
        }
    }

    fn set_signals(&mut self) {
        self.signals_due_s = self.now.monotonic_s + REFRESH_S;
        for channel in &self.owner.signals {
            let value = self.signal_value(channel);
            self.actions.push(Action::SetSignal { channel: channel.clone(), value });
        }
    }

    /// That of the newest command which still stands, and which the owner still allows.
    fn signal_value(&self, channel: &str) -> Option<f64> {
        let standing = self.owner.parties.iter().filter_map(|party| {
            let held = self.account(&party.name)?.signals.get(channel)?;
            let is_allowed = party.check_signal(channel, held.value).is_ok();
            (held.value.is_some() && is_allowed).then_some(held)
        });
        standing.max_by(|a, b| a.issued.total_cmp(&b.issued))?.value
    }
}
