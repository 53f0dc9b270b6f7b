//! Decides when the plugins' states and what is in force go to disk.
//!
//! Everything is saved once an interval. A decision is saved in the cycle that takes it. A plugin
//! need not say that it has taken one: it shows in the form of its requests, as when a cap appears
//! or goes to zero, or in the words of its status.
//!
//! Early saves draw on a credit of bytes, so that flash lasts. The less a change matters, the more
//! credit it must leave to others. So a plugin that chatters cannot delay another's trip.
//!
//! | Change                                                         | Leaves of the credit |
//! |----------------------------------------------------------------|----------------------|
//! | A decision of protection or a grid service, a hold or a signal | Nothing              |
//! | Such a decision from one that takes them all the time          | A third              |
//! | A set-point that has moved, or a decision of economy           | Two thirds           |
//!
//! A plugin that asks for a save, or obeys a command, leaves two thirds if it does so all the time.
//! Otherwise it leaves nothing, or a third if it is of economy.

use super::Engine;
use super::plugin_slot::{PluginSlot, Rank};
use crate::allowance::Allowance;
use crate::control::Control;
use crate::{Input, Pending, Request, Style};

const DAY_S: f64 = 86_400.0;
/// With the regular saves of a home, this stays under 100 MB a day.
const CREDIT_A_DAY_BYTES: f64 = 24e6;
const MOST_CREDIT_BYTES: f64 = 6e6;
/// What a disk writes for the smallest save, with whole blocks and its journal.
const SAVE_BYTES: usize = 32 << 10;
/// About what a control or a channel adds to that, once deflated.
const ENTRY_BYTES: usize = 16;

/// A source has so many rare decisions in hand, and gains one in so many seconds.
const MOST_RARE: f64 = 12.0;
const BETWEEN_RARE_S: f64 = 600.0;
/// As a share of a control's range.
const MOVE: f64 = 0.05;
const BETWEEN_LOOKS_FOR_MOVES_S: f64 = 1.0;
/// A plugin that answers an event may discard a state that looks old, such as a latched power. So
/// its state is saved this often, for so long after it began to ask for something.
const DURING_EVENT_EVERY_S: f64 = 30.0;
const EVENT_S: f64 = 600.0;

#[derive(Debug, PartialEq)]
pub enum Save {
    /// Every plugin's state, with what is in force.
    All,
    /// The same with the states of these plugins alone.
    Early(Vec<String>),
}

impl Save {
    /// What to apply before [`Engine::saved_states`].
    pub fn inputs(&self) -> Vec<Input> {
        let of_one = |plugin: &String| Input::SaveState { plugin: plugin.clone() };
        match self {
            Self::All => vec![Input::SaveStates],
            Self::Early(plugins) => plugins.iter().map(of_one).collect(),
        }
    }

