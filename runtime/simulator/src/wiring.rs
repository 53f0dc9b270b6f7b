//! What the drivers do in a live gateway: polls the models, and hands them their set-points.
//! Names are resolved once, so that a step only moves numbers.

use sitewatt_config::Site;
use sitewatt_control::{
    ChannelId, ControlId, DeviceSpec, DriverId, Engine, Feedback, Input as EngineInput, Pending,
    Style, Write, WriteOutcome,
};

use crate::environment::{ordinary_price, source};
use crate::foresight::Foresight;
use crate::input::{Input, InputError, Key, Quantity};
use crate::outlook::{Outlook, Slots};
use crate::plant::Plant;
use crate::time::{Micros, micros};

struct Series {
    channel: ChannelId,
    outlook: Outlook,
    /// The price that it shows, which events may set.
    price: Option<Quantity>,
    /// An unchanged series is given again only this often, to keep it fresh.
    refresh: Micros,
    refresh_due: Micros,
}

struct Device {
    poll: Micros,
    driver: DriverId,
    /// In the order of the model's readings.
    readings: Vec<Option<ChannelId>>,
    series: Vec<Series>,
}

pub struct Wiring {
    start: Micros,
    devices: Vec<Device>,
    foresight: Foresight,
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
        let (start, channels) = (input.start, engine.channels().collect());
        let foresight = Foresight::new(engine, site, input)?;
        let mut wiring =
            Self { start, foresight, devices: Vec::new(), channels, ranges: Vec::new() };
        let specs = site.device_specs();
        let drivers = engine.drivers().map(|(_, driver)| driver);
        for ((device, model), driver) in site.devices.iter().zip(&plant.devices).zip(drivers) {
            let (spec, name) = (&device.spec, &device.spec.name);
            let poll = micros(device.poll).max(1);
            wiring.devices.push(Device {
                poll,
                readings: model.quantities.iter().map(|q| engine.channel(name, q)).collect(),
                driver,
                series: series(engine, spec, poll, &specs, input)?,
            });
            for control in spec.controls.iter().filter(|control| control.style == Style::Range) {
                let title = format!("{name}.{}", control.name);
                wiring.ranges.extend(engine.control(name, &control.name).zip(Some(title)));
            }
            for (_, control, _) in engine.setpoints().filter(|(device, ..)| device == name) {
                if !model.controls.contains(&control) {
                    plant.warnings.push(format!("the model of `{name}` ignores `{control}`"));
                }
            }
        }
        Ok(wiring)
    }

    /// The first poll of any device that is later than `time`.
    pub fn next_poll(&self, time: Micros) -> Micros {
        let next =
            |device: &Device| time + device.poll - (time - self.start).rem_euclid(device.poll);
        self.devices.iter().map(next).min().unwrap_or(Micros::MAX)
    }

    /// Reads the devices that are due in the plant's present step.
    pub fn read(
        &mut self,
        plant: &mut Plant,
        engine: &mut Engine,
        now_s: f64,
    ) -> Result<(), InputError> {
        let time = plant.step.time;
        self.foresight.show(engine, time, now_s)?;
        for (index, device) in self.devices.iter_mut().enumerate() {
            if (time - self.start) % device.poll != 0 {
                continue;
            }
            for (channel, value) in device.readings.iter().zip(&plant.sample(index)?.readings) {
                if let Some(channel) = *channel {
                    let reading = EngineInput::Reading { channel, value: *value, sampled_s: now_s };
                    engine.apply(reading).map_err(InputError)?;
                }
            }
            for series in &mut device.series {
                if series.outlook.advance(time)? || time >= series.refresh_due {
                    series.refresh_due = time + series.refresh;
                    let mut slots = series.outlook.series();
                    if let Some(price) = series.price {
                        slots = plant.events.announce(price, slots);
                    }
                    let input =
                        EngineInput::Series { channel: series.channel, slots, sampled_s: now_s };
                    engine.apply(input).map_err(InputError)?;
                }
            }
        }
        Ok(())
    }

    pub fn connect(&self, engine: &mut Engine, plant: &Plant) {
        for (device, model) in self.devices.iter().zip(&plant.devices) {
            let feedback = Feedback::Connected { takes_bounds: model.takes_bounds() };
            let _ =
                engine.apply(EngineInput::Driver { driver: device.driver, feedback, at_s: 0.0 });
        }
    }

    /// Hands one of the engine's writes to its model, and says how that went.
    pub fn write(&self, driver: DriverId, write: &Write, plant: &mut Plant) -> WriteOutcome {
        let index = self.devices.iter().position(|device| device.driver == driver);
        if let (Some(index), Write::Setpoint(write)) = (index, write) {
            let (time, model) = (plant.step.time, &mut plant.devices[index]);
            if let Some(place) = model.controls.iter().position(|name| **name == *write.control) {
                model.write(place, write.setpoint, time);
            }
        }
        WriteOutcome::Taken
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

fn series(
    engine: &Engine,
    spec: &DeviceSpec,
    poll: Micros,
    all: &[DeviceSpec],
    input: &Input,
) -> Result<Vec<Series>, InputError> {
    let mut series = Vec::new();
    for read in spec.reads.iter().filter(|read| read.series) {
        let quantity = Quantity::ALL.into_iter().find(|quantity| quantity.name() == read.name);
        let track = (input.track(&Key::Channel(format!("{}.{}", spec.name, read.name))))
            .or_else(|| input.track(&source(input, all, quantity?)?));
        let slots = match track {
            Some(track) => Some(Slots::Column(Box::new(track))),
            None => quantity.and_then(ordinary_price).map(|price| Slots::flat(price, input.start)),
        };
        if let Some((channel, slots)) = engine.channel(&spec.name, &read.name).zip(slots) {
            let refresh = micros(read.max_age) - poll;
            let outlook = Outlook::new(slots)?;
            series.push(Series {
                channel,
                outlook,
                price: quantity,
                refresh,
                refresh_due: Micros::MIN,
            });
        }
    }
    Ok(series)
}
