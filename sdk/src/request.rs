//! What a plugin asks of a control, and what lower priorities left.

use crate::guest::wit;

/// Applied to the pending set-point in the order target, offset, min, max.
///
/// A number that is not finite fails the plugin, and so does an offset on a PV cap with no value.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Request {
    pub target: Option<f64>,
    pub offset: Option<f64>,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Request {
    pub const NOTHING: Self = Self { target: None, offset: None, min: None, max: None };

    /// Replaces what lower priorities asked.
    pub const fn target(target: f64) -> Self {
        Self { target: Some(target), ..Self::NOTHING }
    }

    /// Adds to what lower priorities asked.
    pub const fn offset(offset: f64) -> Self {
        Self { offset: Some(offset), ..Self::NOTHING }
    }

    pub const fn min(min: f64) -> Self {
        Self { min: Some(min), ..Self::NOTHING }
    }

    pub const fn max(max: f64) -> Self {
        Self { max: Some(max), ..Self::NOTHING }
    }

    pub const fn between(min: f64, max: f64) -> Self {
        Self { min: Some(min), max: Some(max), ..Self::NOTHING }
    }

    pub(crate) fn to_wit(self, control: wit::Address) -> wit::Request {
        let Self { target, offset, min, max } = self;
        wit::Request { control, target, offset, min, max }
    }

    pub(crate) fn from_wit(request: &wit::Request) -> Self {
        let wit::Request { target, offset, min, max, .. } = *request;
        Self { target, offset, min, max }
    }
}

/// What lower priorities left: a value, or else bounds on what the device does by itself.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Pending {
    pub value: Option<f64>,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Pending {
    pub const fn at(value: f64) -> Self {
        Self { value: Some(value), min: None, max: None }
    }

    pub(crate) fn from_wit(wit::Pending { value, min, max }: wit::Pending) -> Self {
        Self { value, min, max }
    }

    pub(crate) fn to_wit(self) -> wit::Pending {
        wit::Pending { value: self.value, min: self.min, max: self.max }
    }

    /// Where the device is headed, given where it would go by itself.
    pub fn or_free(&self, free: f64) -> f64 {
        let free = self.min.map_or(free, |min| free.max(min));
        self.value.unwrap_or(self.max.map_or(free, |max| free.min(max)))
    }
}
