//! Power, currents, energy and state of charge out of `sampledValue` lists.
//!
//! A total goes before the sum of the phases. With no power at all, it is current times voltage.

use serde_json::Value;

use super::frame::number;

const ENERGY: &str = "Energy.Active.Import.Register";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Sample {
    pub power_w: Option<f64>,
    pub currents_a: [Option<f64>; 3],
    pub energy_wh: Option<f64>,
    pub soc: Option<f64>,
    /// It was taken as the transaction began.
    pub begins: bool,
}

#[derive(Default)]
struct Measurand {
    total: Option<f64>,
    phases: [Option<f64>; 3],
}

impl Sample {
    pub fn read(values: &[&Value], nominal_voltage_v: f64) -> Self {
        let find = |name, unit| Measurand::find(values, name, unit);
        let (current, voltage) = (find("Current.Import", "A"), find("Voltage", "V"));
        let volts = |phase: Option<f64>| {
            let measured = phase.or(voltage.total).filter(|volts| *volts > 0.0);
            measured.unwrap_or(nominal_voltage_v)
        };
        let apparent = Measurand {
            // A current with no phase is all the current only if there is one phase.
            total: None,
            phases: [0, 1, 2].map(|i| Some(current.phases[i]? * volts(voltage.phases[i]))),
        };
        Self {
            power_w: (find("Power.Active.Import", "W").sum().or(apparent.sum()))
                .filter(|watts| (-100.0..1e7).contains(watts))
                .map(|watts| watts.max(0.0)),
            currents_a: current.phases.map(|amps| amps.filter(|it| (0.0..1e4).contains(it))),
            // A meter that has not woken yet says 0.
            energy_wh: find(ENERGY, "Wh").sum().filter(|wh| *wh > 0.0),
            soc: find("SoC", "Percent").total.filter(|soc| (0.0..=100.0).contains(soc)),
            begins: values.iter().any(|value| value["context"] == "Transaction.Begin"),
        }
    }
}

impl Measurand {
    fn find(values: &[&Value], name: &str, unit: &str) -> Self {
        let mut found = Self::default();
        for value in values {
            let says = |key: &str| value[key].as_str().map(str::trim).filter(|s| !s.is_empty());
            if !says("measurand").unwrap_or(ENERGY).eq_ignore_ascii_case(name)
                || says("format") == Some("SignedData")
            {
                continue;
            }
            let scale = match says("unit").unwrap_or(unit) {
                said if said.eq_ignore_ascii_case(unit) => 1.0,
                said if said.eq_ignore_ascii_case(&format!("k{unit}")) => 1e3,
                _ => continue,
            };
            let place = match says("phase") {
                None => &mut found.total,
                Some("L1" | "L1-N") => &mut found.phases[0],
                Some("L2" | "L2-N") => &mut found.phases[1],
                Some("L3" | "L3-N") => &mut found.phases[2],
                Some(_) => continue,
            };
            // The inlet may feed more than this connector.
            if place.is_none() || says("location") != Some("Inlet") {
                *place = number(&value["value"]).map(|number| number * scale).or(*place);
            }
        }
        found
    }

    /// Some send a total of 0 beside live phases.
    fn sum(&self) -> Option<f64> {
        let phases = self.phases.iter().flatten().copied().reduce(|a, b| a + b);
        self.total.filter(|total| *total != 0.0).or(phases).or(self.total)
    }
}