    pub(super) fn includes(&self, plugin: &str) -> bool {
        match self {
            Self::All => true,
            Self::Early(plugins) => plugins.iter().any(|name| name == plugin),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Low,
    Frequent,
    Rare,
}

pub struct SaveSchedule {
    interval_s: f64,
    saved_all_s: f64,
    saved_s: f64,
    credit: Allowance,
    looked_for_moves_s: f64,
    /// In the order of the engine's slots.
    plugins: Vec<PluginMarks>,
    holds: Mark,
    devices: Mark,
    signals: Mark,
    flash: Mark,
    /// As last saved: which channels had values, and each set-point and protecting request.
    present: Fingerprint,
    levels: Vec<Option<f64>>,
}

/// One source of decisions.
#[derive(Clone, Copy, Default)]
struct Mark {
    now: Fingerprint,
    saved: Option<Fingerprint>,
    rare: Allowance,
}

#[derive(Clone, Copy, Default)]
struct PluginMarks {
    requests: Mark,
    status: Mark,
    saves_asked: Mark,
    /// The count of steps at which the status was read.
    steps: u64,
    asking_since_s: Option<f64>,
}

/// A hash that is quick, since it is taken in every cycle. It is FNV-1a on whole words.
#[derive(Clone, Copy, Default, PartialEq)]
struct Fingerprint(u64);

impl Fingerprint {
    fn of(words: impl IntoIterator<Item = u64>) -> Self {
        let mix = |hash: u64, word: u64| (hash ^ word).wrapping_mul(0x100_0000_01b3).rotate_left(5);
        Self(words.into_iter().fold(0xcbf2_9ce4_8422_2325, mix))
    }
}

impl Mark {
    fn has_changed(&self) -> bool {
        self.saved != Some(self.now)
    }

    fn rare_left(&mut self, now_s: f64) -> &mut f64 {
        self.rare.at(now_s, 1.0 / BETWEEN_RARE_S, MOST_RARE)
    }

    /// `when_common` is the urgency of a change once the rare ones are used up.
    fn urgency(&mut self, when_common: Urgency, now_s: f64) -> Option<Urgency> {
        self.has_changed()
            .then(|| if *self.rare_left(now_s) >= 1.0 { Urgency::Rare } else { when_common })
    }

    fn note_saved(&mut self, now_s: f64) {
        if self.has_changed() {
            let left = self.rare_left(now_s);
            *left = (*left - 1.0).max(0.0);
        }
        self.saved = Some(self.now);
    }
}

impl SaveSchedule {
    pub fn new(interval_s: f64, now_s: f64) -> Self {
        Self {
            interval_s,
            saved_all_s: now_s,
            saved_s: now_s,
            credit: Allowance::default(),
            looked_for_moves_s: now_s,
            plugins: Vec::new(),
            holds: Mark::default(),
            devices: Mark::default(),
            signals: Mark::default(),
            flash: Mark::default(),
            present: Fingerprint::default(),
            levels: Vec::new(),
        }
    }

    /// Another configuration has taken over, which is itself worth a save.
    pub fn reconfigure(&mut self, interval_s: f64) {
        (self.interval_s, self.devices.saved) = (interval_s, None);
        self.plugins.clear();
    }

    /// To be asked after every cycle. The save that it gives counts as made.
    pub fn due(&mut self, engine: &Engine) -> Option<Save> {
        let now_s = engine.now.monotonic_s;
        self.take_marks(engine);
        if now_s >= self.saved_all_s + self.interval_s {
            self.saved_all_s = now_s;
            self.note_saved(engine);
            return Some(Save::All);
        }
        let kept_back = match self.urgency(engine)? {
            Urgency::Rare => 0.0,
            Urgency::Frequent => MOST_CREDIT_BYTES / 3.0,
            Urgency::Low => MOST_CREDIT_BYTES * 2.0 / 3.0,
        };
        let credit = self.credit.at(now_s, CREDIT_A_DAY_BYTES / DAY_S, MOST_CREDIT_BYTES);
        if *credit <= kept_back {
            return None;
        }
        let slots = engine.slots.iter().zip(&self.plugins).filter(|(slot, marks)| {
            let has_decided = slot.rank() > Rank::Economy || marks.requests.has_changed();
            (has_decided && !slot.controls.is_empty()) || marks.has_asked_for_save(slot)
        });
        let supervisors: Vec<_> = slots.map(|(slot, _)| &slot.supervisor).collect();
        let states = supervisors.iter().map(|it| it.saved.as_ref().map_or(0, Vec::len));
        let entries = engine.controls.len() + engine.present_inputs().count();
        *credit -= (SAVE_BYTES + ENTRY_BYTES * entries + states.sum::<usize>()) as f64;
        let plugins = supervisors.iter().map(|it| it.name().to_owned()).collect();
        self.note_saved(engine);
        Some(Save::Early(plugins))
    }

    fn take_marks(&mut self, engine: &Engine) {
        self.plugins.resize(engine.slots.len(), PluginMarks::default());
        for (slot, marks) in engine.slots.iter().zip(&mut self.plugins) {
            marks.take(slot, engine);
        }
        self.holds.now = Fingerprint::of(engine.held.iter().flat_map(|held| held.as_words()));
        let steered = |(index, control): (usize, &Control)| {
            let is_off = engine.writer.left(control.output).was_switched_off;
            u64::from(engine.is_steered(index)) + 2 * u64::from(is_off)
        };
        self.devices.now = Fingerprint::of(engine.controls.iter().enumerate().map(steered));
        let signals = engine.lasting_signals().map(|id| engine.value(id));
        self.signals.now = Fingerprint::of(signals.map(|it| it.unwrap_or(f64::NAN).to_bits()));
        self.flash.now = Fingerprint::of(engine.writer.last_flash_writes_s().map(f64::to_bits));
    }

    fn urgency(&mut self, engine: &Engine) -> Option<Urgency> {
        let now_s = engine.now.monotonic_s;
        let is_refresh_due = now_s >= self.saved_s + DURING_EVENT_EVERY_S;
        let of_plugin = |(slot, marks): (&PluginSlot, &mut PluginMarks)| {
            let asked = marks.has_asked_for_save(slot).then_some(&mut marks.saves_asked);
            let asked = asked.and_then(|mark| mark.urgency(Urgency::Low, now_s));
            if slot.rank() == Rank::Economy {
                let asked = asked.map(|urgency| urgency.min(Urgency::Frequent));
                return asked.max(marks.requests.has_changed().then_some(Urgency::Low));
            }
            let is_in_event = marks.asking_since_s.is_some_and(|since_s| now_s < since_s + EVENT_S);
            (marks.requests.urgency(Urgency::Frequent, now_s))
                .max(asked)
                .max(marks.status.urgency(Urgency::Low, now_s))
                .max((is_in_event && is_refresh_due).then_some(Urgency::Frequent))
        };
        let of_plugins = engine.slots.iter().zip(&mut self.plugins).filter_map(of_plugin).max();
        of_plugins
            .max(self.holds.urgency(Urgency::Frequent, now_s))
            .max(self.devices.urgency(Urgency::Frequent, now_s))
            .max(self.signals.urgency(Urgency::Low, now_s))
            .max(self.flash.urgency(Urgency::Low, now_s))
            .or_else(|| self.has_moved(engine).then_some(Urgency::Low))
    }

    fn has_moved(&mut self, engine: &Engine) -> bool {
        if engine.now.monotonic_s < self.looked_for_moves_s + BETWEEN_LOOKS_FOR_MOVES_S {
            return false;
        }
        self.looked_for_moves_s = engine.now.monotonic_s;
        let differs = |(now, then): (Option<f64>, &Option<f64>)| match now.zip(*then) {
            Some((now, then)) => (now - then).abs() > MOVE,
            None => now != *then,
        };
        levels(engine).zip(&self.levels).any(differs) || present(engine) != self.present
    }

    fn note_saved(&mut self, engine: &Engine) {
        let now_s = engine.now.monotonic_s;
        let of_plugins = self
            .plugins
            .iter_mut()
            .flat_map(|it| [&mut it.requests, &mut it.status, &mut it.saves_asked]);
        let of_site = [&mut self.holds, &mut self.devices, &mut self.signals, &mut self.flash];
        of_plugins.chain(of_site).for_each(|mark| mark.note_saved(now_s));
        (self.present, self.levels) = (present(engine), levels(engine).collect());
        (self.saved_s, self.looked_for_moves_s) = (now_s, now_s);
    }
}

impl PluginMarks {
    fn has_asked_for_save(&self, slot: &PluginSlot) -> bool {
        slot.saves_asked > 0 && self.saves_asked.has_changed()
    }

    fn take(&mut self, slot: &PluginSlot, engine: &Engine) {
        let requests = || slot.requests(&engine.controls);
        let form = |(index, request): (usize, Request)| {
            form_of(request, engine.controls[index].spec.style)
        };
        self.requests.now = Fingerprint::of(requests().flat_map(form));
        self.saves_asked.now = Fingerprint(slot.saves_asked);
        let is_asking = requests().any(|(_, request)| !request.is_empty());
        self.asking_since_s =
            is_asking.then(|| self.asking_since_s.unwrap_or(engine.now.monotonic_s));
        if std::mem::replace(&mut self.steps, slot.supervisor.steps) != slot.supervisor.steps {
            let letters = slot.status.bytes().filter(u8::is_ascii_alphabetic);
            self.status.now = Fingerprint::of(letters.map(u64::from));
        }
    }
}

/// Which parts a request has. Of their numbers only zero counts, and a switch's or a state's.
fn form_of(Request { target, offset, min, max }: Request, style: Style) -> [u64; 4] {
    [target, offset, min, max].map(|part| match part {
        None => 1,
        Some(number) if matches!(style, Style::Switch | Style::Choice) => number.to_bits(),
        Some(number) => 2 + u64::from(number == 0.0),
    })
}

fn present(engine: &Engine) -> Fingerprint {
    Fingerprint::of(engine.present_inputs().map(|id| id.index() as u64))
}

/// Each number of the set-points and of the protecting requests, as a share of its control's range.
fn levels(engine: &Engine) -> impl Iterator<Item = Option<f64>> {
    let of_control = |control: &Control| {
        let Pending { value, min, max } = control.setpoint.into();
        [value, min, max]
            .map(|number| Some(number? / (control.spec.max - control.spec.min).max(1.0)))
    };
    let of_request = |(index, Request { target, min, max, .. }): (usize, Request)| {
        let spec = &engine.controls[index].spec;
        let share =
            |number: f64| number.max(spec.min).min(spec.max) / (spec.max - spec.min).max(1.0);
        [target, min, max].map(|number| number.map(share))
    };
    let protecting = engine.slots.iter().filter(|slot| slot.rank() > Rank::Economy);
    let requests = protecting.flat_map(|slot| slot.requests(&engine.controls));
    engine.controls.iter().flat_map(of_control).chain(requests.flat_map(of_request))
}
