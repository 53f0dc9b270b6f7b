//! Device protocols. Each driver is a module, and a line in `catalogue.rs`.
//!
//! A driver declares what its device has, reads it, and sends what the engine's writer hands it.
//! It decides nothing about when to write, and no other crate knows its name.

mod can;
mod catalogue;
mod driver;
#[cfg(any(test, fuzzing))]
pub mod fuzz_checks;
pub mod modbus;
mod mqtt;
#[cfg(test)]
mod mutation;
mod ocpp;
mod prepared;
pub mod registers;
mod remote;
mod report;
mod running;
mod scada;
mod series;
mod shared;
pub mod stand_in;
mod steady;
pub mod sunspec;
mod supervision;
mod timer;
mod unavailable;
mod unlinked;
mod writes;

pub use catalogue::{BUILT_IN, Catalogue};
pub use driver::{Claim, Context, Driver, DriverType, Snapshots, Use, Work};
pub use prepared::PreparedDrivers;
pub use report::{Connection, Report, Reporter, Side};
pub use running::{Drivers, Wanted};
pub use shared::Shared;
pub use writes::{PendingWrite, Writes};
