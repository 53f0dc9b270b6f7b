//! Steps the models with the real clock, between the set-points and readings of their sockets.

use std::time::{Duration, Instant};

use sitewatt_config::{Site, parse_duration};
use sitewatt_simulator::Plant;
use sitewatt_simulator::input::{Input, InputError};
use sitewatt_simulator::time::{DAY, Micros, micros, seconds};

use super::StandIns;
use crate::commands::simulate::InputArgs;
use crate::exit::BadInput;

/// Half a period of a 50 Hz grid: no real device refreshes its registers faster.
pub const TICK: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct PlaybackArgs {
    /// Stop after this long [default: at the end of the input, or on Ctrl-C]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Start this far into the input
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "files")]
    skip: Option<Duration>,
    #[command(flatten)]
    pub input: InputArgs,
}

impl PlaybackArgs {
    /// With no file, daily things such as a car's visits are laid out for a year.
    pub fn open(&self, site: &Site) -> Result<Input, BadInput> {
        let mut input = self.input.open(site)?;
        if self.input.files.is_empty() {
            input.end = input.start + 366 * DAY;
        }
        Ok(input)
    }
}

pub struct Playback {
    plant: Plant,
    stand_ins: StandIns,
    /// When the clock was started, by the first call to catch up.
    began: Option<Instant>,
    start: Micros,
    time: Micros,
    end: Micros,
}

impl Playback {
    /// The sockets have readings from here on.
    pub fn new(
        plant: Plant,
        stand_ins: StandIns,
        input: &Input,
        args: &PlaybackArgs,
    ) -> Result<Self, BadInput> {
        let start = input.start + args.skip.map_or(0, micros);
        let last = if args.input.files.is_empty() { Micros::MAX } else { input.end };
        if start >= last {
            let length = seconds(input.end - input.start);
            return Err(BadInput(format!("nothing is left to play of an input of {length} s")));
        }
        let end = args.duration.map_or(last, |duration| last.min(start + micros(duration)));
        let mut playback = Self { plant, stand_ins, began: None, start, time: start, end };
        playback.step()?;
        Ok(playback)
    }

    /// Brings the models up to now. False once the time is up.
    pub fn catch_up(&mut self) -> Result<bool, BadInput> {
        let now = self.start + micros(self.began.get_or_insert_with(Instant::now).elapsed());
        if let Some(topics) = &mut self.stand_ins.topics {
            topics.steer(&mut self.plant);
        }
        while self.time <= now.min(self.end) {
            self.step()?;
        }
        if let Some(topics) = &mut self.stand_ins.topics {
            topics.publish(&mut self.plant)?;
        }
        Ok(now < self.end)
    }

    fn step(&mut self) -> Result<(), InputError> {
        self.stand_ins.sockets.steer(&mut self.plant, self.time - micros(TICK));
        self.plant.advance(self.time, micros(TICK))?;
        self.plant.trips.iter().for_each(|trip| eprintln!("note: the model of {trip}"));
        self.time += micros(TICK);
        self.stand_ins.sockets.show_readings(&mut self.plant)
    }
}
