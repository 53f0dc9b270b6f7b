//! What one control is left with when a run ends, and how the next goes on from that.

use serde::{Deserialize, Serialize};

use super::Output;
use crate::Setpoint;
use crate::writer::bounds::{BoundKeeper, Holding};

/// It is stored, so a new field needs `#[serde(default)]`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Left {
    /// `None` if it is not known.
    pub setpoint: Option<Setpoint>,
    /// For a switch: the gateway has switched it off, so it may switch it on again.
    pub was_switched_off: bool,
    /// For a device that takes only a value, and was held at a bound.
    pub at_bound: Option<Holding>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Parking {
    pub setpoint: Setpoint,
    /// The device's own timer is left running, and will end it.
    pub lapses: bool,
}

impl Output {
    pub fn in_force(&self) -> Option<Setpoint> {
        self.wanted.or(self.inherited)
    }

    fn parked_at(&self) -> Option<Setpoint> {
        self.standing.filter(|standing| standing.parked).map(|standing| standing.setpoint)
    }

    pub fn may_be_forced(&self) -> bool {
        let has = self.standing.map(|standing| standing.setpoint).or(self.doubted);
        match (self.parked_at(), self.wanted) {
            (Some(setpoint), _) => setpoint != Setpoint::Released,
            (None, Some(wanted)) => wanted != Setpoint::Released || has != Some(wanted),
            (None, None) => self.is_inherited || self.parking.is_some(),
        }
    }

    pub fn left(&self) -> Left {
        let setpoint = self.parked_at().or(self.in_force());
        Left {
            setpoint,
            // It may be saved before it is written.
            was_switched_off: self.was_switched_off || setpoint.is_some_and(|it| self.is_off(it)),
            at_bound: if let BoundKeeper::Holding(it) = self.keeper { Some(it) } else { None },
        }
    }

    pub fn take_up(&mut self, left: Left) {
        (self.is_inherited, self.inherited) = (true, left.setpoint);
        self.was_switched_off = left.was_switched_off;
        self.keeper = left.at_bound.map_or(BoundKeeper::Released, BoundKeeper::Holding);
    }

    pub fn assume_fallback(&mut self) {
        self.was_switched_off |= self.is_off(self.spec.unattended());
    }

    /// Its timer may have run out meanwhile, which is no sign of a second master.
    pub fn interrupt(&mut self, was_brief: bool) {
        self.is_inherited |= self.may_be_forced();
        self.inherited = self.in_force().filter(|_| was_brief);
        (self.wanted, self.was_away) = (None, true);
        self.doubt();
    }
}
