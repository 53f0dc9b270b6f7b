//! How much the steered devices may give or take, from the meter and their own readings.
//!
//! The room is the limit less the rest of the site, which [`rest_of_site`] estimates. That does not
//! depend on how fast the devices follow, so no delay can make the loop swing. It shrinks at once,
//! and grows slowly.

use rest_of_site::{Flow, Metered, RestOfSite};
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{LowPass, Sample, Step};

use crate::GridLimit;
use crate::bound::{Bound, Effect, Seen};
use crate::chargers::DRAWING_W;
use crate::ports::*;
use crate::signals::{Limits, least};

/// A slow device's dead time and ramp.
const FOLLOWS_WITHIN_S: f64 = 8.0;
/// A charger may take a set-point only every 10 s, and its car has 5 s more and a ramp.
const CARS_FOLLOW_WITHIN_S: f64 = 20.0;
/// After those of the total and of each side's fullest phase.
const SPREAD_GAUGE: usize = 3;
/// A car may pass its set-point by this share of the limit, and still be what the meter shows.
const OVERLOAD_FROM: f64 = 0.02;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Import,
    Export,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    pub estimator: RestOfSite,
    /// By side: on the whole connection, and on the fullest phase.
    bounds: [[Bound; 2]; 2],
    pub effects: [Effect; 2],
}

#[derive(Clone, Copy)]
pub struct Room {
    /// The most that chargers less PV less batteries may be: in all, and on the fullest phase.
    pub to_take_w: [Option<f64>; 2],
    /// The same on the fullest phase, if only this share of the cars with one phase is on it.
    pub spread: Option<(f64, f64)>,
    /// The same as one total, for a change that the inverters make.
    pub inverters_take_w: Option<f64>,
    /// The most that PV plus batteries less chargers may be.
    pub to_give_w: Option<f64>,
    /// What section 14a leaves to all dimmed devices, with the spare PV.
    pub dimmed_w: Option<f64>,
    /// By side, how far the meter is beyond a limit that stays broken.
    pub broken: [Option<Breach>; 2],
}

#[derive(Clone, Copy)]
pub struct Breach {
    pub excess_w: f64,
    pub is_of_phase: bool,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Import, Self::Export];

    /// Turns the meter's sign into this side's.
    pub fn sign(self) -> f64 {
        if self == Self::Import { 1.0 } else { -1.0 }
    }
}

