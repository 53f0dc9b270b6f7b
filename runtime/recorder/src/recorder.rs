//! The recent past in memory, as a ring of stretches that each begin with a checkpoint.

use std::collections::VecDeque;
use std::sync::Arc;

use sitewatt_config::RecorderSettings;
use sitewatt_control::{ChannelId, ControlId, Engine, Finished, Hold, Now, SavedState, Slot};

use crate::blueprint::Outset;
use crate::entry::{self, Entry, same_bits, same_setpoint};
use crate::{Blueprint, Recording};

/// The past is forgotten in about this many steps.
const STRETCHES: f64 = 4.0;

#[derive(Clone)]
pub(crate) struct Stretch {
    /// Its own, then that of each configuration that takes over.
    pub outsets: Vec<Arc<Outset>>,
    pub entries: Vec<u8>,
    began_s: f64,
    /// What the configurations that it outlived take.
    replaced_bytes: usize,
}

/// What the open stretch has said last, and need not say again.
#[derive(Default)]
struct Said {
    sampled_s: Option<f64>,
    zone: Option<Entry>,
    readings: Vec<Option<f64>>,
    setpoints: Vec<(ControlId, Option<[Option<f64>; 3]>)>,
}

/// Every call that changes a live engine goes through here, or a replay would differ.
pub struct Recorder {
    settings: RecorderSettings,
    blueprint: Arc<Blueprint>,
    closed: VecDeque<Arc<Stretch>>,
    open: Stretch,
    said: Said,
}

impl Stretch {
    fn new(engine: &Engine, blueprint: &Arc<Blueprint>, began_s: f64) -> Self {
        let outsets = vec![Outset::of(engine, blueprint)];
        Self { outsets, entries: Vec::new(), began_s, replaced_bytes: 0 }
    }

    fn bytes(&self) -> usize {
        self.outsets[0].checkpoint.bytes() + self.entries.len() + self.replaced_bytes
    }
}

