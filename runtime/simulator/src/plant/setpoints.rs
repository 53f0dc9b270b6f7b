//! The way from a write to the set-point that a model follows: dead band, dead time, revert timer.
//!
//! A set-point is due one dead time after it was written, and comes into force in the first step
//! that begins after that. A model takes the set-point in force to have stood since the step
//! before. So a slow device asks for two steps: one at the instant when the set-point is due, which
//! ends the time of the old one, and one a microsecond later, in which its power begins to move.

use std::collections::VecDeque;

use sitewatt_control::{ControlSpec, Setpoint};

use crate::settings::Behaviour;
use crate::time::{Micros, micros};

/// With so many set-points waiting out the dead time, a new one replaces the last.
const MOST_WAITING: usize = 1000;

/// One control of one device.
pub(super) struct SetpointPath {
    dead_time: Micros,
    dead_band_w: f64,
    /// Whether steps are cut so that a set-point takes effect on time, and not at the next cycle.
    cuts_steps: bool,
    /// A set-point in flash outlasts a restart.
    pub is_in_flash: bool,
    revert_after: Option<Micros>,
    /// What the revert timer leaves behind.
    fallback: Setpoint,
    lapses_at: Option<Micros>,
    /// What a driver would read back from the device.
    pub stored: Setpoint,
    /// The earliest first, each with the time when it is due.
    waiting: VecDeque<(Micros, Setpoint)>,
}

impl SetpointPath {
    /// `spec` is none for a control that the model has and the site file does not list.
    pub fn new(control: &str, spec: Option<&ControlSpec>, behaviour: &Behaviour) -> Self {
        let rules = spec.map(|spec| spec.rules).unwrap_or_default();
        let fallback = spec.and_then(|spec| spec.fallback).or(rules.default_fallback);
        Self {
            dead_time: behaviour.dead_time,
            dead_band_w: if control == "power_setpoint" { behaviour.dead_band_w } else { 0.0 },
            cuts_steps: behaviour.dead_time > 0 || behaviour.ramp_w_per_s.is_some(),
            is_in_flash: rules.flash.is_some(),
            revert_after: behaviour.revert_after.or(rules.revert_after.map(micros)),
            fallback: fallback.map_or(Setpoint::Released, Setpoint::Value),
            lapses_at: None,
            stored: Setpoint::Released,
            waiting: VecDeque::new(),
        }
    }

    /// Every write starts the revert timer anew, whether or not it changes the set-point.
    pub fn write(&mut self, setpoint: Setpoint, time: Micros) {
        self.lapses_at = self.revert_after.map(|after| time + after);
        self.store(setpoint, time);
    }

    pub fn park(&mut self, setpoint: Setpoint, time: Micros) {
        self.lapses_at = None;
        self.store(if setpoint == Setpoint::Released { self.fallback } else { setpoint }, time);
    }

    /// Loses all that was written, as a device does when it restarts.
    pub fn forget(&mut self, in_force: &mut Setpoint) {
        self.waiting.clear();
        (self.stored, *in_force, self.lapses_at) = (Setpoint::Released, Setpoint::Released, None);
    }

    /// Brings `in_force` up to the step that begins at `time`.
    pub fn advance(&mut self, time: Micros, in_force: &mut Setpoint) {
        if let Some(lapsed_at) = self.lapses_at.take_if(|lapses_at| *lapses_at < time) {
            self.store(self.fallback, lapsed_at);
        }
        while let Some(&(due, setpoint)) = self.waiting.front()
            && due < time
        {
            *in_force = self.outside_dead_band(setpoint);
            self.waiting.pop_front();
        }
    }

    /// Whether a new set-point comes into force in the step that begins at `time`.
    pub fn changes_at(&self, time: Micros) -> bool {
        self.waiting.front().is_some_and(|(due, _)| *due < time)
    }

    /// The first instant after `time` at which a step must begin.
    pub fn next_edge(&self, time: Micros) -> Micros {
        let lapse = self.lapses_at.map(|lapses_at| lapses_at + self.dead_time);
        let waiting = self.waiting.iter().map(|(due, _)| *due).filter(|_| self.cuts_steps);
        let due = waiting.chain(lapse).find(|due| *due >= time);
        due.map_or(Micros::MAX, |due| due.max(time + 1))
    }

    /// How long a step may last if a set-point may be written at its start.
    pub fn longest_step_after_write(&self) -> Option<Micros> {
        self.cuts_steps.then_some(self.dead_time.max(1))
    }

    fn store(&mut self, setpoint: Setpoint, time: Micros) {
        if setpoint == self.stored {
            return;
        }
        self.stored = setpoint;
        self.waiting.truncate(MOST_WAITING - 1);
        self.waiting.push_back((time + self.dead_time, setpoint));
    }

    fn outside_dead_band(&self, setpoint: Setpoint) -> Setpoint {
        let snap = |watts: f64| if watts.abs() < self.dead_band_w { 0.0 } else { watts };
        match setpoint {
            Setpoint::Released => Setpoint::Released,
            Setpoint::Value(watts) => Setpoint::Value(snap(watts)),
            Setpoint::Bounds { min, max } => {
                Setpoint::Bounds { min: min.map(snap), max: max.map(snap) }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_writes_takes_bounded_memory_and_ends_at_the_last() {
        let behaviour = Behaviour { dead_time: 1_000_000, ..Behaviour::default() };
        let mut path = SetpointPath::new("power_setpoint", None, &behaviour);
        for time in 0..5000 {
            path.write(Setpoint::Value(time as f64), time);
        }
        assert_eq!(path.waiting.len(), MOST_WAITING);
        let mut in_force = Setpoint::Released;
        path.advance(1_005_000, &mut in_force);
        assert_eq!(in_force, Setpoint::Value(4999.0));
    }
}
