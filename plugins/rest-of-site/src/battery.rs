//! The load that is left for one battery, on a site that may have others.
//!
//! Batteries take the load in the order of their names, so that no two answer the same watt.
//!
//! | Another battery                             | Counts with                          |
//! |---------------------------------------------|--------------------------------------|
//! | Comes earlier, or is left to itself         | What it does towards the same end    |
//! | Comes later, and is steered                 | Nothing: it takes what this one leaves |
//!
//! What a grid service adds or takes away is meant to reach the grid, and so is no part of the load.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Control, Input, InputList, OptionalInput, Setup, Step};

use crate::{Flow, RestOfSite};

/// The ports that a plugin needs for this.
#[derive(Clone, Copy)]
pub struct BatteryPorts {
    pub setpoint: Control,
    pub power: Input,
    pub grid: Input,
    /// The power of each of the site's meters.
    pub meters: InputList,
    /// The power of each of the site's batteries, and its set-point.
    pub batteries: InputList,
    pub battery_setpoints: InputList,
    /// The power of the PV, which is answered as it is read: clouds give no clean steps to learn from.
    pub pv: InputList,
    /// What each grid service adds to its device's power.
    pub services: InputList,
}

pub struct NetLoad {
    ports: BatteryPorts,
    others: Vec<Other>,
    pv: Vec<OptionalInput>,
    /// The items of the services that act on that PV, and of those on anything else but a battery.
    pv_services: Vec<usize>,
    other_services: Vec<usize>,
    cycle_s: f64,
}

struct Other {
    item: usize,
    is_earlier: bool,
    services: Vec<usize>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NetLoadState {
    pub rest: RestOfSite,
    /// The time and the load of two earlier steps, a cycle apart or more. The older is first.
    earlier: Option<[(f64, f64); 2]>,
    /// What the PV gave at the last step.
    pv_w: Option<f64>,
}

impl NetLoad {
    /// With several meters there is no telling which devices are behind this one, so none counts.
    pub fn new(setup: &Setup, ports: BatteryPorts) -> Self {
        let own = setup.device(ports.setpoint).map(|device| device.name());
        let is_alone = setup.count(ports.meters) <= 1;
        let services = |acts_on: &dyn Fn(&str, &str) -> bool| {
            let all = setup.items(ports.services).filter(|_| is_alone);
            let fits =
                all.filter(|it| setup.device(*it).is_some_and(|it| acts_on(it.name(), it.kind())));
            fits.map(|service| service.index()).collect()
        };
        let other = |battery: OptionalInput| {
            let other = setup.device(battery)?;
            let includes =
                |name: &str| other.name() == name || other.members().any(|it| it == name);
            (is_alone && !own.is_some_and(includes)).then(|| Other {
                item: battery.index(),
                is_earlier: Some(other.name()) < own,
                services: services(&|device, _| includes(device)),
            })
        };
        let pv: Vec<_> = setup.items(ports.pv).filter(|_| is_alone).collect();
        let is_read =
            |name: &str| pv.iter().any(|it| setup.device(*it).is_some_and(|it| it.name() == name));
        Self {
            others: setup.items(ports.batteries).filter_map(other).collect(),
            pv_services: services(&|name, _| is_read(name)),
            other_services: services(&|name, kind| kind != "battery" && !is_read(name)),
            pv,
            cycle_s: setup.site().cycle_s,
            ports,
        }
    }

    /// What this battery must give to hold the meter at zero.
    pub fn update(&self, state: &mut NetLoadState, step: &Step) -> f64 {
        let BatteryPorts { setpoint, power, grid, batteries, battery_setpoints, services, .. } =
            self.ports;
        let Some(meter) = step.sample(grid) else { return 0.0 };
        let told_w = |other: &Other| step.optional(battery_setpoints.item(other.item));
        let own = Flow::of_battery(step.sample(power), step.outcome(setpoint));
        let others = self.others.iter().map(|other| Flow {
            reading: step.sample(batteries.item(other.item)),
            told_w: told_w(other),
            may_reach_w: None,
        });
        let served = self.other_services.iter().map(|&item| services.item(item));
        let unsteered = (self.pv.iter().copied().chain(served))
            .map(|port| Flow { reading: step.sample(port), ..Flow::default() });
        let flows: Vec<_> = [own].into_iter().chain(others).chain(unsteered).collect();
        let pv_w: f64 = self.pv.iter().filter_map(|port| step.optional(*port)).sum();
        let served = self.pv_services.iter().filter_map(|&item| step.sample(services.item(item)));
        // A service that steps after this plugin has yet to say how much of a new reading is its own.
        let is_behind = served.clone().any(|it| it.value != 0.0 && it.sampled_s < step.now_s());
        let pv_w = state.pv_w.replace(pv_w).filter(|_| is_behind).unwrap_or(pv_w);
        let served_w: f64 = served.map(|service| service.value).sum();
        let mut load_w = state.rest.update(step, meter, &flows) - pv_w + served_w;
        if self.others.iter().any(|other| other.is_earlier && told_w(other).is_some()) {
            load_w = state.once_others_have_answered(load_w, step.now_s(), self.cycle_s);
        }
        let counted =
            self.others.iter().zip(1..).filter(|(it, _)| it.is_earlier || told_w(it).is_none());
        let helping = counted.map(|(other, flow)| {
            let service =
                other.services.iter().filter_map(|&item| step.optional(services.item(item)));
            ((state.rest.heading_w(flow) - service.sum::<f64>()) * load_w.signum()).max(0.0)
        });
        (load_w.abs() - helping.sum::<f64>()).max(0.0) * load_w.signum() + 0.0
    }
}

impl NetLoadState {
    /// An earlier battery's answer to a step shows only in the next cycle.
    fn once_others_have_answered(&mut self, load_w: f64, now_s: f64, cycle_s: f64) -> f64 {
        let earlier = self.earlier.get_or_insert([(now_s, 0.0); 2]);
        if now_s - earlier[1].0 > 0.9 * cycle_s {
            *earlier = [earlier[1], (now_s, load_w)];
        }
        let before_w = earlier[0].1;
        load_w.clamp(before_w.min(0.0), before_w.max(0.0))
    }
}
