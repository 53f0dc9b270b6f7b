//! Drives a [`Plugin`] through the calls of the world, in the sandbox and on the bench alike.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::guest::wit;
use crate::step::Given;
use crate::{Command, Moment, Plugin, Refusal, Setup, Slot, Step, Wall, decode, encode};

/// A saved state is this byte, the length of the [`Envelope`] as four bytes (little-endian), the
/// envelope, and the plugin's own state. Both are CBOR. `sitewatt state show` reads this too.
const FORMAT: u8 = 1;

/// What the SDK remembers on a plugin's behalf.
#[derive(Default, Serialize, Deserialize)]
struct Envelope {
    state_version: u32,
    stepped_s: Option<f64>,
    /// The series outputs that stand, by channel.
    series: Vec<(String, Vec<Slot>)>,
}

pub(crate) struct Runner<P: Plugin> {
    plugin: P,
    pub state: P::State,
    pub step: Step,
    envelope: Envelope,
}

pub(crate) fn schema_of<T: JsonSchema>() -> Value {
    let mut settings = schemars::generate::SchemaSettings::draft2020_12();
    settings.inline_subschemas = true;
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

fn pack(envelope: &Envelope, state: &impl Serialize) -> Vec<u8> {
    let envelope = encode(envelope);
    let length = (envelope.len() as u32).to_le_bytes();
    [&[FORMAT][..], &length, &envelope, &encode(state)].concat()
}

/// What a plugin with this version of its state would have saved.
pub(crate) fn saved_as(state_version: u32, state: &impl Serialize) -> Vec<u8> {
    pack(&Envelope { state_version, ..Envelope::default() }, state)
}

pub(crate) fn describe<P: Plugin>() -> wit::Description {
    let description = P::DESCRIPTION;
    wit::Description {
        name: description.name.to_owned(),
        version: description.version.to_owned(),
        summary: description.summary.to_owned(),
        ports: description.ports.iter().map(|port| port.to_wit()).collect(),
        period_s: description.period_s,
        priority: description.priority,
        protective: description.protective,
        config_schema: schema_of::<P::Config>().to_string(),
        commands: P::COMMANDS.iter().map(Command::to_wit).collect(),
    }
}

impl<P: Plugin> Runner<P> {
    /// Gives the plugin's fallbacks too.
    pub fn start(setup: wit::Setup) -> Result<(Self, Vec<wit::Request>), Refusal> {
        let config: Value =
            serde_json::from_str(&setup.config).map_err(|error| Refusal::new(error.to_string()))?;
        let config = serde_path_to_error::deserialize(config).map_err(|error| Refusal {
            key: error.path().iter().map(|part| part.to_string().replace(['[', ']'], "")).collect(),
            message: error.inner().to_string(),
        })?;
        let ports = P::DESCRIPTION.ports;
        let mut setup = Setup::new(setup, ports);
        let plugin = P::start(config, &mut setup)?;
        let runner = Self {
            plugin,
            state: P::State::default(),
            step: Step::new(ports, setup.bindings, setup.period_s),
            envelope: Envelope { state_version: P::STATE_VERSION, ..Envelope::default() },
        };
        Ok((runner, setup.fallbacks))
    }

    pub fn step(&mut self, given: Given) -> wit::Answer {
        let now_s = given.now.monotonic_s;
        let previous_s = self.envelope.stepped_s.replace(now_s).unwrap_or(now_s);
        self.step.begin(given, (now_s - previous_s).max(0.0));
        self.plugin.step(&mut self.state, &mut self.step);
        let answer = self.step.end();
        for series in &answer.series {
            self.remember(series);
        }
        answer
    }

    pub fn command(
        &mut self,
        now: wit::Time,
        name: &str,
        arguments: &str,
    ) -> Result<String, String> {
        let command = P::COMMANDS.iter().find(|command| command.name == name);
        let command = command.ok_or_else(|| format!("it has no command {name:?}"))?;
        let arguments = serde_json::from_str(arguments).map_err(|error| error.to_string())?;
        let now = Moment { now_s: now.monotonic_s, wall: now.wall.map(Wall::from_wit) };
        let before = encode(&self.state);
        let answer = (command.handler)(&self.plugin, arguments, &mut self.state, now);
        if answer.is_err() {
            self.state = decode(&before)?;
        }
        answer
    }

    pub fn stepped_s(&self) -> Option<f64> {
        self.envelope.stepped_s
    }

    fn remember(&mut self, series: &wit::Series) {
        let items = &self.step.bindings[usize::from(series.address.port)];
        if let Some(Some(binding)) = items.get(usize::from(series.address.item)) {
            let slots = series.slots.iter().map(Slot::from_wit).collect();
            self.envelope.series.retain(|(channel, _)| *channel != binding.channel);
            self.envelope.series.push((binding.channel.clone(), slots));
        }
    }

    pub fn save(&self) -> Vec<u8> {
        pack(&self.envelope, &self.state)
    }

    pub fn restore(&mut self, saved: &[u8]) -> Result<(), String> {
        let parts = match saved {
            [FORMAT, a, b, c, d, rest @ ..] => {
                rest.split_at_checked(u32::from_le_bytes([*a, *b, *c, *d]) as usize)
            }
            _ => None,
        };
        let (envelope, state) = parts.ok_or("it is in a format that this plugin does not know")?;
        let envelope: Envelope = decode(envelope)?;
        self.state = match envelope.state_version {
            version if version == P::STATE_VERSION => decode(state)?,
            version => P::migrate(version, state)?,
        };
        self.envelope.stepped_s = envelope.stepped_s;
        self.envelope.series.clear();
        // They go out with the next answer, ahead of any that replace them.
        for (channel, slots) in envelope.series {
            if let Some(address) = self.series_output(&channel) {
                let series =
                    wit::Series { address, slots: slots.into_iter().map(Slot::to_wit).collect() };
                self.remember(&series);
                self.step.answer.series.push(series);
            }
        }
        Ok(())
    }

    fn series_output(&self, channel: &str) -> Option<wit::Address> {
        let ports = P::DESCRIPTION.ports;
        ports.iter().zip(&self.step.bindings).find_map(|(port, items)| {
            let item =
                items.iter().position(|b| b.as_ref().is_some_and(|b| b.channel == channel))?;
            let fits = port.role == wit::Role::Output && port.series;
            fits.then(|| port.item(item).address_in(ports))
        })
    }
}
