//! A set-point that a person has fixed for a time.
//!
//! It is a link in the chain, above economy and grid services and below protection, so protective
//! plugins and the device's own limits still have the last word. It outlasts a swap and a restart.

use serde::{Deserialize, Serialize};

use super::Engine;
use super::plugin_slot::PluginSlot;
use crate::control::Control;
use crate::{
    Action, ControlSpec, Event, EventKind, HoldView, Now, Pending, Request, State, Style,
    did_you_mean,
};

/// Just below the priorities of protection.
pub(super) const PRIORITY: i32 = 89;
/// No plugin can have a name with a space.
pub(super) const LINK_NAME: &str = "manual hold";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    /// The whole name, such as `pv.power_setpoint`.
    pub control: String,
    /// `None` ends the hold that stands.
    pub value: Option<f64>,
    pub duration_s: f64,
}

pub(super) struct Held {
    control: usize,
    /// The plugin that it comes before; their number if it comes after all.
    before: usize,
    value: f64,
    until_s: f64,
}

/// The control's name, the value, and the end on the monotonic clock.
pub(super) type Standing = (String, f64, f64);

impl Held {
    /// All that tells it from another.
    pub fn as_words(&self) -> [u64; 3] {
        [self.control as u64, self.value.to_bits(), self.until_s.to_bits()]
    }
}

pub(super) fn contribute(held: &[Held], before: usize, controls: &mut [Control]) {
    for held in held.iter().filter(|held| held.before == before) {
        let request = Request { target: Some(held.value), ..Request::default() };
        controls[held.control].request(None, request, false, false);
    }
}

impl Engine {
    pub(super) fn hold(&mut self, hold: &Hold, now: &Now) -> Result<(), String> {
        let Hold { control: name, value, duration_s } = hold;
        let index = self.control_named(name).ok_or_else(|| {
            let advice = did_you_mean(name, self.controls.iter().map(Control::name));
            format!("there is no control {name:?}; {advice}")
        })?;
        let spec = &self.controls[index].spec;
        let state = |value| State::name_of(&spec.states, value);
        let (kind, message) = match *value {
            None if self.held.iter().all(|held| held.control != index) => {
                return Err(format!("{name} is not held"));
            }
            None => (EventKind::HoldEnded, "is no longer held: released by hand".to_owned()),
            Some(value) if spec.style == Style::Choice && state(value).is_none() => {
                let show = |state: &State| format!("{} ({})", state.name, state.value);
                let states: Vec<_> = spec.states.iter().map(show).collect();
                return Err(format!("{name} cannot take {value}: it takes {}", states.join(", ")));
            }
            Some(value) if !value.is_finite() || value < spec.min || value > spec.max => {
                let [min, max] = [spec.min, spec.max].map(|x| x.is_finite().then_some(x));
                let range = Pending { value: None, min, max };
                return Err(format!("{name} cannot take {value}: its range is {range}"));
            }
            Some(_) if !(duration_s.is_finite() && *duration_s > 0.0) => {
                return Err("a hold needs a duration above zero".to_owned());
            }
            Some(value) => {
                let value = state(value).map_or(format!("{value} {}", spec.unit), str::to_owned);
                (EventKind::HoldSet, format!("is held at {} for {duration_s} s", value.trim_end()))
            }
        };
        self.held.retain(|held| held.control != index);
        self.place_holds(value.map(|value| (name.clone(), value, now.monotonic_s + duration_s)));
        self.actions.push_back(Action::Announce(Event::new(kind, now.unix_s(), name, message)));
        Ok(())
    }

    pub(super) fn control_named(&self, name: &str) -> Option<usize> {
        let (device, control) = name.split_once('.')?;
        self.control(device, control).map(|id| id.0)
    }

    /// The value and the end of the hold on a control.
    pub(super) fn hold_on(&self, control: usize) -> Option<(f64, f64)> {
        self.held.iter().find(|held| held.control == control).map(|held| (held.value, held.until_s))
    }

    /// The plugin before which the hold on a control comes.
    pub(super) fn hold_place(&self, control: usize) -> usize {
        let held = self.held.iter().find(|held| held.control == control);
        held.map_or(self.slots.len(), |held| held.before)
    }

    pub(super) fn holds(&self) -> Vec<Standing> {
        let standing = |held: &Held| (self.controls[held.control].name(), held.value, held.until_s);
        self.held.iter().map(standing).collect()
    }

    pub(super) fn place_holds(&mut self, holds: impl IntoIterator<Item = Standing>) {
        for (name, value, until_s) in holds {
            let Some(control) = self.control_named(&name) else { continue };
            let outranks = |slot: &PluginSlot| {
                let protects = slot.supervisor.program.descriptor().protective && !slot.shadow;
                let mut held = self.controls[control].members.iter().chain([&control]);
                slot.priority > PRIORITY || (protects && held.any(|index| slot.steers(*index)))
            };
            let before = self.slots.iter().position(outranks).unwrap_or(self.slots.len());
            self.controls[control].driven = true;
            self.held.push(Held { control, before, value, until_s });
        }
    }

    pub(super) fn take_over_holds(&mut self, old: &Self) {
        for held in &old.held {
            let before = &old.controls[held.control];
            if let Some(control) = self.control_named(&before.name()) {
                self.carry_over_hold(control, held.value, held.until_s, &before.spec);
            }
        }
    }

    /// `before` is the control as it was declared when the hold was set.
    pub(super) fn carry_over_hold(
        &mut self,
        control: usize,
        value: f64,
        until_s: f64,
        before: &ControlSpec,
    ) {
        let name = self.controls[control].name();
        match self.controls[control].spec.carry_over(value, before) {
            Some(value) => self.place_holds([(name, value, until_s)]),
            None => {
                let message = "is no longer held: an edit has changed its states or its unit";
                let event = Event::new(EventKind::HoldEnded, self.now.unix_s(), name, message);
                self.actions.push_back(Action::Announce(event));
            }
        }
    }

    pub(super) fn end_due_holds(&mut self) {
        let now = self.now;
        for held in self.held.extract_if(.., |held| now.monotonic_s >= held.until_s) {
            let (name, message) =
                (self.controls[held.control].name(), "is no longer held: its time is up");
            let event = Event::new(EventKind::HoldEnded, now.unix_s(), name, message);
            self.actions.push_back(Action::Announce(event));
        }
    }

    pub(super) fn hold_views(&self) -> Vec<HoldView> {
        let view = |(control, value, until_s): Standing| HoldView {
            control,
            value,
            remaining_s: until_s - self.now.monotonic_s,
        };
        self.holds().into_iter().map(view).collect()
    }
}
