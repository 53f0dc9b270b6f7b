//! One device's writes, one at a time: its start sequence, its heartbeat and its controls.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::bounds::Observed;
use super::budget::Budget;
use super::output::{Attempt, BETWEEN_RESTORES_S, Next, Output, SharedBudget};
use super::retry::{self, Failure};
use super::{DriverId, Feedback, Upkeep, Write, WriteOutcome};
use crate::{Action, DeviceSpec, Setpoint};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct DeviceWriter {
    pub id: DriverId,
    pub name: String,
    pub upkeep: Upkeep,
    pub outputs: Vec<Output>,
    pub shared_budget: Budget,
    is_connected: bool,
    pub takes_bounds: bool,
    in_flight: Option<InFlight>,
    /// The output to ask first. They take turns, so that a restless one shuts out no other.
    turn: usize,
    wrote_chore: bool,
    start: Chore,
    heartbeat: Chore,
    beats: u64,
    pub parking_since_s: Option<f64>,
    /// It is parked, or given up.
    pub is_finished: bool,
    /// When there is next something to decide.
    pub due_s: f64,
    pub problem: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum InFlight {
    Start,
    Heartbeat,
    Setpoint {
        output: usize,
        attempt: Attempt,
        /// The device may have restarted since the write began.
        is_doubted: bool,
        /// The control was found undone since the write began.
        is_undone: bool,
    },
}

/// A write that is no set-point.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Chore {
    due_s: f64,
    began_s: f64,
    failure: Option<Failure>,
}

const AT_ONCE: f64 = f64::NEG_INFINITY;
const NEVER: f64 = f64::INFINITY;

impl Chore {
    fn new(is_needed: bool) -> Self {
        Self { due_s: if is_needed { AT_ONCE } else { NEVER }, began_s: AT_ONCE, failure: None }
    }

    /// `every_s` is how often it is repeated.
    fn begin(&mut self, every_s: f64, now_s: f64) {
        (self.began_s, self.due_s) = (now_s, now_s + every_s);
    }

    fn conclude(&mut self, outcome: WriteOutcome, now_s: f64) {
        self.failure = match outcome {
            WriteOutcome::Taken | WriteOutcome::Unchanged => None,
            WriteOutcome::Refused(why) | WriteOutcome::Uncertain(why) => {
                Some(Failure::after(self.failure.as_ref(), why, now_s, retry::LONGEST_WAIT_S))
            }
        };
        self.due_s = self.due_s.min(self.failure.as_ref().map_or(NEVER, Failure::retry_s));
    }
}

impl DeviceWriter {
    pub fn new(id: DriverId, spec: &DeviceSpec) -> Self {
        Self {
            id,
            name: spec.name.clone(),
            upkeep: spec.upkeep,
            outputs: spec.controls.iter().map(Output::new).collect(),
            shared_budget: Budget::default(),
            is_connected: false,
            takes_bounds: true,
            in_flight: None,
            turn: 0,
            wrote_chore: false,
            start: Chore::new(spec.upkeep.start),
            heartbeat: Chore::new(spec.upkeep.heartbeat.is_some()),
            beats: 0,
            parking_since_s: None,
            is_finished: false,
            due_s: NEVER,
            problem: None,
        }
    }

    /// Whether the two were made from the same declarations.
    pub fn is_like(&self, other: &Self) -> bool {
        let specs = self.outputs.iter().map(|output| &output.spec);
        self.upkeep == other.upkeep && specs.eq(other.outputs.iter().map(|output| &output.spec))
    }

    pub fn bytes(&self) -> usize {
        let outputs: usize = self.outputs.iter().map(Output::bytes).sum();
        size_of::<Self>() + self.shared_budget.bytes() + outputs
    }

    /// Goes on with the same equipment under a new driver.
    pub fn succeed(&mut self, previous: Self) {
        (self.shared_budget, self.takes_bounds) = (previous.shared_budget, previous.takes_bounds);
        let being_written = match previous.in_flight {
            Some(InFlight::Setpoint { output, .. }) => Some(output),
            _ => None,
        };
        for (index, old) in previous.outputs.into_iter().enumerate() {
            let same = self.outputs.iter_mut().find(|new| new.spec.name == old.spec.name);
            if let Some(new) = same {
                new.succeed(old, being_written == Some(index));
            }
        }
    }

