//! Joins the models to an engine, as the drivers join real devices to it.
//! Names are resolved once, so that a step only moves numbers.

mod driver;
mod perfect_forecast;
mod series;
mod visible_series;

use sitewatt_config::{Problems, Site};
use sitewatt_control::{
    ChannelId, ControlId, DriverId, Engine, Pending, Style, Write, WriteOutcome,
};

use self::driver::ModelDriver;
use self::perfect_forecast::PerfectForecast;
use crate::input::{Input, InputError};
use crate::plant::Plant;
use crate::settings::Settings;
use crate::time::Micros;

pub struct Wiring {
    /// In the order of the plant's devices.
    drivers: Vec<ModelDriver>,
    forecast: PerfectForecast,
    channels: Vec<(ChannelId, String)>,
    /// Controls whose set-point may be a pair of bounds, which their channel does not show.
    ranges: Vec<(ControlId, String)>,
}

impl Wiring {
    pub fn new(
        engine: &Engine,
        plant: &mut Plant,
        site: &Site,
        input: &Input,
    ) -> Result<Self, InputError> {
        // Building the plant has reported any problem with the settings.
        let (settings, specs) = (Settings::read(site, &Problems::default()), site.device_specs());
        let (mut drivers, mut ranges) = (Vec::new(), Vec::new());
        let devices = engine.drivers().map(|(_, id)| id).zip(&site.devices);
        for ((id, device), model) in devices.zip(&mut plant.devices) {
            drivers.push(ModelDriver::new((id, device), model, engine, &specs, &settings, input)?);
            let (controls, name) = (&device.spec.controls, &device.spec.name);
            for control in controls.iter().filter(|control| control.style == Style::Range) {
                let title = format!("{name}.{}", control.name);
                ranges.extend(engine.control(name, &control.name).zip(Some(title)));
            }
            for (_, control, _) in engine.setpoints().filter(|(device, ..)| device == name) {
                if !model.controls.contains(&control) {
                    plant.warnings.push(format!("the model of `{name}` ignores `{control}`"));
                }
            }
        }
        let forecast = match settings.perfect_forecast {
            true => PerfectForecast::new(engine, site, input)?,
            false => PerfectForecast::default(),
        };
        Ok(Self { drivers, forecast, channels: engine.channels().collect(), ranges })
    }

    /// Whether any device is to be read at `time`.
    pub fn reads_at(&self, time: Micros) -> bool {
        self.drivers.iter().any(|driver| driver.next_read <= time)
    }

    /// The first time later than `time` at which any device is to be read.
    pub fn next_read(&self, time: Micros) -> Micros {
        self.drivers.iter().map(|driver| driver.read_after(time)).min().unwrap_or(Micros::MAX)
    }

    /// After an interruption, each device is next read no sooner than its `delay` after `time`.
    pub fn resume_reads(&mut self, time: Micros, mut delay: impl FnMut() -> Micros) {
        self.drivers.iter_mut().for_each(|driver| driver.skip_reads_before(time + delay()));
    }

    /// Tells the engine what is new in a step of the plant that has just begun.
    pub fn read(
        &mut self,
        plant: &mut Plant,
        engine: &mut Engine,
        now_s: f64,
    ) -> Result<(), InputError> {
        self.forecast.show(engine, plant.step.time, now_s)?;
        let mut drivers = self.drivers.iter_mut().enumerate();
        drivers.try_for_each(|(index, driver)| driver.read(plant, index, engine, now_s))
    }

    /// Hands one of the engine's writes to its model, and says how that went.
    pub fn write(
        &mut self,
        driver: DriverId,
        write: &Write,
        plant: &mut Plant,
        time: Micros,
    ) -> WriteOutcome {
        let mut devices = self.drivers.iter_mut().zip(&mut plant.devices);
        match devices.find(|(known, _)| known.id == driver) {
            Some((driver, model)) => driver.write(write, model, time),
            None => WriteOutcome::Refused("it has no model".to_owned()),
        }
    }

    pub fn columns(&self) -> impl Iterator<Item = String> {
        let bounds = |(_, name): &(_, String)| [format!("{name}_min"), format!("{name}_max")];
        self.channels
            .iter()
            .map(|(_, name)| name.clone())
            .chain(self.ranges.iter().flat_map(bounds))
    }

    pub fn values(&self, engine: &Engine, values: &mut Vec<Option<f64>>) {
        values.extend(self.channels.iter().map(|(channel, _)| engine.value(*channel)));
        for (control, _) in &self.ranges {
            let Pending { min, max, .. } = engine.setpoint(*control).into();
            values.extend([min, max]);
        }
    }
}
