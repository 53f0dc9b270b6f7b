//! What a gateway does with other parties' pushes and commands, as a state machine.
//!
//! [`Remote::apply`] takes an [`Input`] and the time, and gives the [`Action`]s to carry out, in
//! order. It touches no broker, disk, compiler or clock. A push goes this way:
//!
//! | Input         | Actions                       | The party is told |
//! |---------------|-------------------------------|-------------------|
//! | `Push`        |                               | `received`        |
//! | `Tick`        | `Fetch`, if it lists plugins  |                   |
//! | `Fetched`     | `Build`                       |                   |
//! | `Built`       | `Save`                        |                   |
//! | `Saved`       | `Audit`, `TakeOver`           |                   |
//! | `TookOver`    | `KeepComponents`, `Report`    | `applied`         |
//!
//! The ledger is saved before a change takes over, so a gateway that dies in between starts with
//! the change. If it cannot be saved, the change is refused. A command is the other way round: it
//! is obeyed first, and saved afterwards.
//!
//! Some actions ask for an answer. Until it has come, the only other inputs allowed are `Tick`,
//! `Command`, `PluginAnswered` and `Saved`: those keep orders going, however long a compiler takes.
//! `Fetch` and `Save` are the exceptions, and hold nothing up for long.

mod action;
mod arrival;
mod half_written;
mod input;
mod overlay_expiry;
mod overlays;
mod pending;
mod plugin_commands;
mod probation;
mod reports;
mod saving;
mod shadow;
mod signals;
#[cfg(test)]
mod tests;
mod time;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::PathBuf;

pub use action::Action;
pub use input::{Input, OwnerFile, OwnerRequest, PluginFailures, ShadowRun};
pub use time::Now;

use self::pending::Pending;
use self::probation::Probation;
use self::saving::Saving;
use self::signals::ArrivedCommand;
use crate::{Account, Ledger, Overlay, Party, Refusal, Report};

pub struct Remote {
    ledger: Ledger,
    /// Why the ledger could not be read. No push is then accepted, and nothing is saved.
    locked: Option<String>,
    owner: OwnerFile,
    /// The folder by which an overlay names the components that were fetched for it.
    components: PathBuf,
    /// The time of the input that is being handled.
    now: Now,
    /// The Unix time at which the monotonic clock showed zero, at the earliest.
    earliest_origin_unix_s: f64,
    actions: Vec<Action>,

    awaited: Option<Awaited>,
    /// By party: the push that is admitted, and not yet in force.
    pending: BTreeMap<String, Pending>,
    probations: BTreeMap<String, Probation>,
    /// When the running site is to be built anew, since an overlay has ended. Monotonic.
    rebuild_due_s: Option<f64>,
    saving: Saving,
    /// The parties whose last push may have been refused by a half-written site file.
    to_judge_again: BTreeSet<String>,

    commands: VecDeque<ArrivedCommand>,
    /// Monotonic.
    started_s: f64,
    /// When the signals are next given to the site. Monotonic.
    signals_due_s: f64,

    /// The parties whose report has changed since it was last given out.
    unreported: BTreeSet<String>,
    /// The reports that the dashboard has.
    shown: BTreeMap<String, Option<Report>>,
    /// When a message from a stranger may next be logged. Monotonic.
    stranger_due_s: f64,
    save_problem: Option<String>,
    rebuild_problem: Option<String>,
    alarm: Option<String>,
}

/// The answer that pushes wait for. They go one at a time, since each is built on top of the rest.
enum Awaited {
    /// The gateway is starting, and has yet to say which overlays fit.
    Start,
    Build(Overlay),
    ShadowRun(Overlay),
    Save,
    /// Of a party's push, or with none of the owner's file.
    TakeOver(Option<String>),
    Failures,
    Rebuild,
}

impl Remote {
    /// `ledger` is what the disk holds, or why that cannot be read.
    ///
    /// Give it the owner's requests and a `Tick` first, so that what has ended since the last run
    /// is not started again. Then build the site with [`Self::overlays_on`], and give `Fitted`.
    pub fn new(
        ledger: Result<Ledger, String>,
        owner: OwnerFile,
        components: PathBuf,
        now: Now,
    ) -> Self {
        let locked = ledger.as_ref().err().cloned();
        let ledger = ledger.unwrap_or_default();
        Self {
            earliest_origin_unix_s: ledger.clock_s - now.monotonic_s,
            ledger,
            locked,
            owner,
            components,
            now,
            actions: Vec::new(),
            awaited: Some(Awaited::Start),
            pending: BTreeMap::new(),
            probations: BTreeMap::new(),
            rebuild_due_s: None,
            saving: Saving::default(),
            to_judge_again: BTreeSet::new(),
            started_s: now.monotonic_s,
            commands: VecDeque::new(),
            signals_due_s: now.monotonic_s,
            unreported: BTreeSet::new(),
            shown: BTreeMap::new(),
            stranger_due_s: now.monotonic_s,
            save_problem: None,
            rebuild_problem: None,
            alarm: None,
        }
    }

