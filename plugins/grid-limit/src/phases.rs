//! Which phases a device is wired to, and which of them its car really uses.

use rest_of_site::phases_in_use;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Device, Step};

use crate::ports::*;

/// Many cars begin on one phase, and take the others some seconds later.
const FEWER_AFTER_S: f64 = 20.0;

/// How a device is connected.
#[derive(Clone)]
pub struct Wiring {
    pub phases: f64,
    /// The site's phase at each of its own. It is empty if the site file does not say.
    pub wired_to: Vec<usize>,
}

/// How a device uses its phases now. An offer to a car is a current on each of the charger's phases.
#[derive(Clone, Copy)]
pub struct Usage {
    pub drawn: Spread,
    pub possible: Spread,
    wired_phases: f64,
}

/// The phases that some power flows on.
#[derive(Clone, Copy)]
pub struct Spread {
    phases: f64,
    /// By phase of the site, if that is known.
    on: Option<[bool; 3]>,
}

/// What a charger's currents have shown of its car, by the charger's own phases.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CarPhases {
    drawn: Option<[bool; 3]>,
    /// Those on which it may take an offer.
    possible: Option<[bool; 3]>,
    /// For how long it has used fewer than those.
    fewer_s: f64,
}

impl Wiring {
    pub fn of(device: &Device, phases: f64) -> Self {
        Self { phases, wired_to: device.wired_to() }
    }

    pub fn usage(&self, car: CarPhases) -> Usage {
        let [drawn, possible] = [car.drawn, car.possible].map(|used| self.spread(used));
        Usage { drawn, possible, wired_phases: self.phases }
    }

    fn spread(&self, used: Option<[bool; 3]>) -> Spread {
        let own = (0..self.phases as usize).filter(|&own| used.is_none_or(|used| used[own]));
        let is_on = |phase| own.clone().any(|own| self.wired_to.get(own) == Some(&phase));
        let on = (!self.wired_to.is_empty()).then(|| [0, 1, 2].map(is_on));
        Spread { phases: own.count().max(1) as f64, on }
    }
}

impl Usage {
    /// The share of an offer that a car takes, if it is spread like that.
    pub fn taken(self, spread: Spread) -> f64 {
        spread.phases / self.wired_phases
    }

    pub fn drawn_of_offer(self) -> f64 {
        self.taken(self.drawn)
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
        let amps = CHARGER_CURRENTS.map(|port| step.optional(port.item(charger)));
        let watts = step.optional(CHARGER_POWER.item(charger));
        let Some(now) = watts.and_then(|watts| phases_in_use(amps, watts, volts)) else {
            // With no word that the car is still there, the next to draw may be another.
            let is_same_car = step.optional(PLUGGED.item(charger)).is_some_and(|it| it != 0.0);
            *self = if is_same_car { Self { fewer_s: 0.0, ..*self } } else { Self::default() };
            return;
        };
        let known = self.possible.unwrap_or([0.0, 1.0, 2.0].map(|own| own < wiring.phases));
        let either = [0, 1, 2].map(|own| now[own] || known[own]);
        self.fewer_s = if now == either { 0.0 } else { self.fewer_s + step.watched_s() };
        self.possible = Some(if self.fewer_s >= FEWER_AFTER_S { now } else { either });
        self.drawn = Some(now);
    }
}
