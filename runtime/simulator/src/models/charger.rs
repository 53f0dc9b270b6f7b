//! A charger, and the cars that come to it. Left to itself it gives all that the car takes.

use sitewatt_control::{DeviceSpec, Problem, Setpoint};

use super::{Flows, Model, Response, Step, required};
use crate::cars::{Car, Session};
use crate::input::{Input, InputError, Key, Track};
use crate::summary::Charging;
use crate::time::{Micros, seconds};

/// The share of its power that a car still takes just before it is full.
const TAPERED_SHARE: f64 = 0.2;
/// A request is met when this share of it was delivered.
const MET_SHARE: f64 = 0.999;

pub struct Charger {
    rated_w: f64,
    floor_w: f64,
    discharge_w: f64,
    phases: f64,
    car: Car,
    /// In reverse order, so that the next one can be popped.
    coming: Vec<Session>,
    plugged_column: Option<Track>,
    stay: Option<Stay>,
    response: Response,
    power: f64,
    totals: Charging,
}

struct Stay {
    session: Session,
    /// False for a car that was there before the run.
    arrived_in_run: bool,
    /// None if all that is known of the car is what it asks for.
    soc: Option<f64>,
    capacity_wh: f64,
    delivered_wh: f64,
}

fn plugged_column(device: &DeviceSpec, input: &Input) -> Option<Track> {
    input.track(&Key::Channel(format!("{}.plugged", device.name)))
}

impl Charger {
    pub fn new(
        device: &DeviceSpec,
        car: Car,
        mut sessions: Vec<Session>,
        volts: f64,
        response: Response,
        input: &Input,
    ) -> Result<Self, Problem> {
        let number = |key| device.nameplate.number(key);
        let rated_w = required(device, "rated_power_w")?;
        sessions.reverse();
        Ok(Self {
            rated_w,
            floor_w: device.nameplate.charger_floor_w(volts),
            phases: device.nameplate.charger_phases(volts),
            discharge_w: number("max_discharge_power_w").unwrap_or(0.0),
            car,
            coming: sessions,
            plugged_column: plugged_column(device, input),
            stay: None,
            response,
            power: 0.0,
            totals: Charging::default(),
        })
    }

    pub fn expects_cars(&self) -> bool {
        !self.coming.is_empty() || self.plugged_column.is_some()
    }

    fn come_and_go(&mut self, step: &Step) -> Result<(), InputError> {
        let time = step.time;
        if let Some(column) = &mut self.plugged_column {
            let (plugged, leave) = (column.at(time)?.is_some_and(|on| on >= 0.5), Micros::MAX);
            let (stated_leave, soc, requested_wh, capacity_wh) = (leave, None, None, None);
            let new = Session { arrive: time, leave, stated_leave, soc, requested_wh, capacity_wh };
            self.coming = Vec::from_iter((plugged && self.stay.is_none()).then_some(new));
            self.stay.iter_mut().filter(|_| !plugged).for_each(|stay| stay.session.leave = time);
        }
        if let Some(stay) = self.stay.take_if(|stay| stay.session.leave <= time) {
            self.add_to_totals(&stay);
        } else if self.stay.is_none()
            && let Some(session) = self.coming.pop_if(|next| next.arrive <= time)
        {
            self.stay = Some(Stay {
                session,
                arrived_in_run: step.elapsed_s > 0.0 || session.arrive == time,
                soc: session.soc.or(session.requested_wh.is_none().then_some(self.car.soc)),
                capacity_wh: session.capacity_wh.unwrap_or(self.car.capacity_wh),
                delivered_wh: 0.0,
            });
        }
        Ok(())
    }

    fn add_to_totals(&mut self, stay: &Stay) {
        let most_w = (self.usable() * self.rated_w).min(self.car.max_power_w);
        let (totals, session) = (&mut self.totals, &stay.session);
        totals.sessions += 1;
        totals.lowest_leaving_soc =
            [totals.lowest_leaving_soc, stay.soc].into_iter().flatten().reduce(f64::min);
        let Some(requested_wh) = session.requested_wh.filter(|_| stay.arrived_in_run) else {
            return;
        };
        let hours = seconds(session.stated_leave - session.arrive) / 3600.0;
        let feasible = session.leave >= session.stated_leave && requested_wh <= most_w * hours;
        let met = stay.delivered_wh >= MET_SHARE * requested_wh;
        totals.requests += 1;
        totals.met += u32::from(met);
        totals.feasible += u32::from(feasible);
        totals.feasible_met += u32::from(feasible && met);
    }

