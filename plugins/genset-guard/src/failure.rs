//! A set that is wanted and does not run: the alarm, and making the battery last without it.

use sitewatt_sdk::Step;

use crate::{Guard, SOC, Site};

/// Once `endurance` is nearly over, what is left of the charge is spread over this time.
const LEAST_AHEAD_S: f64 = 3600.0;

impl Guard {
    /// Gives the time since the set has counted as failed, if it does.
    pub fn watch_the_start(
        &self,
        missing_s: &mut f64,
        is_wanted: bool,
        site: &Site,
        step: &mut Step,
    ) -> Option<f64> {
        *missing_s = if is_wanted && !site.running { *missing_s + step.watched_s() } else { 0.0 };
        let failed_s = Some(*missing_s - self.config.start_timeout.0).filter(|it| *it > 0.0)?;
        let minutes = (*missing_s / 60.0) as u64;
        step.alarm(
            "set-failed",
            format!(
                "the generating set is wanted, and has shown no sign of running for {minutes} min"
            ),
        );
        Some(failed_s)
    }

    /// How much more the battery gives than it could until `endurance` is over. A battery whose
    /// charge is not known has nothing to spare.
    pub fn beyond_the_ration_w(&self, site: &Site, failed_s: f64, step: &Step) -> f64 {
        let left_wh = self.battery.zip(step.optional(SOC)).and_then(|(battery, soc)| {
            Some(battery.capacity_wh? * (soc - battery.min_soc).max(0.0) / 100.0)
        });
        let ahead_h = (self.config.endurance.0 - failed_s).max(LEAST_AHEAD_S) / 3600.0;
        site.battery_w - left_wh.unwrap_or(0.0) / ahead_h
    }
}
