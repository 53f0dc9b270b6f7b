//! How hard the battery may be charged and discharged (section 3.3.5).
//!
//! Xu's second stage of charge is a PID on the voltage, tuned in the field. Here the limit moves in
//! proportion to the power that flows, since the battery's resistance falls as that rises; so one
//! gain suits any size and any state of charge. Power also fades near a temperature limit.

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Refusal, Sample, Setup};

use crate::chemistry::Bank;
use crate::{Config, Readings, SETPOINT, TEMPERATURE, VOLTAGE};

/// Power fades to nothing over the last kelvins before a limit.
const FADE_K: f64 = 5.0;
/// Charge may start again so many points below the top.
const RECHARGE_SOC: f64 = 2.0;
/// A voltage 1 % beyond its limit takes this many per cent off the power, in `CORRECTION_S`.
const VOLTAGE_GAIN: f64 = 5.0;
const CORRECTION_S: f64 = 2.0;
/// The share of the rating that counts as flowing when nothing does, so that a limit can lift.
const LEAST_FLOW: f64 = 0.02;
const LEAD_ACID_CUT_OFF_V: f64 = 10.5;

pub struct Allowed {
    pub watts: f64,
    /// None while it is the rating.
    pub cause: Option<&'static str>,
}

impl Allowed {
    fn lower(&mut self, watts: f64, cause: &'static str) {
        if watts < self.watts {
            *self = Self { watts, cause: Some(cause) };
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Latches {
    empty: bool,
    full: bool,
    had_temperature: bool,
    charge: Governor,
    discharge: Governor,
}

/// A power limit that holds the voltage at its own.
#[derive(Default, Serialize, Deserialize)]
struct Governor {
    watts: Option<f64>,
    sampled_s: f64,
}

impl Governor {
    /// `room` is how far the voltage is inside its limit, as a share of that.
    fn update(&mut self, voltage: Sample, room: f64, flowing_w: f64, rated_w: f64) -> f64 {
        let weight = ((voltage.sampled_s - self.sampled_s) / CORRECTION_S).clamp(0.0, 1.0);
        self.sampled_s = voltage.sampled_s;
        let limit = self.watts.unwrap_or(rated_w);
        let from = if room < 0.0 { limit.min(flowing_w) } else { limit };
        let change = weight * VOLTAGE_GAIN * room * flowing_w.max(LEAST_FLOW * rated_w);
        *self.watts.insert((from + change).clamp(0.0, rated_w))
    }
}

pub struct Limits {
    bank: Option<Bank>,
    rated_charge_w: f64,
    rated_discharge_w: f64,
    min_soc: f64,
    resume_soc: f64,
    max_soc: f64,
    min_voltage_v: Option<f64>,
    max_voltage_v: Option<f64>,
    charge_c: [f64; 2],
    discharge_c: [f64; 2],
    has_thermometer: bool,
}

fn temperatures(key: &str, given: Option<[f64; 2]>, usual: [f64; 2]) -> Result<[f64; 2], Refusal> {
    let range @ [low, high] = given.unwrap_or(usual);
    let message = "give the lowest, then the highest, at least 10 K apart";
    (high - low >= 2.0 * FADE_K).then_some(range).ok_or_else(|| Refusal::at(key, message))
}

impl Limits {
    pub fn new(config: &Config, setup: &Setup, bank: Option<Bank>) -> Result<Self, Refusal> {
        let device = setup.require_device(SETPOINT)?;
        let (floor, rebound, charge_c) = match bank {
            Some(_) => (50.0, 10.0, [-1.0, 49.0]),
            None => (0.0, 2.0, [0.0, 45.0]),
        };
        let min_soc = config.min_soc.unwrap_or(device.number("min_soc").unwrap_or(0.0).max(floor));
        let max_soc = config.max_soc.or(device.number("max_soc")).unwrap_or(100.0);
        let resume_soc = config.resume_soc.unwrap_or(min_soc + rebound);
        if !(min_soc <= resume_soc && resume_soc < max_soc) {
            let message = format!(
                "`min_soc` ({min_soc}), `resume_soc` ({resume_soc}) and `max_soc` ({max_soc}) \
                 must rise"
            );
            return Err(Refusal::at("min_soc", message));
        }
        let (min_voltage_v, max_voltage_v) = (config.min_voltage_v, config.max_voltage_v);
        if min_voltage_v.zip(max_voltage_v).is_some_and(|(min, max)| min >= max) {
            return Err(Refusal::at("min_voltage_v", "it must be below `max_voltage_v`"));
        }
        if min_voltage_v.or(max_voltage_v).is_some() && !setup.is_bound(VOLTAGE) {
            return Err(Refusal::new("a voltage limit needs the battery's `voltage` channel"));
        }
        Ok(Self {
            bank,
            rated_charge_w: device.max_charge_w()?,
            rated_discharge_w: device.max_discharge_w()?,
            min_soc,
            resume_soc,
            max_soc,
            min_voltage_v,
            max_voltage_v,
            charge_c: temperatures("charge_temperature_c", config.charge_temperature_c, charge_c)?,
            discharge_c: temperatures(
                "discharge_temperature_c",
                config.discharge_temperature_c,
                [-20.0, 55.0],
            )?,
            has_thermometer: setup.is_bound(TEMPERATURE),
        })
    }

    /// For charge, and for discharge.
    pub fn allowed(
        &self,
        was: &mut Latches,
        now: &Readings,
        soc: Option<f64>,
    ) -> (Allowed, Allowed) {
        let mut charge = Allowed { watts: self.rated_charge_w, cause: None };
        let mut discharge = Allowed { watts: self.rated_discharge_w, cause: None };
        if let Some(soc) = soc {
            was.empty = soc <= self.min_soc || (was.empty && soc < self.resume_soc);
            was.full = soc >= self.max_soc || (was.full && soc > self.max_soc - RECHARGE_SOC);
        }
        if was.full {
            charge.lower(0.0, "it is full");
        }
        if was.empty {
            discharge.lower(0.0, "it is at its reserve");
        } else if soc.is_none() && (now.voltage.is_none() || self.min_voltage_v.is_none()) {
            discharge.lower(0.0, "nothing shows when it is empty");
        }
        was.had_temperature |= now.temperature_c.is_some();
        match now.temperature_c {
            Some(celsius) => {
                for (allowed, rated_w, [low, high]) in [
                    (&mut charge, self.rated_charge_w, self.charge_c),
                    (&mut discharge, self.rated_discharge_w, self.discharge_c),
                ] {
                    allowed.lower(rated_w * (celsius - low).max(0.0) / FADE_K, "it is cold");
                    allowed.lower(rated_w * (high - celsius).max(0.0) / FADE_K, "it is hot");
                }
            }
            None if was.had_temperature && self.has_thermometer => {
                charge.lower(0.0, "its temperature is absent");
            }
            None => {}
        }
        match now.voltage {
            Some(voltage) => self.by_voltage(was, now, voltage, &mut charge, &mut discharge),
            None => charge.lower(self.charge_unseen_w(soc), "its voltage is absent"),
        }
        (charge, discharge)
    }

    fn by_voltage(
        &self,
        was: &mut Latches,
        now: &Readings,
        voltage: Sample,
        charge: &mut Allowed,
        discharge: &mut Allowed,
    ) {
        let gassing_v = self.bank.map(|bank| bank.gassing_v(now.temperature_c));
        if let Some(max) = gassing_v.into_iter().chain(self.max_voltage_v).reduce(f64::min) {
            let (room, flowing_w) = (1.0 - voltage.value / max, (-now.power_w).max(0.0));
            let watts = was.charge.update(voltage, room, flowing_w, self.rated_charge_w);
            charge.lower(watts, "its voltage is high");
        }
        if let Some(min) = self.min_voltage_v.or(self.bank.map(|b| b.blocks * LEAD_ACID_CUT_OFF_V))
        {
            let (room, flowing_w) = (voltage.value / min - 1.0, now.power_w.max(0.0));
            let watts = was.discharge.update(voltage, room, flowing_w, self.rated_discharge_w);
            discharge.lower(watts, "its voltage is low");
        }
    }

    /// With no voltage to go by. For lead-acid it is equation 3.17.
    fn charge_unseen_w(&self, soc: Option<f64>) -> f64 {
        match (self.bank, soc) {
            _ if self.max_voltage_v.is_some() => 0.0,
            (Some(bank), Some(soc)) => {
                1.25 * bank.capacity_ah * (1.0 - soc / 100.0).min(0.2) * bank.nominal_v()
            }
            (None, Some(_)) => f64::INFINITY,
            (_, None) => 0.0,
        }
    }
}
