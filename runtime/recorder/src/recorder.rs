//! The recent past in memory, as a ring of segments that each begin with a checkpoint.

use std::collections::VecDeque;
use std::sync::Arc;

use sitewatt_config::RecorderSettings;
use sitewatt_control::{ChannelId, ControlId, Engine, Hold, Input, Now};

use crate::blueprint::StartPoint;
use crate::entry::{self, Entry, same_bits, same_setpoint};
use crate::{Blueprint, Recording};

/// The past is forgotten in about this many steps.
const SEGMENTS: f64 = 4.0;

#[derive(Clone)]
pub(crate) struct Segment {
    /// Its own, then that of each configuration that takes over.
    pub start_points: Vec<Arc<StartPoint>>,
    pub entries: Vec<u8>,
    began_s: f64,
    /// What the configurations that it outlived take.
    replaced_bytes: usize,
}

/// What the open segment has noted last, and need not note again.
#[derive(Default)]
struct LastNoted {
    sampled_s: Option<f64>,
    zone: Option<Entry>,
    readings: Vec<Option<f64>>,
    setpoints: Vec<(ControlId, Option<[Option<f64>; 3]>)>,
}

/// Every input of a live engine goes through here, or a replay would differ.
pub struct Recorder {
    settings: RecorderSettings,
    blueprint: Arc<Blueprint>,
    /// Of the configuration that is about to take over.
    next_blueprint: Option<Arc<Blueprint>>,
    closed: VecDeque<Arc<Segment>>,
    open: Segment,
    last: LastNoted,
}

impl Segment {
    fn new(engine: &Engine, blueprint: &Arc<Blueprint>, began_s: f64) -> Self {
        let start_points = vec![StartPoint::of(engine, blueprint)];
        Self { start_points, entries: Vec::new(), began_s, replaced_bytes: 0 }
    }

    fn bytes(&self) -> usize {
        self.start_points[0].checkpoint.bytes() + self.entries.len() + self.replaced_bytes
    }
}

impl LastNoted {
    fn nothing(engine: &Engine) -> Self {
        Self {
            readings: vec![None; engine.channels().count()],
            setpoints: engine.controls().map(|(control, _)| (control, None)).collect(),
            ..Self::default()
        }
    }
}

impl Recorder {
    /// For an engine that has not yet run.
    pub fn new(
        settings: RecorderSettings,
        blueprint: Arc<Blueprint>,
        engine: &Engine,
        now_s: f64,
    ) -> Self {
        let open = Segment::new(engine, &blueprint, now_s);
        let (closed, last) = (VecDeque::new(), LastNoted::nothing(engine));
        Self { settings, blueprint, next_blueprint: None, closed, open, last }
    }

    /// Applies `input` to `engine`, and notes it.
    pub fn apply(&mut self, engine: &mut Engine, input: Input) -> Result<(), String> {
        let cycle = if let Input::Cycle(now) = input { Some(now) } else { None };
        let saves_states = matches!(input, Input::SaveStates);
        self.note_input(engine, &input)?;
        engine.apply(input)?;
        if let Some(now) = cycle {
            self.note_cycle(engine, now);
        } else if saves_states && self.is_full(engine, 0.5) {
            // A checkpoint needs fresh states, so one that will soon be due is made now.
            self.begin_segment(engine);
        }
        Ok(())
    }

    /// To be called before [`Input::Reconfigure`], with what its engine was built from.
    pub fn expect_configuration(&mut self, settings: RecorderSettings, blueprint: Arc<Blueprint>) {
        (self.settings, self.next_blueprint) = (settings, Some(blueprint));
    }

    /// An input that the engine refuses is noted too, and a replay refuses it again.
    fn note_input(&mut self, engine: &Engine, input: &Input) -> Result<(), String> {
        let entry = match input {
            Input::Reading { channel, value, sampled_s } => {
                self.reading(*channel, *value, *sampled_s)
            }
            Input::Series { channel, slots, sampled_s } => {
                self.note_sample_time(*sampled_s);
                let rows = slots.iter().map(|slot| [slot.start, slot.end, slot.value]).collect();
                Entry::Series(channel.index(), rows)
            }
            Input::ImposedSeries { .. } => return Err("only a simulation imposes a series".into()),
            Input::Problem { device, problem } => {
                Entry::Problem { device: device.clone(), problem: problem.clone() }
            }
            Input::Hold { hold, now } => {
                let Hold { control, value, duration_s } = hold.clone();
                Entry::Hold { control, value, duration_s, monotonic_s: now.monotonic_s }
            }
            Input::Command { call, now } => Entry::Command { call: call.clone(), now: *now },
            Input::Finished(finished) => {
                let Some(plugin) = engine.taker_of(finished) else { return Ok(()) };
                let fault = finished.fault().map(|fault| fault.0.clone());
                Entry::Finished { plugin: plugin.to_owned(), fault }
            }
            // It is noted afterwards, with the set-points that it gave.
            Input::Cycle(_) => return Ok(()),
            Input::Driver { driver, feedback, at_s } => {
                Entry::Driver { driver: *driver, feedback: feedback.clone(), at_s: *at_s }
            }
            Input::Tick { at_s } => Entry::Tick(*at_s),
            Input::SaveStates => Entry::StatesSaved,
            Input::SaveState { plugin } => Entry::StateSaved(plugin.clone()),
            Input::Stalled { at_s } => Entry::Stalled(*at_s),
            Input::Reconfigure { next, drivers } => {
                self.add_start_point(next)?;
                Entry::Reconfigure(drivers.clone())
            }
            Input::Stop { at_s } => Entry::Stop(*at_s),
        };
        self.note(&entry);
        Ok(())
    }

