//! One car's stay at a charger: what it has had, and what it still needs by when.
//!
//! Chargers often publish only changes, and cars report their charge now and then. So within a
//! session the last word stands, and the state of charge is carried on with the measured energy.

use rest_of_site::phases_in_use;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::Step;

use crate::accepted_power::AcceptedPower;
use crate::charger::Charger;
use crate::config::Mode;
use crate::departure::Departure;
use crate::plan::Schedule;
use crate::ports::{
    APPLIED, CURRENT_L1, CURRENT_L2, CURRENT_L3, DEPARTURE, PLUGGED, POWER, REQUESTED, SESSION,
    SOC, TARGET,
};
use crate::solar::Gate;

/// A car that is done starts again only when it lacks this many points of charge.
const RESTART_POINTS: f64 = 1.5;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    vacant: bool,
    delivered_wh: f64,
    reported_soc: Option<f64>,
    soc: Option<f64>,
    arrival_soc: Option<f64>,
    requested_wh: Option<f64>,
    target_soc: Option<f64>,
    done: bool,
    departure: Departure,
    /// Saved states have it under this key.
    #[serde(rename = "appetite")]
    pub accepted_power: AcceptedPower,
    pub gate: Gate,
    pub schedule: Option<Schedule>,
    pub offer_w: f64,
    /// When the charger last went on or off.
    pub switched_s: Option<f64>,
}

/// What a plugged-in car needs.
#[derive(Clone, Copy)]
pub struct Need {
    /// At the charger. It is negative above the target, and infinite if the car is to decide.
    pub wh: f64,
    /// Only if the car has reported one.
    pub soc: Option<f64>,
    pub arrival_soc: Option<f64>,
    pub departure_unix_s: Option<f64>,
    /// Changes when the driver asks for something else.
    pub goal: f64,
}

impl Session {
    /// What the car draws, or must be taken to.
    pub fn power_w(&self, step: &Step, item: usize) -> f64 {
        step.optional(POWER.item(item)).unwrap_or(self.offer_w)
    }

    /// None while there is no car. A charger that has never said so is taken to have one.
    pub fn observe(&mut self, charger: &Charger, step: &Step, item: usize) -> Option<Need> {
        let plugged = step.optional(PLUGGED.item(item));
        if plugged.map_or(self.vacant, |plugged| plugged < 0.5) {
            *self = Self { vacant: true, ..Self::default() };
            return None;
        }
        let elapsed_s = if std::mem::take(&mut self.vacant) { 0.0 } else { step.elapsed_s() };
        self.measure(charger, step, item, elapsed_s);
        let departure_unix_s = step.wall().and_then(|wall| {
            self.departure.next(step.optional(DEPARTURE.item(item)), charger.departure_s, wall)
        });
        let need = self.need(charger, departure_unix_s);
        let overdue = step.wall().zip(departure_unix_s).is_some_and(|(now, due)| now.unix_s >= due);
        if overdue && (need.wh <= 0.0 || self.accepted_power.refuses()) {
            self.departure.pass();
            // With no word of plugging, each departure begins a session.
            if plugged.is_none() && self.soc.is_none() {
                (self.delivered_wh, self.accepted_power) = (0.0, AcceptedPower::default());
            }
        }
        Some(need)
    }

    fn measure(&mut self, charger: &Charger, step: &Step, item: usize, elapsed_s: f64) {
        let energy_wh = self.power_w(step, item) * elapsed_s / 3600.0;
        let battery = &charger.battery;
        self.delivered_wh =
            step.optional(SESSION.item(item)).unwrap_or(self.delivered_wh + energy_wh);
        self.soc =
            self.soc.map(|soc| soc + 100.0 * battery.stored(energy_wh) / battery.capacity_wh);
        // Chargers that cannot ask the car often say 0.
        let reading = step.optional(SOC.item(item)).filter(|soc| *soc > 0.0 && *soc <= 100.0);
        if reading.is_some() && reading != self.reported_soc {
            (self.reported_soc, self.soc) = (reading, reading);
            self.arrival_soc = self.arrival_soc.or(reading);
        }
        self.requested_wh = step.optional(REQUESTED.item(item)).or(self.requested_wh);
        self.target_soc = step.optional(TARGET.item(item)).or(self.target_soc);
        if let Some(power_w) = step.optional(POWER.item(item)) {
            let offer_w = step.optional(APPLIED.item(item)).unwrap_or(self.offer_w);
            self.accepted_power.observe(charger, offer_w, power_w, elapsed_s);
            let amps =
                [CURRENT_L1, CURRENT_L2, CURRENT_L3].map(|port| step.optional(port.item(item)));
            if let Some(used) = phases_in_use(amps, power_w, charger.volts) {
                self.accepted_power.note_phases(charger, used);
            }
        }
    }

    fn need(&mut self, charger: &Charger, departure_unix_s: Option<f64>) -> Need {
        let battery = &charger.battery;
        let told_soc = self.target_soc.filter(|soc| *soc > 0.0 && *soc <= 100.0);
        let target_soc = told_soc.unwrap_or(charger.target_soc);
        let requested_wh = self.requested_wh.filter(|wh| *wh > 0.0);
        let wh = match (requested_wh, self.soc, charger.energy_wh) {
            (Some(wh), ..) | (None, None, Some(wh)) => wh - self.delivered_wh,
            (None, Some(soc), _) => battery.charge_wh(target_soc - soc),
            _ if charger.mode == Mode::Now || departure_unix_s.is_none() => f64::INFINITY,
            _ => battery.charge_wh(target_soc - charger.min_soc) - self.delivered_wh,
        };
        let wavers = self.done && requested_wh.is_none() && self.soc.is_some();
        self.done = wh <= if wavers { battery.charge_wh(RESTART_POINTS) } else { 0.0 };
        Need {
            wh: if self.done { wh.min(0.0) } else { wh },
            soc: self.soc,
            arrival_soc: self.arrival_soc,
            departure_unix_s,
            goal: requested_wh.unwrap_or(target_soc),
        }
    }
}
