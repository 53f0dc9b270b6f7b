//! The plugins' states as one JSON document: what `sitewatt state export` and the API give.

use std::sync::Arc;

use anyhow::Context;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sitewatt_control::did_you_mean;
use sitewatt_store::{Contents, Stamp, StateKey};

const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
pub struct Backup {
    format: u64,
    monotonic_s: f64,
    unix_s: f64,
    states: Vec<Entry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    set_aside: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    plugin: String,
    program: String,
    /// Of one that was set aside.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    number: Option<u32>,
    base64: String,
}

/// A state that was set aside, with its owner and its number.
pub type Aside<'a> = (&'a (StateKey, u32), &'a Arc<[u8]>);

impl Backup {
    /// `None` if nothing has been saved yet.
    pub fn of(contents: &Contents) -> Option<Self> {
        let Stamp { monotonic_s, unix_s } = contents.stamp?;
        let entry = |(plugin, program): StateKey, number, bytes: &[u8]| Entry {
            plugin,
            program,
            number,
            base64: BASE64_STANDARD.encode(bytes),
        };
        let (states, aside) = (contents.states.iter(), contents.aside.iter());
        Some(Self {
            format: FORMAT,
            monotonic_s,
            unix_s,
            states: states.map(|(owner, bytes)| entry(owner.clone(), None, bytes)).collect(),
            set_aside: aside
                .map(|((owner, n), bytes)| entry(owner.clone(), Some(*n), bytes))
                .collect(),
        })
    }

    pub fn read(json: Value) -> anyhow::Result<Contents> {
        if let Some(format) = json["format"].as_u64().filter(|format| *format != FORMAT) {
            anyhow::bail!("it has format {format}, and this sitewatt reads {FORMAT}");
        }
        let Self { monotonic_s, unix_s, states, set_aside, .. } = serde_json::from_value(json)?;
        let mut contents =
            Contents { stamp: Some(Stamp { monotonic_s, unix_s }), ..Contents::default() };
        for Entry { plugin, program, number, base64 } in states.into_iter().chain(set_aside) {
            let bytes = BASE64_STANDARD.decode(base64);
            let bytes =
                bytes.with_context(|| format!("the state of {plugin:?} is damaged"))?.into();
            match number {
                None => contents.states.insert((plugin, program), bytes),
                Some(number) => contents.aside.insert(((plugin, program), number), bytes),
            };
        }
        Ok(contents)
    }
}

/// The state of a plugin that was set aside under this number, or else the latest.
pub fn find_aside<'a>(
    contents: &'a Contents,
    plugin: &str,
    number: Option<u32>,
) -> Result<Aside<'a>, String> {
    let own = || contents.aside.iter().filter(|(((name, _), _), _)| name == plugin);
    let fits = own().filter(|((_, own), _)| number.is_none_or(|number| number == *own));
    fits.max_by_key(|((_, number), _)| *number).ok_or_else(|| {
        let numbers: Vec<_> = own().map(|((_, number), _)| number.to_string()).collect();
        let plugins = contents.aside.keys().map(|((name, _), _)| name);
        match numbers[..] {
            [] if contents.aside.is_empty() => "no state has been set aside".to_owned(),
            [] => format!(
                "no state of {plugin:?} has been set aside; {}",
                did_you_mean(plugin, plugins)
            ),
            _ => format!(
                "`{plugin}` has no such state set aside; the numbers are: {}",
                numbers.join(", ")
            ),
        }
    })
}
