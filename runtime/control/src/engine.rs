//! The cycle: the plugins that are due, in rising priority, then the arbiter, then the writer.

mod belief;
mod build;
mod checkpoint;
mod command;
mod format_1;
mod gaps;
mod groups;
mod hold;
mod hybrid;
mod outcome;
mod plugin_slot;
mod save_schedule;
mod stop;
mod supervisor;
mod swap;
mod take_up;
mod task;
#[cfg(test)]
mod tests;
mod trial;
mod unattended;
mod view;
mod warm_up;

use std::collections::VecDeque;

pub use checkpoint::Checkpoint;
pub use command::Call;
pub use hold::Hold;
pub(crate) use hybrid::Coupled;
pub use save_schedule::{Save, SaveSchedule};
pub use swap::SavedState;
pub use task::{Finished, Task};
pub use trial::{Difference, Trial};
pub use unattended::Unattended;

use self::hold::Held;
use self::plugin_slot::{PluginSlot, Readiness, Stepping};
use crate::channel::Channels;
use crate::control::Control;
use crate::time::TOLERANCE_S;
use crate::writer::Writer;
use crate::{
    Action, ChannelId, ControlId, DriverId, Event, EventKind, Feedback, Health, Input, Kind,
    NextRun, Now, Problem, Setpoint, SiteSpec, check_series,
};

/// A site under control. It changes only through [`Self::apply`], and never waits: whatever takes
/// time is handed out as an [`Action`].
pub struct Engine {
    site: SiteSpec,
    devices: Vec<Device>,
    channels: Channels,
    controls: Vec<Control>,
    /// In rising priority, ties by name.
    slots: Vec<PluginSlot>,
    held: Vec<Held>,
    belief: belief::Belief,
    groups: Vec<groups::Group>,
    writer: Writer,
    warnings: Vec<Problem>,
    actions: Actions,
    counts: CycleCounts,
    now: Now,
    /// `None` until this configuration's first cycle, and again after a stall.
    configured_s: Option<f64>,
    is_stopping: bool,
    follows_format_1: bool,
}

/// What the caller has yet to collect.
type Actions = VecDeque<Action>;

struct Device {
    name: String,
    kind: Kind,
    /// What its driver says.
    driver_problem: Option<String>,
    /// That, and what the writer says, as last announced.
    health: Health,
}

