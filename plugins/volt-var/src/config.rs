//! The settings, and the standards' curves.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Curve, Refusal, Seconds};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// What reactive power follows. With `power_factor` given it is that, and else the voltage.
    pub mode: Option<Mode>,
    pub preset: Preset,
    /// A preset's name, or points: [voltage in pu, share of the apparent rating that is injected].
    pub curve: Option<Shape>,
    /// The time to 90 % of a change. It is the preset's unless given.
    pub response_time: Option<Seconds>,
    /// The voltage on which the curve is centred.
    #[schemars(range(min = 0.95, max = 1.05))]
    pub reference_pu: f64,
    /// If given, the centre follows the measured voltage with this time constant.
    pub reference_tracking: Option<Seconds>,
    /// Positive injects reactive power, and negative absorbs it.
    #[schemars(range(min = -1, max = 1))]
    pub power_factor: Option<f64>,
    /// Which power gives way at the apparent-power limit: the other one.
    pub priority: Priority,
    /// Whether the inverter gives reactive power below a fifth of its rating, as some can.
    pub full_at_low_power: bool,
    /// Lowers active power at high voltage. `{}` gives IEEE 1547's curve.
    pub volt_watt: Option<VoltWatt>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: None,
            preset: Preset::Ieee1547B,
            curve: None,
            response_time: None,
            reference_pu: 1.0,
            reference_tracking: None,
            power_factor: None,
            priority: Priority::Reactive,
            full_at_low_power: false,
            volt_watt: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    VoltVar,
    PowerFactor,
    Off,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Priority {
    Reactive,
    Active,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Preset {
    #[serde(rename = "ieee1547-a")]
    Ieee1547A,
    #[serde(rename = "ieee1547-b")]
    Ieee1547B,
    #[serde(rename = "rule21")]
    Rule21,
    #[serde(rename = "rule21-2018")]
    Rule21Of2018,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Shape {
    Named(Preset),
    Points(Vec<[f64; 2]>),
}

impl Config {
    pub fn preset_in_force(&self) -> Preset {
        if let Some(Shape::Named(preset)) = self.curve { preset } else { self.preset }
    }

    pub fn own_points(&self) -> Option<&[[f64; 2]]> {
        if let Some(Shape::Points(points)) = &self.curve { Some(points) } else { None }
    }
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct VoltWatt {
    /// [voltage in pu, share of the rating].
    pub curve: Option<Curve>,
    /// The time to 90 % of a change: 10 s unless given.
    pub response_time: Option<Seconds>,
}

impl Preset {
    pub fn points(self) -> [[f64; 2]; 4] {
        match self {
            Self::Ieee1547A => [[0.90, 0.25], [1.0, 0.0], [1.0, 0.0], [1.10, -0.25]],
            Self::Ieee1547B => [[0.92, 0.44], [0.98, 0.0], [1.02, 0.0], [1.08, -0.44]],
            Self::Rule21Of2018 => [[0.92, 0.3], [0.967, 0.0], [1.033, 0.0], [1.07, -0.3]],
            // Blackstone's Table 4.5, in shares of the reactive power that is spare.
            Self::Rule21 => [[0.88, 1.0], [0.99, 0.0], [1.01, 0.0], [1.10, -1.0]],
        }
    }

    pub fn response_time_s(self) -> f64 {
        if self == Self::Ieee1547A { 10.0 } else { 5.0 }
    }
}

/// A curve that rose with the voltage would drive the voltage away, so it is refused.
pub fn checked_curve(
    key: &str,
    own: Option<&[[f64; 2]]>,
    default: &[[f64; 2]],
    least: f64,
) -> Result<Curve, Refusal> {
    let points = own.unwrap_or(default);
    let fault = if points.len() > 32 {
        "a curve has 32 points at most"
    } else if !points
        .iter()
        .all(|[pu, share]| (0.5..=1.5).contains(pu) && (least..=1.0).contains(share))
    {
        "a point is a voltage in pu and a share of the rating, such as [1.08, 0.2]"
    } else if points.windows(2).any(|pair| pair[1][1] > pair[0][1]) {
        "the curve must not rise with the voltage; injection is positive"
    } else {
        return Curve::new(points.to_vec()).map_err(|why| Refusal::at(key, why));
    };
    Err(Refusal::at(key, fault))
}
