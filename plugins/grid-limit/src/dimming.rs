//! German section 14a: the floor that dimmed devices share, and the loads that must be switched.
//!
//! Chargers and batteries yield first. A load that has only a switch goes off while the dimmed
//! loads alone draw more than the floor, the last in the list first.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Control, Device, OptionalInput, Refusal, Request, Setup, Step};

use crate::ports::*;

/// What section 14a leaves to one device. A smaller one does not come under it.
const DIMMED_W: f64 = 4200.0;
/// An excess must last so long, which also gives a load that was switched the time to show it.
const OFF_AFTER_S: f64 = 15.0;
/// A compressor must not be switched often.
const LEAST_OFF_S: f64 = 300.0;

pub struct Dimming {
    pub floor_w: f64,
    loads: Vec<Load>,
}

struct Load {
    switch: Option<Control>,
    draw: Draw,
}

enum Draw {
    Metered(OptionalInput),
    /// It is taken to draw these watts unless it is switched off.
    Rated(f64),
}

impl Load {
    fn drawn_w(&self, step: &Step) -> f64 {
        let outcome = self.switch.and_then(|switch| step.outcome(switch));
        match self.draw {
            Draw::Metered(port) => step.optional(port).unwrap_or(0.0),
            Draw::Rated(_) if outcome.is_some_and(|it| it.setpoint.or_free(1.0) == 0.0) => 0.0,
            Draw::Rated(watts) => watts,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Switched {
    /// The item of each load that is off, and what it drew. The last went at `changed_s`.
    off: Vec<(usize, f64)>,
    changed_s: f64,
    excess_s: f64,
}

/// What so many devices behind one energy manager may draw together (BK6-22-300).
pub fn dim_floor_w(devices: usize) -> f64 {
    let further = devices.saturating_sub(1) as f64;
    let simultaneity = (0.85 - 0.05 * further).max(0.45);
    DIMMED_W * (1.0 + further * simultaneity)
}

impl Dimming {
    /// A load that states no rating is taken to count, since the site file has listed it.
    pub fn new(stated_w: Option<f64>, setup: &Setup) -> Result<Self, Refusal> {
        let mut loads = Vec::new();
        for (item, power) in setup.items(DIMMED_LOADS).enumerate() {
            if let Some(name) = setup.channel(power).filter(|name| name.ends_with(".enabled")) {
                let why = "`dimmed_loads` takes power readings";
                return Err(Refusal::new(format!("{why}: name {name:?} in `dimmed_unmetered`")));
            }
            let switch = Some(DIMMED_SWITCHES.item(item)).filter(|it| setup.is_bound(*it));
            loads.push(Load { switch, draw: Draw::Metered(power) });
        }
        for switch in setup.items(DIMMED_UNMETERED) {
            let draw = Draw::Rated(setup.require_device(switch)?.rated_w()?);
            loads.push(Load { switch: Some(switch), draw });
        }
        let chargers = setup.items(CHARGERS).map(|it| setup.device(it)?.rated_w().ok());
        let batteries = setup.items(BATTERIES).map(|it| setup.device(it)?.max_charge_w().ok());
        let ratings = loads.iter().map(|load| match load.draw {
            Draw::Metered(power) => setup.device(power).map(Device::rated_w)?.ok(),
            Draw::Rated(watts) => Some(watts),
        });
        let counted =
            chargers.chain(batteries).chain(ratings).filter(|it| it.is_none_or(|w| w > DIMMED_W));
        Ok(Self { floor_w: stated_w.unwrap_or(dim_floor_w(counted.count())), loads })
    }

    pub fn switches(&self) -> impl Iterator<Item = Control> {
        self.loads.iter().filter_map(|load| load.switch)
    }

    pub fn loads_w(&self, step: &Step) -> f64 {
        self.loads.iter().map(|load| load.drawn_w(step)).sum()
    }

    /// `allowed_w` is None unless the site is dimmed. Says whether a load is off.
    pub fn switch_loads(
        &self,
        switched: &mut Switched,
        allowed_w: Option<f64>,
        step: &mut Step,
    ) -> bool {
        let Some(allowed_w) = allowed_w else {
            *switched = Switched::default();
            return false;
        };
        let (spare_w, now_s) = (allowed_w - self.loads_w(step), step.now_s());
        switched.excess_s = if spare_w < 0.0 { switched.excess_s + step.watched_s() } else { 0.0 };
        let can_go = |item: usize| {
            let load = &self.loads[item];
            let drawn_w = load.switch.map(|_| load.drawn_w(step)).filter(|watts| *watts > 0.0)?;
            switched.off.iter().all(|(other, _)| *other != item).then_some((item, drawn_w))
        };
        if switched.excess_s >= OFF_AFTER_S
            && let Some(load) = (0..self.loads.len()).rev().find_map(can_go)
        {
            switched.off.push(load);
            (switched.changed_s, switched.excess_s) = (now_s, 0.0);
        } else if now_s - switched.changed_s >= LEAST_OFF_S
            && switched.off.pop_if(|(_, drawn_w)| *drawn_w < spare_w).is_some()
        {
            switched.changed_s = now_s;
        }
        for switch in switched.off.iter().filter_map(|(item, _)| self.loads.get(*item)?.switch) {
            step.request(switch, Request::max(0.0));
        }
        !switched.off.is_empty()
    }
}
