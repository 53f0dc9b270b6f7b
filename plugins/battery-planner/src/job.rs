//! The question that goes to the job, and the plan that comes back.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Series, Slot};

use crate::model::{Interval, Model};
use crate::polyline::Polyline;
use crate::solver::{best_move, outlooks};

/// A plan is followed for this many intervals, if no newer one comes.
const INTERVALS_FOLLOWED: usize = 4;
const MOST_INTERVALS: usize = 600;
/// Prices that change faster than this are averaged.
const SHORTEST_S: f64 = 60.0;
/// The penalty is this many times the highest price.
const PENALTY_FACTOR: f64 = 100.0;

/// What is known of the time ahead. A series that is not bound is `None`, and counts as zero.
pub struct Ahead {
    pub import_price: Series,
    pub export_price: Option<Series>,
    pub load: Series,
    pub planned_loads: Vec<Series>,
    pub pv: Option<Series>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    pub model: Model,
    pub start_unix_s: f64,
    pub stored_kwh: f64,
    pub intervals: Vec<Interval>,
    pub final_value_per_kwh: Option<f64>,
    /// How much of what is left at the end has a use.
    pub needed_kwh: f64,
}

/// What a step needs of a plan.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Guide {
    pub model: Model,
    pub start_unix_s: f64,
    /// The first intervals: each one's end, and the outlook then.
    pub outlooks: Vec<(f64, Polyline)>,
    /// Over the whole plan, against a battery at rest, after wear.
    pub saving: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub guide: Guide,
    /// For each interval: its end, battery and grid power in kW, and the kWh stored at its end.
    pub rows: Vec<[f64; 4]>,
}

/// The mean over an interval, in which a gap counts as zero.
fn mean_or_zero(series: &Series, start: f64, end: f64) -> f64 {
    let inside = series.after(start).iter().take_while(|slot| slot.start < end);
    let area = |slot: &Slot| slot.value * (slot.end.min(end) - slot.start.max(start));
    inside.map(area).sum::<f64>() / (end - start)
}

impl Ahead {
    /// Cuts the time from `start` at every change of price, and at least every `resolution_s`.
    /// It stops where a price or the load is no longer known.
    pub fn intervals(&self, mut start: f64, horizon_s: f64, resolution_s: f64) -> Vec<Interval> {
        let (last, mut intervals) = (start + horizon_s, Vec::new());
        while start < last && intervals.len() < MOST_INTERVALS {
            let prices =
                [Some(&self.import_price), self.export_price.as_ref()].into_iter().flatten();
            let change = |series: &Series| {
                let mut slots = series.after(start).iter().take(SHORTEST_S as usize);
                let long = slots.find(|slot| slot.end - slot.start.min(start) >= SHORTEST_S);
                long.map_or(start + SHORTEST_S, |slot| slot.end)
            };
            let end = prices
                .map(change)
                .fold(((start / resolution_s).floor() + 1.0) * resolution_s, f64::min);
            let Some(interval) = self.interval(start, end) else { break };
            intervals.push(interval);
            start = end;
        }
        intervals
    }

    /// The most that the load is ahead of the PV, summed from `start` up to `last`.
    pub fn shortfall_kwh(&self, start: f64, last: f64) -> f64 {
        if last <= start {
            return 0.0;
        }
        let (mut sum_kwh, mut most_kwh) = (0.0, 0.0_f64);
        for slot in self.load.after(start).iter().take_while(|slot| slot.start < last) {
            let (start, end) = (slot.start.max(start), slot.end.min(last));
            let pv_w = self.pv.as_ref().map_or(0.0, |pv| mean_or_zero(pv, start, end));
            sum_kwh += (slot.value - pv_w) * (end - start) / 3.6e6;
            most_kwh = most_kwh.max(sum_kwh);
        }
        most_kwh
    }

    fn interval(&self, start: f64, end: f64) -> Option<Interval> {
        let planned = self.planned_loads.iter().map(|series| mean_or_zero(series, start, end));
        Some(Interval {
            hours: (end - start) / 3600.0,
            load_kw: (self.load.mean(start, end)? + planned.sum::<f64>()) / 1e3,
            // Forecast services leave the night out.
            pv_kw: self.pv.as_ref().map_or(0.0, |pv| mean_or_zero(pv, start, end).max(0.0)) / 1e3,
            import_price: self.import_price.mean(start, end)?,
            export_price: self.export_price.as_ref().map_or(Some(0.0), |p| p.mean(start, end))?,
        })
    }
}

impl sitewatt_sdk::Job for Job {
    type Done = Plan;

    fn run(self) -> Result<Plan, String> {
        self.solve()
    }
}

impl Job {
    pub fn solve(&self) -> Result<Plan, String> {
        let numbers = self.intervals.iter().flat_map(|&interval| <[f64; 5]>::from(interval));
        if self.intervals.is_empty() || !numbers.into_iter().all(|x| x.abs() < 1e9) {
            return Err("a price or a forecast is beyond all reason".to_owned());
        }
        let prices = self.intervals.iter().flat_map(|it| [it.import_price, it.export_price]);
        let final_value = self.final_value_per_kwh.unwrap_or_else(|| self.cheapest_refill());
        let highest =
            prices.chain([self.model.wear_per_kwh, final_value]).fold(1e-3, |a, b| b.abs().max(a));
        let model = Model { penalty_per_kwh: PENALTY_FACTOR * highest, ..self.model };
        let outlooks = outlooks(&model, &self.intervals, self.needed_kwh, final_value);
        let (mut kwh, mut end, mut saving, mut rows) =
            (self.stored_kwh, self.start_unix_s, 0.0, Vec::new());
        for (interval, after) in self.intervals.iter().zip(&outlooks) {
            let chosen = best_move(&model, interval, kwh, after);
            let wear = model.wear_per_kwh * chosen.battery_kw.max(0.0);
            let at_rest = interval.bill(model.settle(interval, 0.0).1);
            saving += interval.hours * (at_rest - interval.bill(chosen.grid_kw) - wear);
            kwh += model.stored_kwh(chosen.battery_kw, interval.hours);
            end = ((end + 3600.0 * interval.hours) * 1e3).round() / 1e3;
            rows.push([end, chosen.battery_kw, chosen.grid_kw, kwh]);
        }
        let outlooks =
            rows.iter().map(|row| row[0]).zip(outlooks).take(INTERVALS_FOLLOWED).collect();
        Ok(Plan { guide: Guide { model, start_unix_s: self.start_unix_s, outlooks, saving }, rows })
    }

    /// Energy for the time after the last price is worth what it costs at the cheapest time in
    /// sight. So the plan does not dump it, and does not buy it dear.
    fn cheapest_refill(&self) -> f64 {
        let price =
            |it: &Interval| if it.pv_kw > it.load_kw { it.export_price } else { it.import_price };
        self.intervals.iter().map(price).fold(f64::INFINITY, f64::min).max(0.0)
    }
}

impl Plan {
    /// One column of the rows, as a series.
    pub fn series(&self, value: impl Fn(&[f64; 4]) -> f64) -> Vec<Slot> {
        let starts =
            [self.guide.start_unix_s].into_iter().chain(self.rows.iter().map(|row| row[0]));
        let slots = starts.zip(&self.rows).map(|(start, row)| Slot {
            start,
            end: row[0],
            value: value(row),
        });
        slots.filter(|slot| slot.end > slot.start).collect()
    }
}
