//! The devices that are steered, and how a total is shared among those of one kind.

use rest_of_site::Flow;
use sitewatt_sdk::{ControlList, Device, Refusal, Request, Setup, Step};

use crate::chargers::Chargers;
use crate::config::Config;
use crate::ports::*;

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
    pub chargers: Chargers,
    /// Of the PV, the batteries and the chargers.
    pub names: [Vec<String>; 3],
    /// How much of each flow may be on any one phase.
    pub phase_shares: Vec<f64>,
    /// The fewest and the most phases that any inverter uses.
    pub phases: [f64; 2],
}

impl Devices {
    pub fn new(config: &Config, setup: &Setup) -> Result<Self, Refusal> {
        let all = |list: ControlList| setup.items(list).filter_map(|item| setup.device(item));
        let battery = |device: &Device| {
            let it = device.battery()?;
            let (charge_w, discharge_w) = (it.max_charge_w, it.max_discharge_w);
            Ok(Battery { charge_w, discharge_w, soc: [it.min_soc, it.max_soc] })
        };
        let site_phases = setup.device(GRID).and_then(Device::phases).unwrap_or(3.0);
        let chargers = Chargers::new(config, setup, site_phases)?;
        let of_inverters =
            all(PV).chain(all(BATTERIES)).map(|it| it.phases().unwrap_or(site_phases));
        let of_all = of_inverters.clone().chain(chargers.all.iter().map(|it| it.phases));
        Ok(Self {
            pv_ratings_w: all(PV).map(Device::rated_w).collect::<Result<_, _>>()?,
            batteries: all(BATTERIES).map(battery).collect::<Result<_, _>>()?,
            names: [PV, BATTERIES, CHARGERS]
                .map(|it| all(it).map(|it| it.name().to_owned()).collect()),
            phase_shares: of_all.map(f64::recip).collect(),
            phases: [f64::min, f64::max]
                .map(|pick| of_inverters.clone().reduce(pick).unwrap_or(site_phases)),
            chargers,
        })
    }

    pub fn batteries(&self) -> usize {
        self.batteries.len()
    }

    /// The PV, then the batteries, then the chargers.
    pub fn flows(&self, step: &Step) -> Vec<Flow> {
        let pv =
            step.items(PV).map(|it| Flow::of_pv(step.sample(PV_POWER.of(it)), step.outcome(it)));
        let batteries = (step.items(BATTERIES))
            .map(|it| Flow::of_battery(step.sample(BATTERY_POWER.of(it)), step.outcome(it)));
        let chargers = (step.items(CHARGERS))
            .map(|it| Flow::of_charger(step.sample(CHARGER_POWER.of(it)), step.outcome(it)));
        pv.chain(batteries).chain(chargers).collect()
    }

    /// The places of the chargers among those.
    pub fn charger_flows(&self) -> std::ops::Range<usize> {
        self.pv_ratings_w.len() + self.batteries.len()..self.phase_shares.len()
    }

    /// The same as `phase_shares`, but with this share for each charger that has one phase.
    pub fn phase_shares_with(&self, one_phase_share: f64) -> Vec<f64> {
        let mut shares = self.phase_shares.clone();
        let chargers = shares[self.charger_flows()].iter_mut().zip(&self.chargers.all);
        chargers.filter(|(_, it)| it.phases == 1.0).for_each(|(share, _)| *share = one_phase_share);
        shares
    }

    /// As measured. A device that is silent counts as part of the load.
    pub fn pv_w(&self, step: &Step) -> f64 {
        step.values(PV_POWER).flatten().sum()
    }

    pub fn battery_w(&self, step: &Step) -> f64 {
        step.values(BATTERY_POWER).flatten().sum()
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

    /// Bounds on the sum of the batteries' power, shared by what each can do. Says for each
    /// whether it binds.
    pub fn bound_batteries(
        &self,
        step: &mut Step,
        min_w: Option<f64>,
        max_w: Option<f64>,
    ) -> [bool; 2] {
        let mut binding = [false; 2];
        for item in 0..self.batteries.len() {
            let share = |total_w: f64| match self.battery_ability_w(step, total_w < 0.0) {
                0.0 => 0.0,
                all_w => total_w * self.ability_w(step, item, total_w < 0.0) / all_w,
            };
            let (min, max) = (min_w.map(share), max_w.map(share));
            let measured = step.optional(BATTERY_POWER.item(item));
            let heading_w = step.pending(BATTERIES.item(item)).value.or(measured).unwrap_or(0.0);
            binding[0] |= min.is_some_and(|min| heading_w < min + NEAR_W);
            binding[1] |= max.is_some_and(|max| heading_w > max - NEAR_W);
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
}
