//! What the site file's reader must know of a device's driver. It knows no driver by name.

use std::time::Duration;

use crate::Section;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Declaration {
    pub readings: Readings,
    /// Channels that it gives without their being listed, each with its unit. With these, the
    /// device has none of its kind's other channels and controls.
    pub own_channels: Option<&'static [(&'static str, &'static str)]>,
    /// Whether it can pass on a lower and an upper bound, and not just one number.
    pub takes_bounds: bool,
    /// Whether a broker stands between it and the device. Then it cannot tell that the device is
    /// gone, or whether a write has reached it.
    pub through_broker: bool,
    pub provider: Provider,
}

/// How a device's readings arrive.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Readings {
    /// The driver asks for them every `poll`.
    #[default]
    Polled,
    /// They come by themselves, and by default stay fresh for this long.
    Pushed { max_age: Duration },
}

/// Who has the values of a device's channels.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Provider {
    /// Equipment, for which a model can stand in.
    #[default]
    Equipment,
    /// Schedules, files and downloads that the `channels` name.
    Feeds,
    /// The gateway itself, from the signed orders of other parties.
    Orders,
    /// The members of a group.
    Members,
    /// It has none, like a circuit with no meter.
    Nobody,
}

impl Readings {
    /// For a sender whose pace is not known.
    pub const PUSHED: Self = Self::Pushed { max_age: Duration::from_secs(60) };
}

/// The drivers that a site file can name.
pub trait Declare {
    /// `device` is the device's table. A driver that does not exist is reported later.
    fn declare(&self, driver: &str, device: &Section<'_>) -> Declaration;
}

/// The same for every driver, for a reader that needs nothing of the devices.
impl Declare for Declaration {
    fn declare(&self, _: &str, _: &Section<'_>) -> Declaration {
        *self
    }
}
