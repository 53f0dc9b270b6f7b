//! The loads in their order. A load is off only while all less important ones are.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Refusal, Seconds, Setup, Step};

use crate::{Config, LOADS, POWER};

/// A load that draws less than this share of its rating, or these watts, is standing by.
const IDLE_SHARE: f64 = 0.02;
const IDLE_W: f64 = 5.0;

struct Rung {
    name: String,
    item: usize,
    rated_w: Option<f64>,
    min_on_s: f64,
    min_off_s: f64,
}

/// The most important load first.
pub struct Ladder {
    rungs: Vec<Rung>,
    settle_s: f64,
}

/// In the order of the ladder.
#[derive(Default, Serialize, Deserialize)]
pub struct Switches(Vec<Switch>);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Switch {
    name: String,
    off: bool,
    switched_s: Option<f64>,
    /// What it drew when it was shed; none if nothing tells.
    relief_w: Option<f64>,
    /// What it drew when it was last working.
    working_w: Option<f64>,
}

impl Switch {
    fn has_stood(&self, least_s: f64, now_s: f64) -> bool {
        self.switched_s.is_none_or(|switched_s| now_s - switched_s >= least_s - 1e-9)
    }
}

pub struct Candidate {
    pub expected_w: f64,
    pub min_on_s: f64,
    /// It has been off for long enough.
    pub rested: bool,
}

impl Ladder {
    pub fn new(config: &Config, setup: &Setup) -> Result<Self, Refusal> {
        let devices = setup.items(LOADS).map(|load| setup.require_device(load));
        let devices = devices.collect::<Result<Vec<_>, _>>()?;
        let known: Vec<_> = devices.iter().map(|device| device.name().to_owned()).collect();
        let order =
            if config.order.is_empty() && known.len() == 1 { &known } else { &config.order };
        if order.is_empty() {
            let message = format!("name the loads, the most important first: order = {known:?}");
            return Err(Refusal::at("order", message));
        }
        if let Some(name) = config.loads.keys().find(|name| !order.contains(name)) {
            return Err(Refusal::at("loads", format!("{name:?} is not in `order`")));
        }
        let rung = |(place, name): (usize, &String)| {
            let item = known.iter().position(|other| other == name).ok_or_else(|| {
                Refusal::at(
                    "order",
                    format!("{name:?} is none of the loads with a switch: {known:?}"),
                )
            })?;
            if order[..place].contains(name) {
                return Err(Refusal::at("order", format!("{name:?} is named twice")));
            }
            let own = config.loads.get(name);
            let seconds = |own: Option<Seconds>, general: Seconds| own.unwrap_or(general).0;
            Ok(Rung {
                name: name.clone(),
                item,
                rated_w: devices[item].number("rated_power_w"),
                min_on_s: seconds(own.and_then(|own| own.min_on), config.min_on),
                min_off_s: seconds(own.and_then(|own| own.min_off), config.min_off),
            })
        };
        let rungs = order.iter().enumerate().map(rung).collect::<Result<_, _>>()?;
        Ok(Self { rungs, settle_s: config.settle.0 })
    }

    /// Fits a state from other settings to this ladder, and notes what working loads draw.
    pub fn observe(&self, switches: &mut Switches, step: &Step) {
        if !switches.0.iter().map(|s| &s.name).eq(self.rungs.iter().map(|rung| &rung.name)) {
            let carried = |rung: &Rung| {
                let known = switches.0.iter().find(|switch| switch.name == rung.name).cloned();
                known.unwrap_or_else(|| Switch { name: rung.name.clone(), ..Switch::default() })
            };
            switches.0 = self.rungs.iter().map(carried).collect();
        }
        for (rung, switch) in self.rungs.iter().zip(&mut switches.0).filter(|(_, s)| !s.off) {
            let measured_w = step.optional(POWER.item(rung.item));
            switch.working_w = measured_w.filter(|w| rung.is_working(*w)).or(switch.working_w);
        }
    }