    pub fn fit(&mut self, control: usize, asked: Setpoint, seen: Observed, now_s: f64) -> Setpoint {
        self.outputs[control].fit(asked, self.takes_bounds, seen, now_s)
    }

    pub fn want(&mut self, control: usize, setpoint: Setpoint) {
        if self.outputs[control].want(setpoint) {
            self.due_s = AT_ONCE;
        }
    }

    pub fn park(&mut self, now_s: f64) {
        self.parking_since_s.get_or_insert(now_s);
        self.outputs.iter_mut().for_each(Output::start_afresh);
        self.due_s = AT_ONCE;
    }

    pub fn hear(&mut self, feedback: Feedback, now_s: f64) {
        self.due_s = AT_ONCE;
        match feedback {
            Feedback::Connected { takes_bounds } => self.connect(takes_bounds),
            Feedback::Lost => {
                self.is_connected = false;
                self.outputs.iter_mut().for_each(|output| output.was_away = true);
            }
            Feedback::Undone { control } => self.note_undone(&control, now_s),
            Feedback::Written(outcome) => match self.in_flight.take() {
                None => {}
                Some(InFlight::Start) => {
                    // However long it took, the set-points get their turn before it is repeated.
                    self.start.due_s = self.start.due_s.max(now_s + BETWEEN_RESTORES_S);
                    self.start.conclude(outcome, now_s);
                }
                Some(InFlight::Heartbeat) => self.heartbeat.conclude(outcome, now_s),
                Some(InFlight::Setpoint { output, attempt, is_doubted, is_undone }) => {
                    let Some(output) = self.outputs.get_mut(output) else { return };
                    output.conclude(attempt, outcome, &mut self.shared_budget, now_s);
                    if is_undone {
                        output.note_undone(now_s);
                    } else if is_doubted {
                        output.doubt();
                    }
                }
            },
        }
    }

    fn connect(&mut self, takes_bounds: bool) {
        self.takes_bounds = takes_bounds;
        if !std::mem::replace(&mut self.is_connected, true) {
            self.outputs.iter_mut().for_each(Output::start_afresh);
            self.start = Chore::new(self.upkeep.start);
            self.heartbeat = Chore::new(self.upkeep.heartbeat.is_some());
        } else if self.parking_since_s.is_some() {
            // A device that closes its connection after each request would never count as parked.
            return;
        }
        self.repeat_start();
        self.outputs.iter_mut().for_each(Output::doubt);
        if let Some(InFlight::Setpoint { is_doubted, .. }) = &mut self.in_flight {
            *is_doubted = true;
        }
    }

    fn note_undone(&mut self, control: &str, now_s: f64) {
        let Some(index) = self.outputs.iter().position(|it| it.spec.name == control) else {
            return;
        };
        self.outputs[index].note_undone(now_s);
        if let Some(InFlight::Setpoint { output, is_undone, .. }) = &mut self.in_flight {
            *is_undone |= *output == index && !self.outputs[index].was_away;
        }
        self.repeat_start();
    }

    fn repeat_start(&mut self) {
        if self.upkeep.start {
            self.start.due_s = self.start.due_s.min(self.start.began_s + BETWEEN_RESTORES_S);
        }
    }

    /// A device that is being parked is given up at `give_up_s`.
    pub fn advance(&mut self, now_s: f64, give_up_s: f64, actions: &mut VecDeque<Action>) {
        if self.is_finished {
            return;
        }
        if self.parking_since_s.is_some() {
            let is_parked = self.in_flight.is_none() && self.outputs.iter().all(Output::is_parked);
            if is_parked || now_s >= give_up_s {
                self.is_finished = true;
                let why = || self.find_problem(now_s).unwrap_or("it did not answer".to_owned());
                let failure = (!is_parked).then(why);
                return actions.push_back(Action::Parked { driver: self.id, failure });
            }
        }
        if now_s >= self.due_s {
            self.due_s = NEVER;
            // Parking is tried on a lost device too: it may be back, and there is no later chance.
            let is_reachable = self.is_connected || self.parking_since_s.is_some();
            if is_reachable
                && self.in_flight.is_none()
                && let Some(write) = self.next_write(now_s)
            {
                self.due_s = NEVER;
                actions.push_back(Action::Write { driver: self.id, write });
            }
        }
    }