    pub fn apply(&mut self, input: Input, now: Now) -> Vec<Action> {
        // Of several pushes that arrive together, only a party's newest is worth building.
        let more_may_arrive = matches!(input, Input::Push { .. });
        self.keep_orders_going(input, now);
        if matches!(self.awaited, None | Some(Awaited::Start)) {
            self.end_lapsed_overlays();
        }
        if self.is_idle() {
            self.ask_for_rebuild();
        }
        // Only now does the running site agree with what the reports say.
        if self.is_idle() {
            self.give_out_reports();
        }
        if self.is_idle() && !more_may_arrive {
            self.ask_for_failures();
            self.advance_pushes();
        }
        self.update_alarm();
        std::mem::take(&mut self.actions)
    }

    /// The same for `Tick`, `Command`, `PluginAnswered` and `Saved`, from a caller that builds
    /// nothing. It begins no work on pushes, so it may come at any time, also while an edit is
    /// being prepared.
    pub fn apply_to_orders(&mut self, input: Input, now: Now) -> Vec<Action> {
        self.keep_orders_going(input, now);
        self.update_alarm();
        std::mem::take(&mut self.actions)
    }

    fn keep_orders_going(&mut self, input: Input, now: Now) {
        self.now = now;
        self.take(input);
        self.take_commands();
        self.advance_saving();
        self.refresh_signals();
    }

    /// The owner's file, as last accepted.
    pub fn owner(&self) -> &OwnerFile {
        &self.owner
    }

    fn take(&mut self, input: Input) {
        match input {
            Input::Tick => {}
            Input::Push { party, message } => self.receive_push(&party, &message),
            Input::Command { id, message } => self.receive_command(id, message),
            Input::Connected => self.report_all_again(),
            Input::Owner(OwnerRequest::Drop(party)) => self.drop_party(&party),
            Input::Owner(OwnerRequest::TrustClock) => self.trust_clock(),
            Input::Fitted { owner, dropped } => self.adopt(*owner, dropped),
            Input::RebuildFailed(why) => self.rebuild_failed(&why),
            Input::Fetched { party, outcome } => self.fetched(&party, outcome),
            Input::Built(outcome) => self.built(outcome),
            Input::ShadowEnded(run) => self.judge_shadow(run),
            Input::PluginAnswered { id, party, outcome } => {
                self.plugin_answered(id, &party, outcome)
            }
            Input::Saved(outcome) => self.saved(outcome),
            Input::TookOver { earlier_failures } => self.took_over(&earlier_failures),
            Input::Failures(plugins) => self.judge_probations(&plugins),
        }
    }

    fn adopt(&mut self, owner: OwnerFile, dropped: Vec<(String, Refusal)>) {
        let before = std::mem::replace(&mut self.owner, owner);
        self.follow_edit(&before, dropped);
        (self.rebuild_due_s, self.rebuild_problem) = (None, None);
        self.awaited = Some(Awaited::TakeOver(None));
    }

    fn took_over(&mut self, earlier_failures: &BTreeMap<String, u64>) {
        if let Some(Awaited::TakeOver(Some(party))) = self.awaited.take() {
            self.begin_probation(&party, earlier_failures);
        }
        self.remove_unused_components();
    }

    /// A save counts, since nothing may take over before the ledger is on disk.
    fn is_idle(&self) -> bool {
        self.awaited.is_none() && !self.awaits_disk()
    }

    fn ask(&mut self, action: Action, awaited: Awaited) {
        self.actions.push(action);
        self.awaited = Some(awaited);
    }

    fn update_alarm(&mut self) {
        let locked = self
            .locked
            .as_ref()
            .map(|why| format!("no push is accepted, and no command is stored: {why}"));
        let alarm = locked.or(self.rebuild_problem.clone()).or(self.save_problem.clone());
        if alarm != self.alarm {
            self.alarm.clone_from(&alarm);
            self.actions.push(Action::Alarm(alarm));
        }
    }

    fn party(&self, name: &str) -> Option<&Party> {
        self.owner.party(name)
    }

    fn account(&self, party: &str) -> Option<&Account> {
        self.ledger.accounts.get(party)
    }
}
