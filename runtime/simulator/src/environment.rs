//! The world around the site: weather, demand, prices and the wider grid.

use sitewatt_control::{DeviceSpec, Kind, SiteSpec};

use crate::events::{Effect, LostGeneration, Timeline};
use crate::input::{Input, InputError, Key, Quantity, Track};
use crate::synthetic;
use crate::time::{Micros, seconds};

const ORDINARY_IRRADIANCE: f64 = 800.0;
const ORDINARY_MODULE_C: f64 = 25.0;
const ORDINARY_AIR_C: f64 = 20.0;
const ORDINARY_IMPORT_PRICE: f64 = 0.30;
const ORDINARY_EXPORT_PRICE: f64 = 0.08;
/// An open rack runs 25 K above the air at 800 W/m² (a nominal cell temperature of 45 °C).
const WARMING_K_PER_W_M2: f64 = 25.0 / 800.0;
/// How far the input's mean frequency and voltage may be from nominal without a warning.
const FREQUENCY_TOLERANCE: f64 = 0.09;
const VOLTAGE_TOLERANCE: f64 = 0.15;

#[derive(Clone, Copy, Debug, Default)]
pub struct Conditions {
    pub irradiance: f64,
    pub module_temperature: f64,
    pub air_temperature: f64,
    pub frequency: f64,
    pub voltage: f64,
    pub load_power: f64,
    /// The input's `pv_available_power` as a share of the rating of all PV.
    pub pv_available_share: Option<f64>,
    pub import_price: Option<f64>,
    pub export_price: Option<f64>,
    /// What load steps add, which no device shows.
    pub added_load_w: f64,
    pub tripped: LostGeneration,
}

/// What stands in for a quantity that has no column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filler {
    Ordinary,
    /// For these quantities.
    Synthetic(&'static [Quantity]),
}

pub struct Environment {
    /// In the order of [`Quantity::ALL`].
    tracks: Vec<Option<Track>>,
    filler: Filler,
    start: Micros,
    nominal_hz: f64,
    nominal_v: f64,
    pv_rating_w: f64,
}

/// The column that gives `quantity`: its own, or else a channel such as `grid.frequency`.
pub(crate) fn source(input: &Input, devices: &[DeviceSpec], quantity: Quantity) -> Option<Key> {
    let reports = |device: &&DeviceSpec| match quantity {
        Quantity::Frequency | Quantity::Voltage => matches!(device.kind, Kind::Grid | Kind::Pv),
        _ => matches!(device.kind, Kind::Weather | Kind::Tariff),
    };
    let channel =
        |device: &DeviceSpec| Key::Channel(format!("{}.{}", device.name, quantity.name()));
    std::iter::once(Key::Quantity(quantity))
        .chain(devices.iter().filter(reports).map(channel))
        .find(|key| input.keys().any(|given| given == key))
}

pub(crate) fn ordinary_price(quantity: Quantity) -> Option<f64> {
    match quantity {
        Quantity::ImportPrice => Some(ORDINARY_IMPORT_PRICE),
        Quantity::ExportPrice => Some(ORDINARY_EXPORT_PRICE),
        _ => None,
    }
}

impl Environment {
    pub fn new(
        site: &SiteSpec,
        devices: &[DeviceSpec],
        input: &Input,
        filler: Filler,
        pv_rating_w: f64,
    ) -> Self {
        let track = |quantity| input.track(&source(input, devices, quantity)?);
        Self {
            tracks: Quantity::ALL.map(track).into(),
            filler,
            start: input.start,
            nominal_hz: site.nominal_frequency_hz,
            nominal_v: site.nominal_voltage_v,
            pv_rating_w,
        }
    }

    fn has_column(&self, quantity: Quantity) -> bool {
        self.tracks[quantity as usize].is_some()
    }

