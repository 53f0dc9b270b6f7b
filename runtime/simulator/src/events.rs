//! Things that happen during a run: `[[simulation.events]]`, and any added while it runs.
//!
//! An event holds no state. Its strength, from 0 to 1, follows from the time alone, and each part
//! of the plant asks the [`Timeline`] what is in force.

mod read;
mod sender;

use sitewatt_control::Slot;

pub(crate) use read::{MOST_EVENTS, read_all};
pub use sender::EventSender;

use crate::input::{Key, Quantity};
use crate::time::{Micros, seconds};

/// Generation that the wider grid has lost.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LostGeneration {
    pub power_w: f64,
    /// Of the system's base.
    pub share: f64,
}

impl LostGeneration {
    pub fn watts(&self, base_w: f64) -> f64 {
        self.power_w + self.share * base_w
    }
}

/// Why a device neither gives readings nor takes writes. A restart outweighs silence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Absence {
    /// Only the link is broken: the device carries on with its set-points.
    Silent,
    /// The device also forgets its set-points.
    Restarting,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Effect {
    GeneratorTrip(LostGeneration),
    LoadStep {
        power_w: f64,
    },
    /// The wider grid is dead.
    Outage,
    /// The site's own generating sets fail.
    GensetTrip,
    /// A cloud takes this share of the light.
    Cloud {
        depth: f64,
    },
    DeviceAway {
        device: String,
        absence: Absence,
    },
    /// With no value, a channel or a price is absent.
    Set {
        key: Key,
        value: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    /// From the start of the run.
    After(Micros),
    At(Micros),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub when: When,
    /// From its start until it begins to fade. Without one, it lasts to the end of the run.
    pub duration: Option<Micros>,
    /// The time that it takes to come, and to fade.
    pub ramp: Micros,
    /// From one start to the next.
    pub every: Option<Micros>,
    pub effect: Effect,
}

/// An event with its times worked out.
struct ScheduledEvent {
    start: Micros,
    end: Micros,
    ramp: Micros,
    every: Option<Micros>,
    effect: Effect,
}

impl ScheduledEvent {
    fn strength(&self, time: Micros) -> f64 {
        let since = |edge: Micros| match self.ramp {
            0 => f64::from(time >= edge),
            ramp => (time.saturating_sub(edge) as f64 / ramp as f64).clamp(0.0, 1.0),
        };
        since(self.start) - since(self.end)
    }
}

pub struct Timeline {
    origin: Micros,
    /// By start, so that of two that set one quantity the later has the last word.
    events: Vec<ScheduledEvent>,
}

impl Timeline {
    pub(crate) fn new(origin: Micros, events: &[Event]) -> Self {
        let mut timeline = Self { origin, events: Vec::new() };
        events.iter().for_each(|event| timeline.add(event.clone()));
        timeline
    }

    pub fn add(&mut self, event: Event) {
        self.add_from(self.origin, event);
    }

    pub(crate) fn is_full(&self) -> bool {
        self.events.len() >= 2 * MOST_EVENTS
    }

    pub(crate) fn add_from(&mut self, origin: Micros, event: Event) {
        let Event { when, duration, ramp, every, effect } = event;
        let start = match when {
            When::After(delay) => origin + delay,
            When::At(time) => time,
        };
        let end = duration.map_or(Micros::MAX, |duration| start + duration);
        let place = self.events.partition_point(|other| other.start <= start);
        self.events.insert(place, ScheduledEvent { start, end, ramp, every, effect });
    }

    /// Moves an event that is over to its next turn, or drops it so that a long run stays fast.
    pub(crate) fn forget_before(&mut self, time: Micros) {
        let mut moved = false;
        for event in &mut self.events {
            let over_for = time.saturating_sub(event.end.saturating_add(event.ramp));
            if let Some(every) = event.every.filter(|_| over_for >= 0) {
                let shift = (over_for / every + 1) * every;
                (event.start, event.end, moved) = (event.start + shift, event.end + shift, true);
            }
        }
        if moved {
            self.events.sort_by_key(|event| event.start);
        }
        self.events.retain(|event| event.end.saturating_add(event.ramp) > time);
    }

    /// The effects in force, with their strengths.
    pub(crate) fn at(&self, time: Micros) -> impl Iterator<Item = (&Effect, f64)> {
        let begun = self.events.iter().take_while(move |event| event.start <= time);
        begun.map(move |event| (&event.effect, event.strength(time))).filter(|(_, s)| *s > 0.0)
    }

    /// The first start or end of an event that is later than `time`.
    pub(crate) fn next_edge(&self, time: Micros) -> Micros {
        let edges = self.events.iter().flat_map(|event| [event.start, event.end]);
        edges.filter(|&edge| edge > time).min().unwrap_or(Micros::MAX)
    }

    /// What `key` is at `time`, if it would otherwise be `plain`.
    pub(crate) fn value(&self, key: &Key, time: Micros, plain: Option<f64>) -> Option<f64> {
        self.at(time).fold(plain, |before, (effect, strength)| match effect {
            Effect::Set { key: set, value } if set == key => {
                value.map(|to| before.map_or(to, |from| from * (1.0 - strength) + to * strength))
            }
            _ => before,
        })
    }

    /// Why the device does not answer at `time`, if it does not.
    pub(crate) fn absence(&self, name: &str, time: Micros) -> Option<Absence> {
        let of_device = |event: &ScheduledEvent| match &event.effect {
            Effect::DeviceAway { device, absence } if device == name => {
                (event.strength(time) > 0.0).then_some(*absence)
            }
            _ => None,
        };
        self.events.iter().filter_map(of_device).max()
    }

    pub(crate) fn sets(&self, key: &Key) -> bool {
        let mut effects = self.events.iter().map(|event| &event.effect);
        effects.any(|effect| matches!(effect, Effect::Set { key: set, .. } if set == key))
    }

    /// Writes the events that set a price into the part of its series that is visible.
    pub(crate) fn announce(&self, price: Quantity, slots: Vec<Slot>) -> Vec<Slot> {
        let key = Key::Quantity(price);
        if !self.sets(&key) {
            return slots;
        }
        let micros = |seconds: f64| (seconds * 1e6).round() as Micros;
        let mut pieces = Vec::new();
        for slot in slots {
            let (mut from, end) = (micros(slot.start), micros(slot.end));
            while from < end {
                let to = self.next_edge(from).min(end);
                let value = self.value(&key, from, Some(slot.value));
                pieces.extend(value.map(|value| Slot {
                    start: seconds(from),
                    end: seconds(to),
                    value,
                }));
                from = to;
            }
        }
        pieces.truncate(sitewatt_control::MAX_SERIES_SLOTS);
        pieces
    }

    /// When each event starts.
    pub(crate) fn starts(&self) -> impl Iterator<Item = Micros> {
        self.events.iter().map(|event| event.start)
    }
}
