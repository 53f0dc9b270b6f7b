//! A diesel set's speed and voltage (Blackstone 2021, chapter 3), per unit of its apparent rating.
//!
//! | Loop | Model | Equations |
//! |---|---|---|
//! | Speed | `2H dω/dt = torque - P`; a PID governor, an actuator, the engine's lag | 3.5 to 3.11 |
//! | Voltage | `V = ω (E - x'd Id)`; a PI regulator sets the field | 3.3, 3.22 |
//! | | `T'do dE/dt = field - E - (xd - x'd) Id` | |
//!
//! The gains and lags are his. He prints neither H nor the generator's constants. H = 0.8 s comes
//! nearest to his poles (3.15). T'do follows from 3.24 with the same natural frequency, and x'd
//! from his dip of 16 % at 9 kvar. xd, xq and the limits of fuel and field are usual values.

use std::time::Duration;

use sitewatt_config::Section;
use sitewatt_control::SiteSpec;

use super::{Grid, Stiff, Supply};
use crate::environment::Conditions;
use crate::models::Flows;

/// Blackstone's set has 16 kW and 20 kVA, beside 12 kW of PV.
pub const RATED_POWER_FACTOR: f64 = 0.8;
const SET_PER_PV: f64 = 16.0 / 12.0;
const ACTUATOR_S: f64 = 0.045;
const ENGINE_S: f64 = 0.0222;
const FIELD_S: f64 = 1.1;
const XD: f64 = 2.0;
const XD_TRANSIENT: f64 = 0.36;
const XQ: f64 = 1.0;
const HIGHEST_FIELD: f64 = 6.0;
/// Shares of the rated power. With no fuel, friction brakes the engine.
const NO_FUEL_TORQUE: f64 = -0.1;
const FULL_FUEL_TORQUE: f64 = 1.1;
const STEP_S: f64 = 0.001;
/// Rates below this, per second, are a steady state, which needs no more steps.
const AT_REST: f64 = 1e-9;

#[derive(Clone, Copy, Debug)]
pub struct Ratings {
    pub active_w: f64,
    pub apparent_va: f64,
}

/// A set's inertia, and the gains of its speed governor and its voltage regulator.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    inertia_s: f64,
    governor_kp: f64,
    governor_ki: f64,
    governor_kd: f64,
    regulator_kp: f64,
    regulator_ki: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            inertia_s: 0.8,
            governor_kp: 13.2,
            governor_ki: 65.0,
            governor_kd: 0.1,
            regulator_kp: 15.0,
            regulator_ki: 73.0,
        }
    }
}

impl Tuning {
    pub(crate) fn read(table: &mut Section) -> Self {
        let usual = Self::default();
        let inertia =
            table.duration("inertia", Duration::from_millis(100)..=Duration::from_secs(60));
        let mut gain = |key, most, usual| table.number(key, 0.0..=most).unwrap_or(usual);
        Self {
            inertia_s: inertia.map_or(usual.inertia_s, |given| given.as_secs_f64()),
            governor_kp: gain("governor_kp", 200.0, usual.governor_kp),
            governor_ki: gain("governor_ki", 1000.0, usual.governor_ki),
            governor_kd: gain("governor_kd", 2.0, usual.governor_kd),
            regulator_kp: gain("regulator_kp", 200.0, usual.regulator_kp),
            regulator_ki: gain("regulator_ki", 1000.0, usual.regulator_ki),
        }
    }
}

/// The share of the current that weakens the field.
fn direct_current(active: f64, reactive: f64) -> f64 {
    let (sin, cos) = (XQ * active).atan2((1.0 + XQ * reactive).max(0.1)).sin_cos();
    active * sin + reactive * cos
}

#[derive(Clone, Copy, Debug)]
pub struct Diesel {
    tuning: Tuning,
    rated_w: f64,
    rated_va: f64,
    pub speed: f64,
    pub voltage: f64,
    fuel_integral: f64,
    throttle: f64,
    torque: f64,
    field_integral: f64,
    flux: f64,
}

impl Diesel {
    /// A set that runs steadily at this load.
    pub fn new(tuning: Tuning, ratings: Ratings, watts: f64, vars: f64) -> Self {
        let Ratings { active_w: rated_w, apparent_va: rated_va } = ratings;
        let (active, current) =
            (watts / rated_va, direct_current(watts / rated_va, vars / rated_va));
        Self {
            tuning,
            rated_w,
            rated_va,
            speed: 1.0,
            voltage: 1.0,
            fuel_integral: active,
            throttle: active,
            torque: active,
            field_integral: 1.0 + XD * current,
            flux: 1.0 + XD_TRANSIENT * current,
        }
    }

