//! Keeps one plugin alive: failure, back-off, restart, jobs and saved state.

mod progress;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use self::progress::Progress;
use super::task::{Outcome, Task, Work};
use super::{Actions, SavedState};
use crate::{Action, Event, EventKind, Fault, Instance, News, Now, Program, Setup};

const FIRST_BACK_OFF_S: f64 = 0.5;
const LONGEST_BACK_OFF_S: f64 = 60.0;
/// A plugin that has run this long since its last restart starts again from the first back-off.
const RECOVERED_AFTER_S: f64 = 60.0;

enum Life {
    Running(Box<dyn Instance>),
    Failed { retry_s: f64 },
    Restarting,
}

pub(super) struct Supervisor {
    pub program: Arc<dyn Program>,
    pub setup: Arc<Setup>,
    /// The state that a restart begins from.
    pub saved: Option<Vec<u8>>,
    /// What the next step will be told.
    pub news: Vec<News>,
    pub steps: u64,
    pub failures: u64,
    pub last_failure: Option<String>,
    life: Life,
    /// Changes with every instance, in every engine, so that a late result finds no taker.
    incarnation: u64,
    /// The job that is running.
    job: Option<Arc<[u8]>>,
    back_off_s: f64,
    restarted_s: f64,
}

fn next_incarnation() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Supervisor {
    pub fn new(program: Arc<dyn Program>, setup: Setup, instance: Box<dyn Instance>) -> Self {
        Self {
            program,
            setup: Arc::new(setup),
            saved: None,
            news: Vec::new(),
            steps: 0,
            failures: 0,
            last_failure: None,
            life: Life::Running(instance),
            incarnation: next_incarnation(),
            job: None,
            back_off_s: 0.0,
            restarted_s: f64::NEG_INFINITY,
        }
    }

    pub fn name(&self) -> &str {
        &self.setup.name
    }

    pub fn incarnation(&self) -> u64 {
        self.incarnation
    }

    pub fn is_running(&self) -> bool {
        matches!(self.life, Life::Running(_))
    }

    pub fn instance(&mut self) -> Option<&mut dyn Instance> {
        match &mut self.life {
            Life::Running(instance) => Some(instance.as_mut()),
            Life::Failed { .. } | Life::Restarting => None,
        }
    }

    pub fn report(
        &self,
        kind: EventKind,
        message: impl Into<String>,
        now: &Now,
        actions: &mut Actions,
    ) {
        actions.push_back(Action::Announce(Event::new(kind, now.unix_s(), self.name(), message)));
    }

    pub fn fail(&mut self, fault: Fault, now: &Now, actions: &mut Actions) {
        if self.is_running() && now.monotonic_s - self.restarted_s >= RECOVERED_AFTER_S {
            self.back_off_s = 0.0;
        }
        self.back_off_s = (self.back_off_s * 2.0).clamp(FIRST_BACK_OFF_S, LONGEST_BACK_OFF_S);
        self.life = Life::Failed { retry_s: now.monotonic_s + self.back_off_s };
        self.incarnation = next_incarnation();
        self.job = None;
        self.news.clear();
        self.failures += 1;
        let message = format!("{fault}; restarting in {} s", self.back_off_s);
        self.report(EventKind::PluginFailed, message, now, actions);
        self.last_failure = Some(fault.0);
    }

    pub fn restart_if_due(&mut self, now: &Now, actions: &mut Actions) {
        if matches!(self.life, Life::Failed { retry_s } if now.monotonic_s >= retry_s) {
            self.life = Life::Restarting;
            self.hand_out(Work::Restart { saved: self.saved.clone() }, actions);
        }
    }

    /// One job runs at a time; another asked for meanwhile is dropped.
    pub fn start_job(&mut self, job: Vec<u8>, actions: &mut Actions) {
        if self.job.is_none() {
            let job = self.job.insert(job.into()).clone();
            self.hand_out(Work::Job(job), actions);
        }
    }

    pub fn has_job_running(&self) -> bool {
        self.job.is_some()
    }

    pub fn has_job_result(&self) -> bool {
        self.news.iter().any(|news| matches!(news, News::JobDone(_) | News::JobFailed(_)))
    }

    fn hand_out(&self, work: Work, actions: &mut Actions) {
        let (program, setup) = (self.program.clone(), self.setup.clone());
        let task = Task { incarnation: self.incarnation, program, setup, work };
        actions.push_back(Action::Run(task));
    }

    pub fn finish(&mut self, outcome: Result<Outcome, Fault>, now: &Now, actions: &mut Actions) {
        match outcome {
            Err(fault) => self.fail(fault, now, actions),
            Ok(Outcome::Job(result)) => {
                self.job = None;
                self.news.push(result.map_or_else(News::JobFailed, News::JobDone));
            }
            Ok(Outcome::Restarted { instance, state_refused }) => {
                self.life = Life::Running(instance);
                self.restarted_s = now.monotonic_s;
                if let Some(reason) = state_refused {
                    self.set_state_aside(&reason, now, actions);
                }
                self.report(EventKind::PluginRestarted, "restarted", now, actions);
            }
        }
    }

    /// Refreshes the saved state. A plugin that is down keeps the one it had.
    pub fn save(&mut self, now: &Now, actions: &mut Actions) {
        match self.instance().map(Instance::save) {
            None => {}
            Some(Ok(state)) => self.saved = Some(state),
            Some(Err(fault)) => self.fail(Fault(format!("while saving, {fault}")), now, actions),
        }
    }

    /// Gives a newly started plugin the state of its predecessor.
    pub fn restore(&mut self, state: Vec<u8>, now: &Now, actions: &mut Actions) {
        let result = self.instance().map(|instance| instance.restore(&state));
        self.saved = Some(state);
        match result {
            None | Some(Ok(Ok(()))) => {}
            Some(Ok(Err(reason))) => self.set_state_aside(&reason, now, actions),
            Some(Err(fault)) => {
                self.set_state_aside(&fault.0, now, actions);
                self.fail(Fault(format!("while restoring, {fault}")), now, actions);
            }
        }
    }

    pub fn saved_state(&self) -> Option<SavedState> {
        Some(SavedState {
            plugin: self.name().to_owned(),
            program: self.program.descriptor().name.clone(),
            bytes: self.saved.clone()?,
        })
    }

    fn set_state_aside(&mut self, reason: &str, now: &Now, actions: &mut Actions) {
        actions.extend(self.saved_state().map(Action::SetStateAside));
        self.saved = None;
        let message = format!("starts afresh, and its saved state is set aside: {reason}");
        self.report(EventKind::StateSetAside, message, now, actions);
    }
}