impl Said {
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
        let open = Stretch::new(engine, &blueprint, now_s);
        Self { settings, blueprint, closed: VecDeque::new(), open, said: Said::nothing(engine) }
    }

    pub fn set(&mut self, engine: &mut Engine, id: ChannelId, value: Option<f64>, sampled_s: f64) {
        engine.set(id, value, sampled_s);
        self.note_sample_time(sampled_s);
        let last = std::mem::replace(&mut self.said.readings[id.index()], value);
        self.note(&match value.is_some() && same_bits(last, value) {
            true => Entry::Unchanged(id.index()),
            false => Entry::Reading(id.index(), value),
        });
    }

    pub fn set_series(
        &mut self,
        engine: &mut Engine,
        id: ChannelId,
        slots: Vec<Slot>,
        sampled_s: f64,
    ) -> Result<(), String> {
        self.note_sample_time(sampled_s);
        let rows = slots.iter().map(|slot| [slot.start, slot.end, slot.value]).collect();
        self.note(&Entry::Series(id.index(), rows));
        engine.set_series(id, slots, sampled_s)
    }

    pub fn set_problem(&mut self, engine: &mut Engine, device: &str, problem: Option<String>) {
        self.note(&Entry::Problem { device: device.to_owned(), problem: problem.clone() });
        engine.set_problem(device, problem);
    }

    pub fn cycle(&mut self, engine: &mut Engine, now: Now) {
        engine.cycle(now);
        let zone = (now.wall).map(|wall| {
            Entry::Zone(wall.utc_offset_s, wall.next_change_unix_s, wall.next_utc_offset_s)
        });
        if let Some(zone) = zone.filter(|zone| Some(zone) != self.said.zone.as_ref()) {
            self.note(&zone);
            self.said.zone = Some(zone);
        }
        for place in 0..self.said.setpoints.len() {
            let (control, last) = &mut self.said.setpoints[place];
            let setpoint = entry::setpoint(engine.setpoint(*control));
            if !last.replace(setpoint).is_some_and(|last| same_setpoint(last, setpoint)) {
                self.note(&Entry::Setpoint(place, setpoint));
            }
        }
        self.note(&Entry::Cycle { monotonic_s: now.monotonic_s, unix_s: now.unix_s() });
    }

    pub fn finish(&mut self, engine: &mut Engine, finished: Finished) {
        let fault = finished.fault().map(|fault| fault.0.clone());
        if let Some(plugin) = engine.finish(finished) {
            self.note(&Entry::Finished { plugin: plugin.to_owned(), fault });
        }
    }

    pub fn hold(&mut self, engine: &mut Engine, hold: Hold, now: &Now) -> Result<(), String> {
        engine.hold(&hold, now)?;
        let Hold { control, value, duration_s } = hold;
        self.note(&Entry::Hold { control, value, duration_s, monotonic_s: now.monotonic_s });
        Ok(())
    }

    /// Has `next` take over from `old`, without the readings of the devices in `forgotten`.
    pub fn swap(
        &mut self,
        old: &mut Engine,
        next: &mut Engine,
        (settings, blueprint): (RecorderSettings, Arc<Blueprint>),
        forgotten: Vec<String>,
    ) -> Vec<SavedState> {
        let outset = Outset::of(next, &blueprint);
        self.open.replaced_bytes +=
            self.blueprint.bytes_beside(&blueprint) + outset.checkpoint.bytes();
        self.open.outsets.push(outset);
        (self.settings, self.blueprint, self.said) = (settings, blueprint, Said::nothing(next));
        let states = next.take_over(old);
        forgotten.iter().for_each(|device| next.forget_readings(device));
        self.note(&Entry::Swap { forgotten });
        states
    }

    /// Whether [`Self::save_states`] should be called now, for the sake of a checkpoint.
    pub fn needs_states(&self, engine: &Engine) -> bool {
        self.is_ripe(engine, 1.0)
    }

    /// Makes a checkpoint of them too, if one will soon be needed.
    pub fn save_states(&mut self, engine: &mut Engine) -> Vec<SavedState> {
        let states = engine.save_states();
        self.note(&Entry::StatesSaved);
        if self.is_ripe(engine, 0.5) {
            self.begin_stretch(engine);
        }
        states
    }

    /// All that is in memory. This copies little, so it can be called between two cycles.
    pub fn recording(&self, reason: &str) -> Recording {
        let stretches = self.closed.iter().cloned().chain([Arc::new(self.open.clone())]);
        Recording::of(stretches.collect(), reason)
    }

    /// Whether the open stretch has `share` of its size or age. One with a job running gets longer.
    fn is_ripe(&self, engine: &Engine, share: f64) -> bool {
        let bytes = (self.open.entries.len() + self.open.replaced_bytes) as f64;
        let by_size = bytes * (STRETCHES + 1.0) / self.settings.memory_bytes as f64;
        let age_s = engine.now().monotonic_s - self.open.began_s;
        let fullness = by_size.max(age_s * STRETCHES / self.window_s());
        fullness >= share && (fullness >= 2.0 || !engine.has_job_running())
    }

    fn begin_stretch(&mut self, engine: &Engine) {
        let now_s = engine.now().monotonic_s;
        let mut full =
            std::mem::replace(&mut self.open, Stretch::new(engine, &self.blueprint, now_s));
        self.said = Said::nothing(engine);
        full.entries.shrink_to_fit();
        self.closed.push_back(Arc::new(full));
        let room = self.settings.memory_bytes as f64 * STRETCHES / (STRETCHES + 1.0);
        while let Some(second) = self.closed.get(1) {
            let bytes: usize = self.closed.iter().map(|stretch| stretch.bytes()).sum();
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
        if !same_bits(self.said.sampled_s.replace(sampled_s), Some(sampled_s)) {
            self.note(&Entry::Sampled(sampled_s));
        }
    }

    fn note(&mut self, entry: &Entry) {
        let entries = std::mem::take(&mut self.open.entries);
        // Encoding these types into memory cannot fail.
        self.open.entries = postcard::to_extend(entry, entries).unwrap_or_default();
    }
}
