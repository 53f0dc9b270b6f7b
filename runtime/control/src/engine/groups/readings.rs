//! Makes a group's readings from those of its members.
//!
//! A lost member is left out, so whatever it still gives counts as part of the rest of the site.

use super::{Group, Member, Reading};
use crate::engine::Engine;
use crate::group::Combine;
use crate::{ChannelId, Sample};

impl Engine {
    pub(in crate::engine) fn read_groups(&mut self) {
        for index in 0..self.groups.len() {
            let group = &self.groups[index];
            for control in group.members.iter().filter_map(|member| member.power_control) {
                self.controls[control].update_limits(&self.channels, &self.now);
            }
            for reading in &group.readings {
                // Members answer one after another, and the first must not pass for the whole.
                let is_early = self.is_awaited(reading.channel)
                    && reading.sources.iter().flatten().any(|&id| self.is_awaited(id));
                let sample = self.combined(group, reading);
                if let Some(at_s) = self.news_at_s(reading.channel, sample).filter(|_| !is_early) {
                    self.channels.set(reading.channel, sample.map(|it| it.value), at_s);
                }
            }
            for &control in &group.controls {
                self.controls[control].update_limits(&self.channels, &self.now);
            }
            self.announce_problem(group.device);
        }
    }

    /// None if the channel has that sample already. A change that no reading has brought, as when
    /// a member is lost, is dated now.
    fn news_at_s(&self, channel: ChannelId, new: Option<Sample>) -> Option<f64> {
        match (self.channels.sample(channel, &self.now), new) {
            (None, None) => None,
            (None, Some(new)) => Some(new.sampled_s),
            (Some(old), Some(new)) if new.sampled_s > old.sampled_s => Some(new.sampled_s),
            (Some(old), Some(new)) if new.value == old.value => None,
            (Some(_), _) => Some(self.now.monotonic_s),
        }
    }

    fn combined(
        &self,
        group: &Group,
        Reading { combine, sources, .. }: &Reading,
    ) -> Option<Sample> {
        let present = group.members.iter().zip(sources).filter_map(|(member, source)| {
            let sample = self.channels.sample((*source)?, &self.now)?;
            (!self.is_lost(member)).then_some((member, sample))
        });
        let sampled_s = present.clone().map(|(_, sample)| sample.sampled_s).reduce(f64::max)?;
        let values = present.clone().map(|(_, sample)| sample.value);
        let mean = |weight: fn(&Member) -> f64| {
            let sum: f64 = present.clone().map(|(it, sample)| weight(it) * sample.value).sum();
            sum / present.clone().map(|(member, _)| weight(member)).sum::<f64>()
        };
        let value = match *combine {
            Combine::SumOfAll if present.clone().count() < sources.len() => return None,
            Combine::Sum | Combine::SumOfAll => values.sum(),
            Combine::Mean => mean(|_| 1.0),
            Combine::ByCapacity => mean(|member| member.capacity_wh.unwrap_or(1.0)),
            Combine::Highest => values.reduce(f64::max)?,
            Combine::Lowest => values.reduce(f64::min)?,
            Combine::Ability { charging } => {
                present.clone().map(|(member, _)| self.ability_w(member, charging)).sum()
            }
        };
        value.is_finite().then_some(Sample { value, sampled_s })
    }

    fn ability_w(&self, member: &Member, charging: bool) -> f64 {
        let Some(index) = member.power_control else { return 0.0 };
        let limits = self.controls[index].limits_with_bms(&self.channels, &self.now);
        if charging { 0.0 - limits.min } else { limits.max }
    }
}