    pub fn at(&mut self, time: Micros, events: &Timeline) -> Result<Conditions, InputError> {
        let mut given = [None; Quantity::ALL.len()];
        for ((value, track), quantity) in given.iter_mut().zip(&mut self.tracks).zip(Quantity::ALL)
        {
            *value = match (track, self.filler) {
                // Outside the times of its file, take the sun to be down. The ordinary value
                // would make it shine all night.
                (Some(track), _) => track.at(time)?.or(match quantity {
                    Quantity::Irradiance | Quantity::PvAvailablePower => Some(0.0),
                    _ => None,
                }),
                (None, Filler::Synthetic(which)) if which.contains(&quantity) => {
                    synthetic::value(quantity, seconds(time - self.start), self.nominal_hz)
                        .or(ordinary_price(quantity))
                }
                (None, _) => ordinary_price(quantity),
            };
        }
        let plain = self.complete(|quantity| given[quantity as usize]);
        let no_event = events.at(time).next().is_none();
        Ok(if no_event { plain } else { self.with_events(given, &plain, time, events) })
    }

    fn with_events(
        &self,
        mut given: [Option<f64>; Quantity::ALL.len()],
        plain: &Conditions,
        time: Micros,
        events: &Timeline,
    ) -> Conditions {
        let (mut light, mut added_load_w, mut tripped) = (1.0, 0.0, LostGeneration::default());
        let mut dead = false;
        for (effect, strength) in events.at(time) {
            match *effect {
                Effect::Outage => dead = true,
                Effect::Cloud { depth } => light *= 1.0 - depth * strength,
                Effect::LoadStep { power_w } => added_load_w += power_w * strength,
                Effect::GeneratorTrip(trip) => {
                    tripped.power_w += trip.power_w * strength;
                    tripped.share += trip.share * strength;
                }
                Effect::Set { key: Key::Quantity(quantity), .. } => {
                    let before = self.value_in(plain, quantity);
                    given[quantity as usize] = events.value(&Key::Quantity(quantity), time, before);
                }
                Effect::Set { .. } | Effect::GensetTrip | Effect::DeviceAway { .. } => {}
            }
        }
        given[Quantity::Irradiance as usize].get_or_insert(plain.irradiance);
        let shaded = |quantity| match quantity {
            Quantity::Irradiance | Quantity::PvAvailablePower => light,
            _ => 1.0,
        };
        let conditions = self.complete(|q| given[q as usize].map(|value| value * shaded(q)));
        let voltage = if dead { 0.0 } else { conditions.voltage };
        Conditions { voltage, added_load_w, tripped, ..conditions }
    }

    /// Where an event's ramp starts from.
    fn value_in(&self, now: &Conditions, quantity: Quantity) -> Option<f64> {
        Some(match quantity {
            Quantity::Irradiance => now.irradiance,
            Quantity::ModuleTemperature => now.module_temperature,
            Quantity::AirTemperature => now.air_temperature,
            Quantity::Frequency => now.frequency,
            Quantity::Voltage => now.voltage,
            Quantity::LoadPower => now.load_power,
            Quantity::PvAvailablePower => {
                now.pv_available_share.unwrap_or(now.irradiance / 1000.0) * self.pv_rating_w
            }
            Quantity::ImportPrice => now.import_price?,
            Quantity::ExportPrice => now.export_price?,
        })
    }

    /// Fills in what is not `given`, from what is or from ordinary values.
    fn complete(&self, given: impl Fn(Quantity) -> Option<f64>) -> Conditions {
        let pv_available_share = given(Quantity::PvAvailablePower)
            .filter(|_| self.pv_rating_w > 0.0)
            .map(|power| power.max(0.0) / self.pv_rating_w);
        let implied = pv_available_share.filter(|_| !self.has_column(Quantity::Irradiance));
        // Pyranometers read a little below zero at night.
        let irradiance = (implied.map(|share| 1000.0 * share).or(given(Quantity::Irradiance)))
            .map_or(ORDINARY_IRRADIANCE, |irradiance| irradiance.max(0.0));
        let air = given(Quantity::AirTemperature);
        let warmed = air.map(|air| air + WARMING_K_PER_W_M2 * irradiance);
        let module = given(Quantity::ModuleTemperature).or(warmed);
        Conditions {
            irradiance,
            module_temperature: module.unwrap_or(ORDINARY_MODULE_C),
            air_temperature: air.unwrap_or(ORDINARY_AIR_C),
            frequency: given(Quantity::Frequency).unwrap_or(self.nominal_hz),
            voltage: given(Quantity::Voltage).unwrap_or(self.nominal_v),
            load_power: given(Quantity::LoadPower).unwrap_or(0.0),
            pv_available_share,
            import_price: given(Quantity::ImportPrice),
            export_price: given(Quantity::ExportPrice),
            ..Conditions::default()
        }
    }

