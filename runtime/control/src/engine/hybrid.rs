//! A hybrid inverter, in which PV and a battery share one AC stage.
//!
//! Plugins see each one's own part, and cap the PV's own part. But the inverter's limit acts on the
//! AC stage, so the battery's part is added to a cap before it is written:
//!
//! | The PV's cap | The battery is told | It reads | The inverter's limit |
//! |--------------|---------------------|----------|----------------------|
//! | 4000         | 1000                | 0        | 5000                 |
//! | 4000         | -3000               | -1000    | 3000                 |
//! | 4000         | Nothing             | -3000    | 1000                 |
//!
//! A discharge counts as soon as it is asked for, or the limit would leave it no room to begin. A
//! charge counts only as far as it has come. A battery that gives no reading is taken to charge as
//! it last did, until the PV has given less than that.

use super::Engine;
use crate::control::Control;
use crate::{DeviceSpec, Setpoint};

impl Engine {
    pub(super) fn couple_hybrids(&mut self, devices: &[DeviceSpec]) {
        for battery in devices {
            let coupled_to = battery.nameplate.names("coupled_to").next();
            let Some(pv) = devices.iter().find(|it| Some(it.name.as_str()) == coupled_to) else {
                continue;
            };
            let [cap, power] = [pv, battery].map(|it| self.control(&it.name, "power_setpoint"));
            let stage = self.channels.find(&pv.name, "power").zip(pv.nameplate.rating_w());
            if let Some((control, (pv_power, rating_w))) = power.zip(stage) {
                self.controls[control.0].share_ac_stage(pv_power, rating_w);
            }
            let Some(cap) = cap else { continue };
            let coupled = Coupled {
                power: self.channels.find(&battery.name, "power"),
                control: power.map(|control| control.0),
                pv_power: stage.map(|(pv_power, _)| pv_power),
                charge_w: 0.0,
            };
            self.controls[cap.0].coupled_battery = Some(coupled);
            // What goes straight into the battery does not pass the AC stage.
            let beyond_w = pv.nameplate.number("coupled_charge_power_w").unwrap_or(0.0);
            for control in [Some(cap.0), self.controls[cap.0].group].into_iter().flatten() {
                self.controls[control].limits.max += beyond_w;
            }
        }
    }

    pub(super) fn note_coupled_charge(&mut self, cap: usize) {
        let Some(coupled) = &mut self.controls[cap].coupled_battery else { return };
        let [battery_w, pv_w] =
            [coupled.power, coupled.pv_power].map(|id| self.channels.value(id?, &self.now));
        let unseen_w = pv_w.map_or(coupled.charge_w, |pv_w| pv_w.min(coupled.charge_w));
        coupled.charge_w = battery_w.map_or(unseen_w, |watts| -watts).max(0.0);
    }

    /// For a hybrid's cap: what its battery puts on the AC stage. It is settled before the cap.
    pub(super) fn coupled_battery_w(&self, cap: &Control) -> Option<f64> {
        let Coupled { power, control, charge_w, .. } = cap.coupled_battery?;
        let measured_w = match power.and_then(|id| self.channels.value(id, &self.now)) {
            None if charge_w > 0.0 => return Some(-charge_w),
            measured_w => measured_w.unwrap_or(0.0),
        };
        let told_w = control.and_then(|index| self.controls[index].setpoint.value());
        Some(told_w.map_or(measured_w, |told_w| told_w.max(measured_w.min(0.0))))
    }
}

/// The battery of a hybrid's PV.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Coupled {
    power: Option<crate::ChannelId>,
    control: Option<usize>,
    pv_power: Option<crate::ChannelId>,
    /// The most that it can be taking from the PV, if it goes on as it was last seen.
    charge_w: f64,
}

/// A cap with `watts` more, from zero up to `highest_w`.
pub(super) fn shifted(cap: Setpoint, watts: f64, highest_w: f64) -> Setpoint {
    cap.value().map_or(cap, |cap_w| Setpoint::Value((cap_w + watts).max(0.0).min(highest_w)))
}