    fn reading(&mut self, channel: ChannelId, value: Option<f64>, sampled_s: f64) -> Entry {
        self.note_sample_time(sampled_s);
        let last = std::mem::replace(&mut self.last.readings[channel.index()], value);
        match value.is_some() && same_bits(last, value) {
            true => Entry::Unchanged(channel.index()),
            false => Entry::Reading(channel.index(), value),
        }
    }

    fn note_cycle(&mut self, engine: &Engine, now: Now) {
        let zone = (now.wall).map(|wall| {
            Entry::Zone(wall.utc_offset_s, wall.next_change_unix_s, wall.next_utc_offset_s)
        });
        if let Some(zone) = zone.filter(|zone| Some(zone) != self.last.zone.as_ref()) {
            self.note(&zone);
            self.last.zone = Some(zone);
        }
        for place in 0..self.last.setpoints.len() {
            let (control, last) = &mut self.last.setpoints[place];
            let setpoint = entry::setpoint(engine.setpoint(*control));
            if !last.replace(setpoint).is_some_and(|last| same_setpoint(last, setpoint)) {
                self.note(&Entry::Setpoint(place, setpoint));
            }
        }
        self.note(&Entry::Cycle { monotonic_s: now.monotonic_s, unix_s: now.unix_s() });
    }

    fn add_start_point(&mut self, next: &Engine) -> Result<(), String> {
        let blueprint = self.next_blueprint.take().ok_or("the configuration was not expected")?;
        let start_point = StartPoint::of(next, &blueprint);
        self.open.replaced_bytes +=
            self.blueprint.bytes_beside(&blueprint) + start_point.checkpoint.bytes();
        self.open.start_points.push(start_point);
        (self.blueprint, self.last) = (blueprint, LastNoted::nothing(next));
        Ok(())
    }

    /// Whether [`Input::SaveStates`] should be applied now, for the sake of a checkpoint.
    pub fn needs_states(&self, engine: &Engine) -> bool {
        self.is_full(engine, 1.0)
    }

    /// All that is in memory. This copies little, so it can be called between two cycles.
    pub fn recording(&self, reason: &str) -> Recording {
        let segments = self.closed.iter().cloned().chain([Arc::new(self.open.clone())]);
        Recording::of(segments.collect(), reason)
    }

    /// Whether the open segment has `share` of its size or age. One with a job running gets longer.
    fn is_full(&self, engine: &Engine, share: f64) -> bool {
        let bytes = (self.open.entries.len() + self.open.replaced_bytes) as f64;
        let by_size = bytes * (SEGMENTS + 1.0) / self.settings.memory_bytes as f64;
        let age_s = engine.now().monotonic_s - self.open.began_s;
        let fullness = by_size.max(age_s * SEGMENTS / self.window_s());
        fullness >= share && (fullness >= 2.0 || !engine.has_job_running())
    }

    fn begin_segment(&mut self, engine: &Engine) {
        let now_s = engine.now().monotonic_s;
        let mut full =
            std::mem::replace(&mut self.open, Segment::new(engine, &self.blueprint, now_s));
        self.last = LastNoted::nothing(engine);
        full.entries.shrink_to_fit();
        self.closed.push_back(Arc::new(full));
        let room = self.settings.memory_bytes as f64 * SEGMENTS / (SEGMENTS + 1.0);
        while let Some(second) = self.closed.get(1) {
            let bytes: usize = self.closed.iter().map(|segment| segment.bytes()).sum();
            if bytes as f64 <= room && now_s - second.began_s < self.window_s() {
                break;
            }
            self.closed.pop_front();
        }
    }

    fn window_s(&self) -> f64 {
        (self.settings.before + self.settings.after).as_secs_f64()
    }

    fn note_sample_time(&mut self, sampled_s: f64) {
        if !same_bits(self.last.sampled_s.replace(sampled_s), Some(sampled_s)) {
            self.note(&Entry::Sampled(sampled_s));
        }
    }

    fn note(&mut self, entry: &Entry) {
        let entries = std::mem::take(&mut self.open.entries);
        // Encoding these types into memory cannot fail.
        self.open.entries = postcard::to_extend(entry, entries).unwrap_or_default();
    }
}
