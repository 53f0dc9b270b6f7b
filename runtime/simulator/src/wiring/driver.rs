//! Stands in for one device's driver: reads its model, and carries the writer's writes to it.
//!
//! It knows only what the real driver would know.
//!
//! | The driver | Notices silence | A write to a silent device | Notices a lost set-point |
//! |---|---|---|---|
//! | Polls | At the next poll | Gets no reply | At the next poll |
//! | Is pushed to, over a connection | At once | Gets no reply | No |
//! | Goes through a broker | Never | Seems to be taken | No |

use sitewatt_config::{Declaration, Device, Provider, Readings};
use sitewatt_control::{
    ChannelId, DeviceSpec, DriverId, Engine, Feedback, Input as EngineInput, Purpose, Setpoint,
    Write, WriteOutcome,
};

use super::series::SeriesChannel;
use crate::input::{Input, InputError};
use crate::plant::{ModelledDevice, Plant};
use crate::settings::Settings;
use crate::time::{Micros, Recurring, micros};

const NO_ANSWER: &str = "it does not answer";

pub struct ModelDriver {
    pub id: DriverId,
    declared: Declaration,
    /// Its polls, or the reports of a device that pushes them.
    reads: Recurring,
    pub next_read: Micros,
    /// For a device that pushes its reports: how many have been passed on.
    reports_seen: Option<u64>,
    /// In the order of the model's readings.
    channels: Vec<Option<ChannelId>>,
    series: Vec<SeriesChannel>,
    /// `None` until the driver has tried the device.
    is_connected: Option<bool>,
    /// What the device last took, in the order of the model's controls.
    written: Vec<Option<Setpoint>>,
}

impl ModelDriver {
    pub fn new(
        (id, device): (DriverId, &Device),
        model: &mut ModelledDevice,
        engine: &Engine,
        all: &[DeviceSpec],
        settings: &Settings,
        input: &Input,
    ) -> Result<Self, InputError> {
        let (name, every) = (&device.spec.name, micros(device.poll).max(1));
        let polls = Recurring { anchor: input.start + settings.poll_offset(name, every), every };
        model.expect_polls(polls);
        // A pushing device with no `report_every` reports as often as a polled one is asked.
        let pushes = model.report_times().filter(|_| device.declared.readings != Readings::Polled);
        let reads = pushes.unwrap_or(polls);
        let has_link = !matches!(device.declared.provider, Provider::Members | Provider::Nobody);
        Ok(Self {
            id,
            declared: device.declared,
            reads,
            next_read: if has_link { reads.at_or_after(input.start) } else { Micros::MAX },
            reports_seen: pushes.map(|_| 0),
            channels: model.quantities.iter().map(|q| engine.channel(name, q)).collect(),
            series: SeriesChannel::all_of(&device.spec, reads.every, engine, all, input)?,
            is_connected: None,
            written: vec![None; model.controls.len()],
        })
    }

    /// The first time later than `time` at which the device is to be read.
    pub fn read_after(&self, time: Micros) -> Micros {
        if self.next_read > time { self.next_read } else { self.next_read + self.reads.every }
    }

    pub fn skip_reads_before(&mut self, time: Micros) {
        if self.next_read < Micros::MAX {
            self.next_read = self.reads.at_or_after(time);
        }
    }

    /// Tells the engine what is new of the model at `index`, in a step that has just begun.
    pub fn read(
        &mut self,
        plant: &mut Plant,
        index: usize,
        engine: &mut Engine,
        now_s: f64,
    ) -> Result<(), InputError> {
        let (time, model) = (plant.step.time, &plant.devices[index]);
        let (is_due, polls) = (self.next_read <= time, self.declared.readings == Readings::Polled);
        if is_due || !polls {
            self.check_link(model, engine, now_s)?;
        }
        if !is_due {
            return Ok(());
        }
        self.next_read = self.read_after(time);
        // The readings of a silent device are left to expire.
        if !model.answers() || !self.has_news(model) {
            return Ok(());
        }
        if polls {
            self.read_back(model, engine, now_s)?;
        }
        for (channel, &value) in self.channels.iter().zip(&plant.sample(index)?.readings) {
            if let Some(channel) = *channel {
                let reading = EngineInput::Reading { channel, value, sampled_s: now_s };
                engine.apply(reading).map_err(InputError)?;
            }
        }
        self.series.iter_mut().try_for_each(|s| s.update(engine, &plant.events, time, now_s))
    }

    /// Every answer to a poll counts as new. A pushing device must have sent a report.
    fn has_news(&mut self, model: &ModelledDevice) -> bool {
        let counts = self.reports_seen.as_mut().zip(model.reports_sent());
        counts.is_none_or(|(seen, sent)| std::mem::replace(seen, sent) < sent)
    }

    fn check_link(
        &mut self,
        model: &ModelledDevice,
        engine: &mut Engine,
        now_s: f64,
    ) -> Result<(), InputError> {
        let is_connected = model.answers() || self.declared.through_broker;
        if self.is_connected.replace(is_connected) == Some(is_connected) {
            return Ok(());
        }
        // The writer doubts all of it anyway, and a restart is no sign of a second master.
        self.written.fill(None);
        let problem = (!is_connected).then(|| NO_ANSWER.to_owned());
        let health = EngineInput::Problem { device: model.name.clone(), problem };
        engine.apply(health).map_err(InputError)?;
        let takes_bounds = self.declared.takes_bounds && model.takes_bounds();
        let link = if is_connected { Feedback::Connected { takes_bounds } } else { Feedback::Lost };
        self.tell(engine, link, now_s)
    }

    fn read_back(
        &mut self,
        model: &ModelledDevice,
        engine: &mut Engine,
        now_s: f64,
    ) -> Result<(), InputError> {
        for (place, control) in model.controls.iter().enumerate() {
            if self.written[place].take_if(|written| *written != model.stored(place)).is_some() {
                self.tell(engine, Feedback::Undone { control: (*control).into() }, now_s)?;
            }
        }
        Ok(())
    }

    fn tell(&self, engine: &mut Engine, feedback: Feedback, at_s: f64) -> Result<(), InputError> {
        engine.apply(EngineInput::Driver { driver: self.id, feedback, at_s }).map_err(InputError)
    }

    /// Models need no start sequence and no heartbeat, but must answer to take them.
    pub fn write(
        &mut self,
        write: &Write,
        model: &mut ModelledDevice,
        time: Micros,
    ) -> WriteOutcome {
        if !model.answers() {
            return match self.declared.through_broker {
                true => WriteOutcome::Taken,
                false => WriteOutcome::Uncertain(NO_ANSWER.to_owned()),
            };
        }
        let Write::Setpoint(write) = write else { return WriteOutcome::Taken };
        // A control that the model ignores has had its warning.
        let place = model.controls.iter().position(|name| **name == *write.control);
        let Some(place) = place else { return WriteOutcome::Taken };
        let before = self.written[place].replace(write.setpoint);
        if write.parks {
            model.park(place, write.setpoint, time);
            return WriteOutcome::Taken;
        }
        if write.purpose == Purpose::Change && before == Some(write.setpoint) {
            return WriteOutcome::Unchanged;
        }
        model.write(place, write.setpoint, time);
        WriteOutcome::Taken
    }
}
