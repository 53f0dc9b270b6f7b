//! One model for each kind of device. They share no code with the plugins that they test.

mod battery;
mod bus;
mod charger;
mod circuit;
mod fan;
mod genset;
mod house;
mod lead_acid;
mod load;
mod meter;
mod pack;
mod protection;
mod pv;
mod relay;
mod response;
mod weather;

pub(crate) use charger::Charger;
pub use genset::GensetSettings;
pub(crate) use genset::running_w;
pub use house::Building;
pub(crate) use load::shares_site_load;
pub(crate) use pack::battery_of_pack;
pub use pack::{Cells, Taper};
pub use protection::Protection;
pub(crate) use pv::rating_w as pv_rating_w;
pub(crate) use response::Response;
use sitewatt_control::{DeviceSpec, Kind, Problem, Setpoint};

use crate::environment::Conditions;
use crate::events::Timeline;
use crate::grid::Supply;
use crate::input::{Input, InputError};
use crate::settings::Settings;
use crate::summary::Charging;
use crate::time::Micros;

/// One step of the simulation. Power found at its start holds for its whole length.
#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    pub time: Micros,
    pub length_s: f64,
    /// The length of the step before, for which the set-points have stood.
    pub elapsed_s: f64,
    pub conditions: Conditions,
    pub supply: Supply,
}

impl Step {
    /// The current that carries so much on one phase.
    fn amps(&self, watts: f64) -> f64 {
        if self.supply.voltage > 0.0 { watts / self.supply.voltage } else { 0.0 }
    }
}

/// The power on the site's bus, in the signs of the channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flows {
    pub pv: f64,
    pub pv_available: f64,
    pub battery: f64,
    pub genset: f64,
    pub gensets: Gensets,
    pub load: f64,
    pub reactive: f64,
    /// The power that an island lacks, which no meter sees.
    pub unbalanced: f64,
}

/// The generating sets that are on line at the end of a step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gensets {
    pub rated_w: f64,
    /// None unless they have been forming an island.
    pub wave: Option<Wave>,
}

/// The frequency and voltage of an island, per unit.
#[derive(Clone, Copy, Debug)]
pub struct Wave {
    pub speed: f64,
    pub voltage: f64,
}

impl Wave {
    pub const NOMINAL: Self = Self { speed: 1.0, voltage: 1.0 };
}

impl Flows {
    /// Positive for import.
    pub fn grid(&self) -> f64 {
        self.load - self.pv - self.battery - self.genset - self.unbalanced
    }
}

pub trait Model: Send {
    /// What [`Self::read`] gives, in its order.
    fn quantities(&self) -> &'static [&'static str];

    /// What [`Self::step`] follows, in its order.
    fn controls(&self) -> &'static [&'static str] {
        &[]
    }

    /// Takes in the events that concern it, just before [`Self::step`].
    fn apply_events(&mut self, _: &Step, _: &Timeline) -> Result<(), InputError> {
        Ok(())
    }

    /// Moves on to `step` and adds its own power to `flows`.
    fn step(&mut self, _: &Step, _: &[Setpoint], _flows: &mut Flows) -> Result<(), InputError> {
        Ok(())
    }

    /// What it has tripped on, once.
    fn take_trip(&mut self) -> Option<&'static str> {
        None
    }

    /// What its sensors show once every device has stepped.
    fn read(&self, step: &Step, flows: &Flows, values: &mut [Option<f64>]);

    /// What a battery's BMS can see of it.
    fn cells(&self, _: &Step) -> Option<Cells> {
        None
    }

    /// Shows a BMS its battery, once that has stepped.
    fn measure_cells(&mut self, _: Cells) {}

    /// Shows a meter the power on each of its phases, once every device has stepped.
    fn measure_phases(&mut self, _by_phase_w: [f64; 3]) {}

    /// For a hybrid's PV: the most that it and its battery may give together in this step.
    fn ac_limit_w(&self) -> Option<f64> {
        None
    }

    /// Shows a hybrid's PV what its battery takes, before its next step.
    fn note_coupled_charge(&mut self, _watts: f64) {}

    /// Takes up to `watts` off what a part of a hybrid has just given. Gives what it took off.
    fn give_less(&mut self, _watts: f64, _: &mut Flows) -> f64 {
        0.0
    }

    /// A charger's account so far.
    fn charging(&self) -> Option<Charging> {
        None
    }
}

/// None for a kind whose channels come straight from the input, or that has no model.
/// Chargers share their cars, so [`Bookings`](crate::cars::Bookings) builds them.
pub(crate) fn build(
    device: &DeviceSpec,
    all: &[DeviceSpec],
    settings: &Settings,
    input: &Input,
) -> Result<Option<Box<dyn Model>>, Problem> {
    let own = settings.device(&device.name);
    Ok(Some(match device.kind {
        Kind::Circuit => Box::new(circuit::Circuit::new(device)),
        Kind::Grid => Box::new(meter::Meter::new(device)),
        Kind::Pv => Box::new(pv::Pv::new(device, settings)?),
        Kind::Battery => Box::new(battery::Battery::new(device, settings)?),
        Kind::Load => match own.house {
            Some(building) => Box::new(house::House::new(device, building, &own.behaviour)?),
            None => Box::new(load::Load::new(device, all, settings, input)),
        },
        Kind::Signals if settings.island.as_ref().is_some_and(|i| i.is_meter(&device.name)) => {
            Box::new(bus::BusMeter)
        }
        Kind::Signals if battery_of_pack(device, all).is_some() => {
            Box::new(pack::Pack::new(own.taper))
        }
        Kind::Genset => Box::new(genset::Genset::new(device, settings)?),
        Kind::Weather => Box::new(weather::Weather),
        Kind::Tariff | Kind::Signals | Kind::EvCharger => return Ok(None),
    }))
}

fn switched_off(enabled: Setpoint) -> bool {
    enabled == Setpoint::Value(0.0)
}

/// A rating that a real device might report itself, but that a model has to be told.
fn required(device: &DeviceSpec, key: &str) -> Result<f64, Problem> {
    device.nameplate.number(key).ok_or_else(|| {
        let path: Vec<_> = ["devices", &device.name].into_iter().chain(key.split('.')).collect();
        Problem::error(&path, format!("the model of `{}` needs `{key}`", device.name))
    })
}
