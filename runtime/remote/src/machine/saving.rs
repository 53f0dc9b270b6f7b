//! Saves the ledger, one change at a time.
//!
//! What a party asks for is first made on a copy. It enters the ledger only once that copy is on
//! disk, so a failed save leaves nothing to undo.

use super::{Action, Remote};
use crate::{Account, Command, HeldSignal, Ledger, Refusal};

pub(super) enum Change {
    /// The ledger has it already, and it stands even if it cannot be saved: an end, say.
    Made,
    /// The party's pending push, as the account that it leads to.
    Push {
        party: String,
        account: Box<Account>,
    },
    Command {
        command: Command,
        taken_unix_s: f64,
    },
}

impl Change {
    fn make(&self, ledger: &mut Ledger) {
        match self {
            Self::Made => {}
            Self::Push { party, account: next } => {
                // Commands may have been obeyed since `next` was drawn up.
                let account = ledger.accounts.entry(party.clone()).or_default();
                let Account { signals, commands, .. } = std::mem::take(account);
                *account = Account { signals, commands, ..(**next).clone() };
            }
            Self::Command { command, taken_unix_s } => {
                let Command { party, id, signal, issued, expires, value, .. } = command.clone();
                let account = ledger.accounts.entry(party).or_default();
                account.commands.retain(|_, expires| *expires > *taken_unix_s);
                account.commands.insert(id, expires);
                account.signals.insert(signal, HeldSignal { issued, expires, value });
            }
        }
    }
}

impl Remote {
    /// Saves the ledger as it is. A failure raises the alarm, and no more.
    pub(super) fn save_ledger(&mut self) {
        self.save(Change::Made);
    }

    pub(super) fn save(&mut self, change: Change) {
        if let Some(why) = &self.locked {
            return self.conclude(change, Err(Refusal::new(why)));
        }
        self.changes.push_back(change);
        if self.changes.len() == 1 {
            self.ask_to_save_next();
        }
    }

    pub(super) fn saved(&mut self, outcome: Result<(), String>) {
        let Some(change) = self.changes.pop_front() else { return };
        let outcome = outcome
            .map_err(|why| Refusal::new(format!("the ledger of pushes cannot be saved: {why}")));
        self.save_problem = outcome.as_ref().err().map(Refusal::to_string);
        if outcome.is_ok() {
            change.make(&mut self.ledger);
        }
        self.ask_to_save_next();
        self.conclude(change, outcome);
    }

    fn ask_to_save_next(&mut self) {
        let Some(change) = self.changes.front() else { return };
        self.ledger.clock_s = self.ledger.clock_s.max(self.now.unix_s);
        let mut copy = self.ledger.clone();
        change.make(&mut copy);
        self.actions.push(Action::Save(copy));
    }

    fn conclude(&mut self, change: Change, outcome: Result<(), Refusal>) {
        match change {
            Change::Made => {}
            Change::Push { party, .. } => self.push_saved(&party, outcome),
            Change::Command { command, taken_unix_s } => {
                self.conclude_command(&command, taken_unix_s, outcome);
            }
        }
    }
}
