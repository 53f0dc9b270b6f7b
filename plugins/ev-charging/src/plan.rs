//! The job: a schedule for each car, within the limit that they share.
//!
//! It begins by charging all cars as early as it can, the least laxity first, which shows who can
//! be ready at all. Then each car in turn moves to its own optimum in the room that the others
//! leave ([`cheapest`]). So a car that could be ready stays so, and the cost only falls.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::Slot;

use crate::optimum::cheapest;
use crate::wear::Battery;

/// In the second, cars move into what later ones left in the first.
const SWEEPS: usize = 2;
/// The comparisons that one plan may take: well within a job's default fuel.
const EFFORT: f64 = 8e6;
/// For all cars' own schedules together, which a step has to decode within its fuel.
const MOST_SLOTS: usize = 512;

#[derive(Serialize, Deserialize)]
pub struct Problem {
    pub periods: Vec<Period>,
    pub air_c: f64,
    pub cars: Vec<Task>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Period {
    pub start: f64,
    pub end: f64,
    pub import_price: f64,
    pub export_price: f64,
    /// Whether the prices are published, and not guessed.
    pub priced: bool,
    /// The site's load less its PV.
    pub net_w: f64,
    pub limit_w: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    pub charger: String,
    /// None for a car that charges at once, and only takes up room.
    pub ready_unix_s: Option<f64>,
    pub need_wh: f64,
    pub least_w: f64,
    pub most_w: f64,
    pub battery: Battery,
    pub feed: Option<Feed>,
}

/// For vehicle-to-grid.
#[derive(Serialize, Deserialize)]
pub struct Feed {
    pub most_w: f64,
    /// What the battery holds above its least charge.
    pub spare_wh: f64,
    /// How far below the target the car arrived, as a share of its capacity.
    pub arrival_depth: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Schedule {
    pub slots: Vec<Slot>,
    /// What is missing at the time when it should be ready.
    pub shortfall_wh: f64,
    /// The export price below which a surplus now is cheaper than the dearest planned energy.
    pub worth: Option<f64>,
}

impl Schedule {
    pub fn watts_at(&self, unix_s: f64) -> f64 {
        let covers = |slot: &&Slot| slot.start <= unix_s && unix_s < slot.end;
        self.slots.iter().find(covers).map_or(0.0, |slot| slot.value)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub total: Vec<Slot>,
    pub cars: Vec<(String, Schedule)>,
}

impl Period {
    pub fn hours(&self) -> f64 {
        (self.end - self.start) / 3600.0
    }

    /// What drawing `watts` adds to the bill. A surplus costs only what its export would earn.
    pub fn cost(&self, watts: f64) -> f64 {
        let rate = |w: f64| w * if w > 0.0 { self.import_price } else { self.export_price };
        (rate(self.net_w + watts) - rate(self.net_w)) * self.hours() / 1000.0
    }
}

impl sitewatt_sdk::Job for Problem {
    type Done = Plan;

    fn run(self) -> Result<Plan, String> {
        Ok(self.solve())
    }
}

impl Problem {
    pub fn solve(&self) -> Plan {
        let (mut watts, mut lacking_wh) = self.earliest();
        let sweeps = SWEEPS.min(self.cars.len());
        let effort = EFFORT / (sweeps * self.cars.len()) as f64;
        for _ in 0..sweeps {
            for (i, car) in self.cars.iter().enumerate() {
                let Some(ready) = car.ready_unix_s else { continue };
                let room = self.left_by_others(&watts, i);
                let until_ready = &room[..room.partition_point(|period| period.end <= ready)];
                if let Some(mut best) = cheapest(car, until_ready, self.air_c, effort) {
                    best.resize(self.periods.len(), 0.0);
                    (watts[i], lacking_wh[i]) = (best, 0.0);
                }
            }
        }
        let schedule = |(i, car): (usize, &Task)| {
            let mut slots = self.slots(|k| watts[i][k]);
            slots.truncate(MOST_SLOTS / self.cars.len());
            let shortfall_wh = car.ready_unix_s.map_or(0.0, |_| lacking_wh[i].max(0.0));
            let worth = worth(car, &self.left_by_others(&watts, i), &watts[i]);
            (car.charger.clone(), Schedule { slots, shortfall_wh, worth })
        };
        Plan {
            total: self.slots(|k| watts.iter().map(|car| car[k]).sum()),
            cars: self.cars.iter().enumerate().map(schedule).collect(),
        }
    }

    /// Each car's power in each period, and what it then lacks.
    fn earliest(&self) -> (Vec<Vec<f64>>, Vec<f64>) {
        let mut watts = vec![vec![0.0; self.periods.len()]; self.cars.len()];
        let mut need_wh: Vec<_> = self.cars.iter().map(|car| car.need_wh).collect();
        let mut order: Vec<_> = (0..self.cars.len()).collect();
        for (k, period) in self.periods.iter().enumerate() {
            let latest_start = |i: usize| {
                let Task { ready_unix_s, most_w, .. } = self.cars[i];
                ready_unix_s.map_or(f64::MIN, |ready| ready - 3600.0 * need_wh[i] / most_w)
            };
            order.sort_by(|&a, &b| latest_start(a).total_cmp(&latest_start(b)));
            let mut left_w = period.limit_w;
            for &i in &order {
                let car = &self.cars[i];
                let present = car.ready_unix_s.is_none_or(|ready| period.end <= ready);
                if present && need_wh[i] > 0.0 && left_w >= car.least_w {
                    // A watt more, so that rounding leaves no crumb for the next period.
                    let finishing_w = need_wh[i] / period.hours() + 1.0;
                    watts[i][k] = finishing_w.max(car.least_w).min(car.most_w).min(left_w);
                    left_w -= watts[i][k];
                    need_wh[i] -= watts[i][k] * period.hours();
                }
            }
        }
        (watts, need_wh)
    }

    /// The periods as one car finds them. Another car's discharge makes no room: it may stop.
    fn left_by_others(&self, watts: &[Vec<f64>], car: usize) -> Vec<Period> {
        let mut periods = self.periods.clone();
        for (_, other) in watts.iter().enumerate().filter(|&(i, _)| i != car) {
            for (period, watts) in periods.iter_mut().zip(other) {
                period.net_w += watts;
                period.limit_w -= watts.abs();
            }
        }
        periods
    }

    /// Neighbours of equal power are joined.
    fn slots(&self, watts_in: impl Fn(usize) -> f64) -> Vec<Slot> {
        let mut slots: Vec<Slot> = Vec::new();
        for (k, &Period { start, end, .. }) in self.periods.iter().enumerate() {
            match slots.last_mut() {
                Some(last) if last.value == watts_in(k) => last.end = end,
                _ => slots.push(Slot { start, end, value: watts_in(k) }),
            }
        }
        slots
    }
}

/// Energy taken now is held for longer than the planned energy that it replaces.
fn worth(car: &Task, periods: &[Period], watts: &[f64]) -> Option<f64> {
    let now = periods.first()?.start;
    let price_now = |(period, &watts): (&Period, &f64)| {
        let earlier_h = (period.start - now) / 3600.0;
        let per_wh = period.cost(watts) / (watts * period.hours());
        1000.0 * (per_wh - car.battery.holding_cost_per_wh_h() * earlier_h)
    };
    periods.iter().zip(watts).filter(|(_, watts)| **watts > 0.0).map(price_now).reduce(f64::max)
}
