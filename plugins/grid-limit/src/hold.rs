//! From the room to each device's bounds.

use sitewatt_sdk::Step;

use crate::bound::Effect;
use crate::chargers::Budget;
use crate::ports::*;
use crate::room::Room;
use crate::{GridLimit, State};

/// PV may lead the batteries by at least this share of its rating, which shows them that there is more.
const LEAD: f64 = 0.01;
/// The meter's flicker moves the cap, and must not pass for PV that has reached it.
const LEAD_OVER_FLICKER: f64 = 4.0;
const MOST_LEAD: f64 = 0.05;
/// While PV is at its cap, batteries are asked for this share of their ability more.
const PROBE: f64 = 0.2;

struct Holder<'a> {
    plugin: &'a GridLimit,
    state: &'a mut State,
    step: &'a mut Step,
    doing: Vec<&'static str>,
}

impl GridLimit {
    /// Makes the requests, and says what they do.
    pub fn hold(&self, room: Room, state: &mut State, step: &mut Step) -> Vec<&'static str> {
        let mut holder = Holder { plugin: self, state, step, doing: Vec::new() };
        let import = room.inverters_take_w.map(|room_w| holder.hold_import(room_w, &room));
        let export = room.to_give_w.map(|room_w| holder.hold_export(room_w));
        let [min_w, max_w] = [import, export].map(|side| side.map(|(watts, _)| watts));
        let binds = self.devices.bound_batteries(holder.step, min_w, max_w);
        holder.doing.extend(binds.contains(&true).then_some("bounds the battery"));
        holder.state.memory.effects = [0, 1].map(|side| {
            let effect = [import, export][side].map(|(_, effect)| effect).unwrap_or_default();
            Effect { binds: effect.binds || binds[side], ..effect }
        });
        holder.doing
    }
}

impl Holder<'_> {
    /// Limits the chargers, and gives the least that the batteries must give.
    fn hold_import(&mut self, inverters_room_w: f64, room: &Room) -> (f64, Effect) {
        let Self { plugin: GridLimit { devices, config, .. }, state, step, doing } = self;
        let pv_cap_w = |item| step.pending(PV.item(item)).value.unwrap_or(f64::INFINITY);
        let pv_w = |item| step.optional(PV_POWER.item(item)).unwrap_or(0.0).min(pv_cap_w(item));
        let pvs = 0..devices.pv_ratings_w.len();
        let all_pv_w: f64 = pvs.clone().map(pv_w).sum();
        let phase_pv_w: f64 = pvs.map(|item| pv_w(item) * devices.phase_shares[item]).sum();
        // Only what lower priorities discharge anyway goes to the cars.
        let are_steered = step.items(BATTERIES).all(|it| step.pending(it).value.is_some());
        let discharge_w = devices.battery_heading_w(step).min(devices.battery_w(step)).max(0.0);
        let lent_w = if are_steered { discharge_w } else { 0.0 };
        let own_w = [all_pv_w + lent_w, phase_pv_w + lent_w / devices.phases[1]];
        let (spread_w, spread_share) = room.spread.unzip();
        let accounts = [(room.to_take_w[0], 0), (room.to_take_w[1], 1), (spread_w, 1)];
        let budget = Budget {
            left_w: accounts.map(|(room_w, of)| room_w.map_or(f64::INFINITY, |it| it + own_w[of])),
            spread_share: spread_share.unwrap_or(1.0),
        };
        let (rise_w, is_short) = devices.chargers.share(step, &mut state.grants, budget);
        doing.extend(is_short.then_some("slows charging"));

        let drawn_w: f64 = step.values(CHARGER_POWER).flatten().sum();
        let heading_w: f64 =
            devices.charger_flows().map(|it| -state.memory.estimator.heading_w(it)).sum();
        let needed_w = drawn_w - inverters_room_w - all_pv_w;
        // A battery stops charging for cars that are about to draw, but gives only for those that do.
        let needed_w = needed_w.max((needed_w + (heading_w - drawn_w).max(0.0) + rise_w).min(0.0));
        let most_w = if config.peak_shaving { devices.battery_ability_w(step, false) } else { 0.0 };
        let can_yield = state.grants.iter().any(|it| it.watts > 0.0)
            || (devices.batteries() > 0 && needed_w < most_w);
        (
            if config.peak_shaving { needed_w } else { needed_w.min(0.0) },
            Effect { binds: is_short, can_yield },
        )
    }

    /// Caps the PV, and gives the most that the batteries may give.
    ///
    /// The cap counts only what the batteries really take, so one that is slow, full or cold lets
    /// nothing through. They are asked for more for as long as that cap holds the PV.
    fn hold_export(&mut self, room_w: f64) -> (f64, Effect) {
        let Self { plugin: GridLimit { devices, .. }, state, step, doing } = self;
        let charger_w = |charger| {
            let watts = step.optional(CHARGER_POWER.of(charger)).unwrap_or(0.0);
            watts.min(step.pending(charger).or_free(watts))
        };
        let room_w = room_w + step.items(CHARGERS).map(charger_w).sum::<f64>();
        let (pv_w, ability_w) = (devices.pv_w(step), devices.battery_ability_w(step, true));
        let rated_w: f64 = devices.pv_ratings_w.iter().sum();
        let lead_w = (LEAD_OVER_FLICKER * state.memory.estimator.flicker_w())
            .clamp(LEAD * rated_w, MOST_LEAD * rated_w);
        if state.pv_cap_w.is_some_and(|cap_w| pv_w > lead_w && pv_w >= cap_w - lead_w / 2.0) {
            state.at_cap_s = Some(step.now_s());
        }
        // PV that has not yet followed a higher cap may still have more to give.
        let follow_s =
            (0..devices.pv_ratings_w.len()).map(|it| state.memory.estimator.follow_time_s(it));
        let follow_s = follow_s.fold(0.0, f64::max);
        let curtailed = state.at_cap_s.is_some_and(|at_s| step.now_s() - at_s <= follow_s);
        let most_w = room_w - pv_w - if curtailed { PROBE * ability_w } else { 0.0 };
        // A battery that discharges gives way to PV, and one that is told to charge less will.
        let heading_w = devices.battery_heading_w(step).min(most_w);
        let taken_w = (0.0 - devices.battery_w(step).max(heading_w)).clamp(0.0, ability_w);
        let counted_w = if curtailed { taken_w } else { ability_w.min(taken_w + lead_w) };
        let cap_w = *state.pv_cap_w.insert((room_w + counted_w).max(0.0));
        devices.cap_pv(step, cap_w);
        doing.extend(curtailed.then_some("curtails PV"));
        let can_yield =
            (cap_w > 0.0 && pv_w > 0.0) || (devices.batteries() > 0 && most_w > -ability_w);
        (most_w, Effect { binds: curtailed || cap_w == 0.0, can_yield })
    }
}
