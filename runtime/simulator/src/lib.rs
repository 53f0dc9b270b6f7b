//! Device and grid models, input files and reports.
//!
//! An [`input::Input`] drives a [`Plant`] of models. A [`ClosedLoop`] joins the plant to an
//! engine in virtual time, and gives the values for a [`trace::Trace`] and a [`Summary`].

mod cars;
mod closed_loop;
pub mod diode;
mod environment;
pub mod events;
mod grid;
pub mod input;
mod models;
mod noise;
mod plant;
mod report;
mod settings;
mod summary;
mod synthetic;
mod tariff;
pub mod time;
pub mod trace;
mod wiring;

pub use closed_loop::{ClosedLoop, Interruption};
pub use environment::Filler;
pub use plant::{ModelledDevice, Plant};
pub use report::{Escaped, Head, MOST_LINES, PlotLine, Report};
pub use settings::{BatteryMode, GridKind, Settings, check, ordinary_delay};
pub use summary::Summary;
pub use tariff::supply_series;
