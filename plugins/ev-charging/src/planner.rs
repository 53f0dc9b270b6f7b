//! Asks for a plan when what it rests on has changed, and takes the answer in.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Level, Step, log};

use crate::charger::Charger;
use crate::config::Mode;
use crate::outlook::{self, HORIZON_S, Limits, QUARTER_S};
use crate::plan::{Feed, Plan, Problem, Task};
use crate::ports::{AIR, EXPORT_PRICE, IMPORT_PRICE, PLAN, SCHEDULE};
use crate::session::{Need, Session};

const USUAL_AIR_C: f64 = 25.0;
/// A power has changed when it has moved by about this much.
const POWER_GRAIN_W: f64 = 500.0;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Planner {
    /// What the last job rested on, in round numbers.
    premises: Vec<f64>,
    awaited: bool,
    pub failed: bool,
}

impl Planner {
    /// Says whether an answer came.
    pub fn receive(
        &mut self,
        chargers: &[Charger],
        sessions: &mut [Session],
        step: &mut Step,
    ) -> bool {
        let Some(plan) = step.take_done::<Problem>() else { return false };
        let failed_before = std::mem::replace(&mut self.failed, plan.is_err());
        self.awaited = false;
        if let (Err(why), false) = (&plan, failed_before) {
            log(Level::Warning, &format!("planning failed, so cars charge at once: {why}"));
        }
        publish(plan.ok(), chargers, sessions, step);
        true
    }

    pub fn ask(
        &mut self,
        chargers: &[Charger],
        sessions: &mut [Session],
        needs: &[Option<Need>],
        limits: &Limits,
        step: &mut Step,
    ) {
        let Some(now) = step.wall().map(|wall| wall.unix_s).filter(|_| !step.job_running()) else {
            return;
        };
        let mut premises =
            vec![(now / QUARTER_S).floor(), (limits.total_w / POWER_GRAIN_W).round()];
        let mut cars = Vec::new();
        for (i, need) in needs.iter().enumerate() {
            let Some(need) = need else { continue };
            let Some(task) = task(&chargers[i], &sessions[i], need, now) else { continue };
            let ready = need.departure_unix_s.unwrap_or(0.0) - chargers[i].ready_before_s;
            premises.extend([
                i as f64,
                need.goal,
                (ready / 60.0).round(),
                need.soc.is_some().into(),
            ]);
            premises.extend([task.least_w, task.most_w].map(|w| (w / POWER_GRAIN_W).round()));
            premises.extend([task.ready_unix_s.is_some(), task.feed.is_some()].map(f64::from));
            cars.push(task);
        }
        let deadlines: Vec<_> = cars.iter().filter_map(|car| car.ready_unix_s).collect();
        if deadlines.is_empty() {
            if !std::mem::take(self).premises.is_empty() {
                publish(None, chargers, sessions, step);
            }
            return;
        }
        premises.extend([IMPORT_PRICE, EXPORT_PRICE].map(|port| {
            let prices = step.series(port);
            let ahead = prices.after(now).iter().take(300).zip(1..);
            ahead.map(|(slot, place)| slot.value * f64::from(place).sqrt()).sum::<f64>()
        }));
        // A job that is awaited but not running was lost in a swap or a restart.
        if premises != self.premises || self.awaited {
            let periods = outlook::periods(step, now, &deadlines, limits);
            let air_c = step.optional(AIR).map_or(USUAL_AIR_C, |air| air.clamp(-40.0, 60.0));
            self.awaited = step.start(&Problem { periods, air_c, cars });
            self.premises = premises;
        }
    }
}

fn publish(plan: Option<Plan>, chargers: &[Charger], sessions: &mut [Session], step: &mut Step) {
    let Plan { total, mut cars } = plan.unwrap_or(Plan { total: Vec::new(), cars: Vec::new() });
    step.output_series(PLAN, total);
    for (i, (charger, session)) in chargers.iter().zip(sessions).enumerate() {
        let place = cars.iter().position(|(name, _)| *name == charger.name);
        session.schedule = place.map(|place| cars.swap_remove(place).1);
        let slots = session.schedule.iter().flat_map(|schedule| schedule.slots.iter().copied());
        step.output_series(SCHEDULE.item(i), slots);
    }
}

fn task(charger: &Charger, session: &Session, need: &Need, now: f64) -> Option<Task> {
    let battery = charger.battery;
    let optimal = charger.mode == Mode::Optimal;
    let feed = need.soc.filter(|_| optimal && charger.discharge_w > 0.0).map(|soc| Feed {
        most_w: charger.discharge_w,
        spare_wh: (soc - charger.min_soc).max(0.0) / 100.0 * battery.capacity_wh,
        arrival_depth: (charger.target_soc - need.arrival_soc.unwrap_or(soc)) / 100.0,
    });
    let ready = need.departure_unix_s.filter(|_| optimal).map(|due| due - charger.ready_before_s);
    let wants = charger.mode != Mode::Solar && (need.wh > 0.0 || feed.is_some());
    let (least_w, most_w) = session.accepted_power.range_w(charger);
    (wants && !session.accepted_power.refuses()).then(|| Task {
        charger: charger.name.clone(),
        // Once that time has passed the car charges flat out.
        ready_unix_s: ready.filter(|&ready| ready > now).map(|ready| ready.min(now + HORIZON_S)),
        need_wh: need.wh,
        least_w,
        most_w,
        battery,
        feed,
    })
}
