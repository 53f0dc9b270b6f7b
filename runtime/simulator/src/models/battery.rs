//! A battery with its inverter: a store of energy that loses the same share each way, or a
//! lead-acid bank behind a converter that does.

use sitewatt_control::{DeviceSpec, Problem, Setpoint};

use super::lead_acid::LeadAcid;
use super::{Cells, Flows, Model, Response, Step, required};
use crate::grid::Former;
use crate::input::InputError;
use crate::settings::{BatteryMode, Settings};

/// Unless it is lead-acid, its BMS reports the voltages of 16 lithium iron phosphate cells: at
/// rest when empty and when full, and the limits of discharge and of charge.
const LITHIUM_REST_V: (f64, f64) = (48.0, 54.4);
const LITHIUM_LIMITS_V: (f64, f64) = (44.8, 57.6);

pub struct Battery {
    capacity_wh: f64,
    max_charge_w: f64,
    max_discharge_w: f64,
    /// Of one way: the square root of the round trip's.
    efficiency: f64,
    min_soc: f64,
    max_soc: f64,
    mode: BatteryMode,
    response: Response,
    health_percent: f64,
    bank: Option<LeadAcid>,
    room_c: Option<f64>,
    soc: f64,
    power: f64,
}

impl Battery {
    pub fn new(device: &DeviceSpec, settings: &Settings) -> Result<Self, Problem> {
        let number = |key| device.nameplate.number(key);
        let limit = |key| required(device, key).or_else(|lack| number("rated_power_w").ok_or(lack));
        let (own, rated_wh) = (settings.device(&device.name), required(device, "capacity_wh")?);
        let health_percent = own.health_percent.unwrap_or(100.0);
        Ok(Self {
            capacity_wh: rated_wh * (health_percent / 100.0),
            room_c: own.room_c,
            bank: own.lead_acid_blocks.map(|blocks| LeadAcid::new(blocks, rated_wh)),
            max_charge_w: limit("max_charge_power_w")?,
            max_discharge_w: limit("max_discharge_power_w")?,
            efficiency: number("round_trip_efficiency").unwrap_or(1.0).sqrt(),
            min_soc: number("min_soc").unwrap_or(0.0),
            max_soc: number("max_soc").unwrap_or(100.0),
            mode: settings.battery_mode,
            response: Response::new(settings.lag_s(&device.name), own.behaviour.ramp_w_per_s),
            health_percent,
            soc: settings.initial_soc,
            power: 0.0,
        })
    }

    /// The power that moves the state of charge by one per cent in `seconds`, without losses.
    fn watts_per_percent(&self, seconds: f64) -> f64 {
        self.capacity_wh * 36.0 / seconds
    }

    fn air_c(&self, step: &Step) -> f64 {
        self.room_c.unwrap_or(step.conditions.air_temperature)
    }

    fn temperature_c(&self, step: &Step) -> f64 {
        self.air_c(step) + self.bank.as_ref().map_or(0.0, |bank| bank.warming_k)
    }

    /// The power that it may take now, and that which it may give.
    fn limits_w(&self) -> (f64, f64) {
        let charge = if self.soc < self.max_soc { self.max_charge_w } else { 0.0 };
        let discharge = if self.soc > self.min_soc { self.max_discharge_w } else { 0.0 };
        (charge, discharge)
    }

    /// The power on the cells' side of the converter.
    fn cells_w(&self) -> f64 {
        if self.power > 0.0 { self.power / self.efficiency } else { self.power * self.efficiency }
    }

    fn drain(&mut self, seconds: f64) {
        let before = self.soc;
        let inside = self.bank.as_ref().map_or(self.cells_w(), LeadAcid::nominal_w);
        let after = before - inside / self.watts_per_percent(seconds);
        self.soc = after.max(self.min_soc.min(before)).min(self.max_soc.max(before));
    }
}

impl Model for Battery {
    fn quantities(&self) -> &'static [&'static str] {
        &[
            "power",
            "soc",
            "temperature",
            "max_charge_power",
            "max_discharge_power",
            "voltage",
            "current",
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
        self.drain(step.elapsed_s);
        let forms = step.supply.former == Some(Former::Battery);
        let uncontrolled_w = match self.mode {
            // In an island no power crosses the meter, so self-consumption has nothing to follow.
            _ if step.supply.former.is_some() => 0.0,
            BatteryMode::Idle => 0.0,
            BatteryMode::SelfConsumption => flows.grid(),
        };
        let target = match setpoints[0] {
            _ if forms => flows.grid(),
            Setpoint::Released => uncontrolled_w,
            Setpoint::Value(power) => power,
            Setpoint::Bounds { min, max } => {
                uncontrolled_w.max(min.unwrap_or(f64::MIN)).min(max.unwrap_or(f64::MAX))
            }
        };
        // No more than would fill or empty it within this step.
        let per_percent =
            if step.supply.energised { self.watts_per_percent(step.length_s) } else { 0.0 };
        let room = (self.max_soc - self.soc).max(0.0) * per_percent / self.efficiency;
        let stock = (self.soc - self.min_soc).max(0.0) * per_percent * self.efficiency;
        let (low, high) = (0.0 - room.min(self.max_charge_w), stock.min(self.max_discharge_w));
        let air_c = self.air_c(step);
        let most_from_cells_w =
            self.bank.as_ref().map_or(f64::INFINITY, |bank| bank.highest_w(self.soc, air_c));
        let high = high.min(most_from_cells_w * self.efficiency);
        self.power = self.response.follow(target, step, low, high);
        if forms {
            self.power = self.response.jump_to(target.max(low).min(high));
        }
        let cells_w = self.cells_w();
        if let Some(bank) = &mut self.bank {
            bank.deliver(cells_w, self.soc, air_c, step.length_s);
        }
        flows.battery += self.power;
        Ok(())
    }

    fn give_less(&mut self, watts: f64, flows: &mut Flows) -> f64 {
        let less_w = watts.min(self.power).max(0.0);
        self.power = self.response.jump_to(self.power - less_w);
        flows.battery -= less_w;
        less_w
    }

    fn cells(&self, step: &Step) -> Option<Cells> {
        let (bank, (empty_v, full_v)) = (self.bank.as_ref(), LITHIUM_REST_V);
        let lithium_v = empty_v + (full_v - empty_v) * self.soc / 100.0;
        let (discharge_voltage_v, charge_voltage_v) =
            bank.map_or(LITHIUM_LIMITS_V, LeadAcid::voltage_limits);
        let (max_charge_w, max_discharge_w) = self.limits_w();
        Some(Cells {
            power_w: self.cells_w(),
            soc: self.soc,
            min_soc: self.min_soc,
            max_soc: self.max_soc,
            health_percent: self.health_percent,
            temperature_c: self.temperature_c(step),
            voltage_v: bank.map_or(lithium_v, |bank| bank.voltage_v),
            charge_voltage_v,
            discharge_voltage_v,
            max_charge_w,
            max_discharge_w,
        })
    }

    fn read(&self, step: &Step, _: &Flows, values: &mut [Option<f64>]) {
        let (charge, discharge) = self.limits_w();
        let (bank, temperature) = (self.bank.as_ref(), self.temperature_c(step));
        values[..5]
            .copy_from_slice(&[self.power, self.soc, temperature, charge, discharge].map(Some));
        values[5..].copy_from_slice(&[bank.map(|b| b.voltage_v), bank.map(|b| b.current_a)]);
    }
}
