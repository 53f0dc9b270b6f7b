//! Keeps plugins and the writer from acting on readings that have merely not arrived yet.
//!
//! Readings are absent for a moment after a start, a stall or an edit of a device. A plugin that
//! stepped then might stop the diesel of an island, a fallback would jolt a healthy site, and a
//! release would lift a limit. So a plugin that lacks such a reading is held back, and a device
//! whose set-point rests on it keeps what it has. Only moves to the safe side are written.
//!
//! | A reading that                                  | Is awaited for                    |
//! |-------------------------------------------------|-----------------------------------|
//! | Had a value before the interruption             | 10 to 60 s, by how often it comes |
//! | Is required, or comes from the site's meter     | Its `max_age`, within 2 to 10 s   |
//! | Is optional, from a device that is still silent | 2 s                               |

use super::Engine;
use super::plugin_slot::{BoundInput, PluginSlot, Rank, Readiness};
use crate::channel::Origin;
use crate::control::{Control, Link};
use crate::safe_side::SafeSide;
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

    /// False once no reading can be awaited any more, which spares a cycle all of this file.
    pub(super) fn is_warming_up(&self) -> bool {
        let may_miss_any = self.channels.may_miss_any(self.now.monotonic_s);
        !self.follows_format_1 && (self.age_s() < LONGEST_S || may_miss_any)
    }

    pub(super) fn readiness(&self, index: usize) -> Readiness {
        let inputs = || self.slots[index].inputs();
        let is_missed = |it: BoundInput| self.channels.is_missed(it.channel, self.now.monotonic_s);
        match inputs().find(|input| self.holds_back(index, *input)) {
            Some(input) => Readiness::Awaits(input.channel),
            None if inputs().any(is_missed) => Readiness::MissesInput,
            None => Readiness::Ready,
        }
    }

    fn holds_back(&self, index: usize, BoundInput { channel, is_required }: BoundInput) -> bool {
        match is_required {
            true => self.is_awaited(channel),
            false if self.channels.is_expected(channel, self.now.monotonic_s) => {
                !self.closes_a_loop(index, channel)
            }
            false => self.is_briefly_awaited(channel),
        }
    }

    /// Plugins that read each other's outputs cannot all wait, so the first in the cycle does not.
    fn closes_a_loop(&self, reader: usize, channel: ChannelId) -> bool {
        let Some(writer) = self.writer_of(channel).filter(|writer| *writer >= reader) else {
            return false;
        };
        let (mut upstream, mut visited) = (vec![writer], 0);
        while let Some(&slot) = upstream.get(visited) {
            for source in self.slots[slot].inputs().filter_map(|it| self.writer_of(it.channel)) {
                if !upstream.contains(&source) {
                    upstream.push(source);
                }
            }
            visited += 1;
        }
        upstream.contains(&reader)
    }

    /// The plugin whose output this is.
    fn writer_of(&self, channel: ChannelId) -> Option<usize> {
        let info = self.channels.info(channel);
        let Origin::Output { .. } = info.origin else { return None };
        self.slots.iter().position(|slot| slot.supervisor.name() == info.owner)
    }

    /// Whether `fitted`, the set-point of this cycle, rests on a reading that is still awaited.
    pub(super) fn is_premature(&self, control: &Control, fitted: Setpoint) -> bool {
        let is_release = fitted == Setpoint::Released;
        let lacks_a_word = |link: &Link| {
            let slot = link.plugin.map(|index| &self.slots[index]);
            slot.filter(|slot| slot.is_held_back() && !slot.shadow).is_some_and(|slot| {
                is_release || !link.request.is_empty() || slot.rank() == Rank::Protection
            })
        };
        let keeps_bounds = fitted != control.asked;
        (is_release && self.age_s() < SHORTEST_S && !self.writer.is_steering(control.output))
            || control.chain.iter().any(lacks_a_word)
            || self.awaits_bms(control)
            || (keeps_bounds && control.measured.is_some_and(|id| self.is_awaited(id)))
    }

    pub(super) fn awaits_bms(&self, control: &Control) -> bool {
        control.bms.iter().flat_map(|bms| bms.channels).any(|id| self.is_awaited(id))
    }

    /// What may be written in place of a premature set-point. It is never less safe than what the
    /// device has.
    pub(super) fn safe_while_waiting(&self, control: &Control) -> Option<Setpoint> {
        let (spec, safe_end) = (&control.spec, control.safe_side.end());
        let current = self.restriction(control, |slot| !slot.is_held_back());
        let Some(before) = self.writer.in_force(control.output) else {
            return safe_end.filter(|end| current.on_setpoint(Setpoint::Released, spec) == *end);
        };
        let tightened = current.on_setpoint(before, spec);
        if tightened != before {
            return Some(tightened).filter(|it| self.writer.takes(control.output, *it));
        }
        // The device may have forgotten `before`, or its timer may be running out.
        let remembered = self.restriction(control, |_: &PluginSlot| true);
        let kept = remembered.on_setpoint(before, spec);
        let is_due = Some(kept) == safe_end || self.is_cap_at_risk(control, kept);
        (is_due && remembered.narrows(spec) && !self.writer.is_steering(control.output))
            .then_some(kept)
    }

    /// A remembered cap may be a little out of date, so it is written again only when it must be.
    fn is_cap_at_risk(&self, control: &Control, cap: Setpoint) -> bool {
        let spec = &control.spec;
        let wait_s = spec.rules.refresh.map_or(LONGEST_S, |it| it.as_secs_f64().min(LONGEST_S));
        let falls_back_lower = spec.fallback.zip(cap.value()).is_some_and(|(to, cap)| to <= cap);
        control.safe_side == SafeSide::Lower && !falls_back_lower && self.age_s() >= wait_s
    }

    fn age_s(&self) -> f64 {
        self.configured_s.map_or(0.0, |since_s| self.now.monotonic_s - since_s)
    }

    /// For a channel that is required.
    pub(super) fn is_awaited(&self, channel: ChannelId) -> bool {
        let info = self.channels.info(channel);
        // A plugin's output may itself be waiting for any reading.
        let patience_s = if info.is_reading() { info.max_age_s } else { LONGEST_S };
        self.channels.is_expected(channel, self.now.monotonic_s)
            || self.is_awaited_for(channel, patience_s.clamp(SHORTEST_S, LONGEST_S))
    }

    /// For a reading that a plugin can do without, and that is not known to have had a value. It
    /// may never come, so it counts only while its whole device is silent, and only briefly. The
    /// site's meter gets the full time, since most of what plugins ask rests on it.
    fn is_briefly_awaited(&self, channel: ChannelId) -> bool {
        let info = self.channels.info(channel);
        let is_in_time = match info.origin {
            Origin::Reading(Kind::Grid) => self.is_awaited(channel),
            Origin::Reading(_) => self.is_awaited_for(channel, SHORTEST_S),
            Origin::Control(..) | Origin::Output { .. } => false,
        };
        let is_silent =
            |&id: &ChannelId| !self.channels.info(id).is_reading() || !self.channels.is_heard(id);
        is_in_time && self.channels.of(&info.owner).iter().all(is_silent)
    }

    fn is_awaited_for(&self, channel: ChannelId, patience_s: f64) -> bool {
        let since_s = self.channels.awaited_since_s(channel);
        since_s.is_some_and(|since_s| self.now.monotonic_s - since_s < patience_s)
    }
}
