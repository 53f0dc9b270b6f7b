//! From the accounts to each device's bounds. A device keeps the tightest that any account gives.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Request, Step};

use crate::bound::Effect;
use crate::budget::Budget;
use crate::chargers::Granted;
use crate::devices::Now;
use crate::phases::Usage;
use crate::room::{Account, Side};
use crate::signals::least;
use crate::{GridLimit, State};

/// PV may lead the batteries by at least this share of its rating, which shows them that there is more.
const LEAD: f64 = 0.01;
/// The meter's flicker moves the cap, and must not pass for PV that has reached it.
const LEAD_OVER_FLICKER: f64 = 4.0;
const MOST_LEAD: f64 = 0.05;
/// While PV is at its cap, batteries are asked for this share of their ability more.
const PROBE: f64 = 0.2;
/// A battery this near a bound is held by it.
const NEAR_W: f64 = 50.0;

/// What tells whether one export limit holds the PV back.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Probe {
    pub pv_cap_w: Option<f64>,
    /// When the PV was last seen at that cap.
    at_cap_s: Option<f64>,
}

pub struct Holder<'a> {
    pub plugin: &'a GridLimit,
    pub state: &'a mut State,
    pub step: &'a Step,
    /// This and the next two are by device.
    pub now: &'a [Now],
    pub usage: &'a [Usage],
    pub requests: &'a mut [Request],
    pub doing: &'a mut Vec<&'static str>,
}

/// Adds `bounds` to those that `request` has.
pub fn tighten(request: &mut Request, bounds: Request) {
    request.min = [request.min, bounds.min].into_iter().flatten().reduce(f64::max);
    request.max = least([request.max, bounds.max]);
}

