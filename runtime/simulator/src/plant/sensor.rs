//! What comes between a model's value and one reading: an input column, noise and events.

use sitewatt_control::{DeviceSpec, Kind};

use crate::events::Timeline;
use crate::input::{Input, InputError, Key, Track};
use crate::noise::Noise;
use crate::settings::Settings;
use crate::time::Micros;

pub(super) struct Sensor {
    key: Key,
    /// A load's column and events give its demand, which it does not draw while switched off.
    /// They act on the model, so they must not replace the reading too.
    is_demand: bool,
    column: Option<Track>,
    noise: Option<Noise>,
}

impl Sensor {
    pub fn new(spec: &DeviceSpec, quantity: &str, settings: &Settings, input: &Input) -> Self {
        let key = Key::Channel(format!("{}.{quantity}", spec.name));
        let is_demand = spec.kind == Kind::Load && quantity == "power";
        let noise = settings.noise(&spec.name, quantity);
        Self {
            column: input.track(&key).filter(|_| !is_demand),
            noise: noise.map(|deviation| Noise::new(deviation, settings.seed, key.name())),
            is_demand,
            key,
        }
    }

    /// The model's value, unless a column gives one. Then come noise, and events.
    pub fn read(
        &mut self,
        modelled: Option<f64>,
        time: Micros,
        events: &Timeline,
    ) -> Result<Option<f64>, InputError> {
        let mut reading = match &mut self.column {
            Some(column) => column.at(time)?,
            None => modelled,
        };
        if let Some(noise) = &mut self.noise {
            let error = noise.draw();
            reading = reading.map(|value| value + error);
        }
        let set = events.value(&self.key, time, reading);
        Ok(if self.is_demand { set.and(reading) } else { set })
    }
}
