//! The sizes of a site's steps, from its nameplates and limits.
//!
//! The made-up load of the house presses on the limits, but never so hard that no control could
//! hold them. So a limit that breaks is the site's fault, and not the scenario's.

use serde_json::Value;
use sitewatt_control::{DeviceSpec, Kind};

use crate::limits::Measure;
use crate::outline::Outline;
use crate::script::{Hour, Load, can_be_idle};
use crate::signals::Signal;

/// The share of an import limit that is filled with load which nothing can steer.
const FILLED: f64 = 0.9;
/// For a site whose nameplates suggest no size.
const ORDINARY_HOUSE_W: f64 = 2000.0;
/// A battery is counted on for a peak only if it can give its full power for this long.
const PEAK_H: f64 = 0.25;
const DEFAULT_SOC: f64 = 50.0;
/// A utility asks for this share of what the site could exchange.
pub const ORDERED_SHARE: f64 = 0.3;

pub struct Sizes {
    pub low: Load,
    /// One that the batteries or the PV can cover.
    pub medium: Load,
    /// Just inside the import limit.
    pub high: Load,
    /// Beyond the import limit, if batteries are there to shave such a peak.
    pub peak: Load,
    /// The ratings of `load` devices: those that run as the load says, at night, and always.
    switched_w: f64,
    heat_pumps_w: f64,
    fans_w: f64,
}

impl Sizes {
    pub fn of(outline: &Outline) -> Self {
        let total_w = |kind| outline.devices(kind).map(rating_w).fold(0.0, |sum, it| sum + it);
        let (pv_w, devices_w) = (total_w(Kind::Pv), total_w(Kind::Load));
        let battery_w: f64 = outline.devices(Kind::Battery).map(discharge_w).sum();
        let own_w = Some(pv_w.max(battery_w)).filter(|watts| *watts > 0.0);
        let off_grid_w = (!outline.is_on_grid).then(|| FILLED * total_w(Kind::Genset) - devices_w);
        let room_w = room_for_house_w(outline, devices_w).or(off_grid_w);
        let high_w = room_w.or(own_w).unwrap_or(ORDINARY_HOUSE_W).max(0.0);
        let covered_w = if battery_w > 0.0 { battery_w } else { own_w.unwrap_or(high_w) };
        let medium_w = (0.6 * covered_w).min(0.6 * high_w);
        let house = |house_w: f64, with_devices| Load { house_w: house_w.round(), with_devices };
        let import_w = standing_w(outline, Measure::Import);
        let beyond_w = match (shaving_w(outline), import_w) {
            (watts, Some(limit_w)) if watts > 0.0 => (1.0 - FILLED) * limit_w + watts / 2.0,
            _ => 0.0,
        };
        // A limit by phase may be the tighter one, and is not to be passed for the other's sake.
        let by_phase_w = phase_room_w(outline).unwrap_or(f64::INFINITY).max(high_w);
        let (pumps, others): (Vec<_>, Vec<_>) =
            outline.devices(Kind::Load).partition(|load| outline.stage.is_heat_pump(load));
        let (switched, fans): (Vec<_>, Vec<_>) = others.into_iter().partition(|it| can_be_idle(it));
        let [switched_w, heat_pumps_w, fans_w] =
            [switched, pumps, fans].map(|loads| loads.into_iter().map(rating_w).sum());
        Self {
            low: house(medium_w / 6.0, false),
            medium: house(medium_w, false),
            high: house(high_w, true),
            peak: house((high_w + beyond_w).min(by_phase_w), true),
            switched_w,
            heat_pumps_w,
            fans_w,
        }
    }

    pub fn total_w(&self, load: Load, hour: Hour) -> f64 {
        let switched_w = if load.with_devices { self.switched_w } else { 0.0 };
        let heat_pumps_w = if hour == Hour::Night { self.heat_pumps_w } else { 0.0 };
        load.house_w + switched_w + heat_pumps_w + self.fans_w
    }

