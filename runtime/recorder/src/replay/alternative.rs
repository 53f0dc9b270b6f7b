//! Another configuration beside a replay.
//!
//! Its jobs and restarts end when those of the recorded plugin of the same name did, or else by
//! the next cycle. So the time that a job took shows as no difference between the two.

use sitewatt_control::{Engine, Task, Trial};

pub(super) struct Alternative {
    pub trial: Trial,
    tasks: Vec<Task>,
}

impl Alternative {
    pub fn new(engine: Engine) -> Self {
        let mut trial = Trial::new(engine);
        Self { tasks: trial.take_tasks(), trial }
    }

    pub fn follow(&mut self, recorded: &Engine) {
        self.tasks.extend(self.trial.follow(recorded));
    }

    pub fn finish_all_but(&mut self, recorded: &[Task]) {
        let has_ended = |task: &mut Task| recorded.iter().all(|r| r.plugin() != task.plugin());
        for task in self.tasks.extract_if(.., has_ended) {
            if self.trial.engine().awaits(&task) {
                self.trial.finish(task.run());
            }
        }
    }
}
