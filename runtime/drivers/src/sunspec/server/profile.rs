//! The models and nameplate of each kind of served device.

use sitewatt_control::{DeviceSpec, Kind};

use super::image::Image;
use crate::sunspec::quantities::Role;

#[derive(Clone, Copy, Debug)]
pub enum Profile {
    /// Models 113, 702, 704 and 703.
    Pv { rated_power_w: f64 },
    /// Models 113, 702, 704, 124 and 802.
    Battery { rated_power_w: f64, capacity_wh: f64 },
    /// The same without model 124, so it takes a value but no bounds.
    ValueOnlyBattery { rated_power_w: f64, capacity_wh: f64 },
    /// Model 213.
    Meter,
    /// Models 302, 303 and 307.
    Weather,
}

impl Profile {
    /// `None` for a kind that has none, and for a nameplate that lacks a rating.
    pub(crate) fn of(device: &DeviceSpec) -> Option<Self> {
        let (rating, number) = (device.nameplate.rating_w(), |key| device.nameplate.number(key));
        Some(match device.kind {
            Kind::Grid | Kind::Circuit => Self::Meter,
            Kind::Weather => Self::Weather,
            Kind::Pv => Self::Pv { rated_power_w: rating? },
            Kind::Battery => {
                Self::Battery { rated_power_w: rating?, capacity_wh: number("capacity_wh")? }
            }
            _ => return None,
        })
    }

    pub(super) fn image(self, unit: u8, name: &str) -> Image {
        // Each model with its length.
        let (role, models): (_, &[(u16, u16)]) = match self {
            Self::Pv { .. } => (Role::Inverter, &[(113, 60), (702, 50), (704, 65), (703, 17)]),
            Self::Battery { .. } => {
                (Role::Storage, &[(113, 60), (702, 50), (704, 65), (124, 24), (802, 62)])
            }
            Self::ValueOnlyBattery { .. } => {
                (Role::Storage, &[(113, 60), (702, 50), (704, 65), (802, 62)])
            }
            Self::Meter => (Role::Meter, &[(213, 124)]),
            Self::Weather => (Role::Weather, &[(302, 5), (303, 1), (307, 11)]),
        };
        let mut image = Image::named(role, &[&[(1, 66)], models].concat(), name, unit);
        match self {
            Self::Pv { rated_power_w } => {
                rate_inverter(&mut image, rated_power_w);
                image.set_all(703, &[("ES", 1.0)]);
                image.set_all(704, &[("VarSet_SF", 0.0), ("VarSetMod", 4.0), ("VarSet", 0.0)]);
                clear_function(&mut image, "VarSet");
            }
            Self::Battery { rated_power_w, capacity_wh }
            | Self::ValueOnlyBattery { rated_power_w, capacity_wh } => {
                rate_inverter(&mut image, rated_power_w);
                rate_storage(&mut image, rated_power_w, capacity_wh);
            }
            Self::Meter | Self::Weather => {}
        }
        image
    }
}

/// The scale factor at which `rating`, with some room above it, fits a signed register.
pub(super) fn exponent(rating: f64) -> f64 {
    (rating / 25_000.0).log10().ceil().clamp(0.0, 10.0)
}

fn rate_inverter(image: &mut Image, rating: f64) {
    image.set_all(702, &[("W_SF", exponent(rating)), ("WMaxRtg", rating)]);
    image.set_all(704, &[("WMaxLimPct_SF", -2.0), ("WMaxLimPct", 100.0)]);
    clear_function(image, "WMaxLimPct");
}

fn rate_storage(image: &mut Image, rating: f64, capacity: f64) {
    let watts = exponent(rating);
    image.set_all(704, &[("WSet_SF", 0.0), ("WSetMod", 1.0), ("WSet", 0.0)]);
    clear_function(image, "WSet");
    image.set_all(124, &[("WChaMax_SF", watts), ("WChaMax", rating), ("ChaState_SF", -2.0)]);
    image.set_all(124, &[("InOutWRte_SF", -2.0), ("OutWRte", 100.0), ("InWRte", 100.0)]);
    image.set_all(124, &[("StorCtl_Mod", 0.0), ("InOutWRte_RvrtTms", 0.0)]);
    image.set_all(802, &[("WHRtg_SF", exponent(capacity)), ("WHRtg", capacity)]);
    image.set_all(802, &[("W_SF", watts), ("WChaDisChaMax_SF", watts), ("A_SF", watts - 1.0)]);
    image.set_all(802, &[("WChaRteMax", rating), ("WDisChaRteMax", rating)]);
    image.set_all(802, &[("SoC_SF", -2.0), ("V_SF", -1.0)]);
}

fn clear_function(image: &mut Image, function: &str) {
    for suffix in ["Ena", "Rvrt", "EnaRvrt", "RvrtTms"] {
        image.set_all(704, &[(&format!("{function}{suffix}"), 0.0)]);
    }
}
