//! Device protocols. Each driver is a module, and a line in `registry.rs`.

mod can;
#[cfg(any(test, fuzzing))]
pub mod exercise;
pub mod modbus;
mod mqtt;
#[cfg(test)]
mod mutation;
mod ocpp;
mod orders;
mod pool;
pub mod registers;
mod registry;
mod remote;
mod report;
mod running;
mod scada;
mod series;
mod steady;
pub mod sunspec;

pub use registry::{can_write, check, check_uses};
pub use report::Report;
pub use running::{Drivers, Snapshots};
