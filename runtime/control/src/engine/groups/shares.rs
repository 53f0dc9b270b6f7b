//! Passes each request on a group on to its members, as their shares.
//!
//! A member's chain starts from its share of what economy asks of the group. Its own requests
//! follow. The group's holds, grid services and protections stand among those at their own
//! priorities, so a plugin on one member cannot undo them. Since each is an ordinary link, a member
//! is explained, parked and taken up again like any other device.
//!
//! | Priority | Plugin | On     | `store`     | `east`              | `west`              |
//! |----------|--------|--------|-------------|---------------------|---------------------|
//! | 10       | rules  | group  | target 6000 | target 1000         | target 5000         |
//! | 5        | care   | `east` |             | max 1000            |                     |
//! | 90       | limit  | group  | max 4000    | max 1000            | max 3000            |
//!
//! The others make up for a member that is restricted, as `west` does here. They do not make up for
//! a grid service, whose power is meant to reach the grid.

use super::Member;
use crate::control::{Control, Link};
use crate::engine::Engine;
use crate::engine::plugin_slot::Rank;
use crate::group::is_shared;
use crate::group::sharing::{Taker, share};
use crate::{Limits, Pending, Request, Style};

/// An array keeps what it gives and this share of its rating, or noise would let the parts drift.
const PV_HEADROOM: f64 = 0.002;
/// A battery at the end of its charge still has this many per cent to its name.
const LEAST_SOC: f64 = 0.1;

/// The members of one control, for totals above zero and below it.
struct Takers {
    giving: Vec<Taker>,
    taking: Vec<Taker>,
}

impl Takers {
    fn share(&self, total: f64) -> Vec<f64> {
        match total >= 0.0 {
            true => share(total, &self.giving),
            false => share(-total, &self.taking).iter().map(|it| 0.0 - it).collect(),
        }
    }

    /// For a link of the group's chain, the request on each member.
    fn split(&self, Link { request, result, .. }: &Link, group: &Control) -> Vec<Request> {
        let Limits { min: lowest, max: highest, .. } = group.limits;
        // A bound beyond a battery's limits restricts nothing, and must not come to do so.
        let is_cap = matches!(group.spec.style, Style::Cap | Style::Ceiling);
        let totals = [
            request
                .target
                .or(request.offset)
                .and(result.value)
                .map(|it| it.max(lowest).min(highest)),
            request.min.map(|min| min.min(highest)),
            request.max.map(|max| if is_cap { max.min(highest) } else { max }.max(lowest)),
        ];
        let [target, min, max] = totals.map(|total| total.map(|total| self.share(total)));
        let request = |place: usize| {
            let [target, min, max] = [&target, &min, &max].map(|it| Some(it.as_ref()?[place]));
            Request { target, offset: None, min, max }
        };
        (0..self.giving.len()).map(request).collect()
    }
}

impl Engine {
    /// Brings the members' chains up to their groups' chains as they stand.
    pub(in crate::engine) fn pass_on_to_members(&mut self) {
        for group in 0..self.groups.len() {
            for place in 0..self.groups[group].controls.len() {
                let index = self.groups[group].controls[place];
                if self.controls[index].driven {
                    self.pass_on(group, index);
                }
            }
        }
    }

    fn pass_on(&mut self, group: usize, index: usize) {
        let control = &self.controls[index];
        let takers = is_shared(&control.spec).then(|| self.takers(group, control));
        let split = |link: &Link| match &takers {
            Some(takers) => (*link, takers.split(link, control)),
            None => (*link, vec![link.request; control.members.len()]),
        };
        let live = control.chain.iter().filter(|link| !self.is_shadow(link));
        let passed: Vec<_> = live.map(split).collect();
        for (place, member) in control.members.clone().into_iter().enumerate() {
            let shares = passed.iter().map(|(link, requests)| {
                let order =
                    Some(self.order_of(link, index)).filter(|_| self.outranks_economy(link));
                (order, Link { request: requests[place], is_share: true, ..*link })
            });
            let own = self.controls[member].chain.iter().filter(|link| !link.is_share);
            let own = own.map(|link| (Some(self.order_of(link, member)), *link));
            let mut links: Vec<_> = shares.chain(own).collect();
            links.sort_by_key(|(order, _)| *order);
            self.controls[member].begin();
            self.controls[member].driven = true;
            for (_, link) in links {
                let is_shadow = self.is_shadow(&link);
                self.controls[member].add(link, is_shadow);
            }
        }
    }

