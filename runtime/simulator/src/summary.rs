//! What a run adds up to: energies, cost, curtailment, ramps and frequency extremes.

mod battery;
mod charging;
mod outage;
mod text;

use std::collections::VecDeque;

use battery::BatteryOutcome;
pub use battery::Economics;
pub use charging::Charging;
use outage::Outage;
use serde::Serialize;

use crate::input::TimeForm;
use crate::models::{Flows, Step};
use crate::time::{Micros, SECOND, seconds};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub site: String,
    pub start: String,
    pub end: String,
    pub duration_s: f64,
    pub cycles: u64,
    pub energy_kwh: Energies,
    pub cost: Cost,
    pub battery: Option<BatteryOutcome>,
    pub outage: Option<Outage>,
    /// In per cent of the available PV energy.
    pub curtailed_percent: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charging: Option<Charging>,
    pub pv_ramps: Ramps,
    pub grid_ramps: Ramps,
    pub peak_import_w: f64,
    pub peak_export_w: f64,
    pub lowest_frequency: Option<Extreme>,
    pub highest_frequency: Option<Extreme>,
    pub plugins: Vec<PluginOutcome>,
    /// The first times that a device tripped or had a problem, or a plugin failed, lacked an
    /// input, or had an alarm or an event.
    pub events: Vec<String>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Energies {
    pub pv_available: f64,
    pub pv: f64,
    pub curtailed: f64,
    pub load: f64,
    pub import: f64,
    pub export: f64,
    pub battery_charge: f64,
    pub battery_discharge: f64,
    pub genset: f64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Cost {
    pub import: f64,
    pub export_revenue: f64,
    pub net: f64,
    /// Energy that crossed the meter while its price was absent, and is not in the cost.
    pub unpriced_kwh: f64,
}

/// The largest changes over one second, or over one step where steps are longer.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Ramps {
    pub max_rise_w_per_s: f64,
    pub max_fall_w_per_s: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Extreme {
    pub hz: f64,
    pub time: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct PluginOutcome {
    pub name: String,
    pub steps: u64,
    pub failures: u64,
    pub last_failure: Option<String>,
    /// The input that it still lacked at the end.
    pub waiting: Option<String>,
}

impl Ramps {
    fn add(&mut self, rate: f64) {
        self.max_rise_w_per_s = self.max_rise_w_per_s.max(rate);
        self.max_fall_w_per_s = self.max_fall_w_per_s.max(0.0 - rate);
    }
}

/// Builds a [`Summary`] step by step.
#[derive(Default)]
pub(crate) struct SummaryBuilder {
    summary: Summary,
    capacity_wh: f64,
    economics: Economics,
    cost_with_no_battery: f64,
    /// The flows of the last second, and of one step before it.
    recent: VecDeque<(Micros, Flows)>,
    lowest: Option<(f64, Micros)>,
    highest: Option<(f64, Micros)>,
}

impl SummaryBuilder {
    pub fn new(capacity_wh: f64, economics: Economics) -> Self {
        Self { capacity_wh, economics, ..Self::default() }
    }

    pub fn add(&mut self, step: &Step, flows: &Flows) {
        let (import, export) = (flows.grid().max(0.0), (0.0 - flows.grid()).max(0.0));
        let kwh = step.length_s / 3.6e6;
        let Summary { energy_kwh: energy, cost, peak_import_w, peak_export_w, .. } =
            &mut self.summary;
        energy.pv_available += flows.pv_available * kwh;
        energy.pv += flows.pv * kwh;
        energy.curtailed += (flows.pv_available - flows.pv) * kwh;
        energy.genset += flows.genset * kwh;
        energy.load += flows.load * kwh;
        energy.import += import * kwh;
        energy.export += export * kwh;
        energy.battery_charge += (0.0 - flows.battery).max(0.0) * kwh;
        energy.battery_discharge += flows.battery.max(0.0) * kwh;
        for (power, price, total) in [
            (import, step.conditions.import_price, &mut cost.import),
            (export, step.conditions.export_price, &mut cost.export_revenue),
        ] {
            match price {
                Some(price) => *total += power * kwh * price,
                None => cost.unpriced_kwh += power * kwh,
            }
        }
        *peak_import_w = peak_import_w.max(import);
        *peak_export_w = peak_export_w.max(export);
        self.add_ramps(step.time, flows);
        if step.supply.connected {
            let no_battery_w = flows.grid() + flows.battery + flows.pv - flows.pv_available;
            let now = &step.conditions;
            let price = if no_battery_w > 0.0 { now.import_price } else { now.export_price };
            self.cost_with_no_battery += no_battery_w * kwh * price.unwrap_or(0.0);
        } else {
            self.summary.outage.get_or_insert_default().add(step);
        }

        let hz = step.supply.frequency;
        if step.supply.energised && self.lowest.is_none_or(|(lowest, _)| hz < lowest) {
            self.lowest = Some((hz, step.time));
        }
        if step.supply.energised && self.highest.is_none_or(|(highest, _)| hz > highest) {
            self.highest = Some((hz, step.time));
        }
    }

    fn add_ramps(&mut self, time: Micros, flows: &Flows) {
        while self.recent.get(1).is_some_and(|(then, _)| time - then >= SECOND) {
            self.recent.pop_front();
        }
        if let Some((then, before)) = self.recent.front().filter(|(then, _)| time - then >= SECOND)
        {
            let span_s = seconds(time - then);
            self.summary.pv_ramps.add((flows.pv - before.pv) / span_s);
            self.summary.grid_ramps.add((flows.grid() - before.grid()) / span_s);
        }
        self.recent.push_back((time, *flows));
    }

    pub fn finish(self, form: &TimeForm, start: Micros, end: Micros) -> Summary {
        let extreme = |(hz, time)| Extreme { hz, time: form.show(time) };
        let mut summary = Summary {
            start: form.show(start),
            end: form.show(end),
            duration_s: seconds(end - start),
            lowest_frequency: self.lowest.map(extreme),
            highest_frequency: self.highest.map(extreme),
            ..self.summary
        };
        let Energies { pv_available, curtailed, .. } = summary.energy_kwh;
        summary.curtailed_percent = (pv_available > 0.0).then(|| 100.0 * curtailed / pv_available);
        summary.cost.net = summary.cost.import - summary.cost.export_revenue;
        let saving = self.cost_with_no_battery - summary.cost.net;
        summary.battery = (self.capacity_wh > 0.0).then(|| BatteryOutcome {
            cycles: 1000.0 * summary.energy_kwh.battery_discharge / self.capacity_wh,
            cost_with_no_battery: self.cost_with_no_battery,
            saving,
            appraisal: self.economics.appraise(saving, summary.duration_s),
        });
        summary
    }
}
