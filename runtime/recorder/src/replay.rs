//! Applies a recording's inputs again, and compares each cycle's set-points with the recorded ones.

mod alternative;

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;
use sitewatt_control::{
    Action, ChannelId, ControlId, DriverChange, Engine, Event, Fault, Hold, Input, Now, Pending,
    Slot, Task, Trial, Wall,
};
use sitewatt_sandbox::Sandbox;

use self::alternative::Alternative;
use crate::blueprint::StartPoint;
use crate::entry::{self, Entry, same_setpoint};
use crate::{Error, Recording};

/// A set-point that the replay did not give as it was recorded.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Mismatch {
    pub control: String,
    pub recorded: Pending,
    pub replayed: Pending,
}

pub struct Replay<'a> {
    sandbox: &'a mut Sandbox,
    entries: VecDeque<&'a [u8]>,
    swaps: std::slice::Iter<'a, Arc<StartPoint>>,
    engine: Engine,
    /// Handed out, and waiting for the moment at which they ended.
    tasks: Vec<Task>,
    events: Vec<Event>,
    /// By their places in the recording, each with its last value.
    channels: Vec<(ChannelId, Option<f64>)>,
    controls: Vec<(&'a str, ControlId, [Option<f64>; 3])>,
    sampled_s: f64,
    zone: (i32, f64, i32),
    alternative: Option<Alternative>,
}

fn damaged(why: &str) -> Error {
    Error::Damaged(why.to_owned())
}

fn first_engine(recording: &Recording, sandbox: &mut Sandbox) -> Result<Engine, Error> {
    let mut engine = recording.start_points[0].engine(sandbox)?;
    if recording.format == 1 {
        engine.follow_format_1();
    }
    Ok(engine)
}

impl<'a> Replay<'a> {
    pub fn new(recording: &'a Recording, sandbox: &'a mut Sandbox) -> Result<Self, Error> {
        let first = &recording.start_points[0];
        let mut replay = Self {
            engine: first_engine(recording, sandbox)?,
            sandbox,
            entries: recording.entries().into(),
            swaps: recording.start_points[1..].iter(),
            tasks: Vec::new(),
            events: Vec::new(),
            channels: Vec::new(),
            controls: Vec::new(),
            sampled_s: 0.0,
            zone: (0, f64::INFINITY, 0),
            alternative: None,
        };
        replay.find_places(first)?;
        replay.collect_actions();
        Ok(replay)
    }

