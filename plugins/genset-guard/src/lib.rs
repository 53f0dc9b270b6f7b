//! A diesel set beside PV (Blackstone 2021, chapter 6).
//!
//! His island collapses when PV exceeds the load, or a cloud overloads the set, and survives the
//! loss of the grid only with the exchange within 1 kW of zero. He arranges that by hand. Here the
//! load is the sum of all sources, and for a set of 16 kW with no battery:
//!
//! | Load  | Sun   | PV      | Set    | Asked to shed                                  |
//! |-------|-------|---------|--------|------------------------------------------------|
//! | 14 kW | 8 kW  | 8 kW    | 6 kW   | nothing                                        |
//! | 7 kW  | 8 kW  | 2.2 kW  | 4.8 kW | nothing                                        |
//! | 18 kW | 8 kW  | 8 kW    | 10 kW  | 2 kW, since a cloud would leave 16.4 kW to it |

mod balance;
mod config;
mod duty;
mod failure;
mod ports;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Description, LowPass, Plugin, Refusal, Request, Setup, Step};

use crate::balance::{BATTERY_FIRST, BATTERY_MARGIN};
use crate::config::Config;
use crate::duty::Duty;
use crate::ports::*;

/// Power below this share of the set's rating is no power.
const NOISE: f64 = 0.02;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    duty: Duty,
    /// The load, eased upwards.
    load_w: Option<f64>,
    /// How long the set has been wanted and has not run.
    missing_s: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Tie {
    Grid,
    Island,
    Unknown,
}

/// The readings of one step.
struct Site {
    tie: Tie,
    running: bool,
    genset_w: f64,
    pv_w: f64,
    battery_w: f64,
    battery_ability_w: f64,
    load_w: f64,
}

#[derive(Clone, Copy)]
struct Battery {
    discharge_w: f64,
    charge_w: f64,
    min_soc: f64,
    max_soc: f64,
    capacity_wh: Option<f64>,
}

struct Guard {
    config: Config,
    rated_w: f64,
    min_w: f64,
    pv_ratings_w: Vec<f64>,
    battery: Option<Battery>,
    has_grid: bool,
    takes_base_load: bool,
}

