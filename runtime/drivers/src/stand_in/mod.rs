//! How a model stands in for a device, so that the real driver can be run against it.
//!
//! Each driver says what that takes. `sitewatt serve` opens what they ask for, and passes readings
//! and set-points between it and the models.

mod server;

pub use server::{Registers, ServedUnit, Server};

use crate::modbus::Endpoint;
pub use crate::{
    mqtt::served::{DeviceTopics, Models, ServedTopics},
    sunspec::server::Profile,
};

pub enum StandIn {
    /// A Modbus unit, for a [`Server`] at its endpoint.
    Unit(ModbusUnit),
    /// Messages through the site's broker, for [`ServedTopics`].
    Topics(DeviceTopics),
    /// The driver has no device at its other end.
    NotNeeded,
    /// No model can stand in for this device.
    Impossible,
}

pub struct ModbusUnit {
    pub endpoint: Endpoint,
    pub number: u8,
    pub registers: Registers,
    /// Whether the rest of the site is to be served even if this unit cannot be.
    pub is_optional: bool,
}
