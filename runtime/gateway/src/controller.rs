//! The control thread's logic, with no I/O and no clock: the engine, its recorder, the trials beside
//! it, and when states are saved. `cycle.rs` joins it to the drivers and the services.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use sitewatt_config::Site;
use sitewatt_control::{
    Action, DriverChange, Engine, Finished, Hold, Input, NextRun, Now, Save, SaveSchedule, Task,
    Trial,
};
use sitewatt_drivers::PreparedDrivers;
use sitewatt_recorder::{Blueprint, Recorder};

use crate::store::News;

/// One configuration, apart from its engine.
pub struct Configuration {
    pub site: Site,
    pub drivers: PreparedDrivers,
}

pub struct Controller {
    /// It gets its inputs only through `recorder`, or a replay would differ.
    engine: Engine,
    recorder: Recorder,
    /// By the name of the party.
    trials: BTreeMap<String, Box<Trial>>,
    trial_tasks: VecDeque<Task>,
    pub configuration: Configuration,
    saves: SaveSchedule,
}

impl Controller {
    /// For an engine that has not yet run.
    pub fn new(
        engine: Engine,
        blueprint: Arc<Blueprint>,
        configuration: Configuration,
        now_s: f64,
    ) -> Self {
        Self {
            recorder: Recorder::new(configuration.site.recorder, blueprint, &engine, now_s),
            engine,
            trials: BTreeMap::new(),
            trial_tasks: VecDeque::new(),
            saves: SaveSchedule::new(configuration.site.save_interval.as_secs_f64(), now_s),
            configuration,
        }
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn recorder(&self) -> &Recorder {
        &self.recorder
    }

    /// Tells the engine first if the time of `input` shows that the gateway has stood still.
    pub fn apply(&mut self, input: Input) -> Result<(), String> {
        if let Input::Cycle(Now { monotonic_s: at_s, .. })
        | Input::Tick { at_s }
        | Input::Driver { at_s, .. } = input
            && self.engine.is_stalled_at(at_s)
        {
            self.recorder.apply(&mut self.engine, Input::Stalled { at_s })?;
        }
        self.recorder.apply(&mut self.engine, input)
    }

    /// A trial's tasks come out as the live engine's do. Nothing else of a trial does.
    pub fn next_action(&mut self) -> Option<Action> {
        self.engine.next_action().or_else(|| self.trial_tasks.pop_front().map(Action::Run))
    }

    /// As the engine asks, but allowing for a timer that fires late.
    pub fn next_run(&self) -> NextRun {
        let (asked, slack) = (self.engine.next_run(), self.engine.site().timer_slack());
        NextRun { cycle_s: asked.cycle_s - slack.as_secs_f64(), ..asked }
    }

    /// What can wait until a cycle's writes are on their way. Gives what is due to go to disk.
    pub fn after_cycle(&mut self) -> Option<News> {
        for trial in self.trials.values_mut() {
            self.trial_tasks.extend(trial.follow(&self.engine));
        }
        let due = self.saves.due(&self.engine);
        if due != Some(Save::All) && self.recorder.needs_states(&self.engine) {
            let _ = self.apply(Input::SaveStates);
        }
        due.map(|save| self.save(&save))
    }

    pub fn save(&mut self, save: &Save) -> News {
        save.inputs().into_iter().for_each(|input| drop(self.apply(input)));
        let (states, in_force) = (self.engine.saved_states(save), Some(self.engine.in_force()));
        News { states, in_force, ..News::default() }
    }

    /// The engine would take a hold on any control, but only one that can be written is of use.
    pub fn hold(&mut self, hold: Hold, now: Now) -> Result<(), String> {
        let (device, control) = hold.control.split_once('.').unwrap_or_default();
        if self.engine.control(device, control).is_some() {
            (self.configuration.drivers.can_write(device, control))
                .map_err(|why| format!("{} cannot be steered: {why}", hold.control))?;
        }
        self.apply(Input::Hold { hold, now })
    }

    /// Gives a task's result to the trial or the engine that asked for it.
    pub fn finish(&mut self, finished: Finished) {
        let mut trials = self.trials.values_mut();
        if let Some(live) = trials.try_fold(finished, |finished, trial| trial.finish(finished)) {
            let _ = self.apply(Input::Finished(live));
        }
    }

    pub fn begin_trial(&mut self, party: String, trial: Box<Trial>) {
        self.trials.insert(party, trial);
    }

    pub fn end_trial(&mut self, party: &str) -> Option<Box<Trial>> {
        self.trials.remove(party)
    }

    pub fn reconfigure(
        &mut self,
        engine: Engine,
        blueprint: Arc<Blueprint>,
        configuration: Configuration,
        changes: Vec<(String, DriverChange)>,
    ) {
        self.recorder.expect_configuration(configuration.site.recorder, blueprint);
        self.saves.reconfigure(configuration.site.save_interval.as_secs_f64());
        self.configuration = configuration;
        let _ = self.apply(Input::Reconfigure { next: Box::new(engine), drivers: changes });
    }
}
