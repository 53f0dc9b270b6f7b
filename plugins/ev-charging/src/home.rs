//! The rest of the site: what it leaves for the cars, and its batteries, which must not feed them.
//!
//! `grid + batteries − cars` is the house's load less its PV, whatever cars and batteries do. While
//! cars draw, the batteries may give that much and no more. While cars feed, the batteries may take
//! no more than the house's own surplus.

use rest_of_site::{Flow, RestOfSite};
use sitewatt_sdk::{OptionalInput, Request, Sample, Setup, Step};

use crate::accepted_power::DRAWING_W;
use crate::ports::{
    BATTERIES, BATTERY_POWER, BATTERY_SOC, CHARGERS, CONNECTED, GRID, POWER, SERVICES,
};
use crate::session::Session;

pub struct Home {
    /// Each battery's share of a bound.
    shares: Vec<f64>,
    first_soc: f64,
    /// Those that act on something else than a battery.
    services: Vec<OptionalInput>,
}

pub struct Balance {
    pub islanded: bool,
    cars_w: f64,
    /// What grid services add to the PV.
    service_w: f64,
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
        let is_of_pv = |it: &_| setup.device(*it).is_some_and(|device| device.kind() != "battery");
        let services = setup.items(SERVICES).filter(is_of_pv).collect();
        Self { shares: ratings.iter().map(|rating| rating / total).collect(), first_soc, services }
    }

    /// The load less the PV, if the meter tells.
    fn net_w(&self, rest: &mut RestOfSite, sessions: &[Session], step: &Step) -> Option<f64> {
        let Some(meter) = step.sample(GRID) else {
            rest.forget_readings();
            return None;
        };
        let batteries = (step.items(BATTERIES))
            .map(|it| Flow::of_battery(step.sample(BATTERY_POWER.of(it)), step.outcome(it)));
        let cars = step.items(CHARGERS).zip(sessions).map(|(charger, session)| {
            let assumed = Sample { value: session.offer_w, sampled_s: step.now_s() };
            Flow::of_charger(
                step.sample(POWER.of(charger)).or(Some(assumed)),
                step.outcome(charger),
            )
        });
        Some(rest.update(step, meter, &batteries.chain(cars).collect::<Vec<_>>()))
    }

    pub fn balance(&self, rest: &mut RestOfSite, sessions: &[Session], step: &Step) -> Balance {
        let (mut batteries_w, mut kept_w) = (0.0, 0.0);
        for i in 0..self.shares.len() {
            let watts = step.optional(BATTERY_POWER.item(i)).unwrap_or(0.0);
            batteries_w += watts;
            if step.optional(BATTERY_SOC.item(i)).is_some_and(|soc| soc < self.first_soc) {
                kept_w += (-watts).max(0.0);
            }
        }
        let net_w = self.net_w(rest, sessions, step);
        let service_w = self.services.iter().filter_map(|it| step.optional(*it)).sum();
        Balance {
            islanded: step.optional(CONNECTED).is_some_and(|connected| connected < 0.5),
            cars_w: sessions.iter().enumerate().map(|(i, it)| it.power_w(step, i)).sum(),
            service_w,
            net_w,
            import_w: net_w.map(|net_w| net_w - batteries_w.min(net_w.max(0.0))),
            surplus_w: net_w.map(|net_w| -net_w - service_w - kept_w),
        }
    }

    /// `sun_w` is what cars are offered of the surplus. The batteries give that up at once, so that
    /// the grid need not carry a car until the meter has shown it.
    ///
    /// Says whether they are kept from the cars. Off the grid they are not: they carry the site.
    pub fn guard_batteries(&self, balance: &Balance, sun_w: f64, step: &mut Step) -> bool {
        let (is_charging, is_feeding) = (balance.cars_w > DRAWING_W, balance.cars_w < -DRAWING_W);
        if balance.islanded || !(is_charging || is_feeding || sun_w > 0.0) {
            return false;
        }
        let house_w = balance.net_w.map_or(0.0, |net_w| net_w + balance.service_w);
        for (i, share) in self.shares.iter().enumerate() {
            let min = (is_feeding || sun_w > 0.0).then(|| share * (house_w + sun_w).min(0.0));
            let max = (!is_feeding).then(|| share * house_w.max(0.0));
            step.request(BATTERIES.item(i), Request { min, max, ..Request::NOTHING });
        }
        !self.shares.is_empty()
    }
}
