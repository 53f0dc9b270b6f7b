//! A PV array behind an inverter that tracks its maximum unless it is capped.
//!
//! Given a DC voltage reference, the inverter holds that instead and ignores its cap, like Hoke's
//! prototype (2016, section 3.4). It still raises the voltage to stay within its ratings.
//!
//! In a hybrid the cap and the rating are those of the AC stage, so what the battery takes comes on
//! top of them.

use sitewatt_control::{DeviceSpec, Problem, Setpoint};

use super::{Flows, Model, Response, Step, required, switched_off};
use crate::diode::{Curve, DataSheet, Module, OperatingPoint};
use crate::environment::Conditions;
use crate::input::InputError;
use crate::settings::Settings;

/// For a data sheet that states no temperature coefficients.
const SILICON_ISC_PERCENT_PER_K: f64 = 0.05;
const SILICON_VOC_PERCENT_PER_K: f64 = -0.32;

struct Array {
    module: Module,
    series: f64,
    parallel: f64,
    /// AC watts of the whole array for each DC watt of one module.
    gain: f64,
    /// The irradiance and temperature that `curve` is for.
    solved_for: (f64, f64),
    curve: Option<(Curve, OperatingPoint)>,
}

impl Array {
    fn new(device: &DeviceSpec) -> Result<Option<Self>, Problem> {
        if device.nameplate.get("array").is_none() {
            return Ok(None);
        }
        let number = |key: &str| device.nameplate.number(&format!("array.{key}"));
        let module = |key| required(device, &format!("array.module.{key}"));
        let sheet = DataSheet {
            voc_v: module("voc_v")?,
            isc_a: module("isc_a")?,
            vmp_v: module("vmp_v")?,
            imp_a: module("imp_a")?,
            isc_percent_per_k: number("module.isc_percent_per_k")
                .unwrap_or(SILICON_ISC_PERCENT_PER_K),
            voc_percent_per_k: number("module.voc_percent_per_k")
                .unwrap_or(SILICON_VOC_PERCENT_PER_K),
            pmp_percent_per_k: number("module.pmp_percent_per_k"),
        };
        let module = Module::fit(sheet).ok_or_else(|| {
            let key = ["devices", &device.name, "array", "module"];
            Problem::error(&key, "no PV module has a curve through these points")
                .help("check `voc_v`, `isc_a`, `vmp_v` and `imp_a` against the data sheet")
        })?;
        let (series, parallel) =
            (number("series").unwrap_or(1.0), number("parallel").unwrap_or(1.0));
        let gain = series * parallel * number("efficiency").unwrap_or(1.0);
        Ok(Some(Self { module, series, parallel, gain, solved_for: (0.0, 0.0), curve: None }))
    }

    fn available_w(&mut self, now: &Conditions) -> f64 {
        let wanted = (now.irradiance, now.module_temperature);
        if wanted != self.solved_for {
            self.solved_for = wanted;
            self.curve = self.module.curve(wanted.0, wanted.1).map(|c| (c, c.maximum()));
        }
        self.curve.map_or(0.0, |(_, maximum)| maximum.power() * self.gain)
    }

    /// The voltage that the string reaches when `voltage` is asked for, and the share of its
    /// maximum power that it then gives.
    fn held_at(&self, voltage: f64) -> (f64, f64) {
        let Some((curve, maximum)) = self.curve else { return (0.0, 0.0) };
        let point = curve.at_voltage(voltage / self.series);
        (point.voltage.max(0.0) * self.series, (point.power() / maximum.power()).clamp(0.0, 1.0))
    }

    /// Where the whole array works while the inverter gives `ac_power`.
    fn dc_side(&self, ac_power: f64, held_v: Option<f64>) -> OperatingPoint {
        let Some((curve, maximum)) = self.curve else { return OperatingPoint::default() };
        let voltage = held_v.unwrap_or_else(|| {
            curve.curtailed(maximum, ac_power / self.gain).voltage * self.series
        });
        let dc_power = ac_power / self.gain * self.series * self.parallel;
        OperatingPoint { voltage, current: if voltage > 0.0 { dc_power / voltage } else { 0.0 } }
    }
}

pub struct Pv {
    array: Option<Array>,
    rating_w: f64,
    rating_va: f64,
    active: Response,
    reactive: Response,
    voltage: Response,
    /// The DC voltage, while the reference is what decides it.
    held_v: Option<f64>,
    /// The share of the light that gets through the dirt.
    clean: f64,
    power: f64,
    reactive_power: f64,
    energy_wh: f64,
    hybrid: Option<Hybrid>,
}

#[derive(Default)]
struct Hybrid {
    most_charge_w: f64,
    /// What the battery took in the last step.
    charge_w: f64,
    ac_limit_w: f64,
}

pub fn rating_w(device: &DeviceSpec) -> Result<f64, Problem> {
    required(device, "rated_power_w")
}

