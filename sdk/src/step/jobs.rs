//! Hands work to another instance, and takes its result.

use super::Step;
use crate::{Job, decode, encode};

impl Step {
    /// Begins a job, unless one is running. Says whether it did. A job does not survive a swap or a
    /// restart, so ask again if no result came.
    pub fn start<J: Job>(&mut self, job: &J) -> bool {
        !self.job_running && self.start_job(encode(job))
    }

    /// The result of the job, in the one step to which it is delivered.
    pub fn take_done<J: Job>(&mut self) -> Option<Result<J::Done, String>> {
        Some(self.take_job_result()?.and_then(|bytes| decode(&bytes)))
    }

    pub fn job_running(&self) -> bool {
        self.job_running
    }

    /// As [`Self::start`], for bytes that go to [`Plugin::work`](crate::Plugin::work).
    pub fn start_job(&mut self, job: Vec<u8>) -> bool {
        let idle = !std::mem::replace(&mut self.job_running, true);
        if idle {
            self.answer.job = Some(job);
        }
        idle
    }

    /// As [`Self::take_done`], for the bytes that [`Plugin::work`](crate::Plugin::work) gave.
    pub fn take_job_result(&mut self) -> Option<Result<Vec<u8>, String>> {
        self.job_result.take()
    }
}