impl Device {
    fn problem(&self) -> Option<String> {
        match (&self.health.reading_problem, &self.health.writing_problem) {
            (Some(reading), Some(writing)) => Some(format!("{reading}; {writing}")),
            (reading, writing) => reading.as_ref().or(writing.as_ref()).cloned(),
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct CycleCounts {
    first_s: f64,
    cycles: u64,
    missed: u64,
    /// The time after which the next cycle counts as missed.
    deadline_s: f64,
}

impl Engine {
    /// The one way in. Only a series, a hold or a command can be refused, and the error says why.
    pub fn apply(&mut self, input: Input) -> Result<(), String> {
        match input {
            Input::Reading { channel, value, sampled_s } => {
                self.take_reading(channel, value, sampled_s);
            }
            Input::Series { channel, slots, sampled_s } => {
                check_series(&slots).inspect_err(|_| self.channels.withdraw(channel))?;
                self.channels.set_series(channel, slots, sampled_s);
            }
            Input::ImposedSeries { channel, slots, sampled_s } => {
                check_series(&slots)?;
                self.channels.impose_series(channel, slots, sampled_s);
            }
            Input::Problem { device, problem } => {
                if let Some(index) = self.devices.iter().position(|known| known.name == device) {
                    self.devices[index].driver_problem = problem;
                    self.announce_problem(index);
                }
            }
            Input::Hold { hold, now } => self.hold(&hold, &now)?,
            Input::Command { call, now } => self.command(&call, &now)?,
            Input::Finished(finished) => self.finish(finished),
            Input::Cycle(now) => self.cycle(now),
            Input::Driver { driver, feedback, at_s } => self.hear(driver, feedback, at_s),
            Input::Tick { at_s } => self.write(at_s),
            Input::SaveStates => self.save_states(|_| true),
            Input::SaveState { plugin } => self.save_states(|name| name == plugin),
            Input::Stalled { at_s } => self.resume_after_stall(at_s),
            Input::Reconfigure { next, drivers } => self.reconfigure(next, &drivers),
            Input::Stop { at_s } => self.stop(at_s),
        }
        Ok(())
    }

    /// The one way out, oldest first.
    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn next_run(&self) -> NextRun {
        let next_cycle_s = match self.configured_s {
            Some(_) => self.now.monotonic_s + self.site.cycle.as_secs_f64(),
            None => f64::NEG_INFINITY,
        };
        let steps_s = self.slots.iter().filter_map(PluginSlot::next_step_s);
        NextRun { cycle_s: steps_s.fold(next_cycle_s, f64::min), tick_s: self.writer.next_due_s() }
    }

    /// Runs the waiting tasks here and now, as virtual time allows. Other actions stay.
    pub fn run_tasks(&mut self) {
        for action in std::mem::take(&mut self.actions) {
            match action {
                Action::Run(task) => self.finish(task.run()),
                other => self.actions.push_back(other),
            }
        }
    }

    fn cycle(&mut self, now: Now) {
        self.count_cycle(now);
        self.begin_warm_up();
        self.read_groups();
        for control in &mut self.controls {
            control.begin();
        }
        self.end_due_holds();
        let (stepping, is_warming_up) = (self.stepping(), self.is_warming_up());
        for index in 0..self.slots.len() {
            hold::contribute(&self.held, index, &mut self.controls);
            if self.slots[index].steers_members {
                self.pass_on_to_members();
            }
            let readiness = if is_warming_up { self.readiness(index) } else { Readiness::Ready };
            let slot = &mut self.slots[index];
            slot.set_readiness(readiness);
            slot.note_health(&self.devices);
            slot.advance(&mut self.channels, &self.controls, &now, stepping, &mut self.actions);
            slot.announce_alarms(&now, &mut self.actions);
            slot.contribute(index, &mut self.controls);
        }
        hold::contribute(&self.held, self.slots.len(), &mut self.controls);
        self.pass_on_to_members();
        // A hybrid's cap rests on its battery's set-point, and so comes last.
        for of_hybrids in [false, true] {
            for index in 0..self.controls.len() {
                let control = &self.controls[index];
                match control.driven && control.coupled_battery.is_some() == of_hybrids {
                    false => {}
                    true if self.follows_format_1 => self.settle_as_format_1(index),
                    true if control.is_of_group() => self.settle_group(index, is_warming_up),
                    true => self.settle(index, is_warming_up),
                }
            }
        }
        self.write(now.monotonic_s);
        self.note_outcomes();
    }

    fn count_cycle(&mut self, now: Now) {
        let counts = &mut self.counts;
        if counts.cycles == 0 {
            counts.first_s = now.monotonic_s;
        } else if now.monotonic_s > counts.deadline_s {
            counts.missed += 1;
        }
        counts.cycles += 1;
        counts.deadline_s = now.monotonic_s + 2.0 * self.site.cycle.as_secs_f64() + TOLERANCE_S;
        self.now = now;
    }

    fn stepping(&self) -> Stepping {
        match self.follows_format_1 {
            true => Stepping::BeforeNextCycle { cycle_s: self.site.cycle.as_secs_f64() },
            false => Stepping::WhenDue { early_s: self.site.timer_slack().as_secs_f64() },
        }
    }

    /// Ends one control's chain, and tells the writer.
    fn settle(&mut self, index: usize, is_warming_up: bool) {
        self.controls[index].settle(&self.channels, &self.now);
        self.note_coupled_charge(index);
        let (control, now) = (&self.controls[index], &self.now);
        let (output, seen) = (control.output, control.observe(&self.channels, now));
        let battery_w = self.coupled_battery_w(control);
        let asked = battery_w
            .map_or(control.asked, |watts| hybrid::shifted(control.asked, watts, control.spec.max));
        let premature = is_warming_up
            .then(|| self.writer.preview(output, asked, seen, now.monotonic_s))
            .filter(|fitted| self.is_premature(control, *fitted));
        let to_write = match premature {
            None => Some(self.writer.fit(output, asked, seen, now.monotonic_s)),
            Some(_) => self.safe_while_waiting(control),
        };
        to_write.into_iter().for_each(|setpoint| self.writer.want(output, setpoint));
        let shown = self.writer.in_force(output).or(premature).unwrap_or_default();
        let shown = match battery_w {
            Some(_) if shown == asked => control.asked,
            Some(watts) => hybrid::shifted(shown, -watts, control.limits.max),
            None => shown,
        };
        self.controls[index].publish(shown, &mut self.channels, now);
    }

    /// Its members keep what they have while a reading is awaited, so it shows no change either.
    fn settle_group(&mut self, index: usize, is_warming_up: bool) {
        self.controls[index].settle(&self.channels, &self.now);
        let asked = self.controls[index].asked;
        if !(is_warming_up && self.is_premature(&self.controls[index], asked)) {
            self.controls[index].publish(asked, &mut self.channels, &self.now);
        }
    }

    fn write(&mut self, now_s: f64) {
        for index in self.writer.advance(now_s, &mut self.actions) {
            self.announce_problem(index);
        }
    }

    /// Only that device is looked at, or a write to each of n devices would cost n² looks.
    fn hear(&mut self, driver: DriverId, feedback: Feedback, now_s: f64) {
        let Some(index) = self.writer.hear(driver, feedback, now_s) else {
            return self.write(now_s);
        };
        if self.writer.advance_one(index, now_s, &mut self.actions) {
            self.announce_problem(index);
        }
    }

    fn health_of(&self, device: usize) -> Health {
        Health {
            reading_problem: self.devices[device]
                .driver_problem
                .clone()
                .or_else(|| self.frozen_problem(device))
                .or_else(|| self.group_problem(device)),
            writing_problem: self.writer.problem(device).map(str::to_owned),
        }
    }

    fn announce_problem(&mut self, index: usize) {
        let health = self.health_of(index);
        let device = &mut self.devices[index];
        if std::mem::replace(&mut device.health, health) != device.health {
            let (kind, message) = match device.problem() {
                Some(problem) => (EventKind::DeviceProblem, problem),
                // A driver that ends takes its problem with it.
                None if self.is_stopping => return,
                None => (EventKind::DeviceRecovered, "is well again".to_owned()),
            };
            let event = Event::new(kind, self.now.unix_s(), &device.name, message);
            self.actions.push_back(Action::Announce(event));
        }
    }

    fn finish(&mut self, finished: Finished) {
        if let Some(index) = self.slot_awaiting(finished.incarnation) {
            self.slots[index].supervisor.finish(finished.outcome, &self.now, &mut self.actions);
        }
    }

    fn slot_named(&self, plugin: &str) -> Option<usize> {
        self.slots.iter().position(|slot| slot.supervisor.name() == plugin)
    }

    fn slot_awaiting(&self, incarnation: u64) -> Option<usize> {
        self.slots.iter().position(|slot| slot.supervisor.incarnation() == incarnation)
    }
}

/// What can be asked of an engine without changing it. See also [`Engine::snapshot`].
impl Engine {
    pub fn site(&self) -> &SiteSpec {
        &self.site
    }

    /// What is doubtful in the configuration, but was accepted.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }

    /// The time of the last cycle.
    pub fn now(&self) -> Now {
        self.now
    }

    /// A reading, an applied set-point or a plugin's output.
    pub fn channel(&self, owner: &str, quantity: &str) -> Option<ChannelId> {
        self.channels.find(owner, quantity)
    }

    /// Every channel with its whole name: devices first, then plugins.
    pub fn channels(&self) -> impl Iterator<Item = (ChannelId, String)> {
        self.channels.iter().map(|(id, info)| (id, info.name()))
    }

    /// The value as of the last cycle's time; for a series, that of the slot then running.
    pub fn value(&self, channel: ChannelId) -> Option<f64> {
        self.channels.value(channel, &self.now)
    }

    pub fn control(&self, device: &str, name: &str) -> Option<ControlId> {
        self.controls.iter().position(|c| c.device == device && c.spec.name == name).map(ControlId)
    }

    /// Every control, driven or not, with its whole name.
    pub fn controls(&self) -> impl Iterator<Item = (ControlId, String)> {
        self.controls.iter().enumerate().map(|(index, control)| (ControlId(index), control.name()))
    }

    pub fn setpoint(&self, control: ControlId) -> Setpoint {
        self.controls[control.0].setpoint
    }

    /// Device, control and set-point of every control that the gateway writes.
    pub fn setpoints(&self) -> impl Iterator<Item = (&str, &str, Setpoint)> {
        let driven = self.controls.iter().filter(|it| it.driven && !it.is_of_group());
        driven
            .map(|control| (control.device.as_str(), control.spec.name.as_str(), control.setpoint))
    }

    /// Each device's name, with the id under which its driver gets writes and answers them.
    pub fn drivers(&self) -> impl Iterator<Item = (&str, DriverId)> {
        let devices = self.devices.iter().enumerate();
        devices.map(|(index, device)| (device.name.as_str(), self.writer.driver_id(index)))
    }

    /// What the plugin of this name calls itself.
    pub fn program_of(&self, plugin: &str) -> Option<&str> {
        Some(&self.slots[self.slot_named(plugin)?].supervisor.program.descriptor().name)
    }

    /// What the plugin of this name was told at its start.
    pub fn setup_of(&self, plugin: &str) -> Option<&crate::Setup> {
        Some(&self.slots[self.slot_named(plugin)?].supervisor.setup)
    }

    /// Whether every device is parked or given up, after [`Input::Stop`].
    pub fn is_parked(&self) -> bool {
        self.writer.is_finished()
    }

    /// Whether the task's result would still be taken.
    pub fn awaits(&self, task: &Task) -> bool {
        self.slot_awaiting(task.incarnation).is_some()
    }

    /// The name of the plugin that would take this result.
    pub fn taker_of(&self, finished: &Finished) -> Option<&str> {
        Some(self.slots[self.slot_awaiting(finished.incarnation)?].supervisor.name())
    }
}
