//! How the load is shared while the set runs, or while the exchange is held.

use sitewatt_sdk::{Request, Step};

use crate::{BASE_LOAD, BATTERY, Guard, MAX_CHARGE, PV, PV_POWER, SOC, Site, Tie};

/// The battery holds the set this share of its rating higher than the PV's cap does. So curtailed
/// PV makes the battery take more, until it is full or the sun is all used.
pub const BATTERY_FIRST: f64 = 0.05;
/// Below half its minimum load, the PV is cut by this many times the deficit, to hurry a slow inverter.
const OVERDRIVE: f64 = 3.0;

/// A battery that forms the island is kept within this share of its power.
pub const BATTERY_MARGIN: f64 = 0.95;
/// It takes less PV over these last points of its state of charge, and none in the very last.
const TAPER_SOC: f64 = 3.0;

impl Guard {
    pub fn cap_pv(&self, step: &mut Step, site: &Site, total_w: f64) {
        let (total_w, rated_w) = (total_w.max(0.0), self.pv_ratings_w.iter().sum::<f64>());
        for (item, rating_w) in self.pv_ratings_w.iter().enumerate().filter(|_| total_w < rated_w) {
            let giving_w = step.optional(PV_POWER.item(item)).unwrap_or(0.0).max(0.0);
            let cap_w = match total_w < site.pv_w {
                true => giving_w * total_w / site.pv_w,
                false => giving_w + (total_w - site.pv_w) * rating_w / rated_w,
            };
            step.request(PV.item(item), Request::max(cap_w));
        }
    }

    /// Leaves at least `floor_w` of the load to the set and the grid, and says whether that holds PV.
    fn leave(
        &self,
        step: &mut Step,
        site: &Site,
        load_w: f64,
        floor_w: f64,
        ceiling_w: f64,
    ) -> bool {
        let mut battery_w = site.battery_w;
        if self.battery.is_some() {
            // Beside the grid that band is imported, which is no use without PV.
            let band_w = (BATTERY_FIRST * self.rated_w).min(site.pv_w + (ceiling_w - floor_w));
            let max_w = load_w - site.pv_w - floor_w - band_w;
            let min_w = (site.load_w - site.pv_w - ceiling_w).min(max_w);
            step.request(BATTERY, Request::between(min_w, max_w));
            battery_w = battery_w
                .max(step.pending(BATTERY).or_free(battery_w.max(0.0)).max(min_w).min(max_w));
        }
        let deficit_w =
            if site.tie == Tie::Grid { 0.0 } else { (floor_w / 2.0 - site.genset_w).max(0.0) };
        let cap_w = load_w - battery_w - floor_w - OVERDRIVE * deficit_w;
        self.cap_pv(step, site, cap_w);
        site.pv_w > 0.98 * cap_w
    }

    pub fn load_the_set(&self, step: &mut Step, site: &Site, load_w: f64) -> &'static str {
        let max_w = self.config.max_load * self.rated_w;
        // A run that only the battery needs is kept short, with the set near its best load.
        let refilling = self.config.battery_forms_grid
            && step.optional(SOC).is_some_and(|soc| soc < self.config.stop_soc);
        let curtailed = self.leave(step, site, load_w, self.min_w, max_w);
        if refilling {
            step.request(
                BATTERY,
                Request::target(site.load_w - site.pv_w - (max_w - BATTERY_FIRST * self.rated_w)),
            );
        }
        match () {
            () if site.genset_w < 0.0 => "reverse power: cuts PV",
            () if curtailed => "curtails PV to keep the set loaded",
            () if refilling && site.battery_w < 0.0 => "charges the battery",
            () => "the set is within its range",
        }
    }

    /// The battery forms the island, and PV gets only what that and the load can take.
    pub fn lean_on_the_battery(
        &self,
        step: &mut Step,
        site: &Site,
        starting: bool,
    ) -> &'static str {
        let (rated_w, max_soc) =
            self.battery.map_or((0.0, 100.0), |battery| (battery.charge_w, battery.max_soc));
        let able_w = step.optional(MAX_CHARGE).map_or(rated_w, |watts| watts.abs().min(rated_w));
        let room = step.optional(SOC).map_or(0.0, |soc| (max_soc - soc - 1.0) / (TAPER_SOC - 1.0));
        // What is beyond the battery looks like load, so the cap must stay below the sum.
        let charge_w = able_w * room.clamp(0.0, 1.0) - (1.0 - BATTERY_MARGIN) * rated_w;
        self.cap_pv(step, site, site.load_w + charge_w);
        if !starting {
            return "the battery carries the island";
        }
        // The battery follows this from the moment that the set takes over.
        let rest_w = site.load_w - site.pv_w;
        let (min_w, max_w) = (rest_w - self.config.max_load * self.rated_w, rest_w - self.min_w);
        step.request(BATTERY, Request::between(min_w, max_w));
        "the battery carries the island until the set is on line"
    }

    pub fn hold_exchange(&self, step: &mut Step, site: &Site, load_w: f64) -> &'static str {
        let (floor_w, ceiling_w) = match site.running && self.takes_base_load {
            true => (self.min_w, self.config.max_load * self.rated_w),
            false => (site.genset_w, site.genset_w),
        };
        if site.running && self.takes_base_load {
            let rest_w = site.load_w - site.pv_w - site.battery_w;
            step.request(BASE_LOAD, Request::target(rest_w.clamp(floor_w, ceiling_w)));
        }
        self.leave(step, site, load_w, floor_w, ceiling_w);
        "holds the exchange near zero"
    }
}
