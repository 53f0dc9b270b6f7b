//! How much the steered devices may give or take, from the meter and their own readings.
//!
//! The rest of the site is the meter's reading less what those devices did at that moment. That
//! does not depend on how fast they follow, so no lag can make the loop swing. Readings that are
//! out of step could, and so the room shrinks at once but grows slowly. [`crate::rest`] keeps it
//! from shrinking for a device's own step.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{LowPass, Step};

use crate::devices::Flows;
use crate::ports::*;
use crate::rest::{Reading, Rest};
use crate::signals::{Limits, least};
use crate::{GridLimit, State};

const MOST_KEPT: usize = 256;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The devices' flows, from the meter's moment on.
    flows: VecDeque<(f64, Flows)>,
    room_w: [Option<f64>; 2],
    rest: Option<Rest>,
}

#[derive(Clone, Copy)]
pub struct Room {
    /// The most that chargers less PV less batteries may be.
    pub to_take_w: Option<f64>,
    /// The most that PV plus batteries less chargers may be.
    pub to_give_w: Option<f64>,
    /// What the meter says that the chargers draw, while their own readings are in doubt.
    pub chargers_w: Option<f64>,
}

impl Memory {
    /// Readings of one poll come within `slack_s` of each other.
    fn flows_at(&mut self, moment_s: f64, slack_s: f64, now_s: f64, flows: Flows) -> Flows {
        let (oldest_s, newest_s) = (
            self.flows.front().map_or(now_s, |f| f.0),
            self.flows.back().map_or(f64::MIN, |f| f.0),
        );
        match self.flows.back_mut() {
            Some(newest)
                if now_s - newest_s < slack_s.max((now_s - oldest_s) / MOST_KEPT as f64) =>
            {
                newest.1 = flows
            }
            _ => self.flows.push_back((now_s, flows)),
        }
        while self.flows.len() > 2 * MOST_KEPT
            || self.flows.get(1).is_some_and(|(then_s, _)| *then_s <= moment_s + slack_s)
        {
            self.flows.pop_front();
        }
        self.flows[0].1
    }
}

impl GridLimit {
    /// None if a reading that a limit needs is absent.
    pub fn room(
        &self,
        State { memory, grants, .. }: &mut State,
        limits: &Limits,
        flows: Flows,
        step: &Step,
    ) -> Option<Room> {
        let meter = step.sample(GRID)?;
        let [phase_import_w, phase_export_w] = self.phase_spare_w(step, meter.value)?;
        let spare_import_w =
            least([limits.import_w.map(|limit| limit - meter.value), phase_import_w]);
        let spare_export_w =
            least([limits.export_w.map(|limit| limit + meter.value), phase_export_w]);
        let (delay_s, slack_s) = (self.config.meter_delay.0, self.cycle_s / 2.0);
        let moment_s = meter.sampled_s - delay_s;
        let reading = Reading {
            meter_w: meter.value,
            moment_s,
            flows: memory.flows_at(moment_s, slack_s, step.now_s(), flows),
            now_s: step.now_s() - delay_s,
            slack_s,
            allowed_w: self.devices.allowed_w(grants),
            overload_w: spare_import_w.map_or(0.0, |spare_w| -spare_w),
        };
        let verdict = memory.rest.get_or_insert(Rest::of(&reading)).judge(&reading);
        let chargers_w = verdict.chargers_w.unwrap_or(reading.flows.chargers_w);
        let given_w = Flows { chargers_w, ..reading.flows }.given_w();
        let dimmed_w = limits.dimmed.then(|| {
            let others_w: f64 = step.values(DIMMED_LOADS).flatten().sum();
            // The household is exempt, but has the first claim on the PV.
            self.dim_floor_w - others_w - (meter.value + given_w - others_w).min(flows.pv_w)
        });
        let margin_w = self.config.margin_w;
        let rooms = [
            least([spare_import_w.map(|w| w - given_w - margin_w), dimmed_w]),
            spare_export_w.map(|w| w + given_w - margin_w),
        ];
        let time_constant_s = LowPass::time_constant_s(self.config.recovery_time.0);
        let [to_take_w, to_give_w] = [0, 1].map(|side| {
            let kept = &mut memory.room_w[side];
            let eased = rooms[side].map(|watts| {
                let mut filter = LowPass::at(kept.unwrap_or(watts));
                filter.update(watts, step.elapsed_s(), time_constant_s).min(watts)
            });
            if !verdict.is_provisional || eased >= *kept {
                *kept = eased;
            }
            eased
        });
        Some(Room { to_take_w, to_give_w, chargers_w: verdict.chargers_w })
    }

    /// By how much the total import and export may grow before one phase is at its limit.
    fn phase_spare_w(&self, step: &Step, total_w: f64) -> Option<[Option<f64>; 2]> {
        let limits = [self.config.phase_import_limit_a, self.config.phase_export_limit_a];
        if limits == [None, None] {
            return Some(limits);
        }
        let (mut lowest, mut highest) = (f64::MAX, f64::MIN);
        for port in &CURRENTS[..self.phases] {
            let amps = step.optional(*port)?;
            (lowest, highest) = (lowest.min(amps), highest.max(amps));
        }
        // Many meters give currents no sign.
        let most =
            if lowest >= 0.0 && total_w < 0.0 { [-lowest, highest] } else { [highest, -lowest] };
        let volts = step
            .optional(VOLTAGE)
            .filter(|volts| (volts / self.nominal_v - 1.0).abs() < 0.3)
            .unwrap_or(self.nominal_v);
        // Whatever takes more may be on one phase, and whatever yields may be on all.
        let watts = |amps: f64| amps * volts * self.devices.phases[usize::from(amps < 0.0)];
        Some([0, 1].map(|side| limits[side].map(|limit| watts(limit - most[side]))))
    }
}
