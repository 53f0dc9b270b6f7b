//! The management system (BMS) of a battery: the `signals` device that a battery names as `bms`.
//!
//! It reports the state of that battery's cells, and the power that they may take and give. It
//! enforces nothing, so a run shows whether the gateway keeps the inverter within those limits.

use sitewatt_config::Section;
use sitewatt_control::{DeviceSpec, Kind};

use super::{Flows, Model, Step};

/// What a taper leaves of a limit at its end. With nothing left, the end would never be reached.
const TAPERED_SHARE: f64 = 0.1;

/// The state of a battery's cells, on the DC side of its inverter.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    /// Positive for discharge.
    pub power_w: f64,
    pub soc: f64,
    pub min_soc: f64,
    pub max_soc: f64,
    pub health_percent: f64,
    pub temperature_c: f64,
    pub voltage_v: f64,
    /// The voltages at which charging and discharging must stop.
    pub charge_voltage_v: f64,
    pub discharge_voltage_v: f64,
    /// Zero when the battery is full.
    pub max_charge_w: f64,
    /// Zero when the battery is empty.
    pub max_discharge_w: f64,
}

/// The states of charge beyond which the pack lowers its limits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Taper {
    above_soc: Option<f64>,
    below_soc: Option<f64>,
}

impl Taper {
    pub(crate) fn read(table: &mut Section) -> Self {
        Self {
            above_soc: table.number("taper_above_soc", 0.0..=100.0),
            below_soc: table.number("taper_below_soc", 0.0..=100.0),
        }
    }
}

/// The place in `all` of the first battery that has `pack` as its BMS.
///
/// A BMS of another kind than `signals` has that kind's model, and is no pack.
pub fn battery_of_pack<'a>(
    pack: &DeviceSpec,
    all: impl IntoIterator<Item = &'a DeviceSpec>,
) -> Option<usize> {
    let names_pack = |battery: &DeviceSpec| {
        battery.nameplate.get("bms").is_some_and(|bms| bms.as_str() == Some(&pack.name))
    };
    all.into_iter().position(names_pack).filter(|_| pack.kind == Kind::Signals)
}

pub struct Pack {
    taper: Taper,
    cells: Option<Cells>,
}

impl Pack {
    pub fn new(taper: Taper) -> Self {
        Self { taper, cells: None }
    }

    /// The power that the cells may take, and that which they may give.
    fn limits_w(&self, cells: &Cells) -> (f64, f64) {
        let Taper { above_soc, below_soc } = self.taper;
        let charge = above_soc.map_or(1.0, |from| share(cells.soc - from, cells.max_soc - from));
        let discharge = below_soc.map_or(1.0, |from| share(from - cells.soc, from - cells.min_soc));
        (charge * cells.max_charge_w, discharge * cells.max_discharge_w)
    }
}

/// The share of a limit that is left `depth` points into a taper that is `width` points wide.
fn share(depth: f64, width: f64) -> f64 {
    if depth <= 0.0 || width <= 0.0 {
        return 1.0;
    }
    1.0 - (1.0 - TAPERED_SHARE) * (depth / width).min(1.0)
}

impl Model for Pack {
    fn quantities(&self) -> &'static [&'static str] {
        &[
            "power",
            "soc",
            "soh",
            "voltage",
            "current",
            "temperature",
            "max_charge_power",
            "max_discharge_power",
            "max_charge_current",
            "max_discharge_current",
            "charge_voltage",
            "discharge_voltage",
        ]
    }

    fn measure_cells(&mut self, cells: Cells) {
        self.cells = Some(cells);
    }

    fn read(&self, _: &Step, _: &Flows, values: &mut [Option<f64>]) {
        let Some(cells) = &self.cells else { return };
        let (charge_w, discharge_w) = self.limits_w(cells);
        let readings = [
            cells.power_w,
            cells.soc,
            cells.health_percent,
            cells.voltage_v,
            cells.power_w / cells.voltage_v,
            cells.temperature_c,
            charge_w,
            discharge_w,
            charge_w / cells.voltage_v,
            discharge_w / cells.voltage_v,
            cells.charge_voltage_v,
            cells.discharge_voltage_v,
        ];
        values.copy_from_slice(&readings.map(Some));
    }
}
