//! The kinds of device. Each is one row of [`KINDS`]: its channels, controls and ratings.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::{Limits, Nameplate, Style};

/// In the order of [`KINDS`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Grid,
    Pv,
    Battery,
    EvCharger,
    Load,
    Genset,
    Weather,
    Tariff,
    Signals,
    Circuit,
}

#[derive(Debug)]
pub struct KindRow {
    pub kind: Kind,
    /// The word for it in a site file.
    pub name: &'static str,
    pub quantities: &'static [StandardQuantity],
    /// Channels that a user enters, unless the device gives them.
    pub entered: &'static [StandardQuantity],
    pub controls: &'static [StandardControl],
    pub ratings: &'static [Rating],
}

/// Something that devices of a kind report.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct StandardQuantity {
    pub name: &'static str,
    pub unit: &'static str,
    pub series: bool,
    /// Site files are older than this name, and may use it for a channel in another unit.
    pub may_be_own: bool,
}

/// Something that devices of a kind can be told.
#[derive(Debug, Clone, Copy)]
pub struct StandardControl {
    pub name: &'static str,
    pub unit: &'static str,
    pub style: Style,
    /// The quantity that shows where the device is.
    pub measured: Option<&'static str>,
    pub limits: fn(&Nameplate) -> Limits,
}

/// A number that a nameplate may state.
#[derive(Debug)]
pub struct Rating {
    pub key: &'static str,
    pub range: RangeInclusive<f64>,
}

pub const KINDS: &[KindRow] = &[
    KindRow {
        kind: Kind::Grid,
        name: "grid",
        quantities: &[
            POWER,
            REACTIVE_POWER,
            FREQUENCY,
            VOLTAGE,
            reads("current_l1", "A"),
            reads("current_l2", "A"),
            reads("current_l3", "A"),
            reads("connected", ""),
            newer("power_l1", "W"),
            newer("power_l2", "W"),
            newer("power_l3", "W"),
        ],
        ratings: &[PHASES],
        ..NOTHING
    },
    KindRow {
        kind: Kind::Pv,
        name: "pv",
        quantities: &[
            POWER,
            REACTIVE_POWER,
            FREQUENCY,
            VOLTAGE,
            reads("dc_voltage", "V"),
            reads("dc_current", "A"),
            reads("energy", "Wh"),
        ],
        controls: &[
            power_setpoint(Style::Cap, one_way_power),
            target("reactive_power_setpoint", "var", Some("reactive_power"), reactive_power),
            target("power_factor_setpoint", "", None, |_| Limits::between(-1.0, 1.0)),
            target("dc_voltage_setpoint", "V", Some("dc_voltage"), |_| {
                Limits::between(0.0, f64::INFINITY)
            }),
            ENABLED,
        ],
        ratings: &[RATED_POWER, APPARENT_POWER, PHASES],
        ..NOTHING
    },
    KindRow {
        kind: Kind::Battery,
        name: "battery",
        quantities: &[
            POWER,
            SOC,
            VOLTAGE,
            reads("current", "A"),
            TEMPERATURE,
            reads("max_charge_power", "W"),
            reads("max_discharge_power", "W"),
        ],
        controls: &[power_setpoint(Style::Range, two_way_power)],
        ratings: &[
            RATED_POWER,
            APPARENT_POWER,
            PHASES,
            rating("capacity_wh", ABOVE_ZERO),
            rating("max_charge_power_w", WATTS),
            rating("max_discharge_power_w", WATTS),
            rating("round_trip_efficiency", 0.1..=1.0),
            rating("min_soc", PERCENT),
            rating("max_soc", PERCENT),
        ],
        ..NOTHING
    },
    KindRow {
        kind: Kind::EvCharger,
        name: "ev-charger",
        quantities: &[
            POWER,
            reads("plugged", ""),
            SOC,
            reads("session_energy", "Wh"),
            newer("current_l1", "A"),
            newer("current_l2", "A"),
            newer("current_l3", "A"),
        ],
        entered: &[
            reads("departure", ""),
            reads("requested_energy", "Wh"),
            reads("target_soc", "%"),
        ],
        controls: &[power_setpoint(Style::Ceiling, one_way_power)],
        ratings: &[
            RATED_POWER,
            PHASES,
            rating("min_power_w", WATTS),
            rating("max_discharge_power_w", WATTS),
        ],
    },
    KindRow {
        kind: Kind::Load,
        name: "load",
        quantities: &[POWER, TEMPERATURE, reads("speed", "%")],
        controls: &[
            ENABLED,
            target("speed_setpoint", "%", Some("speed"), speed),
            target("temperature_setpoint", "°C", Some("temperature"), temperature),
        ],
        ratings: &[
            RATED_POWER,
            PHASES,
            rating("min_speed", PERCENT),
            rating("max_speed", 0.0..=200.0),
            rating("min_temperature_c", CELSIUS),
            rating("max_temperature_c", CELSIUS),
        ],
        ..NOTHING
    },
    KindRow {
        kind: Kind::Genset,
        name: "genset",
        quantities: &[POWER, FREQUENCY, VOLTAGE, reads("running", "")],
        controls: &[ENABLED, power_setpoint(Style::Target, one_way_power)],
        ratings: &[RATED_POWER, APPARENT_POWER, PHASES],
        ..NOTHING
    },
    KindRow {
        kind: Kind::Weather,
        name: "weather",
        quantities: &[
            reads("irradiance", "W/m²"),
            reads("module_temperature", "°C"),
            reads("air_temperature", "°C"),
        ],
        ..NOTHING
    },
    KindRow {
        kind: Kind::Tariff,
        name: "tariff",
        quantities: &[prices("import_price"), prices("export_price")],
        ..NOTHING
    },
    KindRow { kind: Kind::Signals, name: "signals", ..NOTHING },
    KindRow {
        kind: Kind::Circuit,
        name: "circuit",
        quantities: &[
            POWER,
            reads("current_l1", "A"),
            reads("current_l2", "A"),
            reads("current_l3", "A"),
            reads("power_l1", "W"),
            reads("power_l2", "W"),
            reads("power_l3", "W"),
        ],
        ratings: &[PHASES, rating("fuse_a", 1.0..=1e6), rating("other_load_a", 0.0..=1e6)],
        ..NOTHING
    },
];

