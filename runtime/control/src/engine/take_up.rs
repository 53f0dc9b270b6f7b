//! Notes what is in force, and goes on from it after a restart or a stall.
//!
//! Nothing here writes to a device. It says which readings to wait for and what stands meanwhile,
//! and [`warm_up`](super::warm_up) does the rest.

use std::collections::BTreeMap;

use super::Engine;
use super::groups::Group;
use super::plugin_slot::PluginSlot;
use crate::channel::Origin;
use crate::control::Control;
use crate::in_force::{ControlInForce, HoldInForce, PluginInForce};
use crate::writer::Left;
use crate::{Action, ChannelId, ControlSpec, Event, EventKind, InForce, Kind, Now, Setpoint};

/// A cycle that is this late counts as a stall. No reading goes stale in less, by default.
const STALL_S: f64 = 1.0;
/// After a longer interruption, what a device had then says little of what it needs now.
const BRIEF_S: f64 = 600.0;
/// A signal that goes stale as soon as this is sent again soon, and so is better waited for.
const LASTING_SIGNAL_S: f64 = 10.0;

impl Engine {
    /// What the next run needs to know, if this one ended now.
    pub fn in_force(&self) -> InForce {
        let control = |(index, control): (usize, &Control)| {
            let ControlSpec { unit, states, .. } = control.spec.clone();
            let hold = self.hold_on(index).map(|(value, until_s)| HoldInForce { value, until_s });
            let left = self.writer.left(control.output);
            (control.name(), ControlInForce { unit, states, left, hold })
        };
        let name = |id| self.channels.info(id).name();
        let steered = self.controls.iter().enumerate().filter(|(index, _)| self.is_steered(*index));
        let signal = |id| Some((name(id), self.channels.sample(id, &self.now)?));
        InForce {
            at_s: self.now.monotonic_s,
            controls: steered.map(control).collect(),
            flash: self.writer.flash_writes(),
            plugins: self.requests_in_force(),
            channels: self.present_inputs().map(|id| (name(id), self.channels.gap_s(id))).collect(),
            signals: self.lasting_signals().filter_map(signal).collect(),
        }
    }

    /// Whether the device may have a set-point from this gateway, now or at any moment.
    pub(super) fn is_steered(&self, index: usize) -> bool {
        let control = &self.controls[index];
        control.is_bound
            || self.hold_on(index).is_some()
            || self.writer.may_be_forced(control.output)
    }

    /// The channels that control rests on, if they have a value or still should have one.
    pub(super) fn present_inputs(&self) -> impl Iterator<Item = ChannelId> {
        let of_plugins = self.slots.iter().flat_map(PluginSlot::inputs).map(|input| input.channel);
        let of_controls = self.controls.iter().filter(|it| it.driven).flat_map(Control::own_inputs);
        let of_groups = self.groups.iter().flat_map(Group::sources);
        of_plugins.chain(of_controls).chain(of_groups).filter(|&id| {
            let is_control = matches!(self.channels.info(id).origin, Origin::Control(..));
            let is_missed = self.channels.is_missed(id, self.now.monotonic_s);
            !is_control && (is_missed || self.channels.is_fresh(id, &self.now))
        })
    }

    pub(super) fn lasting_signals(&self) -> impl Iterator<Item = ChannelId> {
        let of_signals = self.devices.iter().filter(|device| device.kind == Kind::Signals);
        let ids = of_signals.flat_map(|device| self.channels.of(&device.name)).copied();
        ids.filter(|&id| {
            let info = self.channels.info(id);
            info.is_reading() && !info.series && info.max_age_s > LASTING_SIGNAL_S
        })
    }

    /// Of each plugin that steers something, and has said what it asks.
    pub(super) fn requests_in_force(&self) -> BTreeMap<String, PluginInForce> {
        let has_spoken = |slot: &&PluginSlot| {
            !(slot.controls.is_empty() || slot.shadow || slot.has_said_nothing())
        };
        let in_force = |slot: &PluginSlot| {
            let asked = slot.requests(&self.controls).filter(|(_, request)| !request.is_empty());
            let named = asked.map(|(control, request)| (self.controls[control].name(), request));
            let program = slot.supervisor.program.descriptor().name.clone();
            (
                slot.supervisor.name().to_owned(),
                PluginInForce { program, requests: named.collect() },
            )
        };
        self.slots.iter().filter(has_spoken).map(in_force).collect()
    }

