//! Plays the other end of the `mqtt` driver: readings go out on a device's topics, and set-points
//! come in on them.

use std::collections::BTreeMap;
use std::mem::replace;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use serde_json::Value;
use sitewatt_config::{Device, Mqtt, Problems, Section, Site};
use sitewatt_control::{Kind, Setpoint};
use sitewatt_simulator::Plant;
use sitewatt_simulator::input::InputError;
use sitewatt_uplink::{Broker, Subscription};
use tokio::runtime::Runtime;

use crate::exit::BadInput;

/// An unchanged message is repeated at least this often, to keep it fresh.
const REPEAT: Duration = Duration::from_secs(1);

/// Where one reading or set-point of one device is in a message.
struct Point {
    device: usize,
    name: String,
    field: Option<String>,
    scale: f64,
}

struct Outlet {
    points: Vec<Point>,
    period: Duration,
    repeat: Duration,
    checked: Option<Instant>,
    sent: Option<(String, Instant)>,
    /// The count of [`Self::reports`] at the last look.
    reports_seen: u64,
}

struct Inlet {
    topic: String,
    point: Point,
    /// Whole payloads that stand for 1, 0 and no set-point.
    words: [Option<String>; 3],
}

pub struct Topics {
    broker: Broker,
    commands: Subscription,
    outlets: BTreeMap<String, Outlet>,
    inlets: Vec<Inlet>,
    /// One line for each device.
    pub listing: Vec<String>,
    _runtime: Runtime,
}

impl Topics {
    /// Series are not served: their times would be the input's, not the gateway's.
    pub fn serves(device: &Device) -> bool {
        device.driver == "mqtt" && device.spec.kind != Kind::Tariff
    }

    /// None if no device is on MQTT.
    pub fn open(site: &Site) -> anyhow::Result<Option<Self>> {
        let devices: Vec<_> =
            site.devices.iter().enumerate().filter(|d| Self::serves(d.1)).collect();
        let Some(config) = site.mqtt.as_ref().filter(|_| !devices.is_empty()) else {
            return Ok(None);
        };
        require_loopback(config)?;
        let (mut outlets, mut inlets, mut listing) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (index, device) in devices {
            read(index, device, &mut outlets, &mut inlets);
            let Mqtt { host, port, .. } = config;
            listing.push(format!(
                "serving {} on its topics at mqtt://{host}:{port}",
                device.spec.name
            ));
        }
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let id = format!("sitewatt-{}/models", site.spec.id);
        let broker = runtime.block_on(async { Broker::connect_as_device(&id, config) });
        let commands = broker.subscribe(inlets.iter().map(|inlet| inlet.topic.as_str()));
        Ok(Some(Self { broker, commands, outlets, inlets, listing, _runtime: runtime }))
    }

    /// Hands the models the set-points that have come. One that makes no sense is passed over.
    pub fn steer(&mut self, plant: &mut Plant) {
        let time = plant.step.time;
        while let Some(message) = self.commands.try_next() {
            let Ok(payload) = &message.payload else { continue };
            let text = String::from_utf8_lossy(payload);
            for inlet in self.inlets.iter().filter(|inlet| *inlet.topic == *message.topic) {
                let device = &mut plant.devices[inlet.point.device];
                let place = device.controls.iter().position(|name| *name == inlet.point.name);
                if let Some((place, setpoint)) = place.zip(inlet.setpoint(&text)) {
                    device.write(place, setpoint, time);
                }
            }
        }
    }

    /// Publishes each report of a device with `report_every`. Of the others it publishes what has
    /// changed, at most once a `poll`.
    pub fn publish(&mut self, plant: &mut Plant) -> Result<(), InputError> {
        let now = Instant::now();
        for (topic, outlet) in self.outlets.iter_mut().filter(|_| self.broker.is_connected()) {
            if let Some(message) = outlet.due(plant, now)?
                && self.broker.publish(topic, message.clone(), false)
            {
                outlet.sent = Some((message, now));
            }
        }
        Ok(())
    }
}

/// A real gateway must never be fed a model's readings by mistake.
fn require_loopback(Mqtt { host, .. }: &Mqtt) -> Result<(), BadInput> {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    match host == "localhost" || address.is_ok_and(|address| address.is_loopback()) {
        true => Ok(()),
        false => Err(BadInput(format!(
            "the broker is at {host}, but models are served on loopback only; pass \
             --set mqtt.url=mqtt://127.0.0.1:1883 to `serve` and `run`"
        ))),
    }
}

