//! Where a plugin stands in its life, as a checkpoint keeps it.

use serde::{Deserialize, Serialize};

use super::{Actions, Life, Supervisor, Work};
use crate::{News, Now};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::engine) struct Progress {
    saved: Option<Vec<u8>>,
    stage: Stage,
    job: Option<Vec<u8>>,
    /// Of a job that has ended since the last step.
    job_result: Option<Result<Vec<u8>, String>>,
    back_off_s: f64,
    restarted_s: f64,
    last_failure: Option<String>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum Stage {
    Running,
    Failed { retry_s: f64 },
    Restarting,
}

impl Progress {
    pub fn bytes(&self) -> usize {
        let result = self.job_result.as_ref().and_then(|result| result.as_ref().ok());
        self.saved.iter().chain(&self.job).chain(result).map(Vec::len).sum()
    }
}

impl Supervisor {
    pub fn progress(&self) -> Progress {
        Progress {
            saved: self.saved.clone(),
            stage: match self.life {
                Life::Running(_) => Stage::Running,
                Life::Failed { retry_s } => Stage::Failed { retry_s },
                Life::Restarting => Stage::Restarting,
            },
            job: self.job.as_deref().map(<[u8]>::to_vec),
            job_result: self.news.iter().find_map(|news| match news {
                News::JobDone(bytes) => Some(Ok(bytes.clone())),
                News::JobFailed(reason) => Some(Err(reason.clone())),
                News::Series(..) | News::Outcome(..) | News::Health(..) => None,
            }),
            back_off_s: self.back_off_s,
            restarted_s: self.restarted_s,
            last_failure: self.last_failure.clone(),
        }
    }

    /// Brings a newly started plugin to `progress`, and hands out again the task that was running.
    pub fn resume(&mut self, progress: Progress, now: &Now, actions: &mut Actions) {
        (self.back_off_s, self.restarted_s) = (progress.back_off_s, progress.restarted_s);
        self.last_failure = progress.last_failure;
        match progress.stage {
            Stage::Running => {}
            Stage::Failed { retry_s } => self.life = Life::Failed { retry_s },
            Stage::Restarting => {
                self.life = Life::Restarting;
                self.hand_out(Work::Restart { saved: progress.saved.clone() }, actions);
            }
        }
        if let Some(state) = progress.saved {
            self.restore(state, now, actions);
        }
        if let Some(job) = progress.job {
            self.start_job(job, actions);
        }
        let result = progress.job_result;
        self.news.extend(result.map(|result| result.map_or_else(News::JobFailed, News::JobDone)));
    }
}
