//! The meter of a circuit within the site.

use sitewatt_control::DeviceSpec;

use super::{Flows, Model, Step};

pub struct Circuit {
    phases: usize,
    by_phase_w: [f64; 3],
}

impl Circuit {
    pub fn new(device: &DeviceSpec) -> Self {
        let phases = device.nameplate.number("phases").unwrap_or(3.0) as usize;
        Self { phases, by_phase_w: [0.0; 3] }
    }
}

impl Model for Circuit {
    fn quantities(&self) -> &'static [&'static str] {
        &["power", "current_l1", "current_l2", "current_l3", "power_l1", "power_l2", "power_l3"]
    }

    fn measure_phases(&mut self, by_phase_w: [f64; 3]) {
        self.by_phase_w = by_phase_w;
    }

    fn read(&self, step: &Step, _: &Flows, values: &mut [Option<f64>]) {
        values[0] = Some(self.by_phase_w.iter().sum());
        for (phase, &watts) in self.by_phase_w.iter().enumerate().take(self.phases) {
            (values[1 + phase], values[4 + phase]) = (Some(step.amps(watts)), Some(watts));
        }
    }
}
