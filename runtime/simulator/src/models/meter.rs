//! The meter at the grid connection.

use sitewatt_control::DeviceSpec;

use super::{Flows, Model, Step};

pub struct Meter {
    phases: f64,
    by_phase_w: [f64; 3],
}

impl Meter {
    pub fn new(device: &DeviceSpec) -> Self {
        Self { phases: device.nameplate.number("phases").unwrap_or(3.0), by_phase_w: [0.0; 3] }
    }
}

impl Model for Meter {
    fn quantities(&self) -> &'static [&'static str] {
        &[
            "power",
            "reactive_power",
            "frequency",
            "voltage",
            "current_l1",
            "current_l2",
            "current_l3",
            "connected",
            "power_l1",
            "power_l2",
            "power_l3",
        ]
    }

    fn measure_phases(&mut self, by_phase_w: [f64; 3]) {
        self.by_phase_w = by_phase_w;
    }

    fn read(&self, step: &Step, flows: &Flows, values: &mut [Option<f64>]) {
        // It is on the grid's side of the switch that parts an island from it.
        let supply = step.supply;
        let voltage = if supply.connected { supply.voltage } else { step.conditions.voltage };
        // Like every source's, the grid's power is positive when it flows into the site's bus.
        let (power, reactive) = (flows.grid(), 0.0 - flows.reactive * f64::from(supply.connected));
        let watts = |phase: usize| {
            let watts = if supply.connected { self.by_phase_w[phase] } else { 0.0 };
            ((phase as f64) < self.phases).then_some(watts)
        };
        let amps =
            |phase| watts(phase).map(|w| step.amps(w.hypot(reactive / self.phases).copysign(w)));
        values.copy_from_slice(&[
            Some(power),
            Some(reactive),
            supply.connected.then_some(supply.frequency),
            Some(voltage),
            amps(0),
            amps(1),
            amps(2),
            Some(f64::from(supply.connected)),
            watts(0),
            watts(1),
            watts(2),
        ]);
    }
}
