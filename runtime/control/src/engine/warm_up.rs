//! Keeps the writer from acting on readings that have merely not arrived yet.
//!
//! At a start, and when a device is added or its settings change, its readings are absent for a
//! moment. A fallback that was written then would jolt a healthy site, and a release would lift a
//! limit that the last run left. So such a set-point is not passed on, and the device keeps what
//! it has. A reading is awaited for as long as it would stay fresh, so a device that is really
//! gone leads to the fallback as soon as it would have in a running gateway.

use super::Engine;
use super::plugin_slot::PluginSlot;
use crate::channel::Origin;
use crate::control::{Control, Link};
use crate::{ChannelId, Kind, Setpoint};

/// No device is released this soon after the start.
const SHORTEST_S: f64 = 2.0;
const LONGEST_S: f64 = 10.0;

impl Engine {
    /// Starts the wait for each channel that has not been heard, in a configuration's first cycle.
    pub(super) fn begin_warm_up(&mut self) {
        if self.configured_s.is_none() {
            self.configured_s = Some(self.now.monotonic_s);
            self.channels.await_unheard(self.now.monotonic_s);
        }
    }

    /// For each plugin, whether it lacks a reading that is still awaited. `None` once none can be.
    pub(super) fn plugins_warming_up(&self) -> Option<Vec<bool>> {
        let lacks_reading = |slot: &PluginSlot| {
            let lacks_required = slot.waiting.iter().any(|it| self.is_awaited(it.channel));
            !slot.shadow && (lacks_required || slot.inputs().any(|id| self.is_expected(id)))
        };
        (self.age_s() < LONGEST_S).then(|| self.slots.iter().map(lacks_reading).collect())
    }

    /// Whether the set-point of this cycle rests on a reading that is still awaited.
    pub(super) fn is_warming_up(&self, control: &Control, plugins: &[bool]) -> bool {
        let is_release = control.setpoint == Setpoint::Released;
        let is_premature = |link: &Link| {
            let matters = is_release || !link.request.is_empty();
            matters && link.plugin.is_some_and(|index| plugins[index])
        };
        (is_release && self.age_s() < SHORTEST_S && !self.writer.is_steering(control.output))
            || control.chain.iter().any(is_premature)
            || control.own_inputs().any(|channel| self.is_awaited(channel))
    }

    fn age_s(&self) -> f64 {
        self.configured_s.map_or(0.0, |since_s| self.now.monotonic_s - since_s)
    }

    /// For a channel that is required.
    fn is_awaited(&self, channel: ChannelId) -> bool {
        let info = self.channels.info(channel);
        // A plugin's output may itself be waiting for any reading.
        let patience_s = if info.is_reading() { info.max_age_s } else { LONGEST_S };
        self.is_awaited_for(channel, patience_s.clamp(SHORTEST_S, LONGEST_S))
    }

    /// For a reading that a plugin can do without, perhaps by asking for its own safe value. It may
    /// never come, so it counts only while its whole device is silent, and only briefly. The site's
    /// meter gets the full time, since most of what plugins ask rests on it.
    fn is_expected(&self, channel: ChannelId) -> bool {
        let info = self.channels.info(channel);
        let is_in_time = match info.origin {
            Origin::Reading(Kind::Grid) => self.is_awaited(channel),
            Origin::Reading(_) => self.is_awaited_for(channel, SHORTEST_S),
            Origin::Control(..) | Origin::Output { .. } => false,
        };
        let is_silent = |id: &ChannelId| {
            !self.channels.info(*id).is_reading() || self.channels.awaited_since_s(*id).is_some()
        };
        is_in_time && self.channels.of(&info.owner).iter().all(is_silent)
    }

    fn is_awaited_for(&self, channel: ChannelId, patience_s: f64) -> bool {
        let since_s = self.channels.awaited_since_s(channel);
        since_s.is_some_and(|since_s| self.now.monotonic_s - since_s < patience_s)
    }
}
