//! The grid that the site is connected to.

mod diesel;
mod feeder;
mod island;
mod machines;

pub use diesel::{Diesel, DieselGrid, DieselSettings, RATED_POWER_FACTOR, Ratings, Tuning};
pub use feeder::Feeder;
pub use island::{Backup, Island};
pub use machines::{HOKE_BASE_W, Machines, System};

use crate::environment::Conditions;
use crate::models::Flows;

/// What takes up an island's balance, whatever it is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Former {
    Battery,
    Genset,
    /// The voltage moves until the loads take what there is.
    Nothing,
}

/// The voltage wave at the site.
#[derive(Clone, Copy, Debug, Default)]
pub struct Supply {
    pub frequency: f64,
    pub voltage: f64,
    /// Whether there is a voltage. Without one, loads and grid-following inverters stop.
    pub energised: bool,
    /// Whether the supply comes from the wider grid, which then takes up the site's balance.
    pub connected: bool,
    pub former: Option<Former>,
    /// The rating of the sets that form the island.
    pub gensets_w: f64,
    /// In an island with no former, the share of their demand that loads take.
    pub served: Option<f64>,
    pub bus_voltage: Option<f64>,
}

impl Supply {
    /// What a load of constant impedance takes of its demand.
    pub fn load_share(&self) -> f64 {
        self.served.unwrap_or(f64::from(self.energised))
    }
}

pub trait Grid: Send {
    /// The supply after the site has exchanged `flows` for `elapsed_s`.
    fn step(&mut self, conditions: &Conditions, flows: &Flows, elapsed_s: f64) -> Supply;
}

/// A grid that the site cannot move: frequency and voltage are the input's.
pub struct Stiff {
    pub nominal_voltage_v: f64,
}

/// Below this share of the nominal voltage the grid is dead.
const DEAD_VOLTAGE: f64 = 0.1;

impl Grid for Stiff {
    fn step(&mut self, conditions: &Conditions, _: &Flows, _: f64) -> Supply {
        let Conditions { frequency, voltage, .. } = *conditions;
        let energised = voltage > DEAD_VOLTAGE * self.nominal_voltage_v;
        Supply { frequency, voltage, energised, connected: energised, ..Supply::default() }
    }
}
