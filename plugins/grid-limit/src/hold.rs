//! From the room to each device's bounds.

use sitewatt_sdk::Step;

use crate::devices::Flows;
use crate::ports::*;
use crate::room::Room;
use crate::{GridLimit, State};

/// PV may lead the batteries by this share of its rating, which shows them that there is more.
const LEAD: f64 = 0.01;
/// While PV is at its cap, batteries are asked for this share of their ability more.
const PROBE: f64 = 0.2;

struct Holder<'a> {
    plugin: &'a GridLimit,
    state: &'a mut State,
    step: &'a mut Step,
    flows: Flows,
    room: Room,
    doing: Vec<&'static str>,
}

impl GridLimit {
    /// Makes the requests, and says what they do.
    pub fn hold(
        &self,
        room: Room,
        flows: Flows,
        state: &mut State,
        step: &mut Step,
    ) -> Vec<&'static str> {
        let mut holder = Holder { plugin: self, state, step, flows, room, doing: Vec::new() };
        let min_w = room.to_take_w.map(|room_w| holder.hold_import(room_w));
        let max_w = room.to_give_w.map(|room_w| holder.hold_export(room_w));
        let binds = self.devices.bound_batteries(holder.step, min_w, max_w);
        holder.doing.extend(binds.then_some("bounds the battery"));
        holder.doing
    }
}

impl Holder<'_> {
    /// Limits the chargers, and gives the least that the batteries must give.
    fn hold_import(&mut self, room_w: f64) -> f64 {
        let Self { plugin: GridLimit { devices, config, .. }, state, step, flows, doing, .. } =
            self;
        let pv_cap = |item| step.pending(PV.item(item)).value.unwrap_or(f64::INFINITY);
        let pv_w = |item| step.optional(PV_POWER.item(item)).unwrap_or(0.0).min(pv_cap(item));
        let spare_w = room_w + (0..devices.pv_ratings_w.len()).map(pv_w).sum::<f64>();
        // Only what lower priorities discharge anyway goes to the cars.
        let lent_w = match (0..devices.batteries())
            .all(|item| step.pending(BATTERIES.item(item)).value.is_some())
        {
            true => devices.battery_heading_w(step).min(flows.battery_w).max(0.0),
            false => 0.0,
        };
        let (rise_w, short) = devices.share_chargers(
            step,
            &mut state.grants,
            spare_w + lent_w,
            config.charger_pause.0,
        );
        doing.extend(short.then_some("slows charging"));
        let needed_w = flows.chargers_w - spare_w;
        let needed_w = needed_w.max((needed_w + rise_w).min(0.0));
        if config.peak_shaving { needed_w } else { needed_w.min(0.0) }
    }

    /// Caps the PV, and gives the most that the batteries may give.
    ///
    /// The cap counts only what the batteries really take, so one that is slow, full or cold lets
    /// nothing through. They are asked for more for as long as that cap holds the PV.
    fn hold_export(&mut self, room_w: f64) -> f64 {
        let Self { plugin: GridLimit { devices, .. }, state, step, flows, doing, .. } = self;
        let charger_w = |item| {
            let watts = step.optional(CHARGER_POWER.item(item)).unwrap_or(0.0);
            watts.min(step.pending(CHARGERS.item(item)).or_free(watts))
        };
        let chargers_w: f64 = (0..devices.chargers.len()).map(charger_w).sum();
        let room_w = room_w + chargers_w.min(self.room.chargers_w.unwrap_or(chargers_w));
        let ability_w = devices.battery_ability_w(step, true);
        let lead_w = LEAD * devices.pv_ratings_w.iter().sum::<f64>();
        let at_cap = |cap_w: f64| flows.pv_w > lead_w && flows.pv_w >= cap_w - lead_w / 2.0;
        let curtailed = state.pv_cap_w.is_some_and(at_cap);
        let most_w = room_w - flows.pv_w - if curtailed { PROBE * ability_w } else { 0.0 };
        // A battery that discharges gives way to PV, and one that is told to charge less will.
        let heading_w = devices.battery_heading_w(step).min(most_w);
        let taken_w = (0.0 - flows.battery_w.max(heading_w)).clamp(0.0, ability_w);
        let counted_w = if curtailed { taken_w } else { ability_w.min(taken_w + lead_w) };
        let cap_w = *state.pv_cap_w.insert((room_w + counted_w).max(0.0));
        devices.cap_pv(step, cap_w);
        doing.extend(curtailed.then_some("curtails PV"));
        most_w
    }
}
