//! Tells each plugin where its controls' chains ended, and who overruled it.
//!
//! A request is overruled if the chain's end is not one that it allows. It is then overruled by
//! whoever changed the chain last.
//!
//! | Request     | Later links         | End  | Overruled by         |
//! |-------------|---------------------|------|----------------------|
//! | max 5000    | max 3000            | 3000 | Nobody               |
//! | target 5000 | max 4000, max 3000  | 3000 | The second           |
//! | target 5000 | max 3000, max 4000  | 3000 | The first            |
//! | target 5000 | target 1, min 5000  | 5000 | Nobody               |
//! | target 5000 | None; rated at 4000 | 4000 | The device           |

use super::Engine;
use crate::control::{Control, Link};
use crate::{Outcome, Overruler, Pending, Request, Style};

impl Engine {
    pub(super) fn note_outcomes(&mut self) {
        for index in 0..self.slots.len() {
            if !self.slots[index].supervisor.program.descriptor().hears_outcomes {
                continue;
            }
            for place in 0..self.slots[index].controls.len() {
                let outcome = self.outcome(index, place);
                self.slots[index].controls[place].outcome.set(outcome);
            }
        }
    }

    fn outcome(&self, slot: usize, place: usize) -> Option<Outcome> {
        let wire = &self.slots[slot].controls[place];
        let control = &self.controls[wire.control?];
        let setpoint = control.setpoint.into();
        let before = wire.outcome.get().as_ref().filter(|before| before.setpoint == setpoint);
        let finite = |limit: f64| limit.is_finite().then_some(limit);
        Some(Outcome {
            setpoint,
            since_s: before.map_or(self.now.monotonic_s, |before| before.since_s),
            min: finite(control.limits.min),
            max: finite(control.limits.max),
            overruled_by: self.overruler(control, slot).filter(|_| !self.slots[slot].shadow),
        })
    }

    fn overruler(&self, control: &Control, slot: usize) -> Option<Overruler> {
        let mut links = control.chain.iter().skip_while(|link| link.plugin != Some(slot));
        let own = links.next()?;
        let end = Pending::from(control.asked);
        if allows(own, end, control) {
            return None;
        }
        let (mut pending, mut last) = (own.result, None);
        for link in links.filter(|link| link.plugin.is_none_or(|it| !self.slots[it].shadow)) {
            if std::mem::replace(&mut pending, link.result) != link.result {
                last = Some(link);
            }
        }
        let is_cut_by_device = control.pending.value.is_some_and(|value| Some(value) != end.value);
        let bms = control.bms.as_ref().filter(|bms| bms.result != pending);
        Some(match (bms, last.map(|link| link.plugin)) {
            _ if is_cut_by_device => Overruler::Device,
            (Some(bms), _) => Overruler::Bms(bms.device.as_str().into()),
            (None, Some(Some(index))) => {
                let other = &self.slots[index];
                Overruler::Plugin { name: other.supervisor.name().into(), priority: other.priority }
            }
            (None, Some(None)) => Overruler::Hold,
            (None, None) => Overruler::Device,
        })
    }
}

/// A device that is given no bound at one end can go as far as its own limit.
fn allows(link: &Link, end: Pending, control: &Control) -> bool {
    let Request { target, offset, min, max } = link.request;
    if target.or(offset).is_some() {
        return end.value == link.result.value;
    }
    // A cap that is released is at its highest.
    let free_low = if matches!(control.spec.style, Style::Cap | Style::Ceiling) {
        f64::INFINITY
    } else {
        control.limits.min
    };
    let lowest = end.value.or(end.min).unwrap_or(free_low);
    let highest = end.value.or(end.max).unwrap_or(control.limits.max);
    min.is_none_or(|min| lowest >= min) && max.is_none_or(|max| highest <= max)
}