impl Holder<'_> {
    pub fn hold(&mut self, accounts: &[Account]) {
        let granted = self.limit_chargers(accounts);
        let mut effects = Vec::new();
        for account in accounts.iter().filter(|account| !account.is_evenly_spread) {
            let (battery_w, effect) = match account.side {
                Side::Import => self.hold_import(account, &granted),
                Side::Export => self.hold_export(account),
            };
            effects.push((account, effect, self.bound_batteries(account, battery_w)));
        }
        for (account, effect, binds_battery) in effects {
            let limit = &mut self.state.feeders[account.feeder].limits[account.lane];
            limit[account.side as usize].0.effect =
                Effect { binds: effect.binds || binds_battery, ..effect };
            self.tell(binds_battery, "bounds the battery");
        }
    }

    fn tell(&mut self, does: bool, what: &'static str) {
        self.doing.extend((does && !self.doing.contains(&what)).then_some(what));
    }

    /// What the PV gives on an account, unless a lower priority is about to cut that.
    fn coming_pv_w(&self, account: &Account) -> f64 {
        let (devices, now) = (&self.plugin.devices, self.now);
        let cap_w = |pv: usize| now[pv].pending.value.unwrap_or(f64::INFINITY);
        account.sum_w(devices.pv(), |pv| now[pv].watts.min(cap_w(pv)))
    }

    /// Only what lower priorities discharge anyway goes to the cars.
    fn lent_w(&self, account: &Account) -> f64 {
        let (devices, now) = (&self.plugin.devices, self.now);
        let is_steered = |it: usize| now[it].pending.value.is_some();
        let heading_w = account.sum_w(devices.batteries(), |it| now[it].heading_w);
        let giving_w = account.sum_w(devices.batteries(), |it| now[it].watts);
        if devices.batteries().all(is_steered) { heading_w.min(giving_w).max(0.0) } else { 0.0 }
    }

    fn limit_chargers(&mut self, accounts: &[Account]) -> Vec<Granted> {
        let GridLimit { devices, chargers, .. } = self.plugin;
        let cars = devices.chargers();
        let mut budget = Budget::new(cars.len());
        for account in accounts.iter().filter(|account| account.side == Side::Import) {
            let left_w = account.room_w + self.coming_pv_w(account) + self.lent_w(account);
            budget.open(left_w, &account.shares.offers);
        }
        let of_offer = |car: usize| self.now[car].watts / self.usage[car].drawn_of_offer();
        let drawn_w: Vec<_> = cars.clone().map(of_offer).collect();
        let requests = &mut self.requests[cars];
        let granted = chargers.share(self.step, &mut self.state.grants, budget, &drawn_w, requests);
        self.tell(granted.iter().any(|it| it.is_short), "slows charging");
        granted
    }

    /// Gives the least that the batteries must give.
    fn hold_import(&self, account: &Account, granted: &[Granted]) -> (f64, Effect) {
        let (GridLimit { devices, config, .. }, now) = (self.plugin, self.now);
        let (cars, estimator) = (devices.chargers(), &self.state.feeders[account.feeder].estimator);
        let of_car = |car: usize| granted[car - devices.chargers().start];
        let drawn_w = account.sum_w(cars.clone(), |car| now[car].watts);
        let heading_w = account.sum_w(cars.clone(), |car| -estimator.heading_w(car));
        let rise_w =
            granted.iter().zip(&account.shares.offers).map(|(it, share)| it.rise_w * share);
        let needed_w = drawn_w - account.room_w - self.coming_pv_w(account);
        // A battery stops charging for cars that are about to draw, but gives only for those that do.
        let needed_w = needed_w
            .max((needed_w + (heading_w - drawn_w).max(0.0) + rise_w.sum::<f64>()).min(0.0));
        let most_w = if config.peak_shaving { self.ability_w(account, false) } else { 0.0 };
        let on_it = || cars.clone().filter(|&car| account.shares.power[car] > 0.0).map(of_car);
        let can_yield =
            on_it().any(|it| it.watts > 0.0) || (self.has_battery(account) && needed_w < most_w);
        (
            if config.peak_shaving { needed_w } else { needed_w.min(0.0) },
            Effect { binds: on_it().any(|it| it.is_short), can_yield },
        )
    }

    /// Caps the PV, and gives the most that the batteries may give.
    ///
    /// The cap counts only what the batteries really take, so one that is slow, full or cold lets
    /// nothing through. They are asked for more for as long as that cap holds the PV.
    fn hold_export(&mut self, account: &Account) -> (f64, Effect) {
        let (devices, now) = (&self.plugin.devices, self.now);
        let car_w = |car: usize| now[car].watts.min(now[car].heading_w);
        let room_w = account.room_w + account.sum_w(devices.chargers(), car_w);
        let pv_w = account.sum_w(devices.pv(), |pv| now[pv].watts);
        let rated_w = account.sum_w(devices.pv(), |pv| devices.pv_ratings[pv].rated_w);
        let ability_w = self.ability_w(account, true);
        let memory = &mut self.state.feeders[account.feeder];
        let probe = &mut memory.limits[account.lane][Side::Export as usize].1;
        let lead_w = (LEAD_OVER_FLICKER * memory.estimator.flicker_w())
            .clamp(LEAD * rated_w, MOST_LEAD * rated_w);
        if probe.pv_cap_w.is_some_and(|cap_w| pv_w > lead_w && pv_w >= cap_w - lead_w / 2.0) {
            probe.at_cap_s = Some(self.step.now_s());
        }
        // PV that has not yet followed a higher cap may still have more to give.
        let on_it = devices.pv().filter(|&pv| account.shares.power[pv] > 0.0);
        let follow_s = on_it.map(|pv| memory.estimator.follow_time_s(pv)).fold(0.0, f64::max);
        let curtailed = probe.at_cap_s.is_some_and(|at_s| self.step.now_s() - at_s <= follow_s);
        let most_w = room_w - pv_w - if curtailed { PROBE * ability_w } else { 0.0 };
        // A battery that discharges gives way to PV, and one that is told to charge less will.
        let heading_w = account.sum_w(devices.batteries(), |it| now[it].heading_w);
        let giving_w = account.sum_w(devices.batteries(), |it| now[it].watts);
        let taken_w = (0.0 - giving_w.max(heading_w.min(most_w))).clamp(0.0, ability_w);
        let counted_w = if curtailed { taken_w } else { ability_w.min(taken_w + lead_w) };
        let cap_w = *probe.pv_cap_w.insert((room_w + counted_w).max(0.0));
        self.cap_pv(account, cap_w);
        self.tell(curtailed, "curtails PV");
        let can_yield =
            (cap_w > 0.0 && pv_w > 0.0) || (self.has_battery(account) && most_w > -ability_w);
        (most_w, Effect { binds: curtailed || cap_w == 0.0, can_yield })
    }

    fn has_battery(&self, account: &Account) -> bool {
        account.shares.power[self.plugin.devices.batteries()].iter().any(|share| *share > 0.0)
    }

    fn ability_w(&self, account: &Account, charging: bool) -> f64 {
        let devices = &self.plugin.devices;
        account.sum_w(devices.batteries(), |it| devices.ability_w(it, charging, self.step))
    }

    /// Shares a bound on the sum of the batteries' power by what each can do. Says whether it binds.
    fn bound_batteries(&mut self, account: &Account, total_w: f64) -> bool {
        let (devices, step, charging) = (&self.plugin.devices, self.step, total_w < 0.0);
        let now = self.now;
        let (all_w, mut binds) = (self.ability_w(account, charging), false);
        for battery in devices.batteries().filter(|&it| account.shares.power[it] > 0.0) {
            let bound_w = match all_w {
                0.0 => 0.0,
                _ => total_w * devices.ability_w(battery, charging, step) / all_w,
            };
            let heading_w = now[battery].pending.value.unwrap_or(now[battery].watts);
            binds |= account.side.sign() * (heading_w - bound_w) < NEAR_W;
            let bound = if account.side == Side::Import { Request::min } else { Request::max };
            tighten(&mut self.requests[battery], bound(bound_w));
        }
        binds
    }

    /// Each keeps what it gives, and what is left goes by rating, so a shaded array wastes nothing.
    /// One that is on its way down counts as there, or the order of the polls would stir the caps.
    fn cap_pv(&mut self, account: &Account, total_w: f64) {
        let (devices, now) = (&self.plugin.devices, self.now);
        let estimator = &self.state.feeders[account.feeder].estimator;
        let giving_w = |pv: usize| now[pv].watts.min(estimator.heading_w(pv)).max(0.0);
        let most_w = |pv: usize| devices.pv_ratings[pv].most_w;
        let (all_w, all_most_w) =
            (account.sum_w(devices.pv(), giving_w), account.sum_w(devices.pv(), most_w));
        for pv in devices.pv().filter(|&pv| account.shares.power[pv] > 0.0 && total_w < all_most_w)
        {
            let cap_w = match total_w < all_w {
                true => giving_w(pv) * total_w / all_w,
                false => giving_w(pv) + (total_w - all_w) * most_w(pv) / all_most_w,
            };
            tighten(&mut self.requests[pv], Request::max(cap_w));
        }
    }
}