    /// Carries a load for `seconds`, and gives the lowest and the highest speed on the way.
    pub fn carry(&mut self, watts: f64, vars: f64, seconds: f64) -> (f64, f64) {
        let active = watts / self.rated_va;
        let current = direct_current(active, vars / self.rated_va);
        let steps = (seconds / STEP_S).ceil();
        let (mut lowest, mut highest) = (self.speed, self.speed);
        for _ in 0..steps as u64 {
            let moving =
                self.govern(active, seconds / steps) + self.excite(current, seconds / steps);
            (lowest, highest) = (lowest.min(self.speed), highest.max(self.speed));
            if moving < AT_REST {
                break;
            }
        }
        (lowest, highest)
    }

    /// One step of the speed's loop. Gives how fast that still moves.
    fn govern(&mut self, active: f64, h: f64) -> f64 {
        let Tuning { governor_kp: kp, governor_ki: ki, governor_kd: kd, .. } = self.tuning;
        let share = self.rated_w / self.rated_va;
        let possible = |torque: f64| torque.clamp(NO_FUEL_TORQUE * share, FULL_FUEL_TORQUE * share);
        let acceleration = (self.torque - active) / (2.0 * self.tuning.inertia_s);
        self.speed = (self.speed + h * acceleration).clamp(0.5, 1.5);
        let error = 1.0 - self.speed;
        self.fuel_integral = possible(self.fuel_integral + h * ki * error);
        let order = possible(self.fuel_integral + kp * error - kd * acceleration);
        self.throttle += h * (order - self.throttle) / ACTUATOR_S;
        self.torque += h * (self.throttle - self.torque) / ENGINE_S;
        acceleration.abs() + (ki * error).abs() + (order - self.torque).abs()
    }

    /// One step of the voltage's loop. Gives how fast that still moves.
    fn excite(&mut self, current: f64, h: f64) -> f64 {
        let Tuning { regulator_kp: kp, regulator_ki: ki, .. } = self.tuning;
        self.voltage = (self.speed * (self.flux - XD_TRANSIENT * current)).max(0.0);
        let error = 1.0 - self.voltage;
        self.field_integral = (self.field_integral + h * ki * error).clamp(0.0, HIGHEST_FIELD);
        let field = (self.field_integral + kp * error).clamp(0.0, HIGHEST_FIELD);
        let rate = (field - self.flux - (XD - XD_TRANSIENT) * current) / FIELD_S;
        self.flux += h * rate;
        rate.abs() + (ki * error).abs()
    }
}

/// `[simulation.system]` for a set that is no device of the site.
#[derive(Clone, Copy, Debug)]
pub struct DieselSettings {
    tuning: Tuning,
    base_power_w: Option<f64>,
    initial_load: f64,
    settle: Option<Duration>,
}

impl DieselSettings {
    pub(crate) fn read(mut table: Section) -> Self {
        let diesel = Self {
            tuning: Tuning::read(&mut table),
            base_power_w: table.number("base_power_w", 1.0..=1e13),
            initial_load: table.number("initial_load", 0.0..=1.0).unwrap_or(0.5),
            settle: table.duration("settle", Duration::ZERO..=Duration::from_secs(86_400)),
        };
        table.finish();
        diesel
    }
}

/// A set beyond the meter, which also feeds others. It has no protection.
pub struct DieselGrid {
    wires: Stiff,
    set: Diesel,
    initial_w: f64,
    settling_s: f64,
    others_w: f64,
    tripped_w: f64,
}

impl DieselGrid {
    pub fn new(diesel: DieselSettings, site: &SiteSpec, site_rating_w: f64) -> Self {
        let scaled_w = SET_PER_PV * if site_rating_w > 0.0 { site_rating_w } else { 12_000.0 };
        let rated_w = diesel.base_power_w.unwrap_or(scaled_w);
        let ratings = Ratings { active_w: rated_w, apparent_va: rated_w / RATED_POWER_FACTOR };
        let initial_w = diesel.initial_load * rated_w;
        Self {
            wires: Stiff { nominal_voltage_v: site.nominal_voltage_v },
            set: Diesel::new(diesel.tuning, ratings, initial_w, 0.0),
            initial_w,
            settling_s: diesel.settle.unwrap_or(2 * site.cycle).as_secs_f64(),
            others_w: initial_w,
            tripped_w: 0.0,
        }
    }
}

impl Grid for DieselGrid {
    fn step(&mut self, conditions: &Conditions, flows: &Flows, elapsed_s: f64) -> Supply {
        if self.settling_s >= 0.0 && elapsed_s > 0.0 {
            self.others_w = self.initial_w - flows.grid();
            self.settling_s -= elapsed_s + 1e-6;
        }
        self.set.carry(self.others_w + flows.grid() + self.tripped_w, -flows.reactive, elapsed_s);
        self.tripped_w = conditions.tripped.watts(self.set.rated_w);
        let supply = self.wires.step(conditions, flows, elapsed_s);
        let Diesel { speed, voltage, .. } = self.set;
        Supply { frequency: supply.frequency * speed, voltage: supply.voltage * voltage, ..supply }
    }
}
