//! The rest of the site: what it leaves for the cars, and its batteries, which must not feed them.
//!
//! `grid + batteries − cars` is the house's load less its PV, whatever cars and batteries do. While
//! cars draw, the batteries may give that much and no more. While cars feed, the batteries may take
//! no more than the house's own surplus.

use sitewatt_sdk::{Request, Setup, Step};

use crate::accepted_power::DRAWING_W;
use crate::ports::{BATTERIES, BATTERY_POWER, BATTERY_SOC, CONNECTED, GRID};

pub struct Home {
    /// Each battery's share of a bound.
    shares: Vec<f64>,
    first_soc: f64,
}

pub struct Balance {
    pub islanded: bool,
    cars_w: f64,
    /// These are None with no meter reading. The load less the PV:
    pub net_w: Option<f64>,
    /// What the meter would show with the cars idle and no battery giving more than the house takes.
    pub import_w: Option<f64>,
    /// What the cars could draw with no import.
    pub surplus_w: Option<f64>,
}

impl Home {
    pub fn new(setup: &Setup, first_soc: f64) -> Self {
        let rating = |i| setup.device(BATTERIES.item(i))?.max_discharge_w().ok();
        let count = setup.count(BATTERIES);
        let ratings: Option<Vec<_>> = (0..count).map(|i| rating(i).filter(|w| *w > 0.0)).collect();
        let ratings = ratings.unwrap_or_else(|| vec![1.0; count]);
        let total: f64 = ratings.iter().sum();
        Self { shares: ratings.iter().map(|rating| rating / total).collect(), first_soc }
    }

    pub fn balance(&self, step: &Step, cars_w: f64) -> Balance {
        let (mut batteries_w, mut kept_w) = (0.0, 0.0);
        for i in 0..self.shares.len() {
            let watts = step.optional(BATTERY_POWER.item(i)).unwrap_or(0.0);
            batteries_w += watts;
            if step.optional(BATTERY_SOC.item(i)).is_some_and(|soc| soc < self.first_soc) {
                kept_w += (-watts).max(0.0);
            }
        }
        let net_w = step.optional(GRID).map(|grid_w| grid_w + batteries_w - cars_w);
        Balance {
            islanded: step.optional(CONNECTED).is_some_and(|connected| connected < 0.5),
            cars_w,
            net_w,
            import_w: net_w.map(|net_w| net_w - batteries_w.min(net_w.max(0.0))),
            surplus_w: net_w.map(|net_w| -net_w - kept_w),
        }
    }

    /// Says whether there is a bound. Off the grid there is none: the batteries carry the site.
    pub fn guard_batteries(&self, balance: &Balance, step: &mut Step) -> bool {
        if balance.islanded || balance.cars_w.abs() <= DRAWING_W {
            return false;
        }
        for (i, share) in self.shares.iter().enumerate() {
            let house_w = share * balance.net_w.unwrap_or(0.0);
            let bound = match balance.cars_w > 0.0 {
                true => Request::max(house_w.max(0.0)),
                false => Request::min(house_w.min(0.0)),
            };
            step.request(BATTERIES.item(i), bound);
        }
        !self.shares.is_empty()
    }
}
