//! Puts the models of MQTT devices behind their topics.

use std::net::IpAddr;

use sitewatt_config::{Mqtt, Site};
use sitewatt_control::Setpoint;
use sitewatt_drivers::stand_in::{DeviceTopics, Models, ServedTopics};
use sitewatt_simulator::Plant;
use sitewatt_simulator::input::InputError;

use crate::exit::BadInput;

pub struct Topics {
    served: ServedTopics,
    /// One line for each device.
    pub listing: Vec<String>,
}

struct PlantModels<'a>(&'a mut Plant);

impl Topics {
    /// Takes each device with its place in the site. None if there is none.
    pub fn open(
        devices: Vec<(usize, DeviceTopics)>,
        site: &Site,
    ) -> Result<Option<Self>, BadInput> {
        let Some(config @ Mqtt { host, port, .. }) =
            site.mqtt.as_ref().filter(|_| !devices.is_empty())
        else {
            return Ok(None);
        };
        require_loopback(host)?;
        let names = devices.iter().map(|(index, _)| &site.devices[*index].spec.name);
        let line = |name| format!("serving {name} on its topics at mqtt://{host}:{port}");
        let listing = names.map(line).collect();
        Ok(Some(Self { served: ServedTopics::connect(&site.spec.id, config, devices), listing }))
    }

    pub fn steer(&mut self, plant: &mut Plant) {
        self.served.steer(&mut PlantModels(plant));
    }

    pub fn publish(&mut self, plant: &mut Plant) -> Result<(), InputError> {
        self.served.publish(&mut PlantModels(plant))
    }
}

/// A real gateway must never be fed a model's readings by mistake.
fn require_loopback(host: &str) -> Result<(), BadInput> {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    match host == "localhost" || address.is_ok_and(|address| address.is_loopback()) {
        true => Ok(()),
        false => Err(BadInput(format!(
            "the broker is at {host}, but models are served on loopback only; pass \
             --set mqtt.url=mqtt://127.0.0.1:1883 to `serve` and `run`"
        ))),
    }
}

impl Models for PlantModels<'_> {
    type Error = InputError;

    fn reading(&mut self, device: usize, quantity: &str) -> Result<Option<f64>, InputError> {
        let device = self.0.sample(device)?;
        let place = device.quantities.iter().position(|name| name == quantity);
        Ok(place.and_then(|place| device.readings[place]))
    }

    fn write(&mut self, device: usize, control: &str, setpoint: Setpoint) {
        let (time, device) = (self.0.step.time, &mut self.0.devices[device]);
        if let Some(place) = device.controls.iter().position(|name| *name == control) {
            device.write(place, setpoint, time);
        }
    }

    fn answers(&self, device: usize) -> bool {
        self.0.devices[device].answers()
    }

    fn reports_sent(&self, device: usize) -> Option<u64> {
        self.0.devices[device].reports_sent()
    }
}
