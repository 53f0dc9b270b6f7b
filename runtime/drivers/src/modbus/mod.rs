//! The Modbus transport, for any driver that speaks it.

pub(crate) mod backoff;
mod bus;
mod endpoint;
pub(crate) mod field;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz_checks;
mod link;
pub(crate) mod outcome;
pub(crate) mod read_back;
mod unit;

pub use endpoint::{Endpoint, Line};
pub use link::{Error, Link, Links, Reply};
pub use unit::{Address, DEFAULT_TIMEOUT, MAX_READ, Unit};
