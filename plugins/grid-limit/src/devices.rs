//! The devices that are steered, and how a total is shared among those of one kind.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{ControlList, Device, InputList, Refusal, Request, Setup, Step};

use crate::ports::*;
use crate::signals::least;

/// A battery this near a bound is held by it.
const NEAR_W: f64 = 50.0;

struct Battery {
    charge_w: f64,
    discharge_w: f64,
    soc: [f64; 2],
}

pub struct Devices {
    pub pv_ratings_w: Vec<f64>,
    batteries: Vec<Battery>,
    /// The least and the most power of each.
    pub chargers: Vec<[f64; 2]>,
    /// The fewest and the most phases that any of them uses.
    pub phases: [f64; 2],
}

/// Sums as measured. A device that is silent counts as part of the load.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Flows {
    pub pv_w: f64,
    pub battery_w: f64,
    pub chargers_w: f64,
    /// When the oldest of their readings was taken.
    pub chargers_read_s: Option<f64>,
    pub inverters_read_s: Option<f64>,
}

impl Flows {
    pub fn given_w(&self) -> f64 {
        self.pv_w + self.battery_w - self.chargers_w
    }
}

/// One charger's past.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Grant {
    watts: f64,
    paused_until_s: f64,
}

/// The sum of some readings, and when the oldest was taken.
fn sum(step: &Step, list: InputList) -> (f64, Option<f64>) {
    let samples = step.items(list).filter_map(|item| step.sample(item));
    samples.fold((0.0, None), |(watts, oldest_s), sample| {
        (watts + sample.value, least([oldest_s, Some(sample.sampled_s)]))
    })
}

impl Devices {
    pub fn new(setup: &Setup) -> Result<Self, Refusal> {
        let all = |list: ControlList| setup.items(list).filter_map(|item| setup.device(item));
        let battery = |device: &Device| {
            let it = device.battery()?;
            Ok(Battery {
                charge_w: it.max_charge_w,
                discharge_w: it.max_discharge_w,
                soc: [it.min_soc, it.max_soc],
            })
        };
        let charger =
            |device: &Device| device.charger().map(|it| [it.min_w.unwrap_or(0.0), it.rated_w]);
        let site_phases = setup.device(GRID).and_then(Device::phases).unwrap_or(3.0);
        let phases = [PV, BATTERIES, CHARGERS]
            .into_iter()
            .flat_map(all)
            .map(|d| d.phases().unwrap_or(site_phases));
        Ok(Self {
            pv_ratings_w: all(PV).map(Device::rated_w).collect::<Result<_, _>>()?,
            batteries: all(BATTERIES).map(battery).collect::<Result<_, _>>()?,
            chargers: all(CHARGERS).map(charger).collect::<Result<_, _>>()?,
            phases: phases
                .fold([3.0, 1.0], |[few, many], phases| [phases.min(few), phases.max(many)]),
        })
    }

    pub fn batteries(&self) -> usize {
        self.batteries.len()
    }

    pub fn flows(&self, step: &Step) -> Flows {
        let (pv_w, pv_read_s) = sum(step, PV_POWER);
        let (battery_w, battery_read_s) = sum(step, BATTERY_POWER);
        let (chargers_w, chargers_read_s) = sum(step, CHARGER_POWER);
        let inverters_read_s = least([pv_read_s, battery_read_s]);
        Flows { pv_w, battery_w, chargers_w, chargers_read_s, inverters_read_s }
    }

    /// The most that the chargers may be drawing. With no import limit they have no grants.
    pub fn allowed_w(&self, grants: &[Grant]) -> f64 {
        let allowed = |(item, [_, rated_w]): (usize, &[f64; 2])| {
            grants.get(item).map_or(*rated_w, |grant| grant.watts)
        };
        self.chargers.iter().enumerate().map(allowed).sum()
    }

    /// What one battery can do now, as a positive number.
    fn ability_w(&self, step: &Step, item: usize, charging: bool) -> f64 {
        let Battery { charge_w, discharge_w, soc: [empty, full] } = self.batteries[item];
        let (rated_w, reported) =
            if charging { (charge_w, MAX_CHARGE) } else { (discharge_w, MAX_DISCHARGE) };
        let at_end = step
            .optional(SOC.item(item))
            .is_some_and(|soc| if charging { soc >= full } else { soc <= empty });
        match at_end || step.optional(BATTERY_POWER.item(item)).is_none() {
            true => 0.0,
            false => {
                step.optional(reported.item(item)).map_or(rated_w, |watts| watts.abs().min(rated_w))
            }
        }
    }

