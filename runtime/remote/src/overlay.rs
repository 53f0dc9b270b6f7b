//! A push's TOML as single keys, each of which its party must be allowed to set.
//!
//! Two checks stand one behind the other. The owner's `may_set` narrows a fixed list of keys, and
//! that list holds no party, path or address, whatever the owner allows.

use std::path::Path;

use serde_json::Value;
use sitewatt_config::{Override, Source};
use sitewatt_control::is_identifier;

use crate::party::any_covers;
use crate::{Party, Push, Refusal};

const MAX_KEYS: usize = 1000;
const MAX_DEPTH: usize = 12;
const MAX_INSTALLED: usize = 16;
const MAX_COMPONENTS: usize = 8;
const MAX_COMPONENT_BYTES: usize = 64 << 20;
const NAMEPLATE: [&str; 13] = [
    "rated_power_w",
    "rated_apparent_power_va",
    "capacity_wh",
    "max_charge_power_w",
    "max_discharge_power_w",
    "round_trip_efficiency",
    "min_soc",
    "max_soc",
    "min_power_w",
    "min_speed",
    "max_speed",
    "min_temperature_c",
    "max_temperature_c",
];

type Leaf = (Vec<String>, Value);

/// What a party's push sets.
#[derive(Clone)]
pub struct Overlay {
    pub party: String,
    leaves: Vec<Leaf>,
    /// The plugins that the owner's file does not have.
    pub(crate) installed: Vec<String>,
}

fn can_ever_be_pushed(key: &[&str]) -> bool {
    match key {
        [
            "plugins",
            _,
            "use" | "enabled" | "shadow" | "period" | "priority" | "may_start_afresh",
        ]
        | ["plugins", _, "config" | "bind" | "fallback", _, ..]
        | ["devices", _, "fallback" | "curves", _, ..]
        | ["devices", _, "channels", _, "price" | "surcharge" | "tax_percent" | "periods"]
        | ["mqtt", "telemetry_period"] => true,
        ["devices", _, key] => NAMEPLATE.contains(key),
        _ => false,
    }
}

/// A list is one value, and so is a table with nothing in it.
fn flatten(key: Vec<String>, value: Value, leaves: &mut Vec<Leaf>) -> Result<(), Refusal> {
    if leaves.len() >= MAX_KEYS || key.len() > MAX_DEPTH {
        return Err(Refusal::new(format!(
            "an overlay has {MAX_KEYS} keys at most, {MAX_DEPTH} deep"
        )));
    }
    match value {
        Value::Object(table) if !table.is_empty() || key.is_empty() => {
            table.into_iter().try_for_each(|(part, value)| {
                let key = [key.clone(), vec![part]].concat();
                match key.last().is_some_and(|part| is_identifier(part)) {
                    true => flatten(key, value, leaves),
                    false => Err(Refusal::at(
                        &key.join("."),
                        "a part of a key has only a-z, A-Z, 0-9, `_` and `-`",
                    )),
                }
            })
        }
        value => {
            leaves.push((key, value));
            Ok(())
        }
    }
}

