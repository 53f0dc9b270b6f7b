//! The device's end of SunSpec: registers for a model of a device, and a mirror of a whole site.

mod image;
mod mirror;
mod profile;

pub(crate) use image::BASE;
use image::Image;
pub(crate) use mirror::mirror;
pub use profile::Profile;
use sitewatt_control::Setpoint;
use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Request, Response};

/// The registers of one served device.
pub(crate) struct SunSpecUnit {
    image: Image,
    /// The registers as they are after a restart.
    at_power_on: Image,
}

impl SunSpecUnit {
    /// `name` is shown as the device's model.
    pub fn new(profile: Profile, unit: u8, name: &str) -> Self {
        let image = profile.image(unit, name);
        Self { at_power_on: image.clone(), image }
    }

    pub fn set(&mut self, quantity: &str, value: Option<f64>) {
        self.image.set_quantity(quantity, value);
    }

    pub fn restart(&mut self) {
        self.image = self.at_power_on.clone();
    }

    pub fn setpoint(&mut self, control: &str) -> Setpoint {
        self.image.revert(Instant::now());
        self.image.setpoint(control)
    }

    pub fn respond(&mut self, request: Request<'_>) -> Result<Response, ExceptionCode> {
        let (image, now) = (&mut self.image, Instant::now());
        image.revert(now);
        match request {
            Request::ReadHoldingRegisters(address, count) => {
                image.read(address, count).map(Response::ReadHoldingRegisters)
            }
            Request::WriteSingleRegister(address, word) => {
                image.write(address, &[word], now)?;
                Ok(Response::WriteSingleRegister(address, word))
            }
            Request::WriteMultipleRegisters(address, words) => {
                image.write(address, &words, now)?;
                Ok(Response::WriteMultipleRegisters(address, words.len() as u16))
            }
            _ => Err(ExceptionCode::IllegalFunction),
        }
    }
}