    /// Also runs `other` on the same readings, as if it had taken over at the start.
    pub fn beside(
        recording: &'a Recording,
        sandbox: &'a mut Sandbox,
        other: Engine,
    ) -> Result<Self, Error> {
        let mut engine = first_engine(recording, sandbox)?;
        let _ = engine.apply(Input::Reconfigure { next: Box::new(other), drivers: Vec::new() });
        Ok(Self { alternative: Some(Alternative::new(engine)), ..Self::new(recording, sandbox)? })
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn alternative(&self) -> Option<&Trial> {
        self.alternative.as_ref().map(|alternative| &alternative.trial)
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Runs up to and including the next cycle, and says whether there was one.
    pub fn advance(&mut self) -> Result<bool, Error> {
        while let Some(piece) = self.entries.pop_front() {
            if piece.is_empty() {
                continue;
            }
            let (entry, rest) =
                postcard::take_from_bytes(piece).map_err(|_| damaged("an entry cannot be read"))?;
            self.entries.push_front(rest);
            let is_cycle = matches!(entry, Entry::Cycle { .. });
            self.apply(entry)?;
            if is_cycle {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// In the last cycle.
    pub fn mismatches(&self) -> impl Iterator<Item = Mismatch> {
        self.controls.iter().filter_map(|&(name, control, recorded @ [value, min, max])| {
            let replayed = self.engine.setpoint(control);
            (!same_setpoint(recorded, entry::setpoint(replayed))).then(|| Mismatch {
                control: name.to_owned(),
                recorded: Pending { value, min, max },
                replayed: replayed.into(),
            })
        })
    }

    fn apply(&mut self, entry: Entry) -> Result<(), Error> {
        match entry {
            Entry::Sampled(sampled_s) => self.sampled_s = sampled_s,
            Entry::Reading(place, value) => {
                self.channel(place)?.1 = value;
                self.repeat_reading(place)?;
            }
            Entry::Unchanged(place) => self.repeat_reading(place)?,
            Entry::Series(place, rows) => {
                let slots = rows.into_iter().map(|[start, end, value]| Slot { start, end, value });
                let channel = self.channel(place)?.0;
                let (slots, sampled_s) = (slots.collect(), self.sampled_s);
                self.give(Input::Series { channel, slots, sampled_s });
            }
            Entry::Problem { device, problem } => self.give(Input::Problem { device, problem }),
            Entry::Zone(offset, change, next) => self.zone = (offset, change, next),
            Entry::Setpoint(place, setpoint) => {
                self.controls.get_mut(place).ok_or_else(|| damaged("an unknown control"))?.2 =
                    setpoint;
            }
            Entry::Cycle { monotonic_s, unix_s } => self.cycle(self.time(monotonic_s, unix_s)),
            Entry::Finished { plugin, fault } => self.finish(&plugin, fault),
            Entry::StatesSaved => self.give_both(|| Input::SaveStates),
            Entry::StateSaved(plugin) => {
                self.give_both(|| Input::SaveState { plugin: plugin.clone() })
            }
            Entry::Stalled(at_s) => self.give_both(|| Input::Stalled { at_s }),
            Entry::Hold { control, value, duration_s, monotonic_s } => {
                let hold = Hold { control, value, duration_s };
                let now = Now { monotonic_s, ..self.engine.now() };
                self.give_both(|| Input::Hold { hold: hold.clone(), now });
            }
            Entry::Command { call, now } => {
                self.give_both(|| Input::Command { call: call.clone(), now });
            }
            Entry::Swap { forgotten } => {
                let change = |device| (device, DriverChange::Reconfigured);
                self.reconfigure(forgotten.into_iter().map(change).collect())?;
            }
            Entry::Reconfigure(drivers) => self.reconfigure(drivers)?,
            Entry::Driver { driver, feedback, at_s } => {
                self.give(Input::Driver { driver, feedback, at_s });
            }
            Entry::Tick(at_s) => self.give(Input::Tick { at_s }),
            Entry::Stop(at_s) => self.give(Input::Stop { at_s }),
        }
        Ok(())
    }

    fn channel(&mut self, place: usize) -> Result<&mut (ChannelId, Option<f64>), Error> {
        self.channels.get_mut(place).ok_or_else(|| damaged("an unknown channel"))
    }

    fn repeat_reading(&mut self, place: usize) -> Result<(), Error> {
        let (channel, value) = *self.channel(place)?;
        self.give(Input::Reading { channel, value, sampled_s: self.sampled_s });
        Ok(())
    }

    fn time(&self, monotonic_s: f64, unix_s: Option<f64>) -> Now {
        let (utc_offset_s, next_change_unix_s, next_utc_offset_s) = self.zone;
        let wall = |unix_s| Wall { unix_s, utc_offset_s, next_change_unix_s, next_utc_offset_s };
        Now { monotonic_s, wall: unix_s.map(wall) }
    }

    /// What is refused now was refused then.
    fn give(&mut self, input: Input) {
        let _ = self.engine.apply(input);
        self.collect_actions();
    }

    /// For what the other configuration is told too. It may lack a control that is held.
    fn give_both(&mut self, input: impl Fn() -> Input) {
        self.give(input());
        if let Some(other) = &mut self.alternative {
            let _ = other.trial.engine_mut().apply(input());
        }
    }

    fn cycle(&mut self, now: Now) {
        if let Some(alternative) = &mut self.alternative {
            alternative.finish_all_but(&self.tasks);
        }
        self.give(Input::Cycle(now));
        if let Some(alternative) = &mut self.alternative {
            alternative.follow(&self.engine);
        }
    }

    /// A replay has no devices and no store, so only tasks and events matter.
    fn collect_actions(&mut self) {
        while let Some(action) = self.engine.next_action() {
            match action {
                Action::Run(task) => self.tasks.push(task),
                Action::Announce(event) => self.events.push(event),
                _ => {}
            }
        }
        self.tasks.retain(|task| self.engine.awaits(task));
    }

    /// Once a replay differs there may be no such task. Its set-points then tell.
    fn finish(&mut self, plugin: &str, fault: Option<String>) {
        let ended: Vec<_> = self.tasks.extract_if(.., |task| task.plugin() == plugin).collect();
        for task in ended {
            self.give(Input::Finished(match fault.clone() {
                Some(fault) => task.failed(Fault(fault)),
                None => task.run(),
            }));
        }
    }

    fn reconfigure(&mut self, drivers: Vec<(String, DriverChange)>) -> Result<(), Error> {
        let start_point = self.swaps.next().ok_or_else(|| damaged("a configuration is missing"))?;
        let next = Box::new(start_point.engine(self.sandbox)?);
        self.give(Input::Reconfigure { next, drivers });
        self.find_places(start_point)
    }

    /// By name, since another version may number them otherwise.
    fn find_places(&mut self, StartPoint { checkpoint, .. }: &'a StartPoint) -> Result<(), Error> {
        let engine = &self.engine;
        let lost = |name: &str| Error::Unstartable(format!("it no longer has {name:?}"));
        let channel = |name: &str| {
            let found = name.split_once('.').and_then(|(owner, part)| engine.channel(owner, part));
            Ok((found.ok_or_else(|| lost(name))?, None))
        };
        let control = |name: &'a str| {
            let found = name.split_once('.').and_then(|(owner, part)| engine.control(owner, part));
            Ok((name, found.ok_or_else(|| lost(name))?, [None; 3]))
        };
        self.channels = checkpoint.channels().map(channel).collect::<Result<_, Error>>()?;
        self.controls = checkpoint.controls().map(control).collect::<Result<_, Error>>()?;
        Ok(())
    }
}
