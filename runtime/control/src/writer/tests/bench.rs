//! A writer, one device with one control, and a clock that jumps to whatever is due next.

use std::collections::VecDeque;

use crate::writer::{Observed, OutputId, Writer};
use crate::*;

const OUTPUT: OutputId = OutputId { device: 0, control: 0 };

pub fn cap(rules: WriteRules) -> ControlSpec {
    let spec = ControlSpec::new("power_setpoint", "W", Style::Cap, Limits::between(0.0, 10_000.0));
    ControlSpec { rules, ..spec }
}

/// One that takes a value, and no bounds.
pub fn battery(rules: WriteRules) -> ControlSpec {
    ControlSpec { style: Style::Target, min: -5000.0, max: 5000.0, ..cap(rules) }
}

pub fn flash(writes_per_day: u32) -> WriteRules {
    WriteRules { flash: Some(FlashBudget::new(writes_per_day, false, "")), ..Default::default() }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Mood {
    #[default]
    Willing,
    Refusing,
    /// It neither hears nor answers.
    Silent,
    /// It takes a write, and its answer is lost.
    Mute,
}

#[derive(Default)]
pub struct Device {
    pub mood: Mood,
    /// From a write to its answer.
    pub takes_s: f64,
    pub has: Setpoint,
    /// All that it was sent, when each set-point was, and those that it took.
    pub writes: Vec<Write>,
    pub asked_s: Vec<f64>,
    pub taken: Vec<(f64, Setpoint)>,
    answer: Option<(f64, WriteOutcome)>,
}

pub struct Bench {
    spec: DeviceSpec,
    writer: Writer,
    pub now_s: f64,
    pub device: Device,
    pub seen: Observed,
    /// What the writer made of the last set-point.
    pub wanted: Setpoint,
    parking_failure: Option<String>,
}

impl Device {
    fn receive(&mut self, write: Write, now_s: f64) {
        assert!(self.answer.is_none(), "a second write came before the first was answered");
        let outcome = match &write {
            Write::Setpoint(write) => self.set(write, now_s),
            Write::Start | Write::Heartbeat(_) => WriteOutcome::Taken,
        };
        self.writes.push(write);
        self.answer = Some((now_s + self.takes_s, outcome));
    }

    /// Like a driver, it sends no change of less than a watt.
    fn set(&mut self, write: &SetpointWrite, now_s: f64) -> WriteOutcome {
        let encoded = |setpoint: Setpoint| setpoint.value().map(f64::round);
        let last = self.taken.last().map(|(_, setpoint)| encoded(*setpoint));
        if write.purpose == Purpose::Change && last == Some(encoded(write.setpoint)) {
            return WriteOutcome::Unchanged;
        }
        self.asked_s.push(now_s);
        if matches!(self.mood, Mood::Willing | Mood::Mute) {
            self.has = write.setpoint;
            self.taken.push((now_s, write.setpoint));
        }
        match self.mood {
            Mood::Willing => WriteOutcome::Taken,
            Mood::Refusing => WriteOutcome::Refused("no".to_owned()),
            Mood::Silent | Mood::Mute => WriteOutcome::Uncertain("no reply".to_owned()),
        }
    }
}

impl Bench {
    pub fn new(control: ControlSpec) -> Self {
        Self::with_upkeep(control, Upkeep::default())
    }

    pub fn with_upkeep(control: ControlSpec, upkeep: Upkeep) -> Self {
        let (name, nameplate, reads) = ("it".to_owned(), Nameplate::default(), Vec::new());
        let spec = DeviceSpec {
            name,
            kind: Kind::Pv,
            nameplate,
            reads,
            controls: vec![control],
            upkeep,
            is_always_believed: false,
        };
        let writer = Writer::new(std::slice::from_ref(&spec));
        let (device, seen, wanted, parking_failure) = Default::default();
        let mut bench = Self { spec, writer, now_s: 0.0, device, seen, wanted, parking_failure };
        bench.reconnect();
        bench
    }

    /// What a cycle does with the end of a chain.
    pub fn ask(&mut self, setpoint: Setpoint) -> &mut Self {
        self.wanted = self.writer.fit(OUTPUT, setpoint, self.seen, self.now_s);
        self.writer.want(OUTPUT, self.wanted);
        self.advance()
    }

    pub fn hear(&mut self, feedback: Feedback) -> &mut Self {
        self.writer.hear(self.writer.driver_id(0), feedback, self.now_s);
        self.advance()
    }

    pub fn reconnect(&mut self) -> &mut Self {
        self.hear(Feedback::Connected { takes_bounds: false })
    }

    pub fn edit_rules(&mut self, rules: WriteRules) -> &mut Self {
        self.spec.controls[0].rules = rules;
        self.restart_driver()
    }

    pub fn rationed(&self) -> Option<Setpoint> {
        self.writer.rationed(OUTPUT)
    }

    /// As an edit of the device's settings does.
    pub fn restart_driver(&mut self) -> &mut Self {
        let mut old =
            std::mem::replace(&mut self.writer, Writer::new(std::slice::from_ref(&self.spec)));
        let change = ("it".to_owned(), DriverChange::Reconfigured);
        self.writer.take_over(&mut old, &[change], self.now_s);
        self.device.answer = None;
        self.reconnect()
    }

    /// Gives the reason, if the device could not be parked.
    pub fn stop(&mut self) -> Option<String> {
        self.writer.park_all(self.now_s);
        while !self.advance().writer.is_finished() {
            self.now_s = self.next_event_s();
        }
        self.parking_failure.take()
    }

    /// It wakes only when the writer asks it to, so a wake-up that is missing shows.
    pub fn run_for(&mut self, seconds: f64) -> &mut Self {
        let end_s = self.now_s + seconds;
        while self.next_event_s() < end_s {
            self.now_s = self.next_event_s();
            self.advance();
        }
        self.now_s = end_s;
        self
    }

    fn next_event_s(&self) -> f64 {
        let answer_s = self.device.answer.as_ref().map_or(f64::INFINITY, |(at_s, _)| *at_s);
        self.writer.next_due_s().min(answer_s).max(self.now_s)
    }

    fn advance(&mut self) -> &mut Self {
        for _ in 0..100 {
            let mut actions = VecDeque::new();
            self.writer.advance(self.now_s, &mut actions);
            for action in actions {
                match action {
                    Action::Write { write, .. } => self.device.receive(write, self.now_s),
                    Action::Parked { failure, .. } => self.parking_failure = failure,
                    _ => unreachable!("the writer asks for nothing else"),
                }
            }
            let Some((_, outcome)) = self.device.answer.take_if(|(at_s, _)| *at_s <= self.now_s)
            else {
                assert!(self.writer.next_due_s() > self.now_s, "the writer would spin");
                return self;
            };
            self.writer.hear(self.writer.driver_id(0), Feedback::Written(outcome), self.now_s);
        }
        panic!("the writer writes without a pause");
    }

    /// As of a cycle that runs now.
    pub fn problem(&mut self) -> Option<&str> {
        self.advance().writer.problem(0)
    }

    pub fn times(&self) -> Vec<f64> {
        self.device.taken.iter().map(|(at_s, _)| *at_s).collect()
    }
}
