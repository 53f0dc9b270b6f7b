//! The cycle: plugins in rising priority, then the arbiter.

mod build;
mod checkpoint;
mod hold;
mod member;
mod supervisor;
mod swap;
mod task;
#[cfg(test)]
mod tests;
mod trial;
mod view;

pub use checkpoint::Checkpoint;
pub use hold::Hold;
pub use swap::SavedState;
pub use task::{Finished, Task};
pub use trial::{Difference, Trial};

use self::hold::Held;
use self::member::Member;
use crate::channel::Channels;
use crate::control::Control;
use crate::time::TOLERANCE_S;
use crate::{
    ChannelId, ControlId, Event, EventKind, Kind, Now, Problem, Setpoint, SiteSpec, Slot,
    check_series,
};

/// A site under control. Nothing here waits: slow work is handed out as a [`Task`].
pub struct Engine {
    site: SiteSpec,
    devices: Vec<Device>,
    channels: Channels,
    controls: Vec<Control>,
    /// In rising priority, ties by name.
    members: Vec<Member>,
    held: Vec<Held>,
    warnings: Vec<Problem>,
    outbox: Outbox,
    tally: Tally,
    now: Now,
}

struct Device {
    name: String,
    kind: Kind,
    problem: Option<String>,
}

/// What the caller has yet to collect.
#[derive(Default)]
struct Outbox {
    events: Vec<Event>,
    tasks: Vec<Task>,
    set_aside: Vec<SavedState>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    first_s: f64,
    cycles: u64,
    missed: u64,
    /// The time after which the next cycle counts as missed.
    deadline_s: f64,
}

impl Engine {
    pub fn site(&self) -> &SiteSpec {
        &self.site
    }

    /// What is doubtful in the configuration, but was accepted.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }

    /// A reading, an applied set-point or a plugin's output.
    pub fn channel(&self, owner: &str, quantity: &str) -> Option<ChannelId> {
        self.channels.find(owner, quantity)
    }

    /// Every channel with its whole name: devices first, then plugins.
    pub fn channels(&self) -> impl Iterator<Item = (ChannelId, String)> {
        self.channels.iter().map(|(id, info)| (id, info.name()))
    }

    /// Records a reading. `None`, or a number that is not finite, makes it absent at once.
    pub fn set(&mut self, channel: ChannelId, value: Option<f64>, sampled_s: f64) {
        self.channels.set(channel, value, sampled_s);
    }

    /// Replaces a series. One that [`check_series`] refuses makes the channel absent.
    pub fn set_series(
        &mut self,
        channel: ChannelId,
        slots: Vec<Slot>,
        sampled_s: f64,
    ) -> Result<(), String> {
        check_series(&slots).inspect_err(|_| self.channels.withdraw(channel))?;
        self.channels.set_series(channel, slots, sampled_s);
        Ok(())
    }

    /// Replaces a series for good, over whatever its plugin writes. Only a simulation does this.
    pub fn impose_series(
        &mut self,
        channel: ChannelId,
        slots: Vec<Slot>,
        sampled_s: f64,
    ) -> Result<(), String> {
        check_series(&slots).map(|()| self.channels.impose_series(channel, slots, sampled_s))
    }

    /// The value as of the last cycle's time; for a series, that of the slot then running.
    pub fn value(&self, channel: ChannelId) -> Option<f64> {
        self.channels.value(channel, &self.now)
    }

    /// Records what a driver says of a device's health.
    pub fn set_problem(&mut self, device: &str, problem: Option<String>) {
        let Some(entry) = self.devices.iter_mut().find(|entry| entry.name == device) else {
            return;
        };
        if entry.problem != problem {
            let (kind, message) = match &problem {
                Some(problem) => (EventKind::DeviceProblem, problem.as_str()),
                None => (EventKind::DeviceRecovered, "is well again"),
            };
            self.outbox.events.push(Event::new(kind, self.now.unix_s(), device, message));
            entry.problem = problem;
        }
    }

    pub fn cycle(&mut self, now: Now) {
        self.count_cycle(now);
        for control in &mut self.controls {
            control.begin();
        }
        self.end_due_holds();
        let cycle_s = self.site.cycle.as_secs_f64();
        for (index, member) in self.members.iter_mut().enumerate() {
            hold::contribute(&self.held, index, &mut self.controls);
            member.advance(&mut self.channels, &self.controls, &now, cycle_s, &mut self.outbox);
            member.contribute(index, &mut self.controls);
        }
        hold::contribute(&self.held, self.members.len(), &mut self.controls);
        for control in self.controls.iter_mut().filter(|control| control.driven) {
            control.settle(&mut self.channels, &now);
        }
    }

    fn count_cycle(&mut self, now: Now) {
        let tally = &mut self.tally;
        if tally.cycles == 0 {
            tally.first_s = now.monotonic_s;
        } else if now.monotonic_s > tally.deadline_s {
            tally.missed += 1;
        }
        tally.cycles += 1;
        tally.deadline_s = now.monotonic_s + 2.0 * self.site.cycle.as_secs_f64() + TOLERANCE_S;
        self.now = now;
    }

    pub fn control(&self, device: &str, name: &str) -> Option<ControlId> {
        self.controls.iter().position(|c| c.device == device && c.spec.name == name).map(ControlId)
    }

    /// Every control, driven or not, with its whole name.
    pub fn controls(&self) -> impl Iterator<Item = (ControlId, String)> {
        self.controls.iter().enumerate().map(|(index, control)| (ControlId(index), control.name()))
    }

    /// The time of the last cycle.
    pub fn now(&self) -> Now {
        self.now
    }

    pub fn setpoint(&self, control: ControlId) -> Setpoint {
        self.controls[control.0].setpoint
    }

    /// Device, control and set-point of every control that the gateway drives.
    pub fn setpoints(&self) -> impl Iterator<Item = (&str, &str, Setpoint)> {
        let driven = self.controls.iter().filter(|control| control.driven);
        driven
            .map(|control| (control.device.as_str(), control.spec.name.as_str(), control.setpoint))
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.outbox.events)
    }

    /// Jobs and restarts, to be run away from the cycle and handed to [`Self::finish`].
    pub fn take_tasks(&mut self) -> Vec<Task> {
        std::mem::take(&mut self.outbox.tasks)
    }

    /// Takes a task's result, which counts from the next cycle, and gives the plugin's name. A
    /// result for a plugin that has since failed or been replaced is dropped.
    pub fn finish(&mut self, finished: Finished) -> Option<&str> {
        let index = self.plugin_awaiting(finished.incarnation)?;
        let supervisor = &mut self.members[index].supervisor;
        supervisor.finish(finished.outcome, &self.now, &mut self.outbox);
        Some(supervisor.name())
    }

    /// Whether the task's result would still be taken.
    pub fn awaits(&self, task: &Task) -> bool {
        self.plugin_awaiting(task.incarnation).is_some()
    }

    fn plugin_awaiting(&self, incarnation: u64) -> Option<usize> {
        self.members.iter().position(|member| member.supervisor.incarnation() == incarnation)
    }

    /// Runs the waiting tasks here and now, as virtual time allows.
    pub fn run_tasks(&mut self) {
        for task in self.take_tasks() {
            self.finish(task.run());
        }
    }
}