const NOTHING: KindRow = KindRow {
    kind: Kind::Signals,
    name: "",
    quantities: &[],
    entered: &[],
    controls: &[],
    ratings: &[],
};

const POWER: StandardQuantity = reads("power", "W");
const REACTIVE_POWER: StandardQuantity = reads("reactive_power", "var");
const FREQUENCY: StandardQuantity = reads("frequency", "Hz");
const VOLTAGE: StandardQuantity = reads("voltage", "V");
const TEMPERATURE: StandardQuantity = reads("temperature", "°C");
const SOC: StandardQuantity = reads("soc", "%");

const ENABLED: StandardControl = StandardControl {
    style: Style::Switch,
    ..target("enabled", "", None, |_| Limits::between(0.0, 1.0))
};

const ABOVE_ZERO: RangeInclusive<f64> = 1e-3..=1e10;
const WATTS: RangeInclusive<f64> = 0.0..=1e10;
const PERCENT: RangeInclusive<f64> = 0.0..=100.0;
const CELSIUS: RangeInclusive<f64> = -60.0..=150.0;
const RATED_POWER: Rating = rating("rated_power_w", ABOVE_ZERO);
const APPARENT_POWER: Rating = rating("rated_apparent_power_va", ABOVE_ZERO);
const PHASES: Rating = rating("phases", 1.0..=3.0);

const fn reads(name: &'static str, unit: &'static str) -> StandardQuantity {
    StandardQuantity { name, unit, series: false, may_be_own: false }
}

const fn newer(name: &'static str, unit: &'static str) -> StandardQuantity {
    StandardQuantity { may_be_own: true, ..reads(name, unit) }
}

const fn prices(name: &'static str) -> StandardQuantity {
    StandardQuantity { series: true, ..reads(name, "/kWh") }
}

const fn rating(key: &'static str, range: RangeInclusive<f64>) -> Rating {
    Rating { key, range }
}

const fn target(
    name: &'static str,
    unit: &'static str,
    measured: Option<&'static str>,
    limits: fn(&Nameplate) -> Limits,
) -> StandardControl {
    StandardControl { name, unit, style: Style::Target, measured, limits }
}

const fn power_setpoint(style: Style, limits: fn(&Nameplate) -> Limits) -> StandardControl {
    StandardControl { style, ..target("power_setpoint", "W", Some("power"), limits) }
}

/// The rating under `key`, else the rated power.
fn watts(plate: &Nameplate, key: &str) -> f64 {
    plate.number(key).or(plate.number("rated_power_w")).unwrap_or(f64::INFINITY)
}

/// Only a charger that states a power for it can go below zero.
fn one_way_power(plate: &Nameplate) -> Limits {
    Limits {
        min: 0.0 - plate.number("max_discharge_power_w").unwrap_or(0.0),
        max: watts(plate, "rated_power_w"),
        min_magnitude: plate.number("min_power_w").unwrap_or(0.0),
    }
}

fn two_way_power(plate: &Nameplate) -> Limits {
    Limits::between(0.0 - watts(plate, "max_charge_power_w"), watts(plate, "max_discharge_power_w"))
}

fn reactive_power(plate: &Nameplate) -> Limits {
    let apparent = watts(plate, "rated_apparent_power_va");
    Limits::between(-apparent, apparent)
}

fn speed(plate: &Nameplate) -> Limits {
    Limits::between(
        plate.number("min_speed").unwrap_or(0.0),
        plate.number("max_speed").unwrap_or(100.0),
    )
}

fn temperature(plate: &Nameplate) -> Limits {
    Limits::between(
        plate.number("min_temperature_c").unwrap_or(f64::NEG_INFINITY),
        plate.number("max_temperature_c").unwrap_or(f64::INFINITY),
    )
}

impl Kind {
    pub const fn row(self) -> &'static KindRow {
        &KINDS[self as usize]
    }

    pub fn name(self) -> &'static str {
        self.row().name
    }

    pub fn quantities(self) -> &'static [StandardQuantity] {
        self.row().quantities
    }

    pub fn controls(self) -> &'static [StandardControl] {
        self.row().controls
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_finds_its_own_row_and_is_stored_under_its_name() {
        for row in KINDS {
            assert_eq!(row.kind.row().name, row.name);
            assert_eq!(serde_json::to_value(row.kind).unwrap(), row.name);
            let mut measured = row.controls.iter().filter_map(|control| control.measured);
            assert!(measured.all(|name| row.quantities.iter().any(|read| read.name == name)));
        }
    }
}
