//! Work that is too slow for the cycle's thread.

use std::sync::Arc;

use crate::{Fault, Instance, Program, Setup, StartError};

/// A plugin's job or restart. Run it on any thread.
pub struct Task {
    pub(super) incarnation: u64,
    pub(super) program: Arc<dyn Program>,
    pub(super) setup: Arc<Setup>,
    pub(super) work: Work,
}

pub(super) enum Work {
    Job(Arc<[u8]>),
    Restart { saved: Option<Vec<u8>> },
}

pub struct Finished {
    pub(super) incarnation: u64,
    pub(super) outcome: Result<Outcome, Fault>,
}

pub(super) enum Outcome {
    Job(Result<Vec<u8>, String>),
    Restarted { instance: Box<dyn Instance>, state_refused: Option<String> },
}

impl Finished {
    /// Why the plugin fails with it, if it does.
    pub fn fault(&self) -> Option<&Fault> {
        self.outcome.as_ref().err()
    }
}

impl Task {
    /// The plugin's name in the site file.
    pub fn plugin(&self) -> &str {
        &self.setup.name
    }

    pub fn run(self) -> Finished {
        let outcome = match &self.work {
            Work::Job(job) => (self.program.work(&self.setup.name, job).map(Outcome::Job))
                .map_err(|fault| Fault(format!("in its job, {fault}"))),
            Work::Restart { saved } => self.restart(saved.as_deref()),
        };
        Finished { incarnation: self.incarnation, outcome }
    }

    /// What to hand back in place of running it. The plugin then fails, and tries again.
    pub fn failed(&self, fault: Fault) -> Finished {
        Finished { incarnation: self.incarnation, outcome: Err(fault) }
    }

    fn restart(&self, saved: Option<&[u8]>) -> Result<Outcome, Fault> {
        let mut instance = start_again(&*self.program, &self.setup)?;
        let state_refused = match saved.map(|state| instance.restore(state)) {
            None | Some(Ok(Ok(()))) => None,
            Some(Ok(Err(reason))) => Some(reason),
            Some(Err(fault)) => {
                instance = start_again(&*self.program, &self.setup)?;
                Some(fault.0)
            }
        };
        Ok(Outcome::Restarted { instance, state_refused })
    }
}

/// For a plugin that has started with this set-up before.
pub(super) fn start_again(
    program: &dyn Program,
    setup: &Setup,
) -> Result<Box<dyn Instance>, Fault> {
    match program.start(setup) {
        Ok(started) => Ok(started.instance),
        Err(StartError::Fault(fault)) => Err(fault),
        Err(StartError::Refused(reasons)) => {
            let reasons: Vec<_> = reasons.into_iter().map(|(_, reason)| reason).collect();
            Err(Fault(format!("refused to start again: {}", reasons.join("; "))))
        }
    }
}
