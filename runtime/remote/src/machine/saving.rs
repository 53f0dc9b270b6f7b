//! Saves the ledger, one write at a time, and never waits long for the disk.
//!
//! A push is first made on a copy. It enters the ledger only once that copy is on disk, so a failed
//! save leaves nothing to undo. Every other change is in the ledger at once, and a save that fails
//! is tried again.

use super::{Action, Remote};
use crate::{Account, Ledger, Refusal};

/// After so long, a save counts as failed for a push, and for any other change.
const PUSH_WAITS_S: f64 = 10.0;
const OTHERS_WAIT_S: f64 = 1.0;
const RETRY_S: f64 = 5.0;

pub(super) enum Change {
    /// The ledger has it already, and it stands even if it cannot be saved: an end, say.
    Made,
    /// The same for the command with this id, whose sender waits to be told.
    Command(String),
    /// The party's pending push, as the account that it leads to.
    Push { party: String, account: Box<Account> },
}

struct Unsaved {
    change: Change,
    /// Monotonic.
    given_up_s: f64,
}

#[derive(Default)]
pub(super) struct Saving {
    /// What the disk is writing. `None` while it is idle.
    writing: Option<Vec<Unsaved>>,
    waiting: Vec<Unsaved>,
    /// When to write again, since the disk may not have the ledger as it is. Monotonic.
    retry_s: Option<f64>,
}

impl Change {
    fn make(&self, ledger: &mut Ledger) {
        if let Self::Push { party, account: next } = self {
            // Commands may have been obeyed since `next` was drawn up.
            let account = ledger.accounts.entry(party.clone()).or_default();
            let Account { signals, commands, .. } = std::mem::take(account);
            *account = Account { signals, commands, ..(**next).clone() };
        }
    }
}

impl Remote {
    /// Whether a change to the overlays waits for its save. That ends within seconds, given ticks.
    pub fn awaits_disk(&self) -> bool {
        let mut all = self.saving.writing.iter().flatten().chain(&self.saving.waiting);
        all.any(|unsaved| !matches!(unsaved.change, Change::Command(_)))
    }

    /// Saves the ledger as it is. A failure raises the alarm, and no more.
    pub(super) fn save_ledger(&mut self) {
        self.save(Change::Made);
    }

    pub(super) fn save(&mut self, change: Change) {
        if let Some(why) = &self.locked {
            return self.conclude(change, Err(Refusal::new(why)));
        }
        let wait_s =
            if matches!(change, Change::Push { .. }) { PUSH_WAITS_S } else { OTHERS_WAIT_S };
        self.saving.waiting.push(Unsaved { change, given_up_s: self.now.monotonic_s + wait_s });
        self.begin_write();
    }

    pub(super) fn saved(&mut self, outcome: Result<(), String>) {
        let Some(written) = self.saving.writing.take() else { return };
        let outcome = outcome.map_err(|why| cannot_be_saved(&why));
        self.save_problem = outcome.as_ref().err().map(Refusal::to_string);
        if outcome.is_err() {
            self.saving.retry_s = Some(self.now.monotonic_s + RETRY_S);
        }
        for Unsaved { change, .. } in written {
            if outcome.is_ok() {
                change.make(&mut self.ledger);
            }
            self.conclude(change, outcome.clone());
        }
    }

    pub(super) fn advance_saving(&mut self) {
        let now_s = self.now.monotonic_s;
        let Saving { writing, waiting, .. } = &mut self.saving;
        let lists = writing.iter_mut().chain([waiting]);
        let overdue = lists.flat_map(|list| list.extract_if(.., move |it| it.given_up_s <= now_s));
        for Unsaved { change, .. } in overdue.collect::<Vec<_>>() {
            // A push that is refused now may still reach the disk, and must be written over.
            self.saving.retry_s = Some(now_s);
            self.conclude(change, Err(cannot_be_saved("the disk does not answer")));
        }
        self.begin_write();
    }

    fn begin_write(&mut self) {
        let saving = &mut self.saving;
        let is_retry_due = saving.retry_s.is_some_and(|due_s| due_s <= self.now.monotonic_s);
        if saving.writing.is_some() || (saving.waiting.is_empty() && !is_retry_due) {
            return;
        }
        self.ledger.clock_s = self.ledger.clock_s.max(self.now.unix_s);
        let mut copy = self.ledger.clone();
        saving.waiting.iter().for_each(|unsaved| unsaved.change.make(&mut copy));
        (saving.writing, saving.retry_s) = (Some(std::mem::take(&mut saving.waiting)), None);
        self.actions.push(Action::Save(copy));
    }

    fn conclude(&mut self, change: Change, outcome: Result<(), Refusal>) {
        match change {
            Change::Made => {}
            Change::Command(id) => self.confirm_command(id, outcome),
            Change::Push { party, .. } => self.push_saved(&party, outcome),
        }
    }
}

fn cannot_be_saved(why: &str) -> Refusal {
    Refusal::new(format!("the ledger of pushes cannot be saved: {why}"))
}