impl Pv {
    pub fn new(device: &DeviceSpec, settings: &Settings) -> Result<Self, Problem> {
        let (rating_w, own) = (rating_w(device)?, settings.device(&device.name));
        let soiling_percent = own.soiling_percent.unwrap_or(settings.soiling_percent);
        let lag_s = settings.lag_s(&device.name);
        Ok(Self {
            array: Array::new(device)?,
            rating_w,
            rating_va: device.nameplate.number("rated_apparent_power_va").unwrap_or(rating_w),
            active: Response::new(lag_s, own.behaviour.ramp_w_per_s),
            reactive: Response::new(lag_s, None),
            voltage: Response::new(lag_s, None),
            held_v: None,
            clean: 1.0 - soiling_percent / 100.0,
            power: 0.0,
            reactive_power: 0.0,
            energy_wh: 0.0,
            hybrid: (device.nameplate.number("coupled_charge_power_w"))
                .map(|most_charge_w| Hybrid { most_charge_w, ..Hybrid::default() }),
        })
    }

    /// What the array has, whatever the inverter's rating.
    fn unclipped_w(&mut self, now: &Conditions) -> f64 {
        let now = Conditions { irradiance: now.irradiance * self.clean, ..*now };
        let from_array = self.array.as_mut().map(|array| array.available_w(&now));
        let given = now.pv_available_share.map(|share| share * self.rating_w * self.clean);
        let proportional = now.irradiance / 1000.0 * self.rating_w;
        given.or(from_array).unwrap_or(proportional)
    }

    /// The voltage on its way to `reference`, and the share of the array's power that it gives.
    fn follow_voltage(&mut self, reference: Option<f64>, step: &Step) -> Option<(f64, f64)> {
        let (array, reference) = self.array.as_ref().zip(reference)?;
        self.voltage.jump_to(array.dc_side(self.power, self.held_v).voltage);
        Some(array.held_at(self.voltage.follow(reference, step, 0.0, f64::INFINITY)))
    }
}

impl Model for Pv {
    fn quantities(&self) -> &'static [&'static str] {
        &["power", "reactive_power", "frequency", "voltage", "dc_voltage", "dc_current", "energy"]
    }

    fn controls(&self) -> &'static [&'static str] {
        let all = &[
            "power_setpoint",
            "reactive_power_setpoint",
            "enabled",
            "power_factor_setpoint",
            "dc_voltage_setpoint",
        ];
        if self.array.is_some() { all } else { &all[..4] }
    }

    fn step(
        &mut self,
        step: &Step,
        setpoints: &[Setpoint],
        flows: &mut Flows,
    ) -> Result<(), InputError> {
        let (cap, vars, enabled) = (setpoints[0].value(), setpoints[1].value(), setpoints[2]);
        let power_factor = setpoints[3].value();
        let dc_voltage = setpoints.get(4).and_then(|reference| reference.value());
        self.energy_wh += self.power * step.elapsed_s / 3600.0;
        let unclipped = self.unclipped_w(&step.conditions);
        let beside_w = self.hybrid.as_ref().map_or(0.0, |hybrid| hybrid.most_charge_w);
        let available = unclipped.min(self.rating_w + beside_w);
        let running = step.supply.energised && !switched_off(enabled);
        let apparent = if running { self.rating_va } else { 0.0 };
        // Reactive power comes first, as IEEE 1547 has it.
        let reactive = self.reactive.follow(vars.unwrap_or(0.0), step, -apparent, apparent);
        let factor = power_factor.filter(|factor| *factor != 0.0 && vars.is_none());
        let room = factor.map_or((apparent * apparent - reactive * reactive).sqrt(), |factor| {
            apparent * factor.abs()
        });
        let highest = available.min(room);
        let held = self.follow_voltage(dc_voltage, step);
        self.power = match (held, &mut self.hybrid) {
            (_, Some(hybrid)) => {
                let most_w = room.min(self.rating_w);
                hybrid.ac_limit_w = self.active.follow(cap.unwrap_or(most_w), step, 0.0, most_w);
                let own_w = held.map_or(available, |(_, share)| available.min(share * unclipped));
                own_w.min(hybrid.ac_limit_w + hybrid.charge_w * f64::from(running))
            }
            (Some((_, share)), None) => self.active.jump_to((share * unclipped).min(highest)),
            (None, None) => self.active.follow(cap.unwrap_or(highest), step, 0.0, highest),
        };
        self.held_v =
            held.filter(|(_, share)| share * unclipped <= highest).map(|(volts, _)| volts);
        let reactive = factor.map_or(reactive, |factor| {
            self.power * (1.0 - factor * factor).max(0.0).sqrt() / factor
        });
        self.reactive_power = reactive;
        flows.pv += self.power;
        flows.pv_available += available;
        flows.reactive += reactive;
        Ok(())
    }

    fn ac_limit_w(&self) -> Option<f64> {
        Some(self.hybrid.as_ref()?.ac_limit_w)
    }

    fn note_coupled_charge(&mut self, watts: f64) {
        self.hybrid.iter_mut().for_each(|hybrid| hybrid.charge_w = watts);
    }

    fn give_less(&mut self, watts: f64, flows: &mut Flows) -> f64 {
        let less_w = watts.min(self.power).max(0.0);
        (self.power, flows.pv) = (self.power - less_w, flows.pv - less_w);
        less_w
    }

    fn read(&self, step: &Step, _: &Flows, values: &mut [Option<f64>]) {
        let dc = self.array.as_ref().map(|array| array.dc_side(self.power, self.held_v));
        values.copy_from_slice(&[
            Some(self.power),
            Some(self.reactive_power),
            step.supply.energised.then_some(step.supply.frequency),
            Some(step.supply.voltage),
            dc.map(|dc| dc.voltage),
            dc.map(|dc| dc.current),
            Some(self.energy_wh),
        ]);
    }
}
