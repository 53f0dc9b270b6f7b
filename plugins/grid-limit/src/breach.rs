//! The alarm for a limit that stays broken, with its cause.

use sitewatt_sdk::Step;

use crate::GridLimit;
use crate::devices::Steered;
use crate::room::{Account, Side};

/// A device does not follow if it is further than these watts, and this share, from its set-point.
const ASTRAY_W: f64 = 100.0;
const ASTRAY: f64 = 0.05;

impl GridLimit {
    /// One alarm for each side of the connection, and one for all circuits.
    pub fn raise_alarms(&self, accounts: &[Account], step: &mut Step) {
        let mut raised = Vec::new();
        for account in accounts {
            let Some(excess_w) = account.broken_by_w else { continue };
            let side = if account.side == Side::Import { "import" } else { "export" };
            let (name, what) = match &self.feeders[account.feeder].circuit {
                Some(circuit) => {
                    ("circuit", format!("the fuse of `{}` is overloaded", circuit.name))
                }
                None => (side, format!("the {side} limit is broken")),
            };
            let by = match account.lane {
                0 => format!("{excess_w:.0} W"),
                _ => format!("{:.0} A on one phase", excess_w / self.nominal_v),
            };
            if !raised.contains(&name) {
                raised.push(name);
                step.alarm(name, format!("{what} by {by}: {}", self.culprit(account, step)));
            }
        }
    }

    fn culprit(&self, account: &Account, step: &Step) -> String {
        let on_it =
            self.devices.all.iter().enumerate().filter(|(it, _)| account.shares.power[*it] > 0.0);
        let mut causes = on_it.filter_map(|(place, device)| {
            // The sign turns each kind's own power into this side's.
            let sign = if self.devices.chargers().contains(&place) { 1.0 } else { -1.0 };
            Some(format!("`{}` {}", device.name, cause(step, device, sign * account.side.sign())?))
        });
        let rest = "all that it steers has yielded, and the rest of the site is too much by itself";
        causes.next().unwrap_or(rest.to_owned())
    }
}

/// How one device adds to the excess, if it does. `sign` is 1 if its power does so.
fn cause(step: &Step, &Steered { control, power, .. }: &Steered, sign: f64) -> Option<String> {
    if let Some(problem) = step.health(control).and_then(|health| health.problem()) {
        return Some(format!("has a problem: {problem}"));
    }
    let outcome = step.outcome(control)?;
    let Some(watts) = step.optional(power) else {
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
