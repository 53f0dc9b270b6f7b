//! What a healthy device may read under a set-point.

use super::value;
use crate::{ControlView, DeviceSpec, DeviceView, Kind, Pending, Snapshot};

/// Of the rating.
const TOLERANCE: f64 = 0.05;
/// With no rating: of the set-point.
const UNRATED_TOLERANCE: f64 = 0.1;
const LEAST_TOLERANCE_W: f64 = 50.0;
const SPEED_TOLERANCE_PERCENT: f64 = 10.0;
/// Within so many points of full or empty, a battery may taper or stop.
const TAPER_SOC: f64 = 10.0;
/// Below this share of its rating an inverter owes no reactive power (IEEE 1547).
const REACTIVE_FROM: f64 = 0.2;

pub struct Expectation {
    pub quantity: &'static str,
    pub low: f64,
    pub high: f64,
}

/// None while any reading is right.
pub fn expect(
    spec: &DeviceSpec,
    device: &DeviceView,
    control: &ControlView,
    site: &Snapshot,
) -> Option<Expectation> {
    let Pending { value: told, min, max } = control.setpoint;
    let (low, high) = (told.or(min), told.or(max));
    let size = low.or(high)?.abs();
    let (low, high) = (low.unwrap_or(f64::MIN), high.unwrap_or(f64::MAX));
    let other = |name| device.controls.iter().find(|c| c.name == name)?.setpoint.value;
    let off = other("enabled") == Some(0.0);
    let slack =
        spec.nameplate.rating_w().map_or(UNRATED_TOLERANCE * size, |rating| TOLERANCE * rating);
    let within = |quantity, slack: f64, (low, high): (f64, f64)| {
        Some(Expectation { quantity, low: low - slack, high: high + slack })
    };
    let watts = |quantity, span| within(quantity, slack.max(LEAST_TOLERANCE_W), span);
    let or_less = (low.min(0.0), high.max(0.0));
    let meters = || site.devices.iter().filter(|device| device.kind == Kind::Grid);
    // In an island a battery or a set may take up the balance, whatever it is told.
    let islanded = meters().any(|meter| value(meter, "connected") == Some(0.0));
    match (spec.kind, control.name.as_str()) {
        (Kind::Genset, "enabled") if !off => within("running", 0.5, (1.0, 1.0)),
        (_, "enabled") if off => watts("power", (0.0, 0.0)),
        (Kind::Pv, "power_setpoint") if other("dc_voltage_setpoint").is_none() => {
            watts("power", (f64::MIN, high))
        }
        (Kind::EvCharger, "power_setpoint") => watts("power", or_less),
        (Kind::Battery, "power_setpoint") if !islanded => {
            let (charge_w, discharge_w) = sure_ability_w(spec, device);
            watts("power", (low.min(discharge_w), high.max(-charge_w)))
        }
        (Kind::Genset, "power_setpoint") if !islanded && meters().count() > 0 => {
            let running = !off && value(device, "running") == Some(1.0);
            watts("power", if running { (low, high) } else { or_less })
        }
        (Kind::Pv, "reactive_power_setpoint") => {
            let producing = value(device, "power").zip(spec.nameplate.rating_w());
            let owes = producing.is_some_and(|(watts, rating)| watts > REACTIVE_FROM * rating);
            watts("reactive_power", if owes { (low, high) } else { or_less })
        }
        (Kind::Load, "speed_setpoint") if !off => {
            within("speed", SPEED_TOLERANCE_PERCENT, (low, high))
        }
        _ => None,
    }
}

/// How much a battery has no excuse not to take, and to give.
fn sure_ability_w(spec: &DeviceSpec, device: &DeviceView) -> (f64, f64) {
    let (soc, plate) = (value(device, "soc"), |key| spec.nameplate.number(key));
    let has_room = soc.is_some_and(|soc| soc < plate("max_soc").unwrap_or(100.0) - TAPER_SOC);
    let has_stock = soc.is_some_and(|soc| soc > plate("min_soc").unwrap_or(0.0) + TAPER_SOC);
    let ability =
        |able, limit| if able { value(device, limit).map_or(f64::MAX, f64::abs) } else { 0.0 };
    (ability(has_room, "max_charge_power"), ability(has_stock, "max_discharge_power"))
}