    /// An import limit for `signal` to give, and the highest load that it can be held with.
    pub fn import_order(&self, outline: &Outline, signal: &Signal) -> (f64, Load) {
        let is_shed = |load: &str| {
            outline.plugins_on(load).iter().any(|plugin| signal.plugins.contains(&plugin.name))
        };
        let kept = outline.devices(Kind::Load).filter(|load| !is_shed(&load.name));
        let kept_w: f64 = kept.map(rating_w).sum();
        let cars_w: f64 = outline.devices(Kind::EvCharger).map(rating_w).sum();
        let most_w = standing_w(outline, Measure::Import).unwrap_or(f64::INFINITY);
        let drawn_w = (self.total_w(self.high, Hour::Night) + cars_w).min(most_w);
        let least_w = (kept_w + 2.0 * self.low.house_w) / FILLED;
        let limit_w = (ORDERED_SHARE * drawn_w).max(least_w).ceil();
        let house_w = (FILLED * limit_w - kept_w).min(self.high.house_w).round();
        (limit_w, Load { house_w, with_devices: true })
    }
}

/// An export limit for a signal to give.
pub fn export_order_w(outline: &Outline) -> f64 {
    let pv_w: f64 = outline.devices(Kind::Pv).map(rating_w).sum();
    let most_w = standing_w(outline, Measure::Export).unwrap_or(f64::INFINITY);
    (ORDERED_SHARE * pv_w.min(most_w)).round() + 0.0
}

pub fn rating_w(device: &DeviceSpec) -> f64 {
    device.nameplate.rating_w().unwrap_or(0.0)
}

fn discharge_w(battery: &DeviceSpec) -> f64 {
    battery.nameplate.number("max_discharge_power_w").unwrap_or_else(|| rating_w(battery))
}

fn standing_w(outline: &Outline, measure: Measure) -> Option<f64> {
    outline.limit(measure)?.standing
}

fn room_for_house_w(outline: &Outline, devices_w: f64) -> Option<f64> {
    let in_total_w = standing_w(outline, Measure::Import).map(|watts| FILLED * watts - devices_w);
    in_total_w.into_iter().chain(phase_room_w(outline)).reduce(f64::min)
}

/// The house is balanced, but all loads with one phase may be on the same one.
fn phase_room_w(outline: &Outline) -> Option<f64> {
    let limit_a = outline.limit(Measure::PhaseImport)?.standing?;
    let phases = outline.devices(Kind::Grid).next()?.nameplate.number("phases").unwrap_or(3.0);
    let per_phase_w =
        |load: &DeviceSpec| rating_w(load) / load.nameplate.number("phases").unwrap_or(phases);
    let devices_w: f64 = outline.devices(Kind::Load).map(per_phase_w).sum();
    Some(phases * (FILLED * limit_a * outline.site.spec.nominal_voltage_v - devices_w))
}

/// What batteries can give to hold the import limit, if its plugin has them do so.
fn shaving_w(outline: &Outline) -> f64 {
    let Some(holder) = outline.limit(Measure::Import).and_then(|it| it.holder.as_ref()) else {
        return 0.0;
    };
    let shaves = outline.has_setting(holder, "peak_shaving")
        && outline.setting(holder, "peak_shaving") != Some(&Value::Bool(false));
    let soc = outline.stage.simulation["initial_soc"].as_f64().unwrap_or(DEFAULT_SOC);
    let lasts = |battery: &&DeviceSpec| {
        let number = |key| battery.nameplate.number(key).unwrap_or(0.0);
        number("capacity_wh") * (soc - number("min_soc")) / 100.0 >= PEAK_H * discharge_w(battery)
    };
    let steered = outline.devices(Kind::Battery).filter(|it| outline.steers(holder, &it.name));
    steered.filter(|_| shaves).filter(lasts).map(discharge_w).sum()
}
