//! A series as the site sees it: the slot that is running and those of the next 24 hours.

use std::collections::VecDeque;

use sitewatt_control::MAX_SERIES_SLOTS;

use crate::input::{InputError, Slot, Track};
use crate::time::{DAY, HOUR, Micros, seconds};

/// Rows with one value are joined up to this length, so that prices in a file of one-second rows
/// still make a short series.
const JOINED: Micros = HOUR / 4;

pub enum Slots {
    Column(Box<Track>),
    /// Hourly slots of one value, from `next` on.
    Flat {
        value: f64,
        next: Micros,
    },
}

impl Slots {
    pub fn flat(value: f64, start: Micros) -> Self {
        Self::Flat { value, next: start - start.rem_euclid(HOUR) }
    }

    fn next(&mut self) -> Result<Option<Slot>, InputError> {
        match self {
            Self::Column(track) => track.next_slot(),
            Self::Flat { value, next } => {
                *next += HOUR;
                Ok(Some(Slot { start: *next - HOUR, end: *next, value: *value }))
            }
        }
    }
}

pub struct VisibleSeries {
    slots: Slots,
    visible: VecDeque<Slot>,
    hidden: Option<Slot>,
    /// Whether short rows are joined even if their values differ.
    averaged: bool,
}

impl VisibleSeries {
    pub fn new(mut slots: Slots) -> Result<Self, InputError> {
        Ok(Self { hidden: slots.next()?, slots, visible: VecDeque::new(), averaged: false })
    }

    pub fn averaged(slots: Slots) -> Result<Self, InputError> {
        Ok(Self { averaged: true, ..Self::new(slots)? })
    }

    /// Moves on to `time`, and says whether that changed what is visible.
    pub fn advance(&mut self, time: Micros) -> Result<bool, InputError> {
        let mut changed = false;
        while self.visible.front().is_some_and(|slot| slot.end <= time) {
            self.visible.pop_front();
            changed = true;
        }
        while self.visible.len() < MAX_SERIES_SLOTS
            && let Some(mut slot) = self.hidden.filter(|slot| slot.start < time + DAY)
        {
            self.hidden = self.slots.next()?;
            while let Some(next) = self.hidden.filter(|next| {
                next.start == slot.end
                    && (self.averaged || next.value == slot.value)
                    && next.end - slot.start <= JOINED
            }) {
                let share = (next.end - next.start) as f64 / (next.end - slot.start) as f64;
                slot.value += share * (next.value - slot.value);
                slot.end = next.end;
                self.hidden = self.slots.next()?;
            }
            self.visible.extend(Some(slot).filter(|slot| slot.end > time));
            changed = true;
        }
        Ok(changed)
    }

    pub fn series(&self) -> Vec<sitewatt_control::Slot> {
        let convert = |&Slot { start, end, value }| sitewatt_control::Slot {
            start: seconds(start),
            end: seconds(end),
            value,
        };
        self.visible.iter().map(convert).collect()
    }
}