    /// The quantities that are made up, or none.
    pub fn synthetic(&self) -> Vec<&'static str> {
        let made_up = |quantity: &Quantity| {
            matches!(self.filler, Filler::Synthetic(which) if which.contains(quantity))
                && !self.has_column(*quantity)
                && !(*quantity == Quantity::Irradiance
                    && self.has_column(Quantity::PvAvailablePower))
                && synthetic::value(*quantity, 0.0, self.nominal_hz).is_some()
        };
        Quantity::ALL.into_iter().filter(made_up).map(Quantity::name).collect()
    }

    /// States the value of each quantity that matters to this site and has no column.
    pub fn assumptions(&self) -> Option<String> {
        use Quantity::*;
        let describe = |quantity| match quantity {
            Irradiance | ModuleTemperature if self.pv_rating_w == 0.0 => None,
            Irradiance | ModuleTemperature if self.has_column(PvAvailablePower) => None,
            Irradiance => Some(format!("{ORDINARY_IRRADIANCE} W/m²")),
            ModuleTemperature if self.has_column(AirTemperature) => {
                Some("from the air and the sun".into())
            }
            ModuleTemperature => Some(format!("{ORDINARY_MODULE_C} °C")),
            Frequency => Some(format!("{} Hz", self.nominal_hz)),
            Voltage => Some(format!("{} V", self.nominal_v)),
            LoadPower => Some("0 W".into()),
            _ => ordinary_price(quantity).map(|price| format!("{price} a kWh")),
        };
        let missing = Quantity::ALL.into_iter().filter(|quantity| !self.has_column(*quantity));
        let stated: Vec<_> =
            missing.filter_map(|q| Some(format!("{} {}", q.name(), describe(q)?))).collect();
        (self.filler == Filler::Ordinary && !stated.is_empty())
            .then(|| format!("with no column: {}", stated.join(", ")))
    }
}

/// Warns of a recording from another kind of grid, which plugins would take for an emergency.
pub(crate) fn grid_mismatch_warnings(
    site: &SiteSpec,
    devices: &[DeviceSpec],
    input: &Input,
) -> Vec<String> {
    let checks = [
        (Quantity::Frequency, site.nominal_frequency_hz, FREQUENCY_TOLERANCE, "Hz"),
        (Quantity::Voltage, site.nominal_voltage_v, VOLTAGE_TOLERANCE, "V"),
    ];
    let warning = |(quantity, nominal, tolerance, unit): (Quantity, f64, f64, &str)| {
        let (name, mean) = (quantity.name(), input.mean(&source(input, devices, quantity)?)?);
        let (key, fitting) = match quantity {
            Quantity::Frequency => ("nominal_frequency_hz", if mean < 55.0 { 50.0 } else { 60.0 }),
            _ => ("nominal_voltage_v", mean.round()),
        };
        let advice = match fitting == nominal {
            true => "check the column and its unit".to_owned(),
            false => format!("if that is not meant, pass --set site.{key}={fitting}"),
        };
        ((mean / nominal - 1.0).abs() > tolerance).then(|| {
            format!(
                "the input's {name} averages {mean:.1} {unit}, but the site's nominal {name} is \
                 {nominal} {unit}; {advice}"
            )
        })
    };
    checks.into_iter().filter_map(warning).collect()
}
