//! The devices that are steered, in one list: the PV, then the batteries, then the chargers.

use std::ops::Range;

use rest_of_site::Flow;
use sitewatt_sdk::{
    BatteryRatings, Control, ControlList, Device, InputList, OptionalInput, Pending, Refusal,
    Setup, Step,
};

use crate::phases::{Usage, Wiring};
use crate::ports::*;

pub struct Steered {
    pub name: String,
    pub control: Control,
    pub power: OptionalInput,
    pub wiring: Wiring,
    /// Those that feed it.
    pub circuits: Vec<String>,
}

/// One device in one step.
#[derive(Clone, Copy)]
pub struct Now {
    /// As measured. A device that is silent counts as part of the load.
    pub watts: f64,
    pub pending: Pending,
    /// Where lower priorities are taking it.
    pub heading_w: f64,
}

pub struct Pv {
    pub rated_w: f64,
    /// A hybrid's PV can give its battery more on top of its rating.
    pub most_w: f64,
}

pub struct Devices {
    pub all: Vec<Steered>,
    pub pv_ratings: Vec<Pv>,
    battery_ratings: Vec<BatteryRatings>,
}

impl Devices {
    pub fn new(setup: &Setup) -> Result<Self, Refusal> {
        let site_phases = setup.device(GRID).and_then(Device::phases).unwrap_or(3.0);
        let kinds: [(ControlList, InputList); 3] =
            [(PV, PV_POWER), (BATTERIES, BATTERY_POWER), (CHARGERS, CHARGER_POWER)];
        let (mut all, mut pv_ratings, mut battery_ratings) = (Vec::new(), Vec::new(), Vec::new());
        for (controls, powers) in kinds {
            for control in setup.items(controls) {
                let device = setup.require_device(control)?;
                let mut phases = device.phases().unwrap_or(site_phases);
                match device.kind() {
                    "pv" => {
                        let rated_w = device.rated_w()?;
                        pv_ratings
                            .push(Pv { rated_w, most_w: rated_w + device.coupled_charge_w() });
                    }
                    "battery" => battery_ratings.push(device.battery()?),
                    _ => {
                        phases = device
                            .charger()?
                            .phases(setup.site().nominal_voltage_v)
                            .min(site_phases)
                    }
                }
                all.push(Steered {
                    name: device.name().to_owned(),
                    control,
                    power: powers.of(control),
                    wiring: Wiring::of(device, phases),
                    circuits: device.circuits().map(str::to_owned).collect(),
                });
            }
        }
        Ok(Self { all, pv_ratings, battery_ratings })
    }

    /// This and the next two give the places of one kind in the list.
    pub fn pv(&self) -> Range<usize> {
        0..self.pv_ratings.len()
    }

    pub fn batteries(&self) -> Range<usize> {
        self.pv().end..self.pv().end + self.battery_ratings.len()
    }

    pub fn chargers(&self) -> Range<usize> {
        self.batteries().end..self.all.len()
    }

    pub fn rated_pv_w(&self) -> f64 {
        self.pv_ratings.iter().map(|pv| pv.rated_w).sum()
    }

    pub fn is_any_wired(&self, among: &[bool]) -> bool {
        self.all.iter().zip(among).any(|(it, &counts)| counts && !it.wiring.wired_to.is_empty())
    }

    pub fn flows(&self, usage: &[Usage], step: &Step) -> Vec<Flow> {
        let flow = |(place, device): (usize, &Steered)| {
            let (reading, outcome) = (step.sample(device.power), step.outcome(device.control));
            match place {
                _ if self.pv().contains(&place) => Flow::of_pv(reading, outcome),
                _ if self.batteries().contains(&place) => Flow::of_battery(reading, outcome),
                _ => {
                    let offered = Flow::of_charger(reading, outcome);
                    let told_w = offered.told_w.map(|it| it * usage[place].drawn_of_offer());
                    Flow { told_w, may_reach_w: told_w, ..offered }
                }
            }
        };
        self.all.iter().enumerate().map(flow).collect()
    }

    pub fn now(&self, step: &Step) -> Vec<Now> {
        let now = |device: &Steered| {
            let (watts, pending) = (step.optional(device.power), step.pending(device.control));
            let watts = watts.unwrap_or(0.0);
            Now { watts, pending, heading_w: pending.or_free(watts) }
        };
        self.all.iter().map(now).collect()
    }

    /// What a battery can do now, as a positive number.
    pub fn ability_w(&self, device: usize, charging: bool, step: &Step) -> f64 {
        let item = device - self.batteries().start;
        let (ratings, soc) = (self.battery_ratings[item], step.optional(SOC.item(item)));
        let outcome = step.outcome(self.all[device].control);
        let (rated_w, reported, allowed_w, at_end) = match charging {
            true => {
                let is_full = soc.is_some_and(|soc| soc >= ratings.max_soc);
                (ratings.max_charge_w, MAX_CHARGE, outcome.map(|it| -it.min), is_full)
            }
            false => {
                let is_empty = soc.is_some_and(|soc| soc <= ratings.min_soc);
                (ratings.max_discharge_w, MAX_DISCHARGE, outcome.map(|it| it.max), is_empty)
            }
        };
        if at_end || step.optional(self.all[device].power).is_none() {
            return 0.0;
        }
        let reported_w = step.optional(reported.item(item)).map(f64::abs);
        [reported_w, allowed_w].into_iter().flatten().fold(rated_w, f64::min).max(0.0)
    }
}