    /// The name under which a plugin ran before, if that was another: a plugin of the same program
    /// has gone while it asked something of these very controls.
    pub(super) fn renamed_from<'a>(
        &self,
        slot: &PluginSlot,
        before: &'a BTreeMap<String, PluginInForce>,
    ) -> Option<&'a str> {
        if slot.shadow || self.follows_format_1 || before.contains_key(slot.supervisor.name()) {
            return None;
        }
        let steers = |name: &String| self.control_named(name).is_some_and(|it| slot.steers(it));
        let is_its_past =
            |(name, PluginInForce { program, requests }): &(&String, &PluginInForce)| {
                self.slot_named(name).is_none()
                    && *program == slot.supervisor.program.descriptor().name
                    && !requests.is_empty()
                    && requests.keys().all(steers)
            };
        before.iter().find(is_its_past).map(|(name, _)| name.as_str())
    }

    pub(super) fn recall_requests(&mut self, plugins: &BTreeMap<String, PluginInForce>) {
        for index in 0..self.slots.len() {
            let former_name = self.renamed_from(&self.slots[index], plugins);
            let slot = &mut self.slots[index];
            let program = &slot.supervisor.program.descriptor().name;
            let before = plugins.get(former_name.unwrap_or(slot.supervisor.name()));
            if let Some(PluginInForce { requests, .. }) = before.filter(|it| it.program == *program)
            {
                let request = |control: usize| requests.get(&self.controls[control].name());
                slot.remember(|control| request(control).copied().unwrap_or_default());
            }
        }
    }

    /// Goes on from an earlier run, before the first cycle, with what `find(plugin, program)` has
    /// saved. If nothing is known of that run but that there was one, `before` is the default.
    pub fn go_on_from(
        &mut self,
        before: Option<&InForce>,
        now: Now,
        find: impl Fn(&str, &str) -> Option<Vec<u8>>,
    ) {
        let rename = |slot: &PluginSlot| {
            Some((slot.supervisor.name().to_owned(), self.renamed_from(slot, &before?.plugins)?))
        };
        let former: BTreeMap<_, _> = self.slots.iter().filter_map(rename).collect();
        self.restore_states(now, |name, program| find(former.get(name).unwrap_or(&name), program));
        before.inspect(|before| self.take_up(before, now));
    }

    pub(super) fn take_up(&mut self, before: &InForce, now: Now) {
        self.now = now;
        let is_brief = now.monotonic_s - before.at_s < BRIEF_S;
        for (name, gap_s) in &before.channels {
            if let Some(id) = self.channels.named(name) {
                self.channels.set_gap_s(id, *gap_s);
                self.channels.expect(id, now.monotonic_s, is_brief);
            }
        }
        for id in self.lasting_signals().collect::<Vec<_>>() {
            let info = self.channels.info(id);
            let is_fresh = |at_s: f64| (0.0..info.max_age_s).contains(&(now.monotonic_s - at_s));
            let signal = before.signals.get(&info.name());
            if let Some(signal) = signal.filter(|signal| is_fresh(signal.sampled_s)) {
                self.channels.set(id, Some(signal.value), signal.sampled_s);
            }
        }
        self.recall_requests(&before.plugins);
        self.warn_of_lost_plugins(&before.plugins);
        self.writer.recall_flash_writes(&before.flash, now.monotonic_s);
        for (name, control) in &before.controls {
            match self.control_named(name) {
                Some(index) => self.take_up_control(index, control, is_brief),
                None => self.warn_of_lost_control(name, &control.left),
            }
        }
        // A stop leaves a device at its fallback, whether or not the disk took note of that.
        for control in self.controls.iter_mut().filter(|it| it.spec.fallback.is_some()) {
            control.driven = true;
            self.writer.assume_fallback(control.output);
        }
    }

    fn take_up_control(&mut self, index: usize, before: &ControlInForce, is_brief: bool) {
        let control = &mut self.controls[index];
        let (unit, states) = (before.unit.clone(), before.states.clone());
        let spec = ControlSpec { unit, states, ..control.spec.clone() };
        let setpoint = before.left.setpoint.filter(|_| is_brief);
        let setpoint = setpoint.map(|setpoint| control.spec.carry_over_setpoint(setpoint, &spec));
        control.driven = true;
        control.publish(setpoint.unwrap_or_default(), &mut self.channels, &self.now);
        match control.is_of_group() {
            true => self.warn_of_lost_control(&self.controls[index].name(), &before.left),
            false => self.writer.take_up(control.output, Left { setpoint, ..before.left }),
        }
        if let Some(HoldInForce { value, until_s }) = before.hold {
            self.carry_over_hold(index, value, until_s, &spec);
        }
    }

    /// A site file that has lost its last tables can be a valid one.
    fn warn_of_lost_plugins(&mut self, before: &BTreeMap<String, PluginInForce>) {
        for (name, PluginInForce { requests, .. }) in before {
            let is_here = |slot: &PluginSlot| {
                slot.supervisor.name() == name || self.renamed_from(slot, before) == Some(name)
            };
            if !requests.is_empty() && !self.slots.iter().any(is_here) {
                let controls = requests.keys().cloned().collect::<Vec<_>>().join(", ");
                let message = format!("no longer runs, so what it asked of {controls} has ended");
                let event = Event::new(EventKind::PluginGone, self.now.unix_s(), name, message);
                self.actions.push_back(Action::Announce(event));
            }
        }
    }

    fn warn_of_lost_control(&mut self, name: &str, left: &Left) {
        if left.was_switched_off || left.setpoint.is_some_and(|it| it != Setpoint::Released) {
            let message = "may still have the last run's set-point, and is no longer in the site \
                           file: release it by hand";
            let event = Event::new(EventKind::LeftInForce, self.now.unix_s(), name, message);
            self.actions.push_back(Action::Announce(event));
        }
    }

    /// Whether a cycle is so overdue at `at_s` that [`Input::Stalled`](crate::Input) is due.
    pub fn is_stalled_at(&self, at_s: f64) -> bool {
        let due_s = self.now.monotonic_s + self.site.cycle.as_secs_f64();
        self.configured_s.is_some() && !self.is_stopping && at_s > due_s + STALL_S
    }

    /// Readings that went stale only because nobody took them are awaited as after a restart.
    pub(super) fn resume_after_stall(&mut self, at_s: f64) {
        let stood_s = at_s - self.now.monotonic_s;
        for id in self.present_inputs().collect::<Vec<_>>() {
            if !self.channels.is_fresh(id, &Now::monotonic(at_s + STALL_S)) {
                self.channels.expect(id, at_s, stood_s < BRIEF_S);
            }
        }
        self.writer.interrupt(stood_s < BRIEF_S);
        self.configured_s = None;
        let unix_s = self.now.unix_s().map(|then_s| then_s + stood_s);
        let message = format!("ran no cycle for {stood_s:.1} s, and goes on as after a restart");
        let event = Event::new(EventKind::GatewayStalled, unix_s, "gateway", message);
        self.actions.push_back(Action::Announce(event));
    }
}
