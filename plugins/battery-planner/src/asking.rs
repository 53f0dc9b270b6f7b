//! When a plan is due, and what it is made from.

use sitewatt_sdk::Step;

use crate::job::{Ahead, Job};
use crate::model::Model;
use crate::ports::*;
use crate::{Planner, State};

/// Inputs that never stand still cause a plan no more often than this.
const BETWEEN_PLANS_S: f64 = 10.0;

impl Planner {
    pub fn ask_if_due(
        &self,
        state: &mut State,
        step: &mut Step,
        now: f64,
        stored_kwh: f64,
        stale: bool,
    ) {
        let planned = step.items(PLANNED_LOADS);
        let series = [IMPORT_PRICE, EXPORT_PRICE, LOAD_FORECAST, PV_FORECAST]
            .into_iter()
            .chain(planned.clone());
        let inputs: Vec<_> = (series.map(|port| step.sample(port).map(|sample| sample.sampled_s)))
            .chain([IMPORT_LIMIT, RESERVE_SOC].map(|port| step.optional(port)))
            .collect();
        let due = state.asked.as_ref().is_none_or(|(asked_s, asked)| {
            step.now_s() - asked_s >= BETWEEN_PLANS_S && (stale || *asked != inputs)
        });
        if !due || step.job_running() {
            return;
        }
        state.asked = Some((step.now_s(), inputs));
        let ahead = Ahead {
            import_price: step.series(IMPORT_PRICE),
            export_price: self.has_export_price.then(|| step.series(EXPORT_PRICE)),
            load: step.series(LOAD_FORECAST),
            planned_loads: planned.map(|port| step.series(port)).collect(),
            pv: self.has_pv_forecast.then(|| step.series(PV_FORECAST)),
        };
        let intervals = ahead.intervals(now, self.config.horizon.0, self.config.resolution.0);
        if intervals.is_empty() {
            return self.adopt(state, step, Err("prices or the load forecast run out".to_owned()));
        }
        let (model, final_value_per_kwh) = (self.model_now(step), self.config.final_value_per_kwh);
        let end = now + 3600.0 * intervals.iter().map(|interval| interval.hours).sum::<f64>();
        let needed_kwh = match final_value_per_kwh {
            Some(_) => model.full_kwh,
            None => ahead.shortfall_kwh(end, now + self.config.horizon.0) / model.efficiency,
        };
        step.start(&Job {
            needed_kwh,
            model,
            start_unix_s: now,
            stored_kwh,
            intervals,
            final_value_per_kwh,
        });
    }

    /// The model with what other plugins and the utility say at present.
    fn model_now(&self, step: &Step) -> Model {
        let Model { empty_kwh, full_kwh, import_limit_kw, .. } = self.model;
        let reserve_kwh = step.optional(RESERVE_SOC).unwrap_or(0.0) * self.kwh_per_percent;
        let signal_kw = step.optional(IMPORT_LIMIT).map(|watts| watts.max(0.0) / 1e3);
        let wear = self.config.wear_cost_per_kwh.or(step.optional(AGEING_COST));
        Model {
            empty_kwh: reserve_kwh.min(full_kwh - self.kwh_per_percent).max(empty_kwh),
            import_limit_kw: [import_limit_kw, signal_kw].into_iter().flatten().reduce(f64::min),
            wear_per_kwh: wear.unwrap_or(0.0).clamp(0.0, 1e6),
            ..self.model
        }
    }
}
