//! Shares the room among the cars, in amperes.
//!
//! 1. Chargers go by their rank. Within one, as many as fit get their least current.
//! 2. Those share the rest of the room, with the same current for each that wants as much.
//! 3. Where not all fit, a car that has had its turn makes way for one that has waited as long.
//! 4. No charger goes up until the power that others must give back has really gone.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Refusal, Request, Setup, Step};

use crate::config::Config;
use crate::ports::*;

/// Less than this is a charger's own electronics.
pub const DRAWING_W: f64 = 100.0;
/// A car joins others only with this share of its floor to spare, lest noise stop it again.
const JOINS_WITH: f64 = 0.05;
/// A car that passes its set-point by less has followed it.
const FOLLOWED_WITHIN: f64 = 0.05;

pub struct Charger {
    floor_w: f64,
    pub rated_w: f64,
    pub phases: f64,
    rank: usize,
}

pub struct Chargers {
    pub all: Vec<Charger>,
    pause_s: f64,
    turn_s: f64,
}

/// One charger's past.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Grant {
    pub watts: f64,
    paused_until_s: f64,
    /// When it was last started, or began to wait.
    since_s: Option<f64>,
}

/// What is left for the cars, and how much of each one's power counts against it.
///
/// Nobody says which phase a car with one phase is on. So there are three accounts: the whole
/// connection, the fullest phase with all such cars on it, and that phase with its fair part of
/// them. The second holds back a rise, and the third makes a cut deep enough.
#[derive(Clone, Copy)]
pub struct Budget {
    pub left_w: [f64; 3],
    /// From [`Chargers::spread_share`].
    pub spread_share: f64,
}

impl Budget {
    fn shares(self, charger: &Charger) -> [f64; 3] {
        let spread = if charger.phases == 1.0 { self.spread_share } else { 1.0 / charger.phases };
        [1.0, 1.0 / charger.phases, spread]
    }

    /// The most that each phase of each of these chargers can have of it.
    fn a_phase_w<'a>(self, chargers: impl Iterator<Item = &'a Charger> + Clone) -> f64 {
        let counted = |account: usize| {
            chargers.clone().map(|it| it.phases * self.shares(it)[account]).sum::<f64>()
        };
        (0..3).map(|account| self.left_w[account] / counted(account)).fold(f64::INFINITY, f64::min)
    }

    fn for_one_w(self, charger: &Charger) -> f64 {
        charger.phases * self.a_phase_w([charger].into_iter())
    }

    fn spend(&mut self, charger: &Charger, watts: f64) {
        let shares = self.shares(charger);
        self.left_w = [0, 1, 2].map(|account| self.left_w[account] - watts * shares[account]);
    }
}

impl Chargers {
    pub fn new(config: &Config, setup: &Setup, site_phases: f64) -> Result<Self, Refusal> {
        let devices = setup.items(CHARGERS).map(|charger| setup.require_device(charger));
        let devices = devices.collect::<Result<Vec<_>, _>>()?;
        let (order, volts) = (&config.charger_order, setup.site().nominal_voltage_v);
        if let Some(name) = order.iter().find(|name| devices.iter().all(|it| it.name() != *name)) {
            return Err(Refusal::at("charger_order", format!("it steers no charger {name:?}")));
        }
        let mut all = Vec::new();
        for device in devices {
            let ratings = device.charger()?;
            all.push(Charger {
                floor_w: ratings.floor_w(volts),
                rated_w: ratings.rated_w,
                phases: ratings.phases(volts).min(site_phases),
                rank: order.iter().position(|name| name == device.name()).unwrap_or(order.len()),
            });
        }
        Ok(Self { all, pause_s: config.charger_pause.0, turn_s: config.charger_turn.0 })
    }

    /// The share of the drawing cars with one phase that is on the fullest, if they are spread evenly.
    pub fn spread_share(&self, site_phases: f64, step: &Step) -> f64 {
        let draws = |item| step.optional(CHARGER_POWER.item(item)).is_some_and(|w| w > DRAWING_W);
        let cars = (0..self.all.len()).filter(|&item| self.all[item].phases == 1.0 && draws(item));
        let cars = cars.count().max(1) as f64;
        (cars / site_phases).ceil() / cars
    }

