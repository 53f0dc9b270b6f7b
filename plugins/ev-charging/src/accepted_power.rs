//! What a car really takes of what it is offered.
//!
//! It may have a limit of its own, taper as it fills, or use one phase of three and so take a third
//! of any offer. A plan that took the charger's rating on trust would start too late.

use serde::{Deserialize, Serialize};

use crate::charger::Charger;

/// Less than this is a charger's own electronics.
pub const DRAWING_W: f64 = 100.0;
/// A car has this long to follow an offer.
const SETTLE_S: f64 = 60.0;
/// A reading must stay within this share of itself for so long, before a limit is learned from it.
const HOLDS_WITHIN: f64 = 0.1;
const HOLD_S: f64 = 20.0;
/// A car that takes nothing for this long is full or asleep.
const REFUSED_S: f64 = 300.0;
/// The trial at full power is given up after this long.
const LONGEST_TRIAL_S: f64 = 180.0;
/// A car that takes more than this share of an offer is taken to follow it.
const FOLLOWS: f64 = 0.8;
/// Room above what it was seen to take, in which it can show that it would take more.
const ROOM: f64 = 1.1;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AcceptedPower {
    most_w: Option<f64>,
    /// Of an offer, where that is well below one.
    share: Option<f64>,
    steady_offer_w: f64,
    steady_s: f64,
    held_w: f64,
    held_s: f64,
    idle_s: f64,
    offered_s: f64,
}

impl AcceptedPower {
    pub fn observe(&mut self, charger: &Charger, offer_w: f64, power_w: f64, elapsed_s: f64) {
        let drawing = power_w > DRAWING_W;
        if !drawing || (offer_w - self.steady_offer_w).abs() > (1.0 - FOLLOWS) * offer_w {
            self.steady_s = 0.0;
            self.steady_offer_w = offer_w;
        }
        if offer_w <= 0.0 {
            return;
        }
        self.offered_s += elapsed_s;
        self.idle_s = if drawing { 0.0 } else { self.idle_s + elapsed_s };
        self.steady_s += elapsed_s;
        self.held_s += elapsed_s;
        if (power_w - self.held_w).abs() > HOLDS_WITHIN * self.held_w {
            (self.held_w, self.held_s) = (power_w, 0.0);
        }
        let holds = self.held_s >= HOLD_S;
        // A reading above the offer is a stray one, unless it holds.
        if holds || power_w <= (1.0 + HOLDS_WITHIN) * offer_w {
            self.most_w = self.most_w.map(|most_w| most_w.max(power_w));
        }
        if !drawing || !holds || self.steady_s < SETTLE_S {
            return;
        }
        if offer_w >= 0.99 * charger.rated_w {
            self.most_w = Some(power_w);
        } else if power_w < 0.95 * self.most_w.or(charger.car_max_w).unwrap_or(f64::INFINITY) {
            self.share = Some((power_w / offer_w).max(0.3)).filter(|&share| share < FOLLOWS);
        }
    }

    /// Currents show at once what takes minutes to find by trying.
    pub fn note_phases(&mut self, charger: &Charger, used: [bool; 3]) {
        if self.held_s >= HOLD_S {
            let share = used.into_iter().map(f64::from).sum::<f64>() / charger.phases;
            self.share = (share < FOLLOWS).then_some(share);
        }
    }

    pub fn refuses(&self) -> bool {
        self.idle_s >= REFUSED_S
    }

    pub fn wants_trial(&self, charger: &Charger) -> bool {
        self.most_w.or(charger.car_max_w).is_none() && self.offered_s < LONGEST_TRIAL_S
    }

    /// The least and the most that the car can be made to draw.
    pub fn range_w(&self, charger: &Charger) -> (f64, f64) {
        let share = self.share.unwrap_or(1.0);
        let most_w = self.most_w.or(charger.car_max_w).unwrap_or(share * charger.rated_w);
        ((share * charger.floor_w).min(most_w), most_w.min(charger.rated_w))
    }

    /// The offer that makes it draw `watts`.
    pub fn offer_w(&self, charger: &Charger, watts: f64) -> f64 {
        let (_, most_w) = self.range_w(charger);
        let watts = if watts >= 0.99 * most_w { ROOM * most_w } else { watts };
        (watts / self.share.unwrap_or(1.0)).clamp(charger.floor_w, charger.rated_w)
    }
}
