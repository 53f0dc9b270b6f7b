//! SunSpec over Modbus: the driver, a scanner and a server.

mod actuator;
mod curves;
mod definition;
mod discovery;
mod driver;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz_checks;
mod model;
mod point;
mod polling;
mod program;
mod quantities;
mod reactive;
pub mod scan;
mod section;
pub(crate) mod server;
mod survey;
mod writing;

pub(crate) use driver::DRIVER;
