//! Makes a recording's calls again, and compares each cycle's set-points with the recorded ones.

mod alternative;

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;
use sitewatt_control::{
    ChannelId, ControlId, Engine, Event, Fault, Hold, Now, Pending, Slot, Task, Trial, Wall,
};
use sitewatt_sandbox::Sandbox;

use self::alternative::Alternative;
use crate::blueprint::Outset;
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
    swaps: std::slice::Iter<'a, Arc<Outset>>,
    engine: Engine,
    /// Handed out, and waiting for the moment at which they ended.
    tasks: Vec<Task>,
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

impl<'a> Replay<'a> {
    pub fn new(recording: &'a Recording, sandbox: &'a mut Sandbox) -> Result<Self, Error> {
        let first = &recording.outsets[0];
        let mut replay = Self {
            engine: first.engine(sandbox)?,
            sandbox,
            entries: recording.entries().into(),
            swaps: recording.outsets[1..].iter(),
            tasks: Vec::new(),
            channels: Vec::new(),
            controls: Vec::new(),
            sampled_s: 0.0,
            zone: (0, f64::INFINITY, 0),
            alternative: None,
        };
        replay.find_places(first)?;
        replay.collect_tasks();
        Ok(replay)
    }

    /// Also runs `other` on the same readings, as if it had taken over at the start.
    pub fn beside(
        recording: &'a Recording,
        sandbox: &'a mut Sandbox,
        mut other: Engine,
    ) -> Result<Self, Error> {
        other.take_over(&mut recording.outsets[0].engine(sandbox)?);
        Ok(Self { alternative: Some(Alternative::new(other)), ..Self::new(recording, sandbox)? })
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn alternative(&self) -> Option<&Trial> {
        self.alternative.as_ref().map(|alternative| &alternative.trial)
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        self.engine.take_events()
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
                // What is refused now was refused then.
                let _ = self.engine.set_series(channel, slots.collect(), self.sampled_s);
            }
            Entry::Problem { device, problem } => self.engine.set_problem(&device, problem),
            Entry::Zone(offset, change, next) => self.zone = (offset, change, next),
            Entry::Setpoint(place, setpoint) => {
                self.controls.get_mut(place).ok_or_else(|| damaged("an unknown control"))?.2 =
                    setpoint;
            }
            Entry::Cycle { monotonic_s, unix_s } => self.cycle(self.time(monotonic_s, unix_s)),
            Entry::Finished { plugin, fault } => self.finish(&plugin, fault),
            Entry::StatesSaved => self.engines().for_each(|engine| drop(engine.save_states())),
            Entry::Hold { control, value, duration_s, monotonic_s } => {
                let hold = Hold { control, value, duration_s };
                let now = Now { monotonic_s, ..self.engine.now() };
                // Another configuration may lack the control.
                self.engines().for_each(|engine| drop(engine.hold(&hold, &now)));
            }
            Entry::Swap { forgotten } => self.swap(&forgotten)?,
        }
        Ok(())
    }

    fn channel(&mut self, place: usize) -> Result<&mut (ChannelId, Option<f64>), Error> {
        self.channels.get_mut(place).ok_or_else(|| damaged("an unknown channel"))
    }

    fn repeat_reading(&mut self, place: usize) -> Result<(), Error> {
        let (channel, value) = *self.channel(place)?;
        self.engine.set(channel, value, self.sampled_s);
        Ok(())
    }

    fn time(&self, monotonic_s: f64, unix_s: Option<f64>) -> Now {
        let (utc_offset_s, next_change_unix_s, next_utc_offset_s) = self.zone;
        let wall = |unix_s| Wall { unix_s, utc_offset_s, next_change_unix_s, next_utc_offset_s };
        Now { monotonic_s, wall: unix_s.map(wall) }
    }

    fn engines(&mut self) -> impl Iterator<Item = &mut Engine> {
        let other = self.alternative.as_mut().map(|other| other.trial.engine_mut());
        [&mut self.engine].into_iter().chain(other)
    }

    fn cycle(&mut self, now: Now) {
        if let Some(alternative) = &mut self.alternative {
            alternative.finish_all_but(&self.tasks);
        }
        self.engine.cycle(now);
        self.collect_tasks();
        if let Some(alternative) = &mut self.alternative {
            alternative.follow(&self.engine);
        }
    }

    fn collect_tasks(&mut self) {
        self.tasks.extend(self.engine.take_tasks());
        self.tasks.retain(|task| self.engine.awaits(task));
    }

    /// Once a replay differs there may be no such task. Its set-points then tell.
    fn finish(&mut self, plugin: &str, fault: Option<String>) {
        for task in self.tasks.extract_if(.., |task| task.plugin() == plugin) {
            self.engine.finish(match fault.clone() {
                Some(fault) => task.failed(Fault(fault)),
                None => task.run(),
            });
        }
    }

    fn swap(&mut self, forgotten: &[String]) -> Result<(), Error> {
        let outset = self.swaps.next().ok_or_else(|| damaged("a configuration is missing"))?;
        let mut next = outset.engine(self.sandbox)?;
        next.take_over(&mut self.engine);
        forgotten.iter().for_each(|device| next.forget_readings(device));
        self.engine = next;
        self.collect_tasks();
        self.find_places(outset)
    }

    /// By name, since another version may number them otherwise.
    fn find_places(&mut self, Outset { checkpoint, .. }: &'a Outset) -> Result<(), Error> {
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
