//! A device's `map`: a file of its keys that many sites can share, with the site's own laid on top.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value};
use sitewatt_control::{Problem, did_you_mean};
use toml_edit::ImDocument;

use crate::{Folder, document};

const FORMAT_VERSION: i64 = 1;
/// Where a device is and what drives it is for the site to say.
const NOT_IN_A_MAP: [&str; 4] = ["driver", "url", "listen", "map"];

macro_rules! shipped {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../configs/maps/", $name, ".toml")))),*]
    };
}

pub const SHIPPED_MAPS: &[(&str, &str)] = shipped![
    "carlo-gavazzi-em340",
    "delta-vfd-e",
    "eastron-sdm630",
    "heidelberg-energy-control",
    "imt-si-rs485",
    "sungrow-sh-battery",
    "sungrow-sh-meter",
    "sungrow-sh-pv",
    "waveshare-relay",
];

#[derive(Clone)]
pub(crate) struct DeviceMap {
    pub device: String,
    /// How to name it in a message.
    pub name: String,
    pub file: Option<PathBuf>,
    /// None if it could not be read.
    pub document: Option<ImDocument<String>>,
}

/// Lays each device's table over its map.
pub(crate) fn expand(
    site: &mut Map<String, Value>,
    folder: &Folder,
) -> (Vec<DeviceMap>, Vec<Problem>) {
    let (mut maps, mut problems) = (Vec::new(), Vec::new());
    for (device, table) in
        site.get_mut("devices").and_then(Value::as_object_mut).into_iter().flatten()
    {
        let Some(named) = table.get("map") else { continue };
        let name = named.as_str().unwrap_or_default().to_owned();
        let file = (name.contains('/') || name.to_lowercase().ends_with(".toml"))
            .then(|| folder.file(&name));
        let name = file.as_ref().map_or(name, |path| path.display().to_string());
        let mut map = DeviceMap { device: device.clone(), name, file, document: None };
        match map.load() {
            Ok(defaults) => *table = merged(defaults, table.take()),
            Err(why) => problems.push(Problem::error(&["devices", device, "map"], why)),
        }
        maps.push(map);
    }
    (maps, problems)
}

impl DeviceMap {
    fn load(&mut self) -> Result<Value, String> {
        let name = &self.name;
        let text = match (
            &self.file,
            SHIPPED_MAPS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)),
        ) {
            (Some(path), _) => {
                crate::text::read(path).map_err(|why| format!("cannot read {name}: {why}"))?
            }
            (None, Some((_, text))) => (*text).to_owned(),
            (None, None) => {
                let advice = did_you_mean(name, SHIPPED_MAPS.iter().map(|(known, _)| known));
                return Err(format!(
                    "no map {name:?} is shipped; {advice} (a file's name ends in .toml)"
                ));
            }
        };
        let document = document::parse(Path::new(name), &text).map_err(|why| why.brief())?;
        let mut keys: Map<String, Value> = toml_edit::de::from_document(document.clone())
            .map_err(|error| format!("{name}: {error}"))?;
        if keys.remove("version").and_then(|version| version.as_i64()) != Some(FORMAT_VERSION) {
            return Err(format!(
                "{name} must have the line `version = {FORMAT_VERSION}`, the one that this sitewatt reads"
            ));
        }
        if let Some(key) = NOT_IN_A_MAP.into_iter().find(|key| keys.contains_key(*key)) {
            return Err(format!("{name} has `{key}`, which belongs in the site file"));
        }
        keys.remove("about");
        self.document = Some(document);
        Ok(keys.into())
    }
}

/// Tables are merged, and `false` takes a key away.
fn merged(below: Value, above: Value) -> Value {
    match (below, above) {
        (Value::Object(mut below), Value::Object(above)) => {
            for (key, value) in above {
                match below.remove(&key) {
                    Some(default) if value == false && !default.is_boolean() => {}
                    default => drop(below.insert(key, merged(default.unwrap_or_default(), value))),
                }
            }
            below.into()
        }
        (_, above) => above,
    }
}
