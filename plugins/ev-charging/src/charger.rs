//! One charger and the car that is expected at it, from nameplate and settings.

use sitewatt_sdk::{Device, Refusal, parse_time_of_day_s};

use crate::config::{CarConfig, Mode};
use crate::wear::Battery;

const USUAL_DEPARTURE_S: f64 = 7.0 * 3600.0;
/// Hoke's 0.002 K/W at 30 kWh. Cooling grows with the pack.
const USUAL_K_WH_PER_W: f64 = 0.002 * 30_000.0;

pub struct Charger {
    pub name: String,
    pub mode: Mode,
    pub floor_w: f64,
    pub rated_w: f64,
    pub phases: f64,
    pub volts: f64,
    /// Zero without vehicle-to-grid.
    pub discharge_w: f64,
    pub car_max_w: Option<f64>,
    /// Times of day, on working days and at weekends.
    pub departure_s: Option<[f64; 2]>,
    pub ready_before_s: f64,
    pub target_soc: f64,
    pub min_soc: f64,
    pub energy_wh: Option<f64>,
    pub battery: Battery,
}

/// The settings for one charger, over those for all.
struct Layers<'a> {
    name: &'a str,
    own: Option<&'a CarConfig>,
    shared: &'a CarConfig,
}

impl<'a> Layers<'a> {
    fn get<T>(&self, of: impl Fn(&'a CarConfig) -> Option<T>) -> Option<T> {
        self.own.and_then(&of).or(of(self.shared))
    }

    /// Points at the table in which the key was given.
    fn refuse<T>(
        &self,
        key: &str,
        of: impl Fn(&'a CarConfig) -> Option<T>,
        why: String,
    ) -> Refusal {
        match self.own.and_then(of) {
            Some(_) => Refusal::at(&format!("chargers.{}.{key}", self.name), why),
            None => Refusal::at(key, why),
        }
    }

    fn time_of_day_s(
        &self,
        key: &str,
        of: impl Fn(&'a CarConfig) -> Option<&'a str>,
    ) -> Result<Option<f64>, Refusal> {
        let refusal =
            |text| self.refuse(key, &of, format!("{text:?} is not a time such as \"07:30\""));
        self.get(&of).map(|text| parse_time_of_day_s(text).map_err(|_| refusal(text))).transpose()
    }
}

impl Charger {
    pub fn new(
        device: &Device,
        own: Option<&CarConfig>,
        shared: &CarConfig,
        volts: f64,
    ) -> Result<Self, Refusal> {
        let car = Layers { name: device.name(), own, shared };
        let ratings = device.charger()?;
        let (rated_w, discharge_w) = (ratings.rated_w, ratings.max_discharge_w);
        let mode = car.get(|c| c.mode).unwrap_or(Mode::Optimal);
        let working_day = car.time_of_day_s("departure", |c| c.departure.as_deref())?;
        let weekend = car.time_of_day_s("weekend_departure", |c| c.weekend_departure.as_deref())?;
        let usual = (mode == Mode::Optimal || weekend.is_some()).then_some(USUAL_DEPARTURE_S);
        let target_soc = car.get(|c| c.target_soc).unwrap_or(80.0);
        let min_soc = car.get(|c| c.min_soc).unwrap_or(target_soc.min(20.0));
        if min_soc > target_soc {
            let why = format!("`min_soc` is above the `target_soc` of {target_soc}");
            return Err(car.refuse("min_soc", |c| c.min_soc, why));
        }
        let feeds = car.get(|c| c.vehicle_to_grid).unwrap_or(false);
        if feeds && discharge_w <= 0.0 {
            let why = format!("it needs `max_discharge_power_w` in [devices.{}]", device.name());
            return Err(car.refuse("vehicle_to_grid", |c| c.vehicle_to_grid, why));
        }
        let capacity_wh = car.get(|c| c.capacity_wh).unwrap_or(60_000.0);
        Ok(Self {
            name: device.name().to_owned(),
            mode,
            floor_w: ratings.floor_w(volts),
            rated_w,
            phases: ratings.phases(volts),
            volts,
            discharge_w: if feeds { discharge_w } else { 0.0 },
            car_max_w: car.get(|c| c.max_power_w).map(|watts| watts.min(rated_w)),
            departure_s: working_day.or(usual).map(|usual| [usual, weekend.unwrap_or(usual)]),
            ready_before_s: car.get(|c| c.ready_before).map_or(1800.0, |before| before.0),
            target_soc,
            min_soc,
            energy_wh: car.get(|c| c.energy_wh),
            battery: Battery {
                capacity_wh,
                efficiency: car.get(|c| c.efficiency).unwrap_or(0.9),
                cost_per_wh: car.get(|c| c.battery_cost_per_kwh).unwrap_or(150.0) / 1000.0,
                k_per_w: (car.get(|c| c.thermal_resistance_k_per_w))
                    .unwrap_or(USUAL_K_WH_PER_W / capacity_wh),
            },
        })
    }
}
