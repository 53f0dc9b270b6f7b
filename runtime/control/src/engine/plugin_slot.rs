//! One plugin's place in the cycle: when it steps, what it is shown, and what of its answer counts.

mod hearing;
mod last_step;
mod standing;
mod voice;

use std::sync::Arc;

use self::hearing::{Told, WatchedDevice};
pub(super) use self::last_step::LastStep;
pub(super) use self::standing::{Rank, Readiness};
use self::voice::Voice;
use super::Actions;
use super::supervisor::Supervisor;
use crate::binding::Items;
use crate::channel::{Channels, Origin};
use crate::control::Control;
use crate::time::TOLERANCE_S;
use crate::{
    Address, ChannelId, EventKind, Fault, News, Now, Outcome, Pending, Request, Role, Sample,
    StepInput, StepOutput, check_series,
};

/// An absence shorter than this, such as the wait for the first reading, is not announced.
const ANNOUNCE_WAITING_AFTER_S: f64 = 2.0;
/// Of any text that a plugin gives.
pub(super) const MAX_TEXT_CHARS: usize = 200;

struct InputWire {
    address: Address,
    channel: Option<ChannelId>,
    required: bool,
    /// For a series: the revision that the plugin holds, or 0.
    revision: Option<u64>,
}

pub(super) struct ControlWire {
    pub address: Address,
    pub control: Option<usize>,
    /// The members' controls, if that is a group's.
    members: Vec<usize>,
    pub fallback: Option<Request>,
    request: Request,
    /// Empty where the status says why.
    pub reason: String,
    pub outcome: Told<Option<Outcome>>,
}

impl ControlWire {
    pub fn steered(&self) -> impl Iterator<Item = usize> {
        self.control.into_iter().chain(self.members.iter().copied())
    }
}

#[derive(Clone, Copy)]
pub(super) struct BoundInput {
    pub channel: ChannelId,
    pub is_required: bool,
}

struct OutputWire {
    address: Address,
    channel: ChannelId,
    series: bool,
}

pub(super) struct Waiting {
    pub channel: ChannelId,
    since_s: f64,
    announced: bool,
}

/// When a plugin with no news is stepped for the sake of its period.
#[derive(Clone, Copy)]
pub(super) enum Stepping {
    /// Once the period is over, or this little before.
    WhenDue { early_s: f64 },
    /// Whenever the period could be over before the next cycle. See `format_1.rs`.
    BeforeNextCycle { cycle_s: f64 },
}

pub(super) struct PluginSlot {
    pub supervisor: Supervisor,
    pub priority: i32,
    pub shadow: bool,
    pub controls: Vec<ControlWire>,
    /// It is bound to a member of a group, whose share it must be shown.
    pub steers_members: bool,
    pub waiting: Option<Waiting>,
    pub status: String,
    pub voice: Voice,
    /// It has obeyed a command since its last step.
    pub has_obeyed: bool,
    /// How often it has asked for a save, or obeyed a command.
    pub saves_asked: u64,
    devices: Vec<WatchedDevice>,
    inputs: Vec<InputWire>,
    outputs: Vec<OutputWire>,
    samples: Vec<Option<Sample>>,
    pending: Vec<Pending>,
    /// The time of the step whose requests stand.
    stepped_s: Option<f64>,
    readiness: Readiness,
    /// What it asked before an interruption, in the order of `controls`, until its inputs are back.
    remembered: Option<Vec<Request>>,
    /// The instance that the series revisions refer to.
    incarnation: u64,
}

