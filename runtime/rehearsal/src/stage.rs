//! The user's site with slow models, from which each script gets a closed loop of its own.

use std::sync::Arc;

use serde_json::{Map, Value, json};
use sitewatt_config::{Problems, Settings, Site, Source};
use sitewatt_control::{DeviceSpec, Engine, Kind, PluginSpec, Program};
use sitewatt_simulator::input::{self, Input, TimeForm};
use sitewatt_simulator::time::{Micros, SECOND};
use sitewatt_simulator::{ClosedLoop, Filler, Plant, supply_series};

use crate::delays::{Delays, Origin};
use crate::outline::devices_of;
use crate::script::{Hour, Script};
use crate::{Options, RehearsalError};

/// Each plugin of a site with its code.
pub type Programs = [(PluginSpec, Arc<dyn Program>)];

/// A car that is nearly empty, and is soon to leave, is charged at once by any rule.
const ARRIVAL_SOC: f64 = 5.0;
const STAY: Micros = 3600 * SECOND;
/// What it asks for, and the least that it holds, in hours of its charger's rating.
const REQUEST_H: f64 = 2.0;
const CAPACITY_H: f64 = 5.0;
const MOST_CAR_WH: f64 = 1e7;
const COLD_HOUSE_C: f64 = 16.0;
const WARM_HOUSE_C: f64 = 26.0;

pub struct Stage<'a> {
    pub site: &'a Site,
    pub programs: &'a Programs,
    pub delays: Delays,
    /// The `[simulation]` table with the delays, and with no events or cars.
    pub simulation: Value,
    pub notes: Vec<String>,
    has_own_prices: bool,
}

/// One script, ready to run.
pub struct Run {
    pub closed_loop: ClosedLoop,
    pub site: Site,
    pub input: Input,
}

impl<'a> Stage<'a> {
    pub fn new(source: &Source, site: &'a Site, programs: &'a Programs, options: &Options) -> Self {
        let written = source.value(&["simulation".to_owned()]).filter(|table| table.is_object());
        let mut simulation = written.cloned().unwrap_or_else(|| json!({}));
        let delays = Delays::choose(site, &simulation, options);
        // A perfect one would need an input file. The rehearsal gives its own.
        simulation["forecast"] = "learned".into();
        let mut notes = Vec::new();
        if remove_own_script(&mut simulation) {
            notes.push("The site file's own events and cars' sessions are left out.".to_owned());
        }
        for delay in delays.all.iter().filter(|delay| delay.from != Origin::SiteFile) {
            let milliseconds = (delay.seconds * 1e3).round();
            simulation["devices"][&delay.device][delay.key] = format!("{milliseconds}ms").into();
        }
        let mut stage = Self { site, programs, delays, simulation, notes, has_own_prices: true };
        if let Err(why) = stage.input(Hour::Noon, SECOND) {
            stage.notes.push(format!("Prices are flat, for lack of the site's own: {why}."));
            stage.has_own_prices = false;
        }
        stage
    }

    /// What stands under `[simulation.devices.<name>]`.
    pub fn model_setting(&self, device: &str, key: &str) -> Option<&Value> {
        self.simulation["devices"][device].get(key)
    }

    /// By the rule of the models.
    pub fn is_heat_pump(&self, load: &DeviceSpec) -> bool {
        let takes = |name| load.controls.iter().any(|control| control.name == name);
        let takes_temperature = takes("temperature_setpoint") && !takes("speed_setpoint");
        self.model_setting(&load.name, "house").is_some()
            || (takes_temperature && load.nameplate.rating_w().is_some())
    }

    pub fn engine(&self) -> Result<Engine, RehearsalError> {
        let specs = self.site.device_specs();
        Engine::build(&self.site.spec, &specs, self.programs).map_err(RehearsalError::Site)
    }

    pub fn start(&self, script: &Script) -> Result<Run, RehearsalError> {
        let input = self.input(script.hour, script.length())?;
        let mut simulation = self.simulation.clone();
        self.book_cars(script, input.start, &mut simulation);
        // A heat pump obeys only its thermostat, so its house is made to call for heat or not.
        let indoors_c = if script.hour == Hour::Night { COLD_HOUSE_C } else { WARM_HOUSE_C };
        for pump in devices_of(self.site, Kind::Load).filter(|load| self.is_heat_pump(load)) {
            let house = &mut simulation["devices"][&pump.name]["house"];
            (house["mode"], house["initial_c"]) = ("heat".into(), indoors_c.into());
        }
        if script.has_full_batteries {
            simulation["initial_soc"] = self.full_soc().into();
        }
        let root = Settings::new(Map::from_iter([("simulation".to_owned(), simulation)]));
        let simulation =
            root.open(&Problems::default()).table_or_empty("simulation").into_settings();
        let site = Site { simulation, ..self.site.clone() };
        let mut plant = Plant::of(&site, &input, Filler::Ordinary).map_err(RehearsalError::Site)?;
        script.events(&site).into_iter().for_each(|event| plant.events.add(event));
        let mut closed_loop = ClosedLoop::new(self.engine()?, plant, &site, &input)?;
        if script.interrupts_gateway() {
            closed_loop.keep_saves(&site);
        }
        Ok(Run { closed_loop, site, input })
    }

    /// It has no columns, since events give all that happens.
    fn input(&self, hour: Hour, length: Micros) -> Result<Input, RehearsalError> {
        let mut input = Input::open(&[], &input::Options::new(self.site.zone.clone()))?;
        let start = hour.start(&self.site.zone);
        (input.start, input.end) = (start, start + length);
        input.form = TimeForm::Seconds { origin: start };
        if self.has_own_prices {
            supply_series(&mut input, self.site)?;
        }
        Ok(input)
    }

    fn book_cars(&self, script: &Script, start: Micros, simulation: &mut Value) {
        let date = |time| {
            let time = jiff::Timestamp::from_microsecond(start + time).unwrap_or_default();
            self.site.zone.to_datetime(time).strftime("%Y-%m-%d %H:%M:%S").to_string()
        };
        for (place, charger) in devices_of(self.site, Kind::EvCharger).enumerate() {
            let Some(arrival) = script.arrival_of_car(place) else { break };
            let energy_wh = |hours: f64| {
                (hours * charger.nameplate.rating_w().unwrap_or(0.0)).clamp(100.0, MOST_CAR_WH)
            };
            let table = &mut simulation["devices"][&charger.name];
            if table["car"].get("capacity_wh").is_none() {
                table["car"]["capacity_wh"] = energy_wh(CAPACITY_H).into();
            }
            table["sessions"] = json!([{
                "arrive": date(arrival),
                "leave": date(arrival + STAY),
                "soc": ARRIVAL_SOC,
                "energy_wh": energy_wh(REQUEST_H),
            }]);
        }
    }

    fn full_soc(&self) -> f64 {
        let batteries = devices_of(self.site, Kind::Battery);
        batteries.map(|it| it.nameplate.number("max_soc").unwrap_or(100.0)).fold(0.0, f64::max)
    }
}

/// Says whether there was any.
fn remove_own_script(simulation: &mut Value) -> bool {
    let remove = |table: &mut Value, key| {
        table.as_object_mut().is_some_and(|table| table.remove(key).is_some())
    };
    let mut had_any = remove(simulation, "events") | remove(simulation, "sessions");
    if let Some(devices) = simulation.get_mut("devices").and_then(Value::as_object_mut) {
        devices.values_mut().for_each(|device| had_any |= remove(device, "sessions"));
    }
    had_any
}
