//! Shares the room among the cars, in amperes.
//!
//! 1. Chargers go by their rank. Within one, as many as fit get their least current.
//! 2. Those share the rest of the room, with the same current for each that wants as much.
//! 3. Where not all fit, a car that has had its turn makes way for one that has waited as long.
//! 4. No charger goes up until the power that others must give back has really gone.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Refusal, Request, Setup, Step};

use crate::budget::Budget;
use crate::config::Config;
use crate::devices::Devices;
use crate::hold::tighten;
use crate::phases::CarPhases;
use crate::ports::*;

/// Less than this is a charger's own electronics.
pub const DRAWING_W: f64 = 100.0;
/// A car joins others only with this share of its floor to spare, lest noise stop it again.
const JOINS_WITH: f64 = 0.05;
/// A car that passes its set-point by less has followed it.
const FOLLOWED_WITHIN: f64 = 0.05;

struct Charger {
    floor_w: f64,
    rated_w: f64,
    phases: f64,
    rank: usize,
}

pub struct Chargers {
    all: Vec<Charger>,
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
    pub phases: CarPhases,
    /// Its grant when it last gave a power reading.
    pub heard_w: f64,
}

/// What one car gets in this step.
#[derive(Clone, Copy)]
pub struct Granted {
    pub watts: f64,
    /// How much more that is than in the last step.
    pub rise_w: f64,
    /// It wants more.
    pub is_short: bool,
}

impl Chargers {
    pub fn new(config: &Config, devices: &Devices, setup: &Setup) -> Result<Self, Refusal> {
        let steered = &devices.all[devices.chargers()];
        let (order, volts) = (&config.charger_order, setup.site().nominal_voltage_v);
        if let Some(name) = order.iter().find(|name| steered.iter().all(|it| it.name != **name)) {
            return Err(Refusal::at("charger_order", format!("it steers no charger {name:?}")));
        }
        let mut all = Vec::new();
        for device in steered {
            let ratings = setup.require_device(device.control)?.charger()?;
            all.push(Charger {
                floor_w: ratings.floor_w(volts),
                rated_w: ratings.rated_w,
                phases: device.wiring.phases,
                rank: order.iter().position(|name| *name == device.name).unwrap_or(order.len()),
            });
        }
        Ok(Self { all, pause_s: config.charger_pause.0, turn_s: config.charger_turn.0 })
    }

    /// Tightens each charger's request. `drawn_w` is the offer that its car is following.
    pub fn share(
        &self,
        step: &Step,
        grants: &mut [Grant],
        budget: Budget,
        drawn_w: &[f64],
        requests: &mut [Request],
    ) -> Vec<Granted> {
        let (now_s, cars) = (step.now_s(), 0..self.all.len());
        let want_w = |car: usize| {
            let most_w = self.all[car].rated_w.min(requests[car].max.unwrap_or(f64::INFINITY));
            match step.optional(PLUGGED.item(car)) == Some(0.0) || !budget.limits(car) {
                true => 0.0,
                false => step.pending(CHARGERS.item(car)).or_free(most_w).clamp(0.0, most_w),
            }
        };
        let wants_w: Vec<_> = cars.clone().map(want_w).collect();
        let queue = self.queue(grants, &wants_w, now_s);
        let shares_w = self.fair_shares_w(&queue, &wants_w, grants, budget.clone());
        let given_w = self.once_there_is_room(&queue, &shares_w, grants, budget.clone(), drawn_w);
        let grant = |car: usize| {
            let (grant, watts) = (&mut grants[car], given_w[car]);
            if !budget.limits(car) {
                return Granted { watts: grant.watts, rise_w: 0.0, is_short: false };
            } else if watts == 0.0 && grant.watts > 0.0 && wants_w[car] > 0.0 {
                grant.paused_until_s = now_s + self.pause_s;
            }
            let goes_on = (watts == 0.0) == (grant.watts == 0.0) && wants_w[car] > 0.0;
            grant.since_s = grant.since_s.filter(|_| goes_on).or(Some(now_s));
            let rise_w = (watts - std::mem::replace(&mut grant.watts, watts)).max(0.0);
            tighten(&mut requests[car], Request::max(watts));
            Granted { watts, rise_w, is_short: watts < wants_w[car] - 1e-6 }
        };
        cars.map(grant).collect()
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
                let fits = needed_w <= left.for_one_w(item) + 1e-6;
                is_any_seated |= fits;
                left.spend(item, if fits { charger.floor_w } else { 0.0 });
                fits
            });
            self.share_the_rest(seated, wants_w, &mut left, &mut shares_w);
        }
        shares_w
    }

    /// Raises the current of all the seated cars alike. One that has all it wants, or is on an account
    /// that is used up, drops out and leaves more for the others.
    fn share_the_rest(
        &self,
        mut seated: Vec<usize>,
        wants_w: &[f64],
        left: &mut Budget,
        shares_w: &mut [f64],
    ) {
        seated.iter().for_each(|&car| shares_w[car] = self.all[car].floor_w);
        while !seated.is_empty() {
            let each_w = left.a_phase_w(&seated, |car| self.all[car].phases);
            let wanted_w = |car: usize| (wants_w[car] - shares_w[car]) / self.all[car].phases;
            let room_w = |&car: &usize| left.least_for(car, &each_w).min(wanted_w(car)).max(0.0);
            let rooms_w: Vec<_> = seated.iter().map(room_w).collect();
            let rise_w = rooms_w.iter().copied().fold(f64::INFINITY, f64::min);
            for &car in &seated {
                shares_w[car] += rise_w * self.all[car].phases;
                left.spend(car, rise_w * self.all[car].phases);
            }
            let mut rooms_w = rooms_w.into_iter();
            seated.retain(|_| rooms_w.next().is_some_and(|room_w| room_w > rise_w + 1e-9));
        }
    }

    /// The shares, but with each rise only as far as the other cars have left room for it.
    fn once_there_is_room(
        &self,
        queue: &[usize],
        shares_w: &[f64],
        grants: &[Grant],
        mut left: Budget,
        drawn_w: &[f64],
    ) -> Vec<f64> {
        let mut given_w: Vec<_> =
            shares_w.iter().zip(grants).map(|(w, it)| w.min(it.watts)).collect();
        let taken_w = |item: usize, given_w: f64| {
            let drawn_w = drawn_w[item];
            if drawn_w > (1.0 + FOLLOWED_WITHIN) * shares_w[item] { drawn_w } else { given_w }
        };
        for (item, &given_w) in given_w.iter().enumerate() {
            left.spend(item, taken_w(item, given_w));
        }
        for &item in queue {
            let (charger, has_w) = (&self.all[item], taken_w(item, given_w[item]));
            let allowed_w = has_w + left.for_one_w(item).max(0.0);
            let watts = if allowed_w + 1e-6 >= shares_w[item] { shares_w[item] } else { allowed_w };
            if watts >= charger.floor_w {
                left.spend(item, (watts - has_w).max(0.0));
                given_w[item] = watts;
            }
        }
        given_w
    }
}
