//! The device's end of the `mqtt` driver, for models that stand in for devices: readings go out on
//! a device's topics, and set-points come in on them.

use std::{
    collections::BTreeMap,
    mem::replace,
    time::{Duration, Instant},
};

use serde_json::Value;
use sitewatt_config::{Device, Mqtt};
use sitewatt_control::Setpoint;
use sitewatt_uplink::{Broker, Subscription};

use super::{Input, Output, Place};

/// An unchanged message is repeated at least this often, to keep it fresh.
const REPEAT: Duration = Duration::from_secs(1);

/// The models behind the topics. A device is known by its place in the site.
pub trait Models {
    type Error;

    fn reading(&mut self, device: usize, quantity: &str) -> Result<Option<f64>, Self::Error>;

    /// A control that the model does not follow is ignored.
    fn write(&mut self, device: usize, control: &str, setpoint: Setpoint);

    fn answers(&self, device: usize) -> bool;

    /// For a device that reports at its own pace, a count that rises with each report.
    fn reports_sent(&self, device: usize) -> Option<u64>;
}

/// Where one device's readings and set-points are in the broker's messages.
pub struct DeviceTopics {
    readings: Vec<Reading>,
    controls: Vec<Output>,
    poll: Duration,
}

struct Reading {
    quantity: String,
    place: Place,
    max_age: Duration,
}

/// One topic that carries readings.
struct Publication {
    /// Each with its device.
    readings: Vec<(usize, Reading)>,
    /// How often the readings are looked at.
    period: Duration,
    repeat: Duration,
    checked: Option<Instant>,
    sent: Option<(String, Instant)>,
    /// How many reports its devices had sent at the last look.
    reports_seen: u64,
}

/// Serves until it is dropped.
pub struct ServedTopics {
    broker: Broker,
    commands: Subscription,
    publications: BTreeMap<String, Publication>,
    /// Each with its device.
    controls: Vec<(usize, Output)>,
}

impl DeviceTopics {
    /// Series are left out: their times would be the input's, not the gateway's. `None` if that
    /// leaves nothing.
    pub(super) fn of(device: &Device, inputs: &[Input], outputs: &[Output]) -> Option<Self> {
        let reading = |input: &Input| {
            let spec = device.spec.reads.iter().find(|read| *read.name == *input.quantity)?;
            let (quantity, place) = (spec.name.clone(), input.place.clone());
            (!spec.series).then_some(Reading { quantity, place, max_age: spec.max_age })
        };
        let readings: Vec<_> = inputs.iter().filter_map(reading).collect();
        let has_any = !readings.is_empty() || !outputs.is_empty();
        has_any.then(|| Self { readings, controls: outputs.to_vec(), poll: device.poll })
    }
}

impl ServedTopics {
    /// Takes each device with its place in the site. Must be called on a tokio runtime.
    pub fn connect(site_id: &str, config: &Mqtt, devices: Vec<(usize, DeviceTopics)>) -> Self {
        let (mut publications, mut controls) = (BTreeMap::new(), Vec::new());
        for (device, topics) in devices {
            controls.extend(topics.controls.into_iter().map(|control| (device, control)));
            for reading in topics.readings {
                let entry = publications.entry(reading.place.topic.clone());
                entry.or_insert_with(Publication::new).add(device, reading, topics.poll);
            }
        }
        let broker = Broker::connect_as_device(&format!("sitewatt-{site_id}/models"), config);
        let commands = broker.subscribe(controls.iter().map(|(_, c)| c.place.topic.as_str()));
        Self { broker, commands, publications, controls }
    }

    /// Hands the models the set-points that have come. One that makes no sense is passed over.
    pub fn steer(&mut self, models: &mut impl Models) {
        while let Some(message) = self.commands.try_next() {
            let Ok(payload) = &message.payload else { continue };
            let text = String::from_utf8_lossy(payload);
            for (device, control) in &self.controls {
                if *control.place.topic == *message.topic
                    && let Some(setpoint) = setpoint_in(control, &text)
                {
                    models.write(*device, &control.name, setpoint);
                }
            }
        }
    }

    /// Publishes each report of a device that has its own pace. Of the others it publishes what has
    /// changed, at most once a `poll`.
    pub fn publish<M: Models>(&mut self, models: &mut M) -> Result<(), M::Error> {
        let now = Instant::now();
        for (topic, publication) in &mut self.publications {
            if self.broker.is_connected()
                && let Some(message) = publication.due(models, now)?
                && self.broker.publish(topic, message.clone(), false)
            {
                publication.sent = Some((message, now));
            }
        }
        Ok(())
    }
}

impl Publication {
    fn new() -> Self {
        let (readings, checked, sent, reports_seen) = Default::default();
        Self { readings, period: REPEAT, repeat: REPEAT, checked, sent, reports_seen }
    }

    fn add(&mut self, device: usize, reading: Reading, poll: Duration) {
        self.repeat = self.repeat.min(reading.max_age / 3);
        self.period = self.period.min(poll).min(self.repeat);
        self.readings.push((device, reading));
    }

    /// The message to publish now, if any.
    fn due<M: Models>(&mut self, models: &mut M, now: Instant) -> Result<Option<String>, M::Error> {
        let devices = || self.readings.iter().map(|(device, _)| *device);
        if !devices().any(|device| models.answers(device)) {
            return Ok(None);
        }
        let reports: Option<u64> = devices().map(|device| models.reports_sent(device)).sum();
        let reported = reports.map(|count| replace(&mut self.reports_seen, count) < count);
        let period_is_over = self.checked.is_none_or(|then| now - then >= self.period);
        if !reported.unwrap_or(period_is_over) {
            return Ok(None);
        }
        self.checked = Some(now);
        let (message, has_value) = self.message(models)?;
        // A signal that the models know nothing of is left to whoever else publishes it.
        let is_due = self.sent.as_ref().map_or(has_value, |(last, then)| {
            let repeats = reported.unwrap_or(now - *then >= self.repeat);
            *last != message || (has_value && repeats)
        });
        Ok(is_due.then_some(message))
    }

    /// The payload, and whether any of its values is present.
    fn message<M: Models>(&self, models: &mut M) -> Result<(String, bool), M::Error> {
        let (mut message, mut has_value) = (Value::Null, false);
        for (device, Reading { quantity, place, .. }) in &self.readings {
            let value = models.reading(*device, quantity)?;
            has_value |= value.is_some();
            let slot = keys(place).fold(&mut message, |outer, key| {
                if !outer.is_object() {
                    *outer = Value::Null;
                }
                &mut outer[key]
            });
            *slot = value.map(|value| value / place.scale).into();
        }
        Ok((message.to_string(), has_value))
    }
}

fn keys(place: &Place) -> impl Iterator<Item = &str> {
    place.field.iter().flat_map(|field| field.split('.'))
}

/// Like a real device, it takes a `release` that is a number for that number.
fn setpoint_in(control: &Output, text: &str) -> Option<Setpoint> {
    let is = |word: &Option<String>| word.as_deref() == Some(text);
    if is(&control.on) || is(&control.off) {
        return Some(Setpoint::Value(f64::from(is(&control.on))));
    }
    let whole = serde_json::from_str::<Value>(text).ok();
    let found = whole
        .as_ref()
        .and_then(|whole| keys(&control.place).try_fold(whole, |outer, key| outer.get(key)));
    match found {
        Some(Value::Number(number)) => {
            Some(Setpoint::Value(number.as_f64()? * control.place.scale))
        }
        Some(Value::Null) => Some(Setpoint::Released),
        _ => is(&control.release).then_some(Setpoint::Released),
    }
}
