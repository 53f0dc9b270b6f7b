//! Keeps the writer from acting on readings that have merely not arrived yet.
//!
//! At a start, and when a device is added or its settings change, its readings are absent for a
//! moment. A fallback that was written then would jolt a healthy site, and a release would lift a
//! limit that the last run left. So such a set-point is not passed on, and the device keeps what
//! it has. A reading is awaited for as long as it would stay fresh, so a device that is really
//! gone leads to the fallback as soon as it would have in a running gateway.

use super::Engine;
use crate::control::{Control, Link};
use crate::{ChannelId, Setpoint};

/// No device is released this soon after the start, since optional readings may still be missing.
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

    /// Whether the set-point of this cycle rests on a reading that is still awaited.
    pub(super) fn is_warming_up(&self, control: &Control) -> bool {
        let now_s = self.now.monotonic_s;
        let age_s = now_s - self.configured_s.unwrap_or(now_s);
        if age_s >= LONGEST_S {
            return false;
        }
        let is_release = control.setpoint == Setpoint::Released;
        let lacks_input = |link: &Link| {
            let slot = link.plugin.map(|index| &self.slots[index]).filter(|slot| !slot.shadow);
            let waiting = slot.and_then(|slot| slot.waiting.as_ref());
            let matters = is_release || !link.request.is_empty();
            matters && waiting.is_some_and(|waiting| self.is_awaited(waiting.channel))
        };
        (is_release && age_s < SHORTEST_S && !self.writer.is_steering(control.output))
            || control.chain.iter().any(lacks_input)
            || control.own_inputs().any(|channel| self.is_awaited(channel))
    }

    fn is_awaited(&self, channel: ChannelId) -> bool {
        let info = self.channels.info(channel);
        // A plugin's output may itself be waiting for any reading.
        let patience_s = if info.is_reading() { info.max_age_s } else { LONGEST_S };
        self.channels.awaited_since_s(channel).is_some_and(|since_s| {
            self.now.monotonic_s - since_s < patience_s.clamp(SHORTEST_S, LONGEST_S)
        })
    }
}