impl GridLimit {
    /// None if a reading that a limit needs is absent.
    pub fn room(&self, memory: &mut Memory, limits: &Limits, step: &Step) -> Option<Room> {
        let Some((meter, phases)) = step.sample(GRID).zip(self.fullest_phases(step)) else {
            memory.estimator.forget_readings();
            return None;
        };
        let flows = self.devices.flows(step);
        let stated_s = Some(self.config.meter_delay.0).filter(|delay_s| *delay_s > 0.0);
        memory.estimator.observe(step, &flows, stated_s);
        let recovery_s = LowPass::time_constant_s(self.config.recovery_time.0);
        let mut estimate = |gauge, sample: Sample, shares: &[f64], import_limit_w: Option<f64>| {
            let is_overload =
                import_limit_w.is_some_and(|it| sample.value > (1.0 + OVERLOAD_FROM) * it);
            memory.estimator.estimate(gauge, &Metered { sample, shares, is_overload, recovery_s })
        };
        let total = (meter, estimate(0, meter, &[], limits.import_w));
        let by_phase = Side::BOTH.map(|side| {
            let (sample, limit_w) = phases[side as usize]?;
            let import_limit_w = (side == Side::Import).then_some(limit_w);
            Some((
                limit_w,
                (
                    sample,
                    estimate(1 + side as usize, sample, &self.devices.phase_shares, import_limit_w),
                ),
            ))
        });
        let spread_share = self.devices.chargers.spread_share(self.phases as f64, step);
        let spread_shares = self.devices.phase_shares_with(spread_share);
        let has_several =
            self.devices.chargers.all.iter().filter(|it| it.phases == 1.0).count() > 1;
        // By how much that leaves more to the rest of the site.
        let spread_rest_w = by_phase[0].filter(|_| has_several).map(|(limit_w, (sample, rest))| {
            estimate(SPREAD_GAUGE, sample, &spread_shares, Some(limit_w)).highest - rest.highest
        });
        let cars_draw = step.values(CHARGER_POWER).flatten().any(|watts| watts > DRAWING_W);
        let settle_s = memory.estimator.longest_delay_s()
            + if cars_draw { CARS_FOLLOW_WITHIN_S } else { FOLLOWS_WITHIN_S };
        let mut broken = [None; 2];
        let [to_take_w, to_give_w] = Side::BOTH.map(|side| {
            let on_total = [limits.import_w, limits.export_w][side as usize].map(|it| (it, total));
            [0, 1].map(|place| {
                let bound = &mut memory.bounds[side as usize][place];
                let Some((limit_w, (sample, rest))) = [on_total, by_phase[side as usize]][place]
                else {
                    *bound = Bound::default();
                    return None;
                };
                let margin_w = self.config.margin_w / [1.0, self.phases as f64][place];
                let (excess_w, effect) =
                    (side.sign() * sample.value - limit_w, memory.effects[side as usize]);
                if step.unwatched_s() > 0.0 {
                    bound.interrupt();
                }
                bound.observe(&Seen {
                    excess_w,
                    limit_w,
                    margin_w,
                    effect,
                    now_s: step.now_s(),
                    settle_s,
                });
                if bound.stays_broken() {
                    broken[side as usize].get_or_insert(Breach {
                        excess_w: bound.broken_by_w,
                        is_of_phase: place == 1,
                    });
                }
                let rest_w = if side == Side::Import { rest.highest } else { -rest.lowest };
                Some(
                    bound.eased_w(limit_w, step.watched_s(), recovery_s)
                        - margin_w
                        - bound.correction_w
                        - rest_w,
                )
            })
        });
        let (pv_w, loads_w) = (self.devices.pv_w(step), self.dimming.loads_w(step));
        // The household is exempt, but has the first claim on the PV.
        let spare_pv_w = (pv_w - (total.1.highest - loads_w)).max(0.0);
        let dimmed_w = limits.dimmed.then_some(self.dimming.floor_w + spare_pv_w);
        let to_take_w =
            [least([to_take_w[0], dimmed_w.map(|it| it - loads_w - pv_w)]), to_take_w[1]];
        Some(Room {
            inverters_take_w: self.as_total_w(Side::Import, to_take_w, &flows),
            to_give_w: self.as_total_w(Side::Export, to_give_w, &flows),
            spread: to_take_w[1].zip(spread_rest_w).map(|(w, rest_w)| (w - rest_w, spread_share)),
            dimmed_w,
            to_take_w,
            broken,
        })
    }

    /// An inverter that moves towards a limit may be on one phase, and one that yields on all.
    fn as_total_w(
        &self,
        side: Side,
        [total_w, phase_w]: [Option<f64>; 2],
        flows: &[Flow],
    ) -> Option<f64> {
        let by_phase = phase_w.map(|room_w| {
            let flows_w =
                flows.iter().map(|it| -side.sign() * it.reading.map_or(0.0, |it| it.value));
            let on_phase_w: f64 =
                flows_w.clone().zip(&self.devices.phase_shares).map(|(w, s)| w * s).sum();
            let spare_w = room_w - on_phase_w;
            flows_w.sum::<f64>() + spare_w * self.devices.phases[usize::from(spare_w < 0.0)]
        });
        least([total_w, by_phase])
    }

    /// For each side that has a limit by phase: the power of its fullest phase, and that limit.
    fn fullest_phases(&self, step: &Step) -> Option<[Option<(Sample, f64)>; 2]> {
        let limits_a = [self.config.phase_import_limit_a, self.config.phase_export_limit_a];
        if limits_a == [None, None] {
            return Some([None; 2]);
        }
        let (mut lowest, mut highest, mut sampled_s) = (f64::MAX, f64::MIN, f64::MIN);
        for port in &CURRENTS[..self.phases] {
            let amps = step.sample(*port)?;
            (lowest, highest) = (lowest.min(amps.value), highest.max(amps.value));
            sampled_s = sampled_s.max(amps.sampled_s);
        }
        // Many meters give currents no sign, and `invert` then makes them all negative.
        let total_w = step.optional(GRID)?;
        let is_against_total =
            (lowest >= 0.0 && total_w < 0.0) || (highest <= 0.0 && total_w > 0.0);
        let fullest_a = if is_against_total { [-lowest, -highest] } else { [highest, lowest] };
        let is_sound = |volts: &f64| (volts / self.nominal_v - 1.0).abs() < 0.3;
        let volts = step.optional(VOLTAGE).filter(is_sound).unwrap_or(self.nominal_v);
        Some([0, 1].map(|side| {
            Some((Sample { value: fullest_a[side] * volts, sampled_s }, limits_a[side]? * volts))
        }))
    }
}
