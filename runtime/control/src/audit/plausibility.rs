//! The readings that a nameplate allows. The limits are wide: they are to catch a wrong scale,
//! sign or register, and not an overload.

use crate::{DeviceSpec, Kind};

const OVER_RATING: f64 = 1.5;
/// Of its rating, the way that a device's power does not flow.
const BACKWARDS: f64 = 0.2;
/// Split-phase and line-to-line readings are 2 and 1.73 times the nominal voltage.
const OVER_VOLTAGE: f64 = 2.4;
const OVER_FREQUENCY: f64 = 1.5;
/// A string is about a fifth above its open-circuit voltage in deep frost.
const OVER_OPEN_CIRCUIT: f64 = 1.4;

/// Outside this a reading is absent. A power gets more room than for an alarm, so that a rating
/// which is merely understated takes no device out of control.
pub fn believable(spec: &DeviceSpec, quantity: &str, nominal: (f64, f64)) -> Option<(f64, f64)> {
    let (low, high) = range(spec, quantity, nominal)?;
    Some(if quantity.ends_with("power") { (-2.0 * high, 2.0 * high) } else { (low, high) })
}

pub fn range(spec: &DeviceSpec, quantity: &str, (volts, hertz): (f64, f64)) -> Option<(f64, f64)> {
    let plate = |key| spec.nameplate.number(key);
    let alternating = matches!(spec.kind, Kind::Grid | Kind::Pv | Kind::Genset);
    Some(match quantity {
        _ if spec.kind == Kind::Signals => return None,
        "power" => {
            let two_way = spec.kind == Kind::Battery || plate("max_discharge_power_w").is_some();
            let rating =
                spec.nameplate.rating_w()? + plate("coupled_charge_power_w").unwrap_or(0.0);
            (-rating * if two_way { OVER_RATING } else { BACKWARDS }, OVER_RATING * rating)
        }
        "reactive_power" => {
            let highest =
                OVER_RATING * plate("rated_apparent_power_va").or(spec.nameplate.rating_w())?;
            (-highest, highest)
        }
        "voltage" if alternating => (-1.0, OVER_VOLTAGE * volts),
        "frequency" if alternating => (0.0, OVER_FREQUENCY * hertz),
        "dc_voltage" => {
            let open_circuit_v = plate("array.series")? * plate("array.module.voc_v")?;
            (-BACKWARDS * open_circuit_v, OVER_OPEN_CIRCUIT * open_circuit_v)
        }
        "soc" => (-5.0, 105.0),
        _ => return None,
    })
}
