//! How much the steered devices may give or take, from the meters and their own readings.
//!
//! The room is a limit less the rest of the site, which [`rest_of_site`] estimates. That does not
//! depend on how fast the devices follow, so no delay can make the loop swing. It shrinks at once,
//! and grows slowly.
//!
//! Each limit becomes an [`Account`], on which each device counts with a share of its power:
//!
//! | Account             | PV on three phases | A car on L2 | A car on one unknown phase |
//! |---------------------|--------------------|-------------|----------------------------|
//! | The total           | 1                  | 1           | 1                          |
//! | L1                  | 1/3                | 0           | 1                          |
//! | L2                  | 1/3                | 1           | 1                          |
//! | A circuit elsewhere | 0                  | 0           | 0                          |

use rest_of_site::{Flow, Metered, Rest, RestOfSite};
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{LowPass, Sample, Step};

use crate::GridLimit;
use crate::bound::{Bound, Seen};
use crate::chargers::DRAWING_W;
use crate::feeder::{Circuit, Feeder, Lane, Metering, Part};
use crate::first_cut::FirstCut;
use crate::hold::Probe;
use crate::phases::{Spread, Usage};

/// A slow device's dead time and ramp.
const FOLLOWS_WITHIN_S: f64 = 8.0;
/// A charger may take a set-point only every 10 s, and its car has 5 s more and a ramp.
const CARS_FOLLOW_WITHIN_S: f64 = 20.0;
/// A car may pass its set-point by this share of the limit, and still be what the meter shows.
const OVERLOAD_FROM: f64 = 0.02;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Import,
    Export,
}

/// Of one feeder.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The circuit's name, and whether its phases are told apart.
    of: (String, bool),
    pub estimator: RestOfSite,
    first_cut: FirstCut,
    /// By lane and side.
    pub limits: Vec<[(Bound, Probe); 2]>,
}

pub struct Account {
    pub feeder: usize,
    pub lane: usize,
    pub side: Side,
    /// On import, the most that chargers less PV less batteries may be. On export, the reverse.
    pub room_w: f64,
    pub shares: Shares,
    /// Cars on unknown phases are taken to be spread evenly here. Where they all count in full, that
    /// holds back a rise, but a cut would fall short. So this account makes it deep enough.
    pub is_evenly_spread: bool,
    /// How far the meter is beyond the limit, once that has stayed broken.
    pub broken_by_w: Option<f64>,
}

/// How much counts against an account.
#[derive(Clone)]
pub struct Shares {
    /// By device, of its power.
    pub power: Vec<f64>,
    /// By charger, of what is offered to its car.
    pub offers: Vec<f64>,
}

/// The devices in one step.
pub struct Site<'a> {
    pub flows: &'a [Flow],
    pub usage: &'a [Usage],
    /// What each charger that has fallen silent may still draw.
    pub unseen_w: &'a [f64],
    pub volts: f64,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Import, Self::Export];

    /// Turns the meter's sign into this side's.
    pub fn sign(self) -> f64 {
        if self == Self::Import { 1.0 } else { -1.0 }
    }
}

impl Account {
    /// The sum of some devices' powers, each with its share. `watts` takes a device's place.
    pub fn sum_w(&self, devices: std::ops::Range<usize>, watts: impl Fn(usize) -> f64) -> f64 {
        devices
            .filter(|&it| self.shares.power[it] > 0.0)
            .map(|it| self.shares.power[it] * watts(it))
            .sum()
    }
}

impl Memory {
    /// What was learned of another meter is dropped.
    pub fn fit_to(&mut self, feeder: &Feeder) {
        let name = feeder.circuit.as_ref().map_or("", |circuit| &circuit.name);
        if (self.of.0.as_str(), self.of.1) != (name, feeder.tells_phases_apart) {
            *self = Self { of: (name.to_owned(), feeder.tells_phases_apart), ..Self::default() };
        }
    }
}

/// Makes the accounts of one feeder.
pub struct Accountant<'a> {
    pub plugin: &'a GridLimit,
    pub feeder: usize,
    pub site: &'a Site<'a>,
    pub step: &'a Step,
}

