//! When the set runs.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Step;

use crate::{Guard, SOC, Site, Tie};

/// The set stops only when the battery could carry the load with this share of its power.
const STOP_SHARE: f64 = 0.7;
/// It starts when the load would need more than this share.
const START_SHARE: f64 = 0.9;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Duty {
    /// What the set is told, and since when.
    order: Option<(bool, f64)>,
    /// Since when it has not been needed.
    idle_since_s: Option<f64>,
}

impl Guard {
    /// Why the set is needed, if it is.
    fn need(&self, on: bool, site: &Site, step: &Step) -> Option<&'static str> {
        let config = &self.config;
        let (enough_soc, share) =
            if on { (config.stop_soc, STOP_SHARE) } else { (config.start_soc, START_SHARE) };
        match (site.tie, step.optional(SOC)) {
            (Tie::Grid, _) => config.run_on_grid.then_some("it runs beside the grid"),
            (Tie::Unknown, _) => on.then_some("it is not known whether the grid is there"),
            _ if !config.battery_forms_grid => Some("the grid is lost"),
            (_, soc) if soc.is_none_or(|soc| soc < enough_soc) => {
                Some(if on { "the battery is not yet charged" } else { "the battery is low" })
            }
            _ => (self.exposure_w(site) > share * site.battery_ability_w)
                .then_some("a cloud would overload the battery"),
        }
    }

    /// Whether the set is to run, and why.
    pub fn dispatch(&self, duty: &mut Duty, site: &Site, step: &Step) -> (bool, &'static str) {
        let now_s = step.now_s();
        // A set that is found running gets a whole run; one at rest may start at once.
        let (on, since_s) =
            *duty.order.get_or_insert((site.running, if site.running { now_s } else { f64::MIN }));
        let need = self.need(on, site, step);
        duty.idle_since_s = need.is_none().then(|| duty.idle_since_s.unwrap_or(now_s));
        let dark = site.tie == Tie::Island && !self.config.battery_forms_grid;
        let (run, why) = match (on, need, duty.idle_since_s) {
            (false, Some(_), _) if now_s - since_s < self.config.min_off.0 && !dark => {
                (false, "the set has its rest")
            }
            (_, Some(why), _) => (true, why),
            (true, ..) if now_s - since_s < self.config.min_on.0 => {
                (true, "the set has its minimum run")
            }
            (true, _, Some(idle_s)) if now_s - idle_s < self.config.stop_delay.0 => {
                (true, "the set stops shortly")
            }
            _ => (false, "the set is not needed"),
        };
        if run != on {
            duty.order = Some((run, now_s));
        }
        (run, why)
    }
}
