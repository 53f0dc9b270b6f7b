//! Finds devices that are steered against each other, so that energy is lost for nothing.

use std::collections::BTreeMap;

use sitewatt_config::Site;
use sitewatt_control::Kind;

use super::{LEAST_W, Truth};

/// Devices are given by their places among the site's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Conflict {
    Feeds {
        giver: usize,
        taker: usize,
    },
    /// PV is curtailed for the export limit, while this battery discharges.
    DisplacesPv {
        giver: usize,
    },
}

#[derive(Clone, Copy, Default)]
pub struct Loss {
    pub seconds: f64,
    pub energy_wh: f64,
}

pub struct FightJudge {
    batteries: Vec<usize>,
    losses: BTreeMap<Conflict, Loss>,
}

impl FightJudge {
    pub fn new(site: &Site) -> Self {
        let is_battery = |place: &usize| site.devices[*place].spec.kind == Kind::Battery;
        let batteries = (0..site.devices.len()).filter(is_battery).collect();
        Self { batteries, losses: BTreeMap::new() }
    }

    pub fn observe(&mut self, truth: &Truth, is_at_export_limit: bool, length_s: f64) {
        let powers = self.batteries.iter().filter_map(|&it| Some((it, truth.powers_w[it]?)));
        let mut add = |conflict, watts: f64| {
            if watts > LEAST_W {
                let loss = self.losses.entry(conflict).or_default();
                loss.seconds += length_s;
                loss.energy_wh += watts * length_s / 3600.0;
            }
        };
        for (giver, given_w) in powers.clone().filter(|(_, watts)| *watts > LEAST_W) {
            for (taker, taker_w) in powers.clone() {
                add(Conflict::Feeds { giver, taker }, given_w.min(-taker_w));
            }
            if is_at_export_limit {
                add(Conflict::DisplacesPv { giver }, given_w.min(truth.curtailed_w));
            }
        }
    }

    /// Those that have outlasted the allowance.
    pub fn end_stretch(&mut self, allowance_s: f64) -> Vec<(Conflict, Loss)> {
        let losses = std::mem::take(&mut self.losses).into_iter();
        losses.filter(|(_, loss)| loss.seconds > allowance_s).collect()
    }
}
