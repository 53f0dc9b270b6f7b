//! Leaves each device on the safe side of what is in force when the gateway stops.
//!
//! A device goes to its fallback or is released, but only as far as the
//! [restrictions](crate::safe_side) of protection, grid services, holds and its BMS allow. What
//! economy asked for is dropped.
//!
//! | In force                       | `fallback` | Is left at                       |
//! |--------------------------------|------------|----------------------------------|
//! | Economy caps PV at 4000        | None       | Released                         |
//! | Protection caps PV at 4000     | 6000       | 4000                             |
//! | Protection caps PV at 4000     | 1000       | 1000                             |
//! | A grid service caps PV at 4000 | None       | 4000, until its own timer ends it|
//! | Protection runs the diesel     | 0          | 1                                |

use super::plugin_slot::{PluginSlot, Rank};
use super::{Engine, hold};
use crate::control::{Control, Link};
use crate::safe_side::{Restriction, SafeSide};
use crate::writer::Parking;
use crate::{Action, Event, EventKind, Pending, Request, Setpoint, Style};

impl Engine {
    pub(super) fn stop(&mut self, at_s: f64) {
        self.is_stopping = true;
        self.rebuild_chains();
        for control in self.controls.iter().filter(|it| it.driven && !it.is_of_group()) {
            let Some(parking) = self.parking(control) else { continue };
            self.writer.plan_parking(control.output, parking);
            let until = if parking.lapses { "its timer ends that" } else { "the next start" };
            let setpoint = match (control.spec.style, parking.setpoint) {
                (Style::Switch, Setpoint::Value(0.0)) => "off".to_owned(),
                (Style::Switch, Setpoint::Value(_)) => "on".to_owned(),
                (_, other) => format!("{} {}", Pending::from(other), control.spec.unit),
            };
            let message = format!("is left on the safe side until {until}: {}", setpoint.trim());
            let (kind, unix_s) = (EventKind::LeftInForce, self.now.unix_s());
            let event = Event::new(kind, unix_s, control.name(), message);
            self.actions.push_back(Action::Announce(event));
        }
        self.writer.park_all(at_s);
        self.write(at_s);
    }

    /// The last cycle may have ended in a panic, or been that of another configuration.
    fn rebuild_chains(&mut self) {
        self.controls.iter_mut().for_each(Control::begin);
        for (index, slot) in self.slots.iter().enumerate() {
            hold::contribute(&self.held, index, &mut self.controls);
            slot.contribute(index, &mut self.controls);
        }
        hold::contribute(&self.held, self.slots.len(), &mut self.controls);
        self.pass_on_to_members();
    }

    /// What holds, the BMS, and those grid services and protections that `counts` restrict.
    pub(super) fn restriction(
        &self,
        control: &Control,
        counts: impl Fn(&PluginSlot) -> bool,
    ) -> Restriction {
        let is_side_known = control.safe_side != SafeSide::Unknown;
        let restricts = |link: &&Link| match link.plugin.map(|index| &self.slots[index]) {
            None => is_side_known,
            Some(slot) if slot.has_said_nothing() || !counts(slot) => false,
            Some(slot) => match slot.rank() {
                Rank::Economy => false,
                Rank::Service => is_side_known,
                Rank::Protection => true,
            },
        };
        // A stop cannot wait for a BMS that may have been holding the battery, and counts it as absent.
        let was_forced =
            self.writer.in_force(control.output).is_some_and(|it| it != Setpoint::Released);
        let bms = control
            .bms
            .as_ref()
            .filter(|_| !self.awaits_bms(control) || (self.is_stopping && was_forced));
        let requests = control.chain.iter().filter(restricts).map(|link| link.request);
        // A battery is not left discharging, so at a stop that is no reason for a higher limit.
        let most_w = if self.is_stopping { 0.0 } else { f64::INFINITY };
        let battery_w = self.coupled_battery_w(control).map_or(0.0, |watts| watts.min(most_w));
        let on_ac_stage = |request: Request| {
            let [target, max] = [request.target, request.max].map(|it| Some(it? + battery_w));
            Request { target, max, ..request }
        };
        (requests.map(on_ac_stage).chain(bms.map(|bms| bms.request_at(&self.channels, &self.now))))
            .map(|request| control.safe_side.restriction(request))
            .fold(Restriction::NONE, Restriction::and)
    }

    /// `None` if the device's fallback, or its release, is safe enough.
    fn parking(&self, control: &Control) -> Option<Parking> {
        let spec = &control.spec;
        // Only the site file can know better than the plugin what is safe for such a control.
        if control.safe_side == SafeSide::Unknown && spec.fallback.is_some() {
            return None;
        }
        let unattended = spec.unattended();
        let kept = self.restriction(control, |_| true).on_setpoint(unattended, spec);
        let setpoint = match kept {
            Setpoint::Bounds { min, max } if !self.writer.takes(control.output, kept) => {
                self.in_place_of_bounds(control, min, max)
            }
            _ => kept,
        };
        // A grid service answers a passing event, so its limit need not stand for ever.
        let lasting = self.restriction(control, |slot| slot.rank() == Rank::Protection);
        let has_timer = spec.rules.revert_after.is_some();
        let lapses = (spec.style == Style::Cap || control.safe_side == SafeSide::AtRest)
            && has_timer
            && lasting.on_setpoint(unattended, spec) == unattended;
        (setpoint != unattended).then_some(Parking { setpoint, lapses })
    }

    /// Nobody will watch a device that takes only a value, so it rests if a bound is needed now.
    fn in_place_of_bounds(
        &self,
        control: &Control,
        min: Option<f64>,
        max: Option<f64>,
    ) -> Setpoint {
        let in_force = self.writer.in_force(control.output).and_then(Setpoint::value);
        let is_at_bound =
            |value: f64| min.is_some_and(|min| value <= min) || max.is_some_and(|max| value >= max);
        let value = match control.safe_side {
            SafeSide::AtRest if is_at_bound(0.0) || in_force.is_some_and(is_at_bound) => Some(0.0),
            SafeSide::AtRest => None,
            _ => in_force.filter(|value| is_at_bound(*value)),
        };
        value.map_or(Setpoint::Released, Setpoint::Value)
    }
}
