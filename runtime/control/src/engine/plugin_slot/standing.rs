//! Which requests of a plugin stand: its own, its fallbacks, or those from before an interruption.

use serde::{Deserialize, Serialize};

use super::{ControlWire, PluginSlot};
use crate::control::Control;
use crate::{ChannelId, Request};

/// The lowest priorities of grid services and of protection.
const SERVICE_PRIORITY: i32 = 50;
const PROTECTION_PRIORITY: i32 = 90;

/// How much a plugin's requests matter while nobody watches the site.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) enum Rank {
    Economy,
    Service,
    Protection,
}

/// Whether a plugin has the readings that it had before an interruption.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::engine) enum Readiness {
    /// It has had no cycle yet.
    Starting,
    /// It does not step, and what it asked before stands.
    Awaits(ChannelId),
    /// It has waited long enough, but may not yet lift what it restricted before.
    MissesInput,
    #[default]
    Ready,
}

impl Readiness {
    pub(super) fn awaited(self) -> Option<ChannelId> {
        if let Self::Awaits(channel) = self { Some(channel) } else { None }
    }
}

impl PluginSlot {
    pub fn rank(&self) -> Rank {
        match self.priority {
            _ if self.shadow => Rank::Economy,
            _ if self.supervisor.program.descriptor().protective => Rank::Protection,
            PROTECTION_PRIORITY.. => Rank::Protection,
            SERVICE_PRIORITY.. => Rank::Service,
            _ => Rank::Economy,
        }
    }

    /// To be called before each [`Self::advance`].
    pub fn set_readiness(&mut self, readiness: Readiness) {
        if readiness == Readiness::Ready {
            self.remembered = None;
        } else if self.remembered.is_none() && !self.is_held_back() {
            self.remembered = Some(self.controls.iter().map(|wire| self.own(wire)).collect());
        }
        self.readiness = readiness;
    }

    fn own(&self, wire: &ControlWire) -> Request {
        self.stepped_s.map_or(wire.fallback.unwrap_or_default(), |_| wire.request)
    }

    /// `request` gives what it asked of the control with that index.
    pub fn remember(&mut self, request: impl Fn(usize) -> Request) {
        let of_wire = |wire: &ControlWire| wire.control.map(&request).unwrap_or_default();
        self.remembered = Some(self.controls.iter().map(of_wire).collect());
    }

    pub fn is_held_back(&self) -> bool {
        matches!(self.readiness, Readiness::Starting | Readiness::Awaits(_))
    }

    /// Its fallbacks then fill its places in the chains, but have never been in force.
    pub fn has_said_nothing(&self) -> bool {
        self.is_held_back() && self.remembered.is_none()
    }

    /// What stands, with the index of each control.
    pub fn requests(&self, controls: &[Control]) -> impl Iterator<Item = (usize, Request)> {
        (0..self.controls.len()).filter_map(|place| self.request_at(place, controls))
    }

    fn request_at(&self, place: usize, controls: &[Control]) -> Option<(usize, Request)> {
        let wire = &self.controls[place];
        let (index, own) = (wire.control?, self.own(wire));
        let request = match self.remembered.as_ref().and_then(|all| all.get(place)) {
            Some(before) if self.is_held_back() => *before,
            Some(before)
                if self.rank() > Rank::Economy && controls[index].safe_side.end().is_some() =>
            {
                controls[index].safe_side.restriction(*before).on_request(own)
            }
            _ => own,
        };
        Some((index, request))
    }

    /// Adds what stands to the chains.
    pub fn contribute(&self, index: usize, controls: &mut [Control]) {
        let is_remembered = self.is_held_back() && self.remembered.is_some();
        let is_fallback = self.stepped_s.is_none() && !is_remembered;
        for place in 0..self.controls.len() {
            if let Some((control, request)) = self.request_at(place, controls) {
                controls[control].request(Some(index), request, is_fallback, self.shadow);
            }
        }
    }
}