    /// Sheds from the bottom until `watts` are gone, and says whether any load went.
    ///
    /// Unless it is urgent it waits for a load's minimum time, rather than take a better one.
    pub fn shed(&self, switches: &mut Switches, step: &Step, watts: f64, urgent: bool) -> bool {
        let (mut left_w, mut reached) = (watts, None);
        let draws = |rung: &Rung, switch: &Switch| {
            // A load that has just been restored may not show on its meter yet.
            let shows = switch.has_stood(self.settle_s, step.now_s());
            let measured_w = step.optional(POWER.item(rung.item));
            let working_w = measured_w.filter(|watts| rung.is_working(*watts));
            let idle = (measured_w.is_some() && shows).then_some(0.0);
            working_w.or(idle).or(switch.working_w).or(rung.rated_w)
        };
        let ladder = self.rungs.iter().zip(&switches.0).enumerate().rev();
        for (place, (rung, switch)) in ladder.filter(|(_, (_, switch))| !switch.off) {
            if left_w <= 0.0 || !(urgent || switch.has_stood(rung.min_on_s, step.now_s())) {
                break;
            }
            // Idle loads go only on the way to one that works.
            let relief_w = draws(rung, switch).unwrap_or(left_w);
            if relief_w > 0.0 {
                (left_w, reached) = (left_w - relief_w, Some(place));
            }
        }
        let going = self.rungs.iter().zip(&mut switches.0).skip(reached.unwrap_or(usize::MAX));
        for (rung, switch) in going.filter(|(_, switch)| !switch.off) {
            switch.relief_w = draws(rung, switch);
            (switch.off, switch.switched_s) = (true, Some(step.now_s()));
        }
        reached.is_some()
    }

    pub fn next_to_restore(&self, switches: &Switches, now_s: f64) -> Option<Candidate> {
        let (rung, switch) = self.rungs.iter().zip(&switches.0).find(|(_, switch)| switch.off)?;
        self.has_settled(switches, now_s).then(|| Candidate {
            expected_w: switch.working_w.or(rung.rated_w).unwrap_or(0.0),
            min_on_s: rung.min_on_s,
            rested: switch.has_stood(rung.min_off_s, now_s),
        })
    }

    pub fn restore(&self, switches: &mut Switches, now_s: f64) {
        if let Some(switch) = switches.0.iter_mut().find(|switch| switch.off) {
            (switch.off, switch.switched_s) = (false, Some(now_s));
        }
    }

    /// Whether no load was switched too lately to show.
    pub fn has_settled(&self, switches: &Switches, now_s: f64) -> bool {
        switches.0.iter().all(|switch| switch.has_stood(self.settle_s, now_s))
    }

    /// What has been shed, but may still be in a reading taken at `sampled_s`.
    pub fn unseen_w(&self, switches: &Switches, sampled_s: f64) -> f64 {
        let lately = switches.0.iter().filter(|s| s.off && !s.has_stood(self.settle_s, sampled_s));
        lately.map(|switch| switch.relief_w.unwrap_or(f64::INFINITY)).sum()
    }

    pub fn shed_w(&self, switches: &Switches) -> f64 {
        switches.0.iter().filter(|s| s.off).filter_map(|s| s.relief_w).fold(0.0, |sum, w| sum + w)
    }

    /// The items and names of the loads that are off.
    pub fn off(&self, switches: &Switches) -> Vec<(usize, &str)> {
        let off = self.rungs.iter().zip(&switches.0).filter(|(_, switch)| switch.off);
        off.map(|(rung, _)| (rung.item, rung.name.as_str())).collect()
    }
}

impl Rung {
    fn is_working(&self, watts: f64) -> bool {
        watts > self.rated_w.map_or(IDLE_W, |rated_w| IDLE_SHARE * rated_w)
    }
}