    pub fn battery_ability_w(&self, step: &Step, charging: bool) -> f64 {
        (0..self.batteries.len()).map(|item| self.ability_w(step, item, charging)).sum()
    }

    /// Where lower priorities are taking the batteries.
    pub fn battery_heading_w(&self, step: &Step) -> f64 {
        let heading = |item| {
            step.pending(BATTERIES.item(item))
                .or_free(step.optional(BATTERY_POWER.item(item)).unwrap_or(0.0))
        };
        (0..self.batteries.len()).map(heading).sum()
    }

    /// Bounds on the sum of the batteries' power, shared by what each can do. Says whether one binds.
    pub fn bound_batteries(&self, step: &mut Step, min_w: Option<f64>, max_w: Option<f64>) -> bool {
        let mut binding = false;
        for item in 0..self.batteries.len() {
            let share = |total_w: f64| match self.battery_ability_w(step, total_w < 0.0) {
                0.0 => 0.0,
                all_w => total_w * self.ability_w(step, item, total_w < 0.0) / all_w,
            };
            let (min, max) = (min_w.map(share), max_w.map(share));
            let measured = step.optional(BATTERY_POWER.item(item));
            let heading_w = step.pending(BATTERIES.item(item)).value.or(measured).unwrap_or(0.0);
            binding |= min.is_some_and(|min| heading_w < min + NEAR_W)
                || max.is_some_and(|max| heading_w > max - NEAR_W);
            step.request(BATTERIES.item(item), Request { min, max, ..Request::NOTHING });
        }
        binding
    }

    /// Each keeps what it gives, and what is left goes by rating, so a shaded array wastes nothing.
    pub fn cap_pv(&self, step: &mut Step, total_w: f64) {
        let (count, rated_w) = (self.pv_ratings_w.len(), self.pv_ratings_w.iter().sum::<f64>());
        let giving = |step: &Step, item| step.optional(PV_POWER.item(item)).unwrap_or(0.0).max(0.0);
        let all_w: f64 = (0..count).map(|item| giving(step, item)).sum();
        for (item, rating_w) in self.pv_ratings_w.iter().enumerate().filter(|_| total_w < rated_w) {
            let cap_w = match total_w < all_w {
                true => giving(step, item) * total_w / all_w,
                false => giving(step, item) + (total_w - all_w) * rating_w / rated_w,
            };
            step.request(PV.item(item), Request::max(cap_w));
        }
    }

    /// Shares `budget_w` evenly among the cars that want it, as far as each gets its least power.
    /// Gives by how much that raises their set-points, and whether any gets less than it wants.
    pub fn share_chargers(
        &self,
        step: &mut Step,
        grants: &mut Vec<Grant>,
        budget_w: f64,
        pause_s: f64,
    ) -> (f64, bool) {
        grants.resize(self.chargers.len(), Grant::default());
        let want = |item: usize| match step.optional(PLUGGED.item(item)) {
            Some(0.0) => 0.0,
            _ => step
                .pending(CHARGERS.item(item))
                .or_free(self.chargers[item][1])
                .clamp(0.0, self.chargers[item][1]),
        };
        let wants: Vec<f64> = (0..self.chargers.len()).map(want).collect();
        // Those that are charging come first, so that cars do not take turns.
        let mut served: Vec<_> = (0..wants.len())
            .filter(|&item| wants[item] > 0.0 && step.now_s() >= grants[item].paused_until_s)
            .collect();
        served.sort_by_key(|&item| grants[item].watts == 0.0);
        let mut left_w = budget_w.max(0.0);
        served.retain(|&item| {
            let fits = self.chargers[item][0] <= left_w;
            left_w -= if fits { self.chargers[item][0] } else { 0.0 };
            fits
        });
        let extra = |item: usize| (wants[item] - self.chargers[item][0]).max(0.0);
        served.sort_by(|&a, &b| extra(a).total_cmp(&extra(b)));
        let mut given = vec![0.0; wants.len()];
        for (place, &item) in served.iter().enumerate() {
            let extra_w = extra(item).min(left_w / (served.len() - place) as f64);
            (given[item], left_w) = (self.chargers[item][0] + extra_w, left_w - extra_w);
        }
        let (mut rise_w, mut short) = (0.0, false);
        for (item, (grant, watts)) in grants.iter_mut().zip(given).enumerate() {
            if watts == 0.0 && grant.watts > 0.0 && wants[item] > 0.0 {
                grant.paused_until_s = step.now_s() + pause_s;
            }
            rise_w += (watts - std::mem::replace(&mut grant.watts, watts)).max(0.0);
            short |= watts < wants[item] - 1e-6;
            step.request(CHARGERS.item(item), Request::max(watts));
        }
        (rise_w, short)
    }
}
