//! What the battery can do now: the least of its nameplate, its own word and a guard's.

use sitewatt_sdk::{Device, OptionalInput, Refusal, Step};

use crate::{COUNTED_SOC, Config, MAX_CHARGE, MAX_DISCHARGE, SAFE_CHARGE, SAFE_DISCHARGE, SOC};

const USUAL_RATION_SPAN_SOC: f64 = 10.0;
/// In an inverter's island, charge fades out between so many points below the top.
const FADE_SOC: (f64, f64) = (5.0, 2.0);

pub struct Battery {
    charge_w: f64,
    discharge_w: f64,
    margin: f64,
    min_soc: f64,
    max_soc: f64,
    empty_soc: f64,
    ration_below_soc: f64,
}

pub struct Reach {
    pub charge_w: f64,
    pub discharge_w: f64,
    /// The discharge that loads may count on.
    pub ration_w: f64,
    margin: f64,
    /// The charge that still leaves room for a sudden surplus.
    gentle_charge_w: f64,
}

impl Reach {
    /// The cap on PV where the battery's inverter balances the island. A battery at its limit hides
    /// a surplus, so it is kept a margin away; and if it gets there, only metered loads count.
    pub fn pv_cap_w(&self, battery_w: f64, supplied_w: f64, metered_w: f64) -> f64 {
        // Of the load, where that is less: a battery that may not charge supplies this margin.
        let gap_w = |load_w: f64| self.margin * self.discharge_w.min(load_w + self.gentle_charge_w);
        let at_limit =
            battery_w <= gap_w(supplied_w) / 2.0 - self.charge_w && supplied_w > battery_w;
        let load_w = if at_limit { metered_w.min(supplied_w) } else { supplied_w };
        load_w + self.gentle_charge_w - gap_w(load_w)
    }
}

impl Battery {
    pub fn new(config: &Config, device: &Device) -> Result<Self, Refusal> {
        let ratings = device.battery()?;
        let empty_soc = config.empty_soc.unwrap_or(ratings.min_soc);
        let ration_below_soc = config.ration_below_soc.unwrap_or(empty_soc + USUAL_RATION_SPAN_SOC);
        if ration_below_soc <= empty_soc {
            let message = format!("it must be above `empty_soc`, which is {empty_soc}");
            return Err(Refusal::at("ration_below_soc", message));
        }
        Ok(Self {
            charge_w: ratings.max_charge_w,
            discharge_w: ratings.max_discharge_w,
            margin: config.margin_percent / 100.0,
            min_soc: ratings.min_soc,
            max_soc: ratings.max_soc,
            empty_soc,
            ration_below_soc,
        })
    }

    pub fn reach(&self, step: &Step) -> Reach {
        let soc = step.optional(SOC).or(step.optional(COUNTED_SOC));
        let least = |rated_w: f64, blocked: bool, ports: [OptionalInput; 2]| {
            let limits = ports.into_iter().filter_map(|port| step.optional(port)).map(f64::abs);
            if blocked { 0.0 } else { limits.fold(rated_w, f64::min) }
        };
        let full = soc.is_some_and(|soc| soc >= self.max_soc);
        let empty = soc.is_some_and(|soc| soc <= self.min_soc);
        let discharge_w = least(self.discharge_w, empty, [MAX_DISCHARGE, SAFE_DISCHARGE]);
        let stock = |soc: f64| (soc - self.empty_soc) / (self.ration_below_soc - self.empty_soc);
        let charge_w = least(self.charge_w, full, [MAX_CHARGE, SAFE_CHARGE]);
        let room = |soc: f64| (self.max_soc - soc - FADE_SOC.1) / (FADE_SOC.0 - FADE_SOC.1);
        Reach {
            charge_w,
            gentle_charge_w: charge_w * soc.map_or(1.0, room).clamp(0.0, 1.0),
            discharge_w,
            ration_w: discharge_w * (1.0 - self.margin) * soc.map_or(1.0, stock).clamp(0.0, 1.0),
            margin: self.margin,
        }
    }
}
