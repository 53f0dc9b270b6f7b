//! Which points make each quantity. Where several rows name a quantity, the first that the device
//! implements is used.

use super::{model::Model, point::Point};

pub(super) const INVERTERS: &[u16] = &[101, 102, 103, 111, 112, 113];
pub(super) const METERS: &[u16] = &[201, 202, 203, 204, 211, 212, 213, 214];

/// What a device is to SunSpec.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Inverter,
    Storage,
    Meter,
    Weather,
}

#[derive(Clone, Copy)]
pub(super) enum Formula {
    Is(&'static str),
    /// A lifetime counter: 0 is a device that is waking up, not a reading.
    Counter(&'static str),
    Mean(&'static [&'static str]),
    Product(&'static str, &'static str),
    /// A current, with the sign of its phase's power. Many meters give it none of its own.
    Directed(&'static str, &'static str),
    /// The voltage to neutral that goes with a balanced voltage between lines.
    FromLine(&'static str),
    SumOfRepeated(&'static str),
    /// Leaves out zeros, which are inputs with nothing connected.
    MeanOfRepeated(&'static str),
}

use Formula::{Counter, Directed, FromLine, Is, Mean, MeanOfRepeated, Product, SumOfRepeated};

pub(super) type Source = (&'static str, &'static [u16], Formula);

const AC_POWER: &[Source] = &[
    ("power", &[701], Is("W")),
    ("power", INVERTERS, Is("W")),
    ("reactive_power", &[701], Is("Var")),
    ("reactive_power", INVERTERS, Is("VAr")),
    ("frequency", &[701], Is("Hz")),
    ("frequency", INVERTERS, Is("Hz")),
];

const INVERTER: &[Source] = &[
    ("voltage", &[701], Is("LNV")),
    ("voltage", &[103, 113], Mean(&["PhVphA", "PhVphB", "PhVphC"])),
    ("voltage", INVERTERS, Is("PhVphA")),
    ("voltage", &[701], FromLine("LLV")),
    ("voltage", &[103, 113], FromLine("PPVphAB")),
    ("energy", &[701], Counter("TotWhInj")),
    ("energy", INVERTERS, Counter("WH")),
    ("dc_voltage", INVERTERS, Is("DCV")),
    ("dc_voltage", &[160], MeanOfRepeated("DCV")),
    ("dc_voltage", &[714], MeanOfRepeated("DCV")),
    ("dc_current", INVERTERS, Is("DCA")),
    ("dc_current", &[160], SumOfRepeated("DCA")),
    ("dc_current", &[714], Is("DCA")),
];

/// The bank's own power comes before the AC power, which on a hybrid inverter includes the PV.
const STORAGE: &[Source] = &[
    ("power", &[802], Is("W")),
    ("soc", &[713, 802], Is("SoC")),
    ("soc", &[124], Is("ChaState")),
    ("voltage", &[802], Is("V")),
    ("voltage", &[124], Is("InBatV")),
    ("current", &[802], Is("A")),
    ("temperature", &[803], Is("ModTmpMax")),
    ("max_charge_power", &[802], Product("AChaMax", "V")),
    ("max_charge_power", &[802, 702], Is("WChaRteMax")),
    ("max_charge_power", &[702], Is("WChaRteMaxRtg")),
    ("max_charge_power", &[120], Is("MaxChaRte")),
    ("max_charge_power", &[124], Is("WChaMax")),
    ("max_discharge_power", &[802], Product("ADisChaMax", "V")),
    ("max_discharge_power", &[802, 702], Is("WDisChaRteMax")),
    ("max_discharge_power", &[702], Is("WDisChaRteMaxRtg")),
    ("max_discharge_power", &[120], Is("MaxDisChaRte")),
    ("max_discharge_power", &[124], Is("WChaMax")),
];

const METER: &[Source] = &[
    ("power", METERS, Is("W")),
    ("reactive_power", METERS, Is("VAR")),
    ("frequency", METERS, Is("Hz")),
    ("voltage", &[204, 214], FromLine("PPV")),
    ("voltage", METERS, Is("PhV")),
    ("voltage", METERS, Is("PhVphA")),
    ("current_l1", METERS, Directed("AphA", "WphA")),
    ("current_l2", METERS, Directed("AphB", "WphB")),
    ("current_l3", METERS, Directed("AphC", "WphC")),
    ("power_l1", METERS, Is("WphA")),
    ("power_l2", METERS, Is("WphB")),
    ("power_l3", METERS, Is("WphC")),
];

const WEATHER: &[Source] = &[
    ("irradiance", &[302], Is("POAI")),
    ("irradiance", &[302], Is("GHI")),
    ("module_temperature", &[303], Is("TmpBOM")),
    ("air_temperature", &[307], Is("TmpAmb")),
];

impl Role {
    pub fn sources(self) -> impl Iterator<Item = &'static Source> {
        let tables = match self {
            Self::Inverter => [AC_POWER, INVERTER],
            Self::Storage => [STORAGE, AC_POWER],
            Self::Meter => [METER, &[]],
            Self::Weather => [WEATHER, &[]],
        };
        tables.into_iter().flatten()
    }

    pub fn is_steered(self) -> bool {
        matches!(self, Self::Inverter | Self::Storage)
    }

    /// The models of which a device must have one to play this role.
    pub fn marks(self) -> &'static [u16] {
        match self {
            Self::Inverter => &[101, 102, 103, 111, 112, 113, 701],
            Self::Storage => &[124, 713, 802],
            Self::Meter => METERS,
            Self::Weather => &[302, 303, 307],
        }
    }
}

impl Formula {
    /// The points that it takes; empty if the model is too short to have them.
    pub fn points(self, model: &Model) -> Vec<Point> {
        let all = |names: &[&str]| names.iter().map(|name| model.point(name)).collect();
        let points: Option<Vec<Point>> = match self {
            Is(name) | Counter(name) | FromLine(name) => all(&[name]),
            Mean(names) => all(names),
            Product(first, second) | Directed(first, second) => all(&[first, second]),
            SumOfRepeated(name) | MeanOfRepeated(name) => Some(model.repeated(name)),
        };
        let mut points = points.unwrap_or_default();
        points.retain(|point| point.fits(&model.registers));
        points
    }

    pub fn evaluate(self, points: &[Point], registers: &[u16]) -> Option<f64> {
        let mut values = points.iter().map(|point| point.number(registers));
        match self {
            Is(_) => values.next()?,
            Counter(_) => values.next()?.filter(|count| *count > 0.0),
            Directed(..) => {
                let (amps, watts) = (values.next()??, values.next().flatten());
                Some(watts.filter(|watts| *watts != 0.0).map_or(amps, |watts| amps.copysign(watts)))
            }
            FromLine(_) => Some(values.next()?? / 3f64.sqrt()),
            Mean(_) => Some(values.sum::<Option<f64>>()? / points.len() as f64),
            Product(..) => values.product(),
            SumOfRepeated(_) => values.flatten().reduce(|sum, value| sum + value),
            MeanOfRepeated(_) => {
                let live = values.clone().flatten().filter(|value| *value != 0.0).count();
                Some(values.flatten().reduce(|sum, value| sum + value)? / live.max(1) as f64)
            }
        }
    }
}
