//! Which phases a device is wired to, and which of them its car really uses.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Device, Step};

use crate::ports::*;

/// A car that draws less on its fullest phase shows nothing of the phases that it has.
const CLEAR_A: f64 = 4.0;
/// A phase is in use from this share of the fullest one's current.
const IN_USE: f64 = 0.25;
/// Currents that explain less of the charger's power than this are not all of them.
const EXPLAINED: f64 = 0.75;
/// Many cars begin on one phase, and take the others some seconds later.
const FEWER_AFTER_S: f64 = 20.0;

/// How a device is connected.
#[derive(Clone)]
pub struct Wiring {
    pub phases: f64,
    /// The site's phase at each of its own. It is empty if the site file does not say.
    pub wired_to: Vec<usize>,
}

/// Where a device's power flows now.
#[derive(Clone, Copy)]
pub struct Spread {
    pub phases: f64,
    /// By phase of the site, if that is known.
    on: Option<[bool; 3]>,
}

/// What a charger's currents have shown of its car, by the charger's own phases.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CarPhases {
    used: Option<[bool; 3]>,
    /// For how long it has used fewer than those.
    fewer_s: f64,
}

impl Wiring {
    pub fn of(device: &Device, phases: f64) -> Self {
        Self { phases, wired_to: device.wired_to() }
    }

    pub fn spread(&self, car: CarPhases) -> Spread {
        let own = (0..self.phases as usize).filter(|&own| car.used.is_none_or(|used| used[own]));
        let is_on = |phase| own.clone().any(|own| self.wired_to.get(own) == Some(&phase));
        let on = (!self.wired_to.is_empty()).then(|| [0, 1, 2].map(is_on));
        Spread { phases: own.count().max(1) as f64, on }
    }
}

impl Spread {
    /// It is on one phase, and nobody says which.
    pub fn is_unplaced(self) -> bool {
        self.on.is_none() && self.phases == 1.0
    }

    /// How much of its power is on a phase of the site, or with none on the fullest.
    pub fn share(self, phase: Option<usize>) -> f64 {
        f64::from(self.on.zip(phase).is_none_or(|(on, phase)| on[phase])) / self.phases
    }
}

impl CarPhases {
    pub fn observe(&mut self, charger: usize, wiring: &Wiring, volts: f64, step: &Step) {
        let amps =
            CHARGER_CURRENTS.map(|port| step.optional(port.item(charger)).map_or(0.0, f64::abs));
        let fullest_a = amps.into_iter().fold(0.0, f64::max);
        let watts = step.optional(CHARGER_POWER.item(charger)).map(f64::abs);
        let is_clear = fullest_a >= CLEAR_A
            && watts.is_some_and(|watts| volts * amps.iter().sum::<f64>() >= EXPLAINED * watts);
        if !is_clear {
            // With no word that the car is still there, the next to draw may be another.
            let is_same_car = step.optional(PLUGGED.item(charger)).is_some_and(|it| it != 0.0);
            *self = Self { used: self.used.filter(|_| is_same_car), fewer_s: 0.0 };
            return;
        }
        let now = amps.map(|amps| amps >= IN_USE * fullest_a);
        let known = self.used.unwrap_or([0.0, 1.0, 2.0].map(|own| own < wiring.phases));
        let either = [0, 1, 2].map(|own| now[own] || known[own]);
        self.fewer_s = if now == either { 0.0 } else { self.fewer_s + step.watched_s() };
        self.used = Some(if self.fewer_s >= FEWER_AFTER_S { now } else { either });
    }
}