    fn is_shadow(&self, link: &Link) -> bool {
        link.plugin.is_some_and(|slot| self.slots[slot].shadow)
    }

    fn outranks_economy(&self, link: &Link) -> bool {
        link.plugin.is_none_or(|slot| self.slots[slot].rank() > Rank::Economy)
    }

    /// Where in the cycle a link of that control is made. A hold comes just before a plugin.
    fn order_of(&self, link: &Link, control: usize) -> usize {
        link.plugin.map_or_else(|| 2 * self.hold_place(control), |slot| 2 * slot + 1)
    }

    fn takers(&self, group: usize, control: &Control) -> Takers {
        let members = self.groups[group].members.iter().zip(&control.members);
        let towards = |sign: f64| {
            members.clone().map(|(member, &index)| self.taker(member, index, sign)).collect()
        };
        Takers { giving: towards(1.0), taking: towards(-1.0) }
    }

    fn taker(&self, member: &Member, index: usize, sign: f64) -> Taker {
        let read = |id| self.channels.value(id, &self.now);
        if self.is_lost(member) || member.plugged.and_then(read) == Some(0.0) {
            return Taker::default();
        }
        let control = &self.controls[index];
        let measured = control.measured.and_then(read);
        let is_stuck = self.devices[member.device].health.writing_problem.is_some()
            && self.writer.rationed(control.output).is_none();
        let room = measured.filter(|_| is_stuck).map_or_else(|| self.room(control), |it| [it; 2]);
        let [near, far] = if sign > 0.0 { room } else { [-room[1], -room[0]] };
        let rating = (sign * if sign > 0.0 { control.spec.max } else { control.spec.min }).max(0.0);
        let is_power = member.power_control == Some(index);
        let is_pv = is_power && control.spec.style == Style::Cap;
        let energy = member.capacity_wh.filter(|_| is_power).map(|capacity_wh| {
            let middle = f64::midpoint(member.min_soc, member.max_soc);
            let soc = control.soc(&self.channels, &self.now).unwrap_or(middle);
            let left = if sign > 0.0 { soc - member.min_soc } else { member.max_soc - soc };
            capacity_wh * left.max(LEAST_SOC)
        });
        Taker {
            forced: near.max(0.0),
            least: f64::from(is_power) * member.floor_w,
            kept: measured.filter(|_| is_pv).map_or(0.0, |it| it.max(0.0) + PV_HEADROOM * rating),
            most: far.max(0.0),
            weight: energy.unwrap_or(rating).min(f64::from(f32::MAX)),
        }
    }

    /// The lowest and the highest that a member's own chain lets through, but for grid services.
    fn room(&self, control: &Control) -> [f64; 2] {
        let is_service = |slot: usize| self.slots[slot].rank() == Rank::Service;
        let own = control.chain.iter().filter(|link| {
            !(link.is_share || self.is_shadow(link) || link.plugin.is_some_and(is_service))
        });
        let limits = control.limits_with_bms(&self.channels, &self.now);
        [limits.min, limits.max].map(|end| {
            let through = own.clone().fold(Pending::at(end), |pending, link| {
                let request = Request { offset: None, ..link.request };
                pending.apply(&request, Style::Range).unwrap_or(pending)
            });
            through.value.unwrap_or(end).max(limits.min).min(limits.max)
        })
    }

    /// A member's part, by rating, of a request on its group, for when there are no readings.
    pub(in crate::engine) fn rated_share(&self, request: Request, member: &Control) -> Request {
        let Some(group) = member.group.filter(|_| is_shared(&member.spec)) else { return request };
        let rating = |it: &Control| it.spec.max - it.spec.min;
        let all: f64 =
            self.controls[group].members.iter().map(|&it| rating(&self.controls[it])).sum();
        let Request { target, offset, min, max } = request;
        let [target, offset, min, max] =
            [target, offset, min, max].map(|total| Some(total? * rating(member) / all));
        Request { target, offset, min, max }
    }
}