    /// Chores and set-points take turns, or a slow device would get nothing but its heartbeat.
    fn next_write(&mut self, now_s: f64) -> Option<Write> {
        // A device that has restarted may take no set-point before its start sequence.
        let must_start = now_s >= self.start.due_s && self.start.failure.is_none();
        let write = match self.wrote_chore && !must_start {
            true => self.next_setpoint(now_s).or_else(|| self.next_chore(now_s)),
            false => self.next_chore(now_s).or_else(|| self.next_setpoint(now_s)),
        }?;
        self.wrote_chore = !matches!(write, Write::Setpoint(_));
        Some(write)
    }

    fn next_chore(&mut self, now_s: f64) -> Option<Write> {
        let is_parking = self.parking_since_s.is_some();
        // A device that is only read is never written to.
        if !is_parking && self.outputs.iter().all(|output| output.in_force().is_none()) {
            return None;
        }
        if now_s >= self.start.due_s {
            self.start.begin(NEVER, now_s);
            self.in_flight = Some(InFlight::Start);
            return Some(Write::Start);
        }
        self.due_s = self.due_s.min(self.start.due_s);
        let every = self.upkeep.heartbeat.filter(|_| !is_parking)?;
        if now_s < self.heartbeat.due_s {
            self.due_s = self.due_s.min(self.heartbeat.due_s);
            return None;
        }
        self.heartbeat.begin(every.as_secs_f64(), now_s);
        self.beats = self.beats.wrapping_add(1);
        self.in_flight = Some(InFlight::Heartbeat);
        Some(Write::Heartbeat(self.beats))
    }

    fn next_setpoint(&mut self, now_s: f64) -> Option<Write> {
        let count = self.outputs.len();
        let steered = self.outputs.iter().filter(|output| output.wanted.is_some()).count();
        for index in (0..count).map(|step| (self.turn % count + step) % count) {
            let other_controls = steered.saturating_sub(1);
            let shared = SharedBudget { budget: &mut self.shared_budget, other_controls };
            let wants_bounds = matches!(self.outputs[index].wanted, Some(Setpoint::Bounds { .. }));
            let next = match self.parking_since_s {
                Some(_) => self.outputs[index].next_to_park(now_s),
                // The device has only just said so. The next cycle fits the bounds to it.
                None if wants_bounds && !self.takes_bounds => continue,
                None => self.outputs[index].next(shared, now_s),
            };
            match next {
                Next::WaitUntil(due_s) => self.due_s = self.due_s.min(due_s),
                Next::Write(attempt) => {
                    self.outputs[index].begin(&attempt.write);
                    let write = Write::Setpoint(attempt.write.clone());
                    self.in_flight = Some(InFlight::Setpoint {
                        output: index,
                        attempt,
                        is_doubted: false,
                        is_undone: false,
                    });
                    self.turn = index + 1;
                    return Some(write);
                }
            }
        }
        None
    }

    /// Says whether the problem has changed. That a device is lost is for its driver to say.
    pub fn update_problem(&mut self, now_s: f64) -> bool {
        let problem = self.is_connected.then(|| self.find_problem(now_s)).flatten();
        let has_changed = problem != self.problem;
        self.problem = problem;
        has_changed
    }

    fn find_problem(&self, now_s: f64) -> Option<String> {
        let chores = [("`start`", &self.start), ("the heartbeat", &self.heartbeat)];
        let of_chore = |(name, chore): (&str, &Chore)| {
            Some(format!("cannot write {name}: {}", chore.failure.as_ref()?.why))
        };
        let of_output = || self.outputs.iter().find_map(|output| output.problem(now_s));
        chores.into_iter().find_map(of_chore).or_else(of_output)
    }
}
