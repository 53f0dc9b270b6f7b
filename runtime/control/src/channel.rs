//! The values that devices and plugins publish. A value is fresh or it is absent.

mod first_word;

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::first_word::FirstWord;
use crate::stillness::Stillness;
use crate::time::TOLERANCE_S;
use crate::{Kind, Now};

/// The most slots in a series: four weeks of five minutes fit.
pub const MAX_SERIES_SLOTS: usize = 8192;

/// A channel of one [`Engine`](crate::Engine). It means nothing to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ChannelId(usize);

impl ChannelId {
    /// Its place among [`Engine::channels`](crate::Engine::channels).
    pub fn index(self) -> usize {
        self.0
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub value: f64,
    /// When it was measured, on the monotonic clock.
    pub sampled_s: f64,
}

/// One interval of a series, in Unix seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Slot {
    pub start: f64,
    pub end: f64,
    pub value: f64,
}

/// Says why `slots` is not a series: finite, in order, and with no overlap. Gaps are allowed.
pub fn check_series(slots: &[Slot]) -> Result<(), String> {
    if slots.len() > MAX_SERIES_SLOTS {
        return Err(format!("{} slots are more than the {MAX_SERIES_SLOTS} allowed", slots.len()));
    }
    let mut previous_end = f64::NEG_INFINITY;
    for (index, slot) in slots.iter().enumerate() {
        let fault = if ![slot.start, slot.end, slot.value].iter().all(|x| x.is_finite()) {
            "holds a number that is not finite"
        } else if slot.end <= slot.start {
            "does not end after it starts"
        } else if slot.start < previous_end {
            "starts before the one before it ends"
        } else {
            previous_end = slot.end;
            continue;
        };
        return Err(format!("slot {} {fault}", index + 1));
    }
    Ok(())
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Reading(Kind),
    /// The set-point last applied to the control with this index.
    Control(Kind, usize),
    Output {
        shadow: bool,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct ChannelInfo {
    /// The device or plugin that publishes it.
    pub owner: String,
    pub quantity: String,
    pub unit: String,
    pub series: bool,
    pub origin: Origin,
    /// The device that it tells of: its owner, or the one that a plugin's output follows.
    pub device: Option<String>,
    pub max_age_s: f64,
    /// Its owner is in a group, to which ports bind in its place.
    pub is_of_member: bool,
}

impl ChannelInfo {
    pub fn name(&self) -> String {
        format!("{}.{}", self.owner, self.quantity)
    }

    pub fn is_reading(&self) -> bool {
        matches!(self.origin, Origin::Reading(_))
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Cell {
    value: f64,
    slots: Option<Arc<[Slot]>>,
    /// Counts replacements of the series, from 1.
    revision: u64,
    sampled_s: f64,
    /// When its owner last vouched for it; a series can be vouched for without changing.
    confirmed_s: Option<f64>,
    max_age_s: f64,
    /// The series comes from outside, whatever its owner says.
    imposed: bool,
    #[serde(default)]
    first_word: FirstWord,
    /// The longest of the recent times between two values.
    #[serde(default)]
    gap_s: Option<f64>,
    /// What its owner has said in place of a value, which cannot be true.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    disbelieved: Option<f64>,
    /// Only of the meter's power.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stillness: Option<Box<Stillness>>,
}

impl Cell {
    fn is_fresh(&self, now: &Now) -> bool {
        let recent = |at| now.monotonic_s - at <= self.max_age_s + TOLERANCE_S;
        self.imposed || self.confirmed_s.is_some_and(recent)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Channels {
    infos: Vec<ChannelInfo>,
    cells: Vec<Cell>,
    by_owner: HashMap<String, Vec<ChannelId>>,
    /// No channel is missed from then on.
    misses_until_s: f64,
}

impl Channels {
    pub fn add(&mut self, info: ChannelInfo) -> ChannelId {
        let id = ChannelId(self.infos.len());
        self.by_owner.entry(info.owner.clone()).or_default().push(id);
        self.cells.push(Cell { max_age_s: info.max_age_s, ..Cell::default() });
        self.infos.push(info);
        id
    }

    pub fn info(&self, id: ChannelId) -> &ChannelInfo {
        &self.infos[id.0]
    }

    pub fn iter(&self) -> impl Iterator<Item = (ChannelId, &ChannelInfo)> {
        self.infos.iter().enumerate().map(|(index, info)| (ChannelId(index), info))
    }

    pub fn of(&self, owner: &str) -> &[ChannelId] {
        self.by_owner.get(owner).map_or(&[], Vec::as_slice)
    }

    pub fn find(&self, owner: &str, quantity: &str) -> Option<ChannelId> {
        self.of(owner).iter().copied().find(|&id| self.info(id).quantity == quantity)
    }

    pub fn named(&self, name: &str) -> Option<ChannelId> {
        let (owner, quantity) = name.split_once('.')?;
        self.find(owner, quantity)
    }

    pub fn set(&mut self, id: ChannelId, value: Option<f64>, sampled_s: f64) {
        let cell = &mut self.cells[id.0];
        let value = value.filter(|value| value.is_finite());
        cell.note_gap(sampled_s);
        (cell.slots, cell.disbelieved) = (None, None);
        cell.value = value.unwrap_or_default();
        cell.sampled_s = sampled_s;
        cell.confirmed_s = value.map(|_| sampled_s);
        cell.first_word = FirstWord::Heard;
    }

    /// Makes absent the value that has just been set.
    pub fn disbelieve(&mut self, id: ChannelId) {
        let cell = &mut self.cells[id.0];
        (cell.disbelieved, cell.confirmed_s) = (Some(cell.value), None);
    }

    pub fn disbelieved(&self, id: ChannelId, now: &Now) -> Option<f64> {
        let cell = &self.cells[id.0];
        cell.disbelieved.filter(|_| now.monotonic_s - cell.sampled_s <= cell.max_age_s)
    }

    pub fn stillness(&self, id: ChannelId) -> Option<&Stillness> {
        self.cells[id.0].stillness.as_deref()
    }

    pub fn stillness_mut(&mut self, id: ChannelId) -> &mut Option<Box<Stillness>> {
        &mut self.cells[id.0].stillness
    }

    pub fn set_series(&mut self, id: ChannelId, slots: Vec<Slot>, sampled_s: f64) {
        let cell = &mut self.cells[id.0];
        if !cell.imposed && cell.slots.as_deref() != Some(&slots) {
            cell.slots = Some(slots.into());
            cell.revision += 1;
            cell.sampled_s = sampled_s;
        }
        cell.confirmed_s = Some(sampled_s);
        cell.first_word = FirstWord::Heard;
    }

    pub fn impose_series(&mut self, id: ChannelId, slots: Vec<Slot>, sampled_s: f64) {
        self.cells[id.0].imposed = false;
        self.set_series(id, slots, sampled_s);
        self.cells[id.0].imposed = true;
    }

    /// Makes a channel absent. A series is kept, for [`Self::confirm_series`] to bring back.
    pub fn withdraw(&mut self, id: ChannelId) {
        self.cells[id.0].confirmed_s = None;
    }

    pub fn confirm_series(&mut self, id: ChannelId, now_s: f64) {
        let cell = &mut self.cells[id.0];
        cell.confirmed_s = cell.slots.is_some().then_some(now_s);
    }

    pub fn is_fresh(&self, id: ChannelId, now: &Now) -> bool {
        self.cells[id.0].is_fresh(now)
    }

    /// The fresh value; for a series, that of the slot which covers now.
    pub fn sample(&self, id: ChannelId, now: &Now) -> Option<Sample> {
        let cell = &self.cells[id.0];
        if !cell.is_fresh(now) {
            return None;
        }
        let value = match &cell.slots {
            None => cell.value,
            Some(slots) => {
                let unix_s = now.unix_s()?;
                let slot = slots.get(slots.partition_point(|slot| slot.end <= unix_s))?;
                (slot.start <= unix_s).then_some(slot.value)?
            }
        };
        Some(Sample { value, sampled_s: cell.sampled_s })
    }

    pub fn value(&self, id: ChannelId, now: &Now) -> Option<f64> {
        self.sample(id, now).map(|sample| sample.value)
    }

    /// The fresh series, with a number above 0 that changes when it does.
    pub fn series(&self, id: ChannelId, now: &Now) -> Option<(u64, &Arc<[Slot]>)> {
        let cell = &self.cells[id.0];
        Some((cell.revision, cell.slots.as_ref().filter(|_| cell.is_fresh(now))?))
    }

    /// Seconds since its owner last gave a value, fresh or not.
    pub fn age_s(&self, id: ChannelId, now: &Now) -> Option<f64> {
        self.cells[id.0].confirmed_s.map(|at| (now.monotonic_s - at).max(0.0))
    }

    /// Every channel's name and content, in order.
    pub fn contents(&self) -> Vec<(String, Cell)> {
        self.infos.iter().map(ChannelInfo::name).zip(self.cells.iter().cloned()).collect()
    }

    pub fn fill(&mut self, contents: &[(String, Cell)]) {
        for (name, cell) in contents {
            if let Some(id) = self.named(name) {
                self.cells[id.0] = cell.clone();
                self.misses_until_s = self.misses_until_s.max(cell.first_word.missed_until_s());
            }
        }
    }

    /// Takes the values of the channels that `previous` has too.
    pub fn inherit(&mut self, previous: &Self) {
        self.inherit_if(previous, |_| true);
    }

    pub fn inherit_readings(&mut self, other: &Self) {
        self.inherit_if(other, |origin| matches!(origin, Origin::Reading(_)));
    }

    fn inherit_if(&mut self, previous: &Self, wanted: fn(Origin) -> bool) {
        self.misses_until_s = self.misses_until_s.max(previous.misses_until_s);
        let all = self.infos.iter().zip(&mut self.cells);
        for (info, cell) in all.filter(|(info, _)| wanted(info.origin)) {
            let same = previous.find(&info.owner, &info.quantity).filter(|&id| {
                let old = previous.info(id);
                (&old.unit, old.series, &old.device) == (&info.unit, info.series, &info.device)
            });
            if let Some(id) = same {
                *cell = Cell { max_age_s: info.max_age_s, ..previous.cells[id.0].clone() };
            }
        }
    }
}
