//! A house with a heat pump on its own on-off thermostat (Xu 2014, equations 3.29 to 3.32).
//!
//! One heat capacity loses heat through one resistance to the outdoor air. Xu prints no constants:
//! the defaults are round figures for a detached house. The pump's heat is constant.

use sitewatt_config::Section;
use sitewatt_control::{DeviceSpec, Problem, Setpoint};

use super::{Flows, Model, Response, Step, required, switched_off};
use crate::input::InputError;
use crate::settings::Behaviour;

#[derive(Clone, Copy, Debug)]
enum Mode {
    Heat,
    Cool,
    /// It cools while the air outside is above the set-point.
    Auto,
}

/// The table `[simulation.devices.<name>.house]`.
#[derive(Clone, Copy, Debug)]
pub struct Building {
    mode: Mode,
    resistance_k_per_kw: f64,
    capacity_kwh_per_k: f64,
    cop: f64,
    setpoint_c: f64,
    deadband_k: f64,
    initial_c: Option<f64>,
}

impl Building {
    pub(crate) fn read(mut table: Section) -> Self {
        let modes = [("heat", Mode::Heat), ("cool", Mode::Cool), ("auto", Mode::Auto)];
        let building = Self {
            mode: table.choice("mode", &modes).unwrap_or(Mode::Auto),
            resistance_k_per_kw: table.number("resistance_k_per_kw", 1e-3..=1e4).unwrap_or(6.0),
            capacity_kwh_per_k: table.number("capacity_kwh_per_k", 1e-3..=1e6).unwrap_or(3.0),
            cop: table.number("cop", 0.1..=10.0).unwrap_or(3.0),
            setpoint_c: table.number("setpoint_c", -60.0..=150.0).unwrap_or(21.0),
            deadband_k: table.number("deadband_k", 0.01..=20.0).unwrap_or(0.5),
            initial_c: table.number("initial_c", -60.0..=150.0),
        };
        table.finish();
        building
    }
}

pub struct House {
    building: Building,
    rated_w: f64,
    indoor_c: f64,
    /// Where the temperature is heading during the present step.
    settled_c: f64,
    calling: bool,
    response: Response,
    power: f64,
}

impl House {
    pub fn new(
        device: &DeviceSpec,
        building: Building,
        behaviour: &Behaviour,
    ) -> Result<Self, Problem> {
        let (rated_w, indoor_c) =
            (required(device, "rated_power_w")?, building.initial_c.unwrap_or(building.setpoint_c));
        Ok(Self {
            building,
            rated_w,
            indoor_c,
            settled_c: indoor_c,
            calling: false,
            response: Response::new(0.0, behaviour.ramp_w_per_s),
            power: 0.0,
        })
    }
}

impl Model for House {
    fn quantities(&self) -> &'static [&'static str] {
        &["power", "temperature"]
    }

    fn controls(&self) -> &'static [&'static str] {
        &["enabled", "temperature_setpoint"]
    }

    fn step(
        &mut self,
        step: &Step,
        setpoints: &[Setpoint],
        flows: &mut Flows,
    ) -> Result<(), InputError> {
        let Building { mode, resistance_k_per_kw, capacity_kwh_per_k, cop, deadband_k, .. } =
            self.building;
        let kept = (-step.elapsed_s / (3600.0 * resistance_k_per_kw * capacity_kwh_per_k)).exp();
        self.indoor_c = self.settled_c + (self.indoor_c - self.settled_c) * kept;

        let (air_c, setpoint_c) = (
            step.conditions.air_temperature,
            setpoints[1].value().unwrap_or(self.building.setpoint_c),
        );
        let direction = match mode {
            Mode::Cool => -1.0,
            Mode::Auto if air_c > setpoint_c => -1.0,
            Mode::Heat | Mode::Auto => 1.0,
        };
        let lack_k = direction * (setpoint_c - self.indoor_c);
        self.calling = lack_k > deadband_k || (self.calling && lack_k > -deadband_k);
        let running = self.calling && step.supply.energised && !switched_off(setpoints[0]);
        let wanted_w = f64::from(running) * self.rated_w;
        self.power = self.response.follow(wanted_w, step, 0.0, wanted_w);
        self.settled_c = air_c + direction * cop * self.power / 1000.0 * resistance_k_per_kw;
        flows.load += self.power;
        Ok(())
    }

    fn read(&self, _: &Step, _: &Flows, values: &mut [Option<f64>]) {
        values.copy_from_slice(&[self.power, self.indoor_c].map(Some));
    }
}
