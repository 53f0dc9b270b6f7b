//! A load that can be switched off, or slowed like a fan.

use sitewatt_control::{DeviceSpec, Kind, Setpoint};

use super::fan::Fan;
use super::{Flows, Model, Response, Step, switched_off};
use crate::events::Timeline;
use crate::input::{Input, InputError, Key, Track};
use crate::settings::Settings;

enum Demand {
    Column(Box<Track>),
    Rated(f64),
    /// This share of the input's `load_power`.
    Share(f64),
}

pub struct Load {
    demand: Demand,
    /// The channel whose events set the demand.
    key: Key,
    demand_w: f64,
    fan: Fan,
    response: Response,
    power: f64,
}

fn key(device: &DeviceSpec) -> Key {
    Key::Channel(format!("{}.power", device.name))
}

fn column(device: &DeviceSpec, input: &Input) -> Option<Track> {
    input.track(&key(device))
}

/// Whether the device, having neither a column nor a rating, stands for the site's own load.
pub fn shares_site_load(device: &DeviceSpec, input: &Input) -> bool {
    device.kind == Kind::Load
        && column(device, input).is_none()
        && device.nameplate.number("rated_power_w").is_none()
}

impl Load {
    pub fn new(
        device: &DeviceSpec,
        all: &[DeviceSpec],
        settings: &Settings,
        input: &Input,
    ) -> Self {
        let sharing = all.iter().filter(|other| shares_site_load(other, input)).count();
        let demand = match (column(device, input), device.nameplate.number("rated_power_w")) {
            (Some(track), _) => Demand::Column(Box::new(track)),
            (None, Some(rating)) => Demand::Rated(rating),
            (None, None) => Demand::Share(1.0 / sharing as f64),
        };
        let own = settings.device(&device.name);
        let (fan, response) = (Fan::new(&own), Response::new(0.0, own.behaviour.ramp_w_per_s));
        Self { demand, key: key(device), demand_w: 0.0, fan, response, power: 0.0 }
    }
}

impl Model for Load {
    fn quantities(&self) -> &'static [&'static str] {
        &["power", "speed"]
    }

    fn controls(&self) -> &'static [&'static str] {
        &["enabled", "speed_setpoint"]
    }

    fn apply_events(&mut self, step: &Step, events: &Timeline) -> Result<(), InputError> {
        let demand = match &mut self.demand {
            Demand::Column(track) => track.at(step.time)?.unwrap_or(0.0),
            Demand::Rated(rating) => *rating,
            Demand::Share(share) => *share * step.conditions.load_power,
        };
        self.demand_w = events.value(&self.key, step.time, Some(demand)).unwrap_or(demand);
        Ok(())
    }

    fn step(
        &mut self,
        step: &Step,
        setpoints: &[Setpoint],
        flows: &mut Flows,
    ) -> Result<(), InputError> {
        let running = step.supply.energised && !switched_off(setpoints[0]);
        let wanted_w = self.demand_w * self.fan.run(step, running, setpoints[1].value());
        // Switching off cuts the power at once, whatever the ramp.
        let most_w = if running { f64::INFINITY } else { 0.0 };
        let ramped_w = self.response.follow(wanted_w, step, 0.0 - most_w, most_w);
        self.power = ramped_w * step.supply.load_share();
        flows.load += self.power;
        Ok(())
    }

    fn read(&self, _: &Step, _: &Flows, values: &mut [Option<f64>]) {
        values.copy_from_slice(&[self.power, self.fan.speed].map(Some));
    }
}