impl PluginSlot {
    pub fn new(
        supervisor: Supervisor,
        priority: i32,
        shadow: bool,
        bound: &[Items],
        channels: &Channels,
    ) -> Self {
        let (mut inputs, mut controls, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
        let ports = &supervisor.program.descriptor().ports;
        for ((port, items), port_index) in ports.iter().zip(bound).zip(0..) {
            let anchor = ports.iter().find(|other| Some(&other.name) == port.follows.as_ref());
            // One lost device of many must not stop the plugin, so lists are never required.
            let required = !port.optional && !anchor.unwrap_or(port).list;
            for (&channel, item) in items.iter().zip(0..) {
                let address = Address { port: port_index, item };
                match (port.role, channel) {
                    (Role::Input, _) => {
                        let revision = port.series.then_some(0);
                        inputs.push(InputWire { address, channel, required, revision });
                    }
                    (Role::Control, _) => {
                        let control = channel.and_then(|id| match channels.info(id).origin {
                            Origin::Control(_, index) => Some(index),
                            Origin::Reading(_) | Origin::Output { .. } => None,
                        });
                        let (members, fallback, request, reason, outcome) = Default::default();
                        controls.push(ControlWire {
                            address,
                            control,
                            members,
                            fallback,
                            request,
                            reason,
                            outcome,
                        });
                    }
                    (Role::Output, Some(channel)) => {
                        outputs.push(OutputWire { address, channel, series: port.series });
                    }
                    (Role::Output, None) => {}
                }
            }
        }
        Self {
            supervisor,
            priority,
            shadow,
            samples: vec![None; inputs.len()],
            pending: vec![Pending::default(); controls.len()],
            controls,
            inputs,
            outputs,
            steers_members: false,
            waiting: None,
            status: String::new(),
            voice: Voice::default(),
            has_obeyed: false,
            saves_asked: 0,
            devices: Vec::new(),
            stepped_s: None,
            readiness: Readiness::Starting,
            remembered: None,
            incarnation: 0,
        }
    }

    /// Steps the plugin if it can and should. Afterwards either its requests stand, or none do.
    pub fn advance(
        &mut self,
        channels: &mut Channels,
        controls: &[Control],
        now: &Now,
        stepping: Stepping,
        actions: &mut Actions,
    ) {
        if !self.supervisor.is_running() {
            self.supervisor.restart_if_due(now, actions);
            return self.stand_down(channels);
        }
        let changed = self.observe(channels, controls, now);
        if self.wait_for_inputs(channels, now, actions) {
            return self.stand_down(channels);
        }
        let incarnation = self.supervisor.incarnation();
        let is_new_instance = std::mem::replace(&mut self.incarnation, incarnation) != incarnation;
        if is_new_instance {
            self.tell_all_again();
        }
        let revised = self.collect_series(channels, now, is_new_instance);
        let due = |due_s| match stepping {
            Stepping::WhenDue { early_s } => now.monotonic_s + early_s + TOLERANCE_S >= due_s,
            Stepping::BeforeNextCycle { cycle_s } => {
                now.monotonic_s + cycle_s > due_s + TOLERANCE_S
            }
        };
        if (changed
            || revised
            || self.has_obeyed
            || self.has_news_of_health()
            || self.supervisor.has_job_result()
            || self.next_step_s().is_none_or(due))
            && let Err(fault) = self.step(channels, controls, now, actions)
        {
            self.supervisor.fail(fault, now, actions);
            self.stand_down(channels);
        }
    }

    pub fn inputs(&self) -> impl Iterator<Item = BoundInput> {
        let bound = |wire: &InputWire| {
            Some(BoundInput { channel: wire.channel?, is_required: wire.required })
        };
        self.inputs.iter().filter_map(bound)
    }

    pub fn reach_members(&mut self, controls: &[Control]) {
        for wire in &mut self.controls {
            let Some(control) = wire.control.map(|index| &controls[index]) else { continue };
            wire.members.clone_from(&control.members);
            self.steers_members |= control.group.is_some();
        }
    }

    /// The controls that it is bound to, and those that it steers through their groups.
    pub fn steered(&self) -> impl Iterator<Item = usize> {
        self.controls.iter().flat_map(ControlWire::steered)
    }

    pub fn steers(&self, control: usize) -> bool {
        self.steered().any(|index| index == control)
    }

    /// When its period is over. `None` while it is not stepping.
    pub fn next_step_s(&self) -> Option<f64> {
        Some(self.stepped_s? + self.supervisor.setup.period_s)
    }

    /// Takes this cycle's inputs and pending set-points, and says whether any is new.
    fn observe(&mut self, channels: &Channels, controls: &[Control], now: &Now) -> bool {
        let mut changed = false;
        for (wire, seen) in self.inputs.iter().zip(&mut self.samples) {
            let sample = wire.channel.and_then(|id| channels.sample(id, now));
            changed |= std::mem::replace(seen, sample) != sample;
        }
        for (wire, seen) in self.controls.iter().zip(&mut self.pending) {
            let pending = wire.control.map(|index| controls[index].pending).unwrap_or_default();
            changed |= std::mem::replace(seen, pending) != pending;
        }
        changed
    }

    fn wait_for_inputs(&mut self, channels: &Channels, now: &Now, actions: &mut Actions) -> bool {
        let mut wires = self.inputs.iter().zip(&self.samples);
        let absent = wires.find(|(wire, sample)| wire.required && sample.is_none());
        let required = absent.and_then(|(wire, _)| wire.channel);
        let Some(channel) = required.or(self.readiness.awaited()) else {
            if self.waiting.take().is_some_and(|waiting| waiting.announced) {
                self.supervisor.report(EventKind::PluginResumed, "has its inputs", now, actions);
            }
            return false;
        };
        let since_s = now.monotonic_s;
        let waiting = self.waiting.get_or_insert(Waiting { channel, since_s, announced: false });
        waiting.channel = channel;
        let has_lasted = now.monotonic_s - waiting.since_s >= ANNOUNCE_WAITING_AFTER_S;
        if !waiting.announced && has_lasted && required.is_some() {
            waiting.announced = true;
            let message = format!("waits for {}", channels.info(channel).name());
            self.supervisor.report(EventKind::PluginWaiting, message, now, actions);
        }
        true
    }

    /// Says whether a series has changed. A new instance is told them all, but not hurried.
    fn collect_series(&mut self, channels: &Channels, now: &Now, new_instance: bool) -> bool {
        let mut any_revised = false;
        for wire in &mut self.inputs {
            let (Some(held), Some(id)) = (&mut wire.revision, wire.channel) else { continue };
            let series = channels.series(id, now);
            let revision = series.map_or(0, |(revision, _)| revision);
            let revised = std::mem::replace(held, revision) != revision;
            if revised || new_instance {
                let slots = series.map_or_else(Arc::default, |(_, slots)| slots.clone());
                self.supervisor.news.push(News::Series(wire.address, slots));
            }
            any_revised |= revised;
        }
        any_revised
    }

    fn step(
        &mut self,
        channels: &mut Channels,
        controls: &[Control],
        now: &Now,
        actions: &mut Actions,
    ) -> Result<(), Fault> {
        let mut news = std::mem::take(&mut self.supervisor.news);
        self.add_outcomes_and_health(&mut news);
        let follows_command = std::mem::take(&mut self.has_obeyed);
        let Some(instance) = self.supervisor.instance() else { return Ok(()) };
        let (samples, pending) = (&self.samples, &self.pending);
        let stepped = instance.step(&StepInput { now: *now, samples, pending, news: &news });
        let mut output = stepped.map_err(|fault| match follows_command {
            true => Fault(format!("{fault}; the command before this step is undone")),
            false => fault,
        })?;
        self.take_requests(&output, controls)?;
        self.publish(&mut output, channels, now.monotonic_s)?;
        if let Some(job) = output.job {
            self.supervisor.start_job(job, actions);
        }
        self.voice.take_alarms(output.alarms, now.monotonic_s);
        self.announce_events(output.events, now, actions);
        self.saves_asked += u64::from(output.asks_for_save);
        self.status = output.status;
        self.supervisor.steps += 1;
        self.stepped_s = Some(now.monotonic_s);
        Ok(())
    }

    fn take_requests(&mut self, output: &StepOutput, controls: &[Control]) -> Result<(), Fault> {
        for wire in &mut self.controls {
            wire.request = Request::default();
            wire.reason.clear();
        }
        for (address, text) in &output.reasons {
            if let Some(wire) = self.controls.iter_mut().find(|wire| wire.address == *address) {
                wire.reason = crate::excerpt(text, MAX_TEXT_CHARS);
            }
        }
        for &(address, request) in &output.requests {
            let wire = self.controls.iter_mut().find(|wire| wire.address == address);
            let Some((index, wire)) = wire.and_then(|wire| Some((wire.control?, wire))) else {
                let port = self.port_name(address);
                return Err(Fault(format!("asked for {port}, which is not bound to a control")));
            };
            let control = &controls[index];
            let refused = |bad| Fault(format!("asked for {bad} on {}", control.name()));
            control.try_request(&request).map_err(refused)?;
            wire.request = request;
        }
        Ok(())
    }

    fn publish(
        &self,
        output: &mut StepOutput,
        out: &mut Channels,
        now_s: f64,
    ) -> Result<(), Fault> {
        let find = |address: Address, series: bool| {
            let wire = self.outputs.iter().find(|w| w.address == address && w.series == series);
            wire.map(|wire| wire.channel).ok_or_else(|| {
                Fault(format!("wrote to {}, which is no such output", self.port_name(address)))
            })
        };
        for wire in &self.outputs {
            out.mark_heard(wire.channel);
            match wire.series {
                true => out.confirm_series(wire.channel, now_s),
                false => out.withdraw(wire.channel),
            }
        }
        for &(address, value) in &output.outputs {
            out.set(find(address, false)?, Some(value), now_s);
        }
        for (address, slots) in output.series.drain(..) {
            check_series(&slots).map_err(|reason| {
                Fault(format!("wrote a bad series to {}: {reason}", self.port_name(address)))
            })?;
            out.set_series(find(address, true)?, slots, now_s);
        }
        Ok(())
    }

    fn stand_down(&mut self, channels: &mut Channels) {
        self.stepped_s = None;
        for wire in &self.outputs {
            channels.withdraw(wire.channel);
            if !self.is_held_back() {
                channels.mark_heard(wire.channel);
            }
        }
    }

    fn port_name(&self, address: Address) -> String {
        match self.supervisor.program.descriptor().ports.get(usize::from(address.port)) {
            Some(port) if address.item == 0 => format!("port `{}`", port.name),
            Some(port) => format!("item {} of port `{}`", address.item, port.name),
            None => format!("port number {}", address.port),
        }
    }

    /// The plugin's own status line, cut short and safe to print.
    pub fn printable_status(&self) -> String {
        crate::excerpt(&self.status, MAX_TEXT_CHARS)
    }
}
