//! Holds the average import since the start of a period under a utility's limit (3.27 and 3.28).
//!
//! Xu cuts once the average is over the limit, and it stays over for a while. Here energy that was
//! not imported is a credit, which may be spent over a horizon: so loads go while some is left, and
//! the average holds whenever the period ends. A debt is paid back over the same horizon.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Refusal, Request, Sample, Setup, Step};

use crate::{AVERAGE, BATTERY, BATTERY_POWER, CONNECTED, CURTAIL, Config, GRID, LIMIT, SOC};

const HORIZON_S: f64 = 60.0;
/// A battery that gives less than it is asked, by this share of its rating and for this long
/// beyond a switch's settling, is held back by something: then only what it gives counts.
const SHORT_SHARE: f64 = 0.02;
const PATIENCE_S: f64 = 2.0;
/// A period is another one if the plugin has not run for this long, beyond its own period.
const FORGET_AFTER_S: f64 = 900.0;

pub struct Curtailment {
    limit_w: Option<f64>,
    has_switch: bool,
    window_s: Option<f64>,
    aim: f64,
    battery_w: Option<f64>,
    reserve_soc: f64,
    patience_s: f64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Period {
    window: f64,
    length_s: f64,
    imported_ws: f64,
    credit_ws: f64,
    /// The import with no battery, and when the meter showed it.
    demand: Option<(f64, f64)>,
    asked_w: f64,
    short_s: f64,
    /// All that a battery which fell short was seen to give.
    proven_w: Option<f64>,
}

pub struct Account {
    /// The load that must go. None while the meter is silent.
    pub excess: Option<Sample>,
    /// How far the import could rise and stay at its aim.
    room_w: f64,
    credit_ws: f64,
    pub remark: String,
}

impl Account {
    /// Whether the credit would carry `watts` more for `seconds`, with a horizon to spare.
    pub fn affords(&self, watts: f64, seconds: f64) -> bool {
        let over_w = watts - self.room_w;
        self.excess.is_some()
            && (over_w * HORIZON_S).max(over_w * (seconds + HORIZON_S)) <= self.credit_ws
    }
}

impl Curtailment {
    pub fn new(config: &Config, setup: &Setup) -> Result<Self, Refusal> {
        let has_limit = config.import_limit_w.is_some() || setup.is_bound(LIMIT);
        if has_limit && !setup.is_bound(GRID) {
            return Err(Refusal::new("a limit on the import needs a grid's `power` channel"));
        }
        if !has_limit && setup.is_bound(CURTAIL) {
            return Err(Refusal::at("import_limit_w", "the `curtail` input needs a limit to hold"));
        }
        if config.window.is_some_and(|window| window.0 < HORIZON_S) {
            return Err(Refusal::at("window", "it must be a minute or more"));
        }
        Ok(Self {
            limit_w: config.import_limit_w,
            has_switch: setup.is_bound(CURTAIL),
            window_s: config.window.map(|window| window.0),
            aim: 1.0 - config.margin_percent / 100.0,
            battery_w: setup
                .device(BATTERY)
                .map(|battery| battery.max_discharge_w())
                .transpose()?,
            reserve_soc: config.battery_reserve_soc,
            patience_s: config.settle.0.max(2.0 * setup.period_s()) + PATIENCE_S,
        })
    }

    fn limit_w(&self, step: &Step) -> Option<f64> {
        let called = !self.has_switch || step.optional(CURTAIL).is_some_and(|on| on >= 0.5);
        let limit_w = step.optional(LIMIT).filter(|limit_w| *limit_w >= 0.0).or(self.limit_w);
        limit_w.filter(|_| called && step.optional(CONNECTED).is_none_or(|on| on >= 0.5))
    }

    /// Keeps the account and steers the battery. None outside a period.
    pub fn update(&self, period: &mut Option<Period>, step: &mut Step) -> Option<Account> {
        let Some(limit_w) = self.limit_w(step) else {
            *period = None;
            return None;
        };
        let clock_s = step.wall().map_or(step.now_s(), |wall| wall.unix_s);
        let window = self.window_s.map_or(0.0, |window_s| (clock_s / window_s).floor());
        period.take_if(|p| p.window != window || step.unwatched_s() > FORGET_AFTER_S);
        let elapsed_s = if period.is_some() { step.elapsed_s() } else { 0.0 };
        let period = period.get_or_insert_with(|| Period { window, ..Period::default() });
        let Some(grid) = step.sample(GRID) else {
            let remark = "the grid's power is absent, so loads stay as they are".to_owned();
            return Some(Account { excess: None, room_w: 0.0, credit_ws: 0.0, remark });
        };
        let (aim_w, import_w) = (self.aim * limit_w, grid.value.max(0.0));
        period.length_s += elapsed_s;
        period.imported_ws += import_w * elapsed_s;
        period.credit_ws += (aim_w - import_w) * elapsed_s;
        let allowed_w = (aim_w + period.credit_ws / HORIZON_S).max(0.0);
        let least_import_w = self.use_battery(period, step, grid, aim_w.min(allowed_w), elapsed_s);
        let average_w =
            if period.length_s > 0.0 { period.imported_ws / period.length_s } else { import_w };
        step.output(AVERAGE, average_w);
        Some(Account {
            excess: Some(Sample { value: least_import_w - allowed_w, ..grid }),
            room_w: aim_w - least_import_w,
            credit_ws: period.credit_ws,
            remark: format!("import averages {} W of {} W", average_w as i64, limit_w as i64),
        })
    }

    /// Asks it to hold the import at `aim_w`. Gives the import if it did all that it can.
    fn use_battery(
        &self,
        period: &mut Period,
        step: &mut Step,
        grid: Sample,
        aim_w: f64,
        elapsed_s: f64,
    ) -> f64 {
        let Some((rated_w, given_w)) = self.battery_w.zip(step.optional(BATTERY_POWER)) else {
            return grid.value;
        };
        // A slow meter's reading is paired with the battery's power of its own time.
        let kept = period.demand.filter(|(_, sampled_s)| *sampled_s == grid.sampled_s);
        let (demand_w, _) =
            *period.demand.insert(kept.unwrap_or((grid.value + given_w, grid.sampled_s)));
        let short = given_w < period.asked_w - SHORT_SHARE * rated_w;
        period.short_s = if short { period.short_s + elapsed_s } else { 0.0 };
        period.proven_w = match period.short_s >= self.patience_s {
            true => Some(given_w),
            false => period.proven_w.map(|proven_w| proven_w.max(given_w)),
        };
        let stocked = step.optional(SOC).is_none_or(|soc| soc > self.reserve_soc);
        let most_w = if stocked { rated_w } else { 0.0 };
        period.asked_w = (demand_w - aim_w).min(most_w);
        step.request(BATTERY, Request::min(period.asked_w));
        demand_w - period.proven_w.map_or(most_w, |proven_w| proven_w.min(most_w.max(given_w)))
    }
}