impl Accountant<'_> {
    /// Also gives the most that the rest of the site has lately drawn in all.
    pub fn metered(
        &self,
        memory: &mut Memory,
        metering: &Metering,
        total_limits_w: [Option<f64>; 2],
    ) -> (Vec<Account>, f64) {
        let (feeder, config) = (&self.plugin.feeders[self.feeder], &self.plugin.config);
        if self.is_taken_at_its_word(memory, metering.total, total_limits_w[Side::Export as usize])
        {
            memory.estimator.forget_readings();
        }
        let fed = self.site.flows.iter().zip(&feeder.feeds);
        let flows: Vec<_> =
            fed.map(|(flow, &is_fed)| if is_fed { *flow } else { Flow::default() }).collect();
        memory.estimator.observe(
            self.step,
            &flows,
            Some(config.meter_delay.0).filter(|s| *s > 0.0),
        );
        let lanes = feeder.lanes(Some(metering), total_limits_w, self.site.volts);
        memory.limits.resize_with(lanes.len(), Default::default);
        let (mut accounts, mut total_rest_w) = (Vec::new(), 0.0);
        for (place, lane) in lanes.iter().enumerate() {
            let Some(sample) = lane.sample else { continue };
            let shares = self.shares(lane.part, 1.0);
            let rest = self.estimate(&mut memory.estimator, place, (lane, sample), &shares);
            total_rest_w = if place == 0 { rest.highest } else { total_rest_w };
            let spread_gauge = lanes.len() + place;
            let spread = self.evenly_spread(&mut memory.estimator, spread_gauge, (lane, sample));
            for side in Side::BOTH {
                let Some(aim_w) = self.aim_w(memory, place, side, (lane, sample)) else { continue };
                let bound = &memory.limits[place][side as usize].0;
                let rest_w = if side == Side::Import { rest.highest } else { -rest.lowest };
                accounts.push(Account {
                    broken_by_w: bound.stays_broken().then_some(bound.broken_by_w),
                    ..self.account(place, side, aim_w - rest_w, shares.clone())
                });
                let spread = spread.iter().filter(|_| side == Side::Import);
                accounts.extend(spread.map(|(shares, rest)| Account {
                    is_evenly_spread: true,
                    ..self.account(place, side, aim_w - rest.highest, shares.clone())
                }));
            }
        }
        (accounts, total_rest_w)
    }

    /// A delay that the site file states is believed from the start.
    fn is_taken_at_its_word(
        &self,
        memory: &mut Memory,
        meter: Sample,
        limit_w: Option<f64>,
    ) -> bool {
        let readings = self.site.flows[self.plugin.devices.pv()].iter().filter_map(|it| it.reading);
        let pv = Sample {
            value: readings.clone().map(|it| it.value).sum(),
            sampled_s: readings.map(|it| it.sampled_s).fold(f64::MIN, f64::max),
        };
        let cap_w = memory.limits.first().and_then(|it| it[Side::Export as usize].1.pv_cap_w);
        let limit_w = limit_w.filter(|_| self.plugin.config.meter_delay.0 == 0.0);
        memory.first_cut.starts_afresh(meter, limit_w, pv, cap_w)
    }

    /// For a circuit that has no meter, or whose meter is lost. Then only the site file can say what
    /// else is on it.
    pub fn unmetered(&self, memory: &mut Memory, circuit: &Circuit) -> Vec<Account> {
        let GridLimit { feeders, devices, config, .. } = self.plugin;
        // The estimator has no gauge here, but still follows where each device is heading.
        (0..2 * memory.limits.len()).for_each(|gauge| memory.estimator.forget_gauge(gauge));
        memory.estimator.observe(self.step, self.site.flows, None);
        let lanes = feeders[self.feeder].lanes(None, [None; 2], self.site.volts);
        memory.limits.resize_with(lanes.len(), Default::default);
        let mut accounts = Vec::new();
        for (place, lane) in lanes.iter().enumerate() {
            for side in Side::BOTH {
                let Some(limit_w) = lane.limits_w[side as usize] else { continue };
                let mut account = self.account(place, side, limit_w, self.shares(lane.part, 1.0));
                let (cars, first) = (devices.chargers(), devices.chargers().start);
                account.room_w = match side {
                    Side::Export => limit_w,
                    Side::Import if circuit.is_metered => {
                        limit_w.min(account.sum_w(cars, |_| config.fallback_charger_w))
                    }
                    Side::Import => {
                        let unseen_w = account.sum_w(cars, |it| self.site.unseen_w[it - first]);
                        limit_w - circuit.other_load_a * self.site.volts - unseen_w
                    }
                };
                accounts.push(account);
            }
        }
        accounts
    }

    pub fn account(&self, lane: usize, side: Side, room_w: f64, shares: Shares) -> Account {
        let (feeder, is_evenly_spread, broken_by_w) = (self.feeder, false, None);
        Account { feeder, lane, side, room_w, shares, is_evenly_spread, broken_by_w }
    }

    /// A car on one unknown phase counts with `unplaced_car` of its share.
    pub fn shares(&self, part: Part, unplaced_car: f64) -> Shares {
        let (feeds, cars) =
            (&self.plugin.feeders[self.feeder].feeds, self.plugin.devices.chargers());
        let share = |device: usize, spread: Spread| match part {
            _ if !feeds[device] => 0.0,
            Part::Total => 1.0,
            Part::Phase(_) if spread.is_unplaced() && cars.contains(&device) => unplaced_car,
            Part::Phase(phase) => spread.share(phase),
        };
        let usage = self.site.usage;
        let offer =
            |car: usize| share(car, usage[car].possible) * usage[car].taken(usage[car].possible);
        Shares {
            power: usage.iter().enumerate().map(|(device, it)| share(device, it.drawn)).collect(),
            offers: cars.clone().map(offer).collect(),
        }
    }

    fn estimate(
        &self,
        estimator: &mut RestOfSite,
        gauge: usize,
        (lane, sample): (&Lane, Sample),
        Shares { power: shares, .. }: &Shares,
    ) -> Rest {
        let import_limit_w = lane.limits_w[Side::Import as usize];
        let is_overload =
            import_limit_w.is_some_and(|it| sample.value > (1.0 + OVERLOAD_FROM) * it);
        let recovery_s = self.recovery_s();
        estimator.estimate(gauge, &Metered { sample, shares, is_overload, recovery_s })
    }

    /// The shares and the rest if the cars on unknown phases are spread evenly, where there are such.
    fn evenly_spread(
        &self,
        estimator: &mut RestOfSite,
        gauge: usize,
        (lane, sample): (&Lane, Sample),
    ) -> Option<(Shares, Rest)> {
        let feeder = &self.plugin.feeders[self.feeder];
        let is_unplaced = |&it: &usize| feeder.feeds[it] && self.site.usage[it].drawn.is_unplaced();
        let unplaced = self.plugin.devices.chargers().filter(is_unplaced);
        let limits_phase =
            lane.part != Part::Total && lane.limits_w[Side::Import as usize].is_some();
        if !limits_phase || unplaced.clone().count() < 2 {
            estimator.forget_gauge(gauge);
            return None;
        }
        let cars = unplaced.filter(|&car| self.draws(car)).count().max(1) as f64;
        let shares = self.shares(lane.part, (cars / feeder.phases.len() as f64).ceil() / cars);
        let rest = self.estimate(estimator, gauge, (lane, sample), &shares);
        Some((shares, rest))
    }

    /// What the meter is to show, with the margin and with what it has shown the model to miss.
    fn aim_w(
        &self,
        Memory { estimator, limits, .. }: &mut Memory,
        place: usize,
        side: Side,
        (lane, sample): (&Lane, Sample),
    ) -> Option<f64> {
        let (step, bound) = (self.step, &mut limits[place][side as usize].0);
        let Some(limit_w) = lane.limits_w[side as usize] else {
            *bound = Bound::default();
            return None;
        };
        let cars_draw = self.plugin.devices.chargers().any(|car| self.draws(car));
        let settle_s = estimator.longest_delay_s()
            + if cars_draw { CARS_FOLLOW_WITHIN_S } else { FOLLOWS_WITHIN_S };
        let phases = self.plugin.feeders[self.feeder].phases.len() as f64;
        let margin_w =
            self.plugin.config.margin_w / if lane.part == Part::Total { 1.0 } else { phases };
        if step.unwatched_s() > 0.0 {
            bound.interrupt();
        }
        let excess_w = side.sign() * sample.value - limit_w;
        bound.observe(&Seen { excess_w, limit_w, margin_w, now_s: step.now_s(), settle_s });
        let eased_w = bound.eased_w(limit_w, step.watched_s(), self.recovery_s());
        Some(eased_w - margin_w - bound.correction_w)
    }

    fn draws(&self, car: usize) -> bool {
        self.site.flows[car].reading.is_some_and(|reading| -reading.value > DRAWING_W)
    }

    fn recovery_s(&self) -> f64 {
        LowPass::time_constant_s(self.plugin.config.recovery_time.0)
    }
}