impl Plugin for Guard {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("genset-guard", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(ports::PORTS)
        .period_s(0.0)
        .priority(92)
        .protective();

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let rated_w = setup.require_device(GENSET)?.rated_w()?;
        let min_w = config.largest_load_w.max(config.min_load * rated_w);
        let battery = setup.device(BATTERY).map(|battery| {
            Ok(Battery {
                discharge_w: battery.max_discharge_w()?,
                charge_w: battery.max_charge_w().unwrap_or(0.0),
                min_soc: battery.number("min_soc").unwrap_or(0.0),
                max_soc: battery.number("max_soc").unwrap_or(100.0),
                capacity_wh: battery.capacity_wh().ok(),
            })
        });
        let has_grid = setup.is_bound(GRID);
        let fault = if min_w + BATTERY_FIRST * rated_w > config.max_load * rated_w {
            Some(("max_load", "this leaves no room above `min_load` and `largest_load_w`"))
        } else if config.start_soc >= config.stop_soc {
            Some(("start_soc", "this must be below `stop_soc`"))
        } else if config.battery_forms_grid && battery.is_none() {
            Some(("battery_forms_grid", "no battery is bound"))
        } else {
            (config.hold_exchange && !has_grid)
                .then_some(("hold_exchange", "this needs a grid meter"))
        };
        if let Some((key, message)) = fault {
            return Err(Refusal::at(key, message));
        }
        if !setup.is_bound(POWER)
            || (has_grid && !setup.is_bound(CONNECTED) && !setup.is_bound(ISLANDED))
        {
            return Err(Refusal::new(
                "it needs the set's `power`, and the meter's `connected` or ride-through's `islanded`",
            ));
        }
        let rating = |pv| setup.require_device(pv)?.rated_w();
        let pv_ratings_w: Vec<f64> = setup.items(PV).map(rating).collect::<Result<_, _>>()?;
        let battery = battery.transpose()?;
        (0..pv_ratings_w.len()).for_each(|item| setup.fallback(PV.item(item), Request::max(0.0)));
        Ok(Self {
            takes_base_load: setup.is_bound(BASE_LOAD),
            config,
            rated_w,
            min_w,
            pv_ratings_w,
            battery,
            has_grid,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let site = self.read(step);
        let (run, why) = self.dispatch(&mut state.duty, &site, step);
        step.request(GENSET, Request::target(f64::from(run)));
        let failed_s = self.watch_the_start(&mut state.missing_s, run, &site, step);
        let time_constant_s = LowPass::time_constant_s(self.config.recovery_time.0);
        let eased_w = LowPass::at(state.load_w.unwrap_or(site.load_w)).update(
            site.load_w,
            step.elapsed_s(),
            time_constant_s,
        );
        let load_w = *state.load_w.insert(eased_w.min(site.load_w));
        let holding = site.tie == Tie::Grid && self.config.hold_exchange;
        let doing = if site.tie == Tie::Grid && !holding {
            "on the grid"
        } else if step.optional(POWER).is_none() && (run || site.running) {
            self.cap_pv(step, &site, 0.0);
            "no PV while the set's power is not known"
        } else if holding {
            self.hold_exchange(step, &site, load_w)
        } else if site.running {
            self.load_the_set(step, &site, load_w)
        } else if site.tie == Tie::Island && self.config.battery_forms_grid {
            self.lean_on_the_battery(step, &site, run)
        } else {
            "the set is at rest"
        };
        if site.tie == Tie::Island || holding {
            let is_coming = run && failed_s.is_none();
            let ready_w = site.battery_ability_w
                + if site.running || is_coming { self.config.max_load * self.rated_w } else { 0.0 };
            step.output(RESERVE, ready_w - site.genset_w - site.battery_w);
            if !holding {
                let later_w = match failed_s {
                    Some(failed_s) => self.beyond_the_ration_w(&site, failed_s, step),
                    None => self.exposure_w(&site) - ready_w,
                };
                step.output(SHED, later_w.max(self.lack_without_the_set_w(&site)));
            }
        }
        step.status(format!("{doing}; {why}"));
    }
}

impl Guard {
    fn read(&self, step: &Step) -> Site {
        let watts = |port| step.optional(port).unwrap_or(0.0);
        let flowing = watts(GRID).abs() > NOISE * self.rated_w;
        let tie = match (step.optional(CONNECTED), step.optional(ISLANDED)) {
            _ if !self.has_grid => Tie::Island,
            (Some(0.0), _) => Tie::Island,
            (Some(_), _) | (None, Some(0.0)) => Tie::Grid,
            _ if flowing => Tie::Grid,
            (None, Some(_)) => Tie::Island,
            (None, None) => Tie::Unknown,
        };
        let pv_w =
            (0..self.pv_ratings_w.len()).map(|item| watts(PV_POWER.item(item)).max(0.0)).sum();
        let usable =
            |battery: &Battery| step.optional(SOC).is_some_and(|soc| soc > battery.min_soc + 1.0);
        let ability = |Battery { discharge_w, .. }| {
            step.optional(MAX_DISCHARGE).map_or(discharge_w, |w| w.abs().min(discharge_w))
        };
        let (genset_w, battery_w) = (watts(POWER), watts(BATTERY_POWER));
        Site {
            running: step.optional(RUNNING).map_or(
                genset_w.abs() > NOISE * self.rated_w
                    || tie == Tie::Island && !self.config.battery_forms_grid,
                |flag| flag != 0.0,
            ),
            battery_ability_w: self.battery.filter(usable).map_or(0.0, ability),
            load_w: watts(GRID) + genset_w + pv_w + battery_w,
            tie,
            genset_w,
            pv_w,
            battery_w,
        }
    }

    /// A set that is still starting carries nothing. An overloaded battery shows only its own
    /// limit, hence the margin. A dark site shows no load at all, so none may return.
    fn lack_without_the_set_w(&self, site: &Site) -> f64 {
        match (site.running, self.config.battery_forms_grid) {
            (true, _) => f64::MIN,
            (false, true) if site.load_w > 0.0 || site.battery_ability_w > 0.0 => {
                site.battery_w - BATTERY_MARGIN * site.battery_ability_w
            }
            (false, _) => 0.0,
        }
    }

    /// What the set and the battery would have to carry under a cloud.
    fn exposure_w(&self, site: &Site) -> f64 {
        site.load_w - (1.0 - self.config.cloud_share) * site.pv_w
    }
}

sitewatt_sdk::export_plugin!(Guard);