impl Overlay {
    /// `base` is the owner's file, and `components` the folder of those that have been fetched.
    pub fn admit(
        push: &Push,
        party: &Party,
        base: &Source,
        components: &Path,
    ) -> Result<Self, Refusal> {
        let (table, mut leaves) =
            (sitewatt_config::parse_toml(&push.overlay).map_err(Refusal::new)?, Vec::new());
        flatten(Vec::new(), table.into(), &mut leaves)?;
        // A heading with nothing under it says nothing.
        leaves.retain(|(key, value)| key.len() > 3 || value.as_object().is_none());
        check_components(push, party)?;
        let mut overlay =
            Self { party: party.name.clone(), leaves: Vec::new(), installed: Vec::new() };
        for (key, mut value) in leaves {
            let parts: Vec<_> = key.iter().map(String::as_str).collect();
            let refuse = |reason: &str| Err(Refusal::at(&key.join("."), reason));
            let new = parts[0] == "plugins" && parts.len() > 1 && base.value(&key[..2]).is_none();
            if !can_ever_be_pushed(&parts) {
                return refuse("no push can set this");
            } else if (new || matches!(parts[..], ["plugins", _, "use"])) && !party.may_install {
                return refuse("this party may not install plugins");
            } else if !new && !any_covers(&party.may_set, &parts) {
                return refuse("it is outside `may_set`");
            }
            party.check_bounds(&key, &value)?;
            if let ["plugins", name, "use"] = parts[..] {
                let named = value.as_str().unwrap_or_default();
                match named.strip_prefix("sha256:") {
                    Some(hash) if push.plugins.iter().any(|listed| listed.sha256 == hash) => {
                        overlay.leaves.push((
                            vec!["plugins".into(), name.into(), "sha256".into()],
                            hash.into(),
                        ));
                        value = components
                            .join(hash)
                            .with_extension("wasm")
                            .display()
                            .to_string()
                            .into();
                    }
                    None if is_identifier(named) => {}
                    _ => {
                        return refuse(
                            "expected a built-in plugin, or `sha256:` and \
                             a hash that the push lists",
                        );
                    }
                }
            }
            if new && !overlay.installed.contains(&key[1]) {
                overlay.installed.push(key[1].clone());
            }
            overlay.leaves.push((key, value));
        }
        match overlay.installed.len() {
            ..=MAX_INSTALLED => Ok(overlay),
            _ => Err(Refusal::new(format!("a party installs {MAX_INSTALLED} plugins at most"))),
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &[String]> {
        self.leaves.iter().map(|(key, _)| key.as_slice())
    }

    pub(crate) fn sets(&self, start: &[&str]) -> bool {
        self.keys()
            .any(|key| key.len() >= start.len() && key.iter().zip(start).all(|(a, b)| a == b))
    }

    /// What the owner's file has under each key. If the owner changes that, the overlay ends.
    pub fn beneath(&self, base: &Source) -> Vec<Value> {
        self.keys().map(|key| base.value(key).cloned().unwrap_or_default()).collect()
    }

    /// Two parties never share a key, or a plugin that one of them has installed.
    pub fn check_beside(&self, other: &Self) -> Result<(), Refusal> {
        let shared = |key: &&[String]| {
            let installed = key[0] == "plugins" && other.installed.contains(&key[1]);
            installed
                || other.keys().any(|theirs| theirs.starts_with(key) || key.starts_with(theirs))
        };
        self.keys()
            .find(shared)
            .map_or(Ok(()), |key| Err(Refusal::at(&key.join("."), "another party has set this")))
    }

    pub fn overrides(&self) -> impl Iterator<Item = Override> {
        let origin = format!("the push of {}", self.party);
        self.leaves.iter().map(move |(key, value)| Override {
            key: key.clone(),
            origin: origin.clone(),
            value: value.clone(),
        })
    }
}

fn check_components(push: &Push, party: &Party) -> Result<(), Refusal> {
    let is_hash = |text: &str| {
        text.len() == 64 && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
    };
    let bytes =
        push.plugins.iter().fold(0usize, |sum, component| sum.saturating_add(component.bytes));
    let reason = if !push.plugins.is_empty() && !party.may_install {
        "this party may not install plugins".to_owned()
    } else if push.plugins.len() > MAX_COMPONENTS || bytes > MAX_COMPONENT_BYTES {
        format!(
            "a push has {MAX_COMPONENTS} plugins at most, of {} MiB in all",
            MAX_COMPONENT_BYTES >> 20
        )
    } else if !push.plugins.iter().all(|component| is_hash(&component.sha256)) {
        "a plugin's hash is 64 hexadecimal digits in lower case".to_owned()
    } else {
        return Ok(());
    };
    Err(Refusal::new(reason))
}
