//! The alarm for a limit that stays broken, with its cause.

use sitewatt_sdk::{ControlList, InputList, Step};

use crate::GridLimit;
use crate::ports::*;
use crate::room::{Breach, Side};

/// A device does not follow if it is further than these watts, and this share, from its set-point.
const ASTRAY_W: f64 = 100.0;
const ASTRAY: f64 = 0.05;

impl GridLimit {
    pub fn raise_alarm(
        &self,
        side: Side,
        Breach { excess_w, is_of_phase }: Breach,
        step: &mut Step,
    ) {
        let name = if side == Side::Import { "import" } else { "export" };
        let by = match is_of_phase {
            true => format!("{:.0} A on one phase", excess_w / self.nominal_v),
            false => format!("{excess_w:.0} W"),
        };
        // The sign turns each kind's own power into this side's.
        let kinds = [
            (PV, PV_POWER, -1.0),
            (BATTERIES, BATTERY_POWER, -1.0),
            (CHARGERS, CHARGER_POWER, 1.0),
        ];
        let culprit = kinds.into_iter().zip(&self.devices.names).find_map(
            |((controls, powers, sign), names)| {
                let cause = |(item, name)| {
                    cause(step, (controls, powers, item), sign * side.sign())
                        .map(|why| format!("`{name}` {why}"))
                };
                names.iter().enumerate().find_map(cause)
            },
        );
        let rest = "all that it steers has yielded, and the rest of the site is too much by itself";
        step.alarm(
            name,
            format!("the {name} limit is broken by {by}: {}", culprit.as_deref().unwrap_or(rest)),
        );
    }
}

/// How one device adds to the excess, if it does. `sign` is 1 if its power does so.
fn cause(
    step: &Step,
    (controls, powers, item): (ControlList, InputList, usize),
    sign: f64,
) -> Option<String> {
    let control = controls.item(item);
    if let Some(problem) = step.health(control).and_then(|health| health.problem()) {
        return Some(format!("has a problem: {problem}"));
    }
    let outcome = step.outcome(control)?;
    let Some(watts) = step.optional(powers.item(item)) else {
        return Some("gives no power reading, and may not follow".to_owned());
    };
    let told_w = outcome.setpoint.or_free(watts);
    let is_astray = sign * (watts - told_w) > ASTRAY_W.max(ASTRAY * told_w.abs());
    // PV that gives less than its cap, or a car that takes less than its offer, is no fault.
    let may_lag = outcome.min >= 0.0 && watts < told_w;
    match &outcome.overruled_by {
        _ if is_astray && !may_lag => {
            Some(format!("is at {watts:.0} W, and was told {told_w:.0} W"))
        }
        Some(sitewatt_sdk::Overruler::Device) | None => None,
        Some(who) => Some(format!("is overruled by {who}")),
    }
}