/// The driver has reported any problem with these keys.
fn read(
    index: usize,
    device: &Device,
    outlets: &mut BTreeMap<String, Outlet>,
    inlets: &mut Vec<Inlet>,
) {
    let problems = Problems::default();
    let mut section = device.settings.open(&problems);
    let place = |name, entry: &mut Section| {
        let (field, scale) = (entry.text("field"), entry.get("scale").unwrap_or(1.0));
        Some((entry.text("topic")?, Point { device: index, name, field, scale }))
    };
    for (name, mut entry) in section.tables("channels") {
        let read = device.spec.reads.iter().find(|read| read.name == name && !read.series);
        let Some((read, (topic, point))) = read.zip(place(name, &mut entry)) else { continue };
        let (period, repeat) = (device.poll, REPEAT);
        let fresh = Outlet {
            points: Vec::new(),
            period,
            repeat,
            checked: None,
            sent: None,
            reports_seen: 0,
        };
        let outlet = outlets.entry(topic).or_insert(fresh);
        outlet.repeat = outlet.repeat.min(read.max_age / 3);
        outlet.period = outlet.period.min(period).min(outlet.repeat);
        outlet.points.push(point);
    }
    for (name, mut entry) in section.tables("controls") {
        let words = ["on", "off", "release"].map(|key| entry.text(key));
        inlets.extend(place(name, &mut entry).map(|(topic, point)| Inlet { topic, point, words }));
    }
}

impl Outlet {
    /// How many reports its devices have sent. None unless they all have a `report_every`.
    fn reports(&self, plant: &Plant) -> Option<u64> {
        self.points.iter().map(|point| plant.devices[point.device].reports_sent()).sum()
    }

    /// The message to publish now, if any.
    fn due(&mut self, plant: &mut Plant, now: Instant) -> Result<Option<String>, InputError> {
        if self.points.iter().all(|point| !plant.devices[point.device].answers()) {
            return Ok(None);
        }
        let reported =
            self.reports(plant).map(|count| replace(&mut self.reports_seen, count) < count);
        let period_is_over = self.checked.is_none_or(|then| now - then >= self.period);
        if !reported.unwrap_or(period_is_over) {
            return Ok(None);
        }
        self.checked = Some(now);
        let (message, has_value) = self.message(plant)?;
        // A signal that the models know nothing of is left to whoever else publishes it.
        let is_due = self.sent.as_ref().map_or(has_value, |(last, then)| {
            let repeats = reported.unwrap_or(now - *then >= self.repeat);
            *last != message || (has_value && repeats)
        });
        Ok(is_due.then_some(message))
    }

    /// The payload, and whether any of its values is present.
    fn message(&self, plant: &mut Plant) -> Result<(String, bool), InputError> {
        let (mut message, mut has_value) = (Value::Null, false);
        for point in &self.points {
            let device = plant.sample(point.device)?;
            let place = device.quantities.iter().position(|name| *name == point.name);
            let value = place.and_then(|place| device.readings[place]);
            has_value |= value.is_some();
            let keys = point.field.iter().flat_map(|field| field.split('.'));
            let slot = keys.fold(&mut message, |outer, key| {
                if !outer.is_object() {
                    *outer = Value::Null;
                }
                &mut outer[key]
            });
            *slot = value.map(|value| value / point.scale).into();
        }
        Ok((message.to_string(), has_value))
    }
}

impl Inlet {
    /// Like a real device, it takes a `release` that is a number for that number.
    fn setpoint(&self, text: &str) -> Option<Setpoint> {
        let [on, off, release] = self.words.each_ref().map(|word| word.as_deref() == Some(text));
        if on || off {
            return Some(Setpoint::Value(f64::from(on)));
        }
        let whole = serde_json::from_str::<Value>(text).ok();
        let mut keys = self.point.field.iter().flat_map(|field| field.split('.'));
        match whole.as_ref().and_then(|whole| keys.try_fold(whole, |outer, key| outer.get(key))) {
            Some(Value::Number(number)) => {
                Some(Setpoint::Value(number.as_f64()? * self.point.scale))
            }
            Some(Value::Null) => Some(Setpoint::Released),
            _ => release.then_some(Setpoint::Released),
        }
    }
}
