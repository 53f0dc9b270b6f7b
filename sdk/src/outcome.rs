//! What became of a request, and how a device is.

use std::fmt;

use crate::Pending;
use crate::guest::wit;

/// Where a control's chain ended in the last cycle.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// What the device is told. With nothing in it, the device is released.
    pub setpoint: Pending,
    /// When that last changed, on the clock of [`Step::now_s`](crate::Step::now_s).
    pub since_s: f64,
    /// The device's limits now, which for a battery follow its charge. They may be infinite.
    pub min: f64,
    pub max: f64,
    /// Who had the last word, if the set-point is not one that this plugin's request allows.
    pub overruled_by: Option<Overruler>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Overruler {
    Plugin {
        name: String,
        priority: u8,
    },
    /// A person holds the set-point.
    Hold,
    /// The battery management system of this name.
    Bms(String),
    /// The device's own limits or states.
    Device,
}

/// What the gateway knows to be wrong with a device.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Health {
    pub reading_problem: Option<String>,
    pub writing_problem: Option<String>,
}

impl Outcome {
    /// For a test: a set-point that nobody has overruled, on a device with no limits.
    pub fn at(value: f64) -> Self {
        let (min, max) = (f64::NEG_INFINITY, f64::INFINITY);
        Self { setpoint: Pending::at(value), since_s: 0.0, min, max, overruled_by: None }
    }

    /// For a test: the set-point is this one's doing.
    #[must_use]
    pub fn overruled(self, by: Overruler) -> Self {
        Self { overruled_by: Some(by), ..self }
    }

    pub(crate) fn from_wit(outcome: wit::Outcome) -> Self {
        let wit::Outcome { setpoint, since_s, min, max, overruled_by, .. } = outcome;
        let overruled_by = overruled_by.map(|who| match who {
            wit::Overruler::Plugin(wit::Rank { plugin, priority }) => {
                Overruler::Plugin { name: plugin, priority }
            }
            wit::Overruler::Hold => Overruler::Hold,
            wit::Overruler::Bms(name) => Overruler::Bms(name),
            wit::Overruler::Device => Overruler::Device,
        });
        Self { setpoint: Pending::from_wit(setpoint), since_s, min, max, overruled_by }
    }

    pub(crate) fn into_wit(self, control: wit::Address) -> wit::Outcome {
        let Self { setpoint, since_s, min, max, overruled_by } = self;
        let overruled_by = overruled_by.map(|who| match who {
            Overruler::Plugin { name, priority } => {
                wit::Overruler::Plugin(wit::Rank { plugin: name, priority })
            }
            Overruler::Hold => wit::Overruler::Hold,
            Overruler::Bms(name) => wit::Overruler::Bms(name),
            Overruler::Device => wit::Overruler::Device,
        });
        wit::Outcome { control, setpoint: setpoint.to_wit(), since_s, min, max, overruled_by }
    }
}

/// Worded to follow "overruled by".
impl fmt::Display for Overruler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Plugin { name, .. } | Self::Bms(name) => name,
            Self::Hold => "a hold",
            Self::Device => "the device's own limits",
        })
    }
}

impl Health {
    pub fn is_well(&self) -> bool {
        self.problem().is_none()
    }

    /// That of reading, or else that of writing.
    pub fn problem(&self) -> Option<&str> {
        self.reading_problem.as_deref().or(self.writing_problem.as_deref())
    }
}
