//! What a replay found.

use std::io::{self, Write};

use serde::Serialize;
use sitewatt_control::{Difference, Engine, Event, printable};
use sitewatt_recorder::{Mismatch, Recording, Replay};

use crate::commands::table;

const MOST_EVENTS: usize = 1000;
const MOST_EVENTS_PRINTED: usize = 40;

/// A value and its time from the start of the recording.
#[derive(Serialize)]
struct Timed<T> {
    at_s: f64,
    #[serde(flatten)]
    what: T,
}

#[derive(Default, Serialize)]
pub struct Outcome {
    site: String,
    reason: String,
    made_by: String,
    start_unix_s: Option<f64>,
    pub duration_s: f64,
    cycles: u64,
    swaps: usize,
    /// Whether every set-point of every cycle is the recorded one, bit for bit.
    pub exact: bool,
    cycles_differing: u64,
    first_mismatch: Option<Timed<Mismatch>>,
    events: Vec<Timed<Event>>,
    /// How another configuration would have differed.
    #[serde(skip_serializing_if = "Option::is_none")]
    differences: Option<Vec<Difference>>,
    #[serde(skip)]
    start_s: Option<f64>,
}

impl Outcome {
    pub fn new(recording: &Recording) -> Self {
        Self {
            site: recording.site().id.clone(),
            reason: recording.reason.clone(),
            made_by: recording.made_by.clone(),
            swaps: recording.swaps(),
            ..Self::default()
        }
    }

    /// To be called after each cycle.
    pub fn follow(&mut self, replay: &mut Replay<'_>) {
        let now = replay.engine().now();
        let at_s = now.monotonic_s - *self.start_s.get_or_insert(now.monotonic_s);
        self.start_unix_s = self.start_unix_s.or(now.unix_s().map(|unix_s| unix_s - at_s));
        self.duration_s = at_s;
        self.cycles += 1;
        if let Some(what) = replay.mismatches().next() {
            self.cycles_differing += 1;
            self.first_mismatch.get_or_insert(Timed { at_s, what });
        }
        self.take_events(replay);
    }

    fn take_events(&mut self, replay: &mut Replay<'_>) {
        let at_s = self.duration_s;
        self.events.extend(replay.take_events().into_iter().map(|what| Timed { at_s, what }));
        self.events.truncate(MOST_EVENTS);
    }

    /// A driver's word may have come after the last cycle.
    pub fn conclude(&mut self, replay: &mut Replay<'_>) {
        self.take_events(replay);
        self.exact = self.cycles_differing == 0;
        self.differences = replay.alternative().map(|other| other.differences());
    }

    /// `engine` gives the units.
    pub fn write(&self, out: &mut impl Write, engine: &Engine) -> io::Result<()> {
        let Self { duration_s, cycles, swaps, .. } = self;
        let start = self.start_unix_s.map(|at| format!(" from {}", table::time(at)));
        writeln!(out, "{}: {duration_s:.1} s{}", printable(&self.site), start.unwrap_or_default())?;
        writeln!(out, "Saved for: {}", printable(&self.reason))?;
        writeln!(out, "Cycles: {cycles}. Changes of configuration: {swaps}.\n")?;
        self.write_events(out)?;
        match &self.first_mismatch {
            None => writeln!(out, "Every set-point is as recorded, bit for bit.")?,
            Some(Timed { at_s, what: Mismatch { control, recorded, replayed } }) => writeln!(
                out,
                "{} cycles differ from the recording. The first is at {at_s:.3} s, where {} was \
                 {recorded:?} and is now {replayed:?}.\n\
                 A plugin that does not save all of its state can cause this.",
                self.cycles_differing,
                printable(control),
            )?,
        }
        self.differences.iter().try_for_each(|found| write_differences(out, found, engine))
    }

    fn write_events(&self, out: &mut impl Write) -> io::Result<()> {
        let row = |Timed { at_s, what }: &Timed<Event>| {
            vec![format!("{at_s:8.3} s"), printable(&what.subject), printable(&what.message)]
        };
        let mut rows: Vec<_> = self.events.iter().take(MOST_EVENTS_PRINTED).map(row).collect();
        if self.events.len() > rows.len() {
            rows.push(vec![
                String::new(),
                String::new(),
                "and more, which --json lists".to_owned(),
            ]);
        }
        table::write(out, 0, &rows)?;
        if rows.is_empty() { Ok(()) } else { writeln!(out) }
    }
}

fn write_differences(
    out: &mut impl Write,
    found: &[Difference],
    engine: &Engine,
) -> io::Result<()> {
    if found.is_empty() {
        return writeln!(out, "The other site would have given the same set-points.");
    }
    writeln!(out, "On the same readings, the other site would have differed:\n")?;
    let snapshot = engine.snapshot();
    let header = ["control", "cycles", "released by one", "lowest gap", "highest gap"];
    let row = |difference: &Difference| {
        let unit = snapshot.control(&difference.control).map_or("", |control| &control.unit);
        vec![
            difference.control.clone(),
            format!("{} of {}", difference.cycles_differing, difference.cycles),
            difference.cycles_one_released.to_string(),
            table::quantity(Some(difference.lowest), unit),
            table::quantity(Some(difference.highest), unit),
        ]
    };
    let rows = [header.map(String::from).to_vec()].into_iter().chain(found.iter().map(row));
    table::write(out, 2, &rows.collect::<Vec<_>>())
}