    /// Makes the requests. Gives by how much they rise, and whether any car gets less than it wants.
    pub fn share(&self, step: &mut Step, grants: &mut Vec<Grant>, budget: Budget) -> (f64, bool) {
        grants.resize(self.all.len(), Grant::default());
        let now_s = step.now_s();
        let want_w = |(item, charger): (usize, &Charger)| match step.optional(PLUGGED.item(item)) {
            Some(0.0) => 0.0,
            _ => step
                .pending(CHARGERS.item(item))
                .or_free(charger.rated_w)
                .clamp(0.0, charger.rated_w),
        };
        let wants_w: Vec<_> = self.all.iter().enumerate().map(want_w).collect();
        let queue = self.queue(grants, &wants_w, now_s);
        let shares_w = self.fair_shares_w(&queue, &wants_w, grants, budget);
        let given_w = self.once_there_is_room(&queue, &shares_w, grants, budget, step);
        let (mut rise_w, mut is_short) = (0.0, false);
        for (item, (grant, watts)) in grants.iter_mut().zip(given_w).enumerate() {
            if watts == 0.0 && grant.watts > 0.0 && wants_w[item] > 0.0 {
                grant.paused_until_s = now_s + self.pause_s;
            }
            let goes_on = (watts == 0.0) == (grant.watts == 0.0) && wants_w[item] > 0.0;
            grant.since_s = grant.since_s.filter(|_| goes_on).or(Some(now_s));
            rise_w += (watts - std::mem::replace(&mut grant.watts, watts)).max(0.0);
            is_short |= watts < wants_w[item] - 1e-6;
            step.request(CHARGERS.item(item), Request::max(watts));
        }
        (rise_w, is_short)
    }

    /// The cars that want power and may have some, in the order in which they get their least.
    fn queue(&self, grants: &[Grant], wants_w: &[f64], now_s: f64) -> Vec<usize> {
        let is_due = |&item: &usize| wants_w[item] > 0.0 && now_s >= grants[item].paused_until_s;
        let mut queue: Vec<_> = (0..grants.len()).filter(is_due).collect();
        queue.sort_by_key(|&item| {
            let for_s = now_s - grants[item].since_s.unwrap_or(now_s);
            let is_long = self.turn_s > 0.0 && for_s >= self.turn_s;
            let place = match (grants[item].watts > 0.0, is_long) {
                (true, false) => (0, for_s as i64),
                (false, true) => (1, -for_s as i64),
                (true, true) => (2, for_s as i64),
                (false, false) => (3, -for_s as i64),
            };
            (self.all[item].rank, place)
        });
        queue
    }

    fn fair_shares_w(
        &self,
        queue: &[usize],
        wants_w: &[f64],
        grants: &[Grant],
        mut left: Budget,
    ) -> Vec<f64> {
        let (mut shares_w, mut is_any_seated) = (vec![0.0; wants_w.len()], false);
        for rank in queue.chunk_by(|a, b| self.all[*a].rank == self.all[*b].rank) {
            let mut seated = rank.to_vec();
            seated.retain(|&item| {
                let charger = &self.all[item];
                let joins = is_any_seated && grants[item].watts == 0.0;
                let needed_w = charger.floor_w * if joins { 1.0 + JOINS_WITH } else { 1.0 };
                let fits = needed_w <= left.for_one_w(charger) + 1e-6;
                is_any_seated |= fits;
                left.spend(charger, if fits { charger.floor_w } else { 0.0 });
                fits
            });
            // Those that want least above their floor go first, and leave more for the others.
            let more_a_phase_w = |item: usize| {
                (wants_w[item] - self.all[item].floor_w).max(0.0) / self.all[item].phases
            };
            seated.sort_by(|a, b| more_a_phase_w(*a).total_cmp(&more_a_phase_w(*b)));
            for (place, &item) in seated.iter().enumerate() {
                let (charger, sharing) = (&self.all[item], &seated[place..]);
                let fair_w =
                    charger.phases * left.a_phase_w(sharing.iter().map(|it| &self.all[*it]));
                let more_w = (wants_w[item] - charger.floor_w).min(fair_w).max(0.0);
                left.spend(charger, more_w);
                shares_w[item] = charger.floor_w + more_w;
            }
        }
        shares_w
    }

    /// The shares, but with each rise only as far as the other cars have left room for it.
    fn once_there_is_room(
        &self,
        queue: &[usize],
        shares_w: &[f64],
        grants: &[Grant],
        mut left: Budget,
        step: &Step,
    ) -> Vec<f64> {
        let mut given_w: Vec<_> =
            shares_w.iter().zip(grants).map(|(w, it)| w.min(it.watts)).collect();
        let taken_w = |item: usize, given_w: f64| {
            let drawn_w = step.optional(CHARGER_POWER.item(item)).unwrap_or(0.0);
            if drawn_w > (1.0 + FOLLOWED_WITHIN) * shares_w[item] { drawn_w } else { given_w }
        };
        for (item, charger) in self.all.iter().enumerate() {
            left.spend(charger, taken_w(item, given_w[item]));
        }
        for &item in queue {
            let (charger, has_w) = (&self.all[item], taken_w(item, given_w[item]));
            let allowed_w = has_w + left.for_one_w(charger).max(0.0);
            let watts = if allowed_w + 1e-6 >= shares_w[item] { shares_w[item] } else { allowed_w };
            if watts >= charger.floor_w {
                left.spend(charger, (watts - has_w).max(0.0));
                given_w[item] = watts;
            }
        }
        given_w
    }
}