    /// The share of the charger's phases, and so of each offer, that the car can use.
    fn usable(&self) -> f64 {
        (self.car.phases / self.phases).min(1.0)
    }

    /// What the car can give and take for the length of this step.
    fn range_w(&self, stay: &Stay, step: &Step) -> (f64, f64) {
        let (car, per_hour) = (&self.car, 3600.0 / step.length_s);
        let most_w = (self.usable() * self.rated_w).min(car.max_power_w);
        let wanted_wh =
            stay.session.requested_wh.map_or(f64::INFINITY, |wh| wh - stay.delivered_wh);
        let Some(soc) = stay.soc else { return (0.0, most_w.min(wanted_wh.max(0.0) * per_hour)) };
        let taper = (soc - car.taper_from_soc).max(0.0) / (100.0 - car.taper_from_soc).max(1e-6);
        let room_wh = ((100.0 - soc) / 100.0 * stay.capacity_wh / car.efficiency).min(wanted_wh);
        let stock_wh = soc / 100.0 * stay.capacity_wh * car.efficiency;
        (
            0.0 - self.discharge_w.min(car.max_power_w).min(stock_wh.max(0.0) * per_hour),
            (most_w * (1.0 - (1.0 - TAPERED_SHARE) * taper.min(1.0)))
                .min(room_wh.max(0.0) * per_hour),
        )
    }
}

impl Model for Charger {
    fn quantities(&self) -> &'static [&'static str] {
        &[
            "power",
            "plugged",
            "soc",
            "session_energy",
            "departure",
            "requested_energy",
            "current_l1",
            "current_l2",
            "current_l3",
        ]
    }

    fn controls(&self) -> &'static [&'static str] {
        &["power_setpoint"]
    }

    fn step(
        &mut self,
        step: &Step,
        setpoints: &[Setpoint],
        flows: &mut Flows,
    ) -> Result<(), InputError> {
        if let Some(stay) = &mut self.stay {
            let wh = self.power * step.elapsed_s / 3600.0;
            let stored_wh =
                if wh > 0.0 { wh * self.car.efficiency } else { wh / self.car.efficiency };
            stay.delivered_wh += wh;
            stay.soc = stay.soc.map(|soc| soc + 100.0 * stored_wh / stay.capacity_wh);
        }
        self.come_and_go(step)?;
        let offer_w = setpoints[0].value().unwrap_or(self.rated_w);
        let offer_w = if offer_w.abs() >= self.floor_w { self.usable() * offer_w } else { 0.0 };
        let live = step.supply.energised;
        let range = self.stay.as_ref().filter(|_| live).map(|stay| self.range_w(stay, step));
        let (low, high) = range.unwrap_or_default();
        self.power = self.response.follow(offer_w, step, low, high);
        flows.load += self.power;

        let (kwh, now) = (self.power * step.length_s / 3.6e6, &step.conditions);
        let (total, price) = match kwh > 0.0 {
            true => (&mut self.totals.charged_kwh, now.import_price),
            false => (&mut self.totals.discharged_kwh, now.export_price),
        };
        *total += kwh.abs();
        self.totals.cost += kwh * price.unwrap_or(0.0);
        Ok(())
    }

    fn read(&self, step: &Step, _: &Flows, values: &mut [Option<f64>]) {
        let stay = self.stay.as_ref();
        let leave = stay.map(|stay| stay.session.stated_leave).filter(|&time| time < Micros::MAX);
        let used = self.car.phases.min(self.phases);
        let amps = |phase: f64| {
            (phase <= self.phases).then(|| f64::from(phase <= used) * step.amps(self.power / used))
        };
        values.copy_from_slice(&[
            Some(self.power),
            Some(f64::from(stay.is_some())),
            stay.and_then(|stay| stay.soc).filter(|_| self.car.reports_soc),
            Some(stay.map_or(0.0, |stay| stay.delivered_wh)),
            leave.map(seconds),
            stay.and_then(|stay| stay.session.requested_wh),
            amps(1.0),
            amps(2.0),
            amps(3.0),
        ]);
    }

    fn charging(&self) -> Option<Charging> {
        Some(self.totals)
    }
}
