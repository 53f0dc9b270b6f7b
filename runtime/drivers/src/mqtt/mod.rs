//! The `mqtt` driver: channels from topics, and controls to topics.

pub(crate) mod payload;
mod reading;
pub(crate) mod served;
mod writing;

use std::{sync::Arc, time::Duration};

use reading::Input;
use served::DeviceTopics;
use sitewatt_config::{Declaration, Device, Problems, Readings, Section};
use sitewatt_control::{DeviceSpec, Style, WriteRules};
use sitewatt_series::Recipe;
use sitewatt_uplink::check_topic;
use writing::Output;

use crate::{Context, Driver, DriverType, Side, Work, stand_in::StandIn};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "mqtt",
    keys: include_str!("keys.toml"),
    files: &[],
    declare: |_| Declaration {
        readings: Readings::PUSHED,
        through_broker: true,
        ..Declaration::default()
    },
    prepare,
};

const SECOND: Duration = Duration::from_secs(1);
const MAX_FIELD: usize = 256;

/// Where a number is in the broker's messages, and what one of it is in the channel's unit.
#[derive(Clone)]
struct Place {
    topic: String,
    field: Option<String>,
    scale: f64,
}

struct Prepared {
    inputs: Arc<[Input]>,
    outputs: Vec<Output>,
}

fn prepare(device: &Device, problems: &Problems) -> Option<Arc<dyn Driver>> {
    let mut section = device.settings.open(problems);
    if !section.has("controls") {
        section.need("channels", "{ power = { topic = \"meter/power\" } }");
    }
    let (channels, controls) = (section.tables("channels"), section.tables("controls"));
    section.finish();
    let spec = &device.spec;
    let inputs = channels.into_iter().filter_map(|(name, entry)| input(device, &name, entry));
    let outputs = controls.into_iter().filter_map(|(name, entry)| output(spec, name, entry));
    Some(Arc::new(Prepared { inputs: inputs.collect(), outputs: outputs.collect() }))
}

fn input(device: &Device, name: &str, mut entry: Section<'_>) -> Option<Input> {
    let quantity = device.spec.reads.iter().find(|quantity| quantity.name == name)?;
    let series = quantity.series.then(|| Recipe::read(&mut entry, quantity, &device.zone));
    let place = Place::read(&mut entry, "\"meter/power\"");
    let retained = entry.get("retained").unwrap_or(false);
    for key in Device::CHANNEL_KEYS {
        entry.value(key);
    }
    entry.finish();
    Some(Input { quantity: name.into(), place: place?, series: series.map(Arc::new), retained })
}

fn output(spec: &DeviceSpec, name: String, mut entry: Section<'_>) -> Option<Output> {
    let control = spec.controls.iter().find(|control| control.name == name)?;
    let place = Place::read(&mut entry, &format!("\"{}/{name}/set\"", spec.name));
    let release = entry.text("release");
    let is_switch = control.style == Style::Switch;
    let [on, off] = ["on", "off"].map(|key| is_switch.then(|| entry.text(key)).flatten());
    let refresh = entry.duration("refresh", SECOND / 10..=86_400 * SECOND).unwrap_or(10 * SECOND);
    let retain = entry.get("retain").unwrap_or(false);
    let ways = [("name", true), ("number", false)];
    let by_name = !control.states.is_empty() && entry.choice("send_state", &ways).unwrap_or(true);
    let named_states = if by_name { control.states.clone() } else { Vec::new() };
    for key in Device::CONTROL_KEYS {
        entry.value(key);
    }
    entry.finish();
    Some(Output { name, place: place?, release, on, off, named_states, refresh, retain })
}

impl Place {
    fn read(entry: &mut Section<'_>, example_topic: &str) -> Option<Self> {
        let topic = entry.need("topic", example_topic).text("topic");
        let topic = topic.filter(|t| check_topic(t).map_err(|e| entry.error("topic", e)).is_ok());
        let field = entry.text("field");
        if field.as_ref().is_some_and(|field| !(1..=MAX_FIELD).contains(&field.len())) {
            entry.error("field", format!("a field has 1 to {MAX_FIELD} bytes"));
        }
        let scale = entry.number("scale", -1e12..=1e12).unwrap_or(1.0);
        if scale.abs() < 1e-12 {
            entry.error("scale", "`scale` cannot be 0");
        }
        Some(Self { topic: topic?, field, scale })
    }
}

fn no_topic(control: &str) -> String {
    format!("there is no `controls.{control}` with a topic")
}

impl Driver for Prepared {
    fn equipment(&self) -> String {
        let places = self.outputs.iter().map(|o| (&o.name, &o.place.topic, &o.place.field));
        format!("mqtt {:?}", places.collect::<Vec<_>>())
    }

    fn write_rules(&self, control: &str) -> Result<WriteRules, String> {
        let output = self.outputs.iter().find(|output| output.name == control);
        let refresh = Some(output.ok_or_else(|| no_topic(control))?.refresh);
        Ok(WriteRules { refresh, refresh_release: true, ..WriteRules::default() })
    }

    fn needs_broker(&self) -> bool {
        true
    }

    fn stand_in(&self, device: &Device) -> StandIn {
        let topics = DeviceTopics::of(device, &self.inputs, &self.outputs);
        topics.map_or(StandIn::Impossible, StandIn::Topics)
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let Context { reporter, writes, broker, .. } = context;
        Box::pin(async move {
            let Some(broker) = broker else {
                reporter.health(Side::Reading, Some("there is no broker".to_owned()));
                return writes.refuse_all("there is no broker").await;
            };
            tokio::select! {
                biased;
                () = writing::run(&self.outputs, &broker, &reporter, &writes) => {}
                () = reading::run(&self.inputs, &broker, &reporter) => {}
            }
        })
    }
}
