//! The site file's `[remote.<party>]` tables.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;
use sitewatt_config::{Problems, Section, Site, parse_duration};
use sitewatt_control::{Problem, is_identifier};

use crate::{PluginCommand, PublicKey, Refusal};

const MAX_PARTIES: usize = 16;
/// Economy and smoothing, but no grid service or protection.
const DEFAULT_MAX_PRIORITY: i64 = 49;

#[derive(Clone)]
pub struct Party {
    pub name: String,
    pub keys: Vec<PublicKey>,
    /// Keys of the last good configuration. What they signed stays in force, but nothing new does.
    pub(crate) former_keys: Vec<PublicKey>,
    pub probation: Duration,
    pub(crate) may_set: Vec<Pattern>,
    pub(crate) bounds: Vec<(Pattern, RangeInclusive<f64>)>,
    pub(crate) may_install: bool,
    pub(crate) may_control: Vec<Pattern>,
    pub(crate) max_priority: i32,
    may_signal: Vec<Pattern>,
    may_command: Vec<Pattern>,
}

/// A dotted key, in which `*` is any one part. It covers all that lies below it too.
#[derive(Clone)]
pub(crate) struct Pattern(Vec<String>);

impl Pattern {
    fn parse(text: &str) -> Result<Self, String> {
        let parts: Vec<_> = text.trim().split('.').map(str::to_owned).collect();
        match parts.iter().all(|part| part == "*" || is_identifier(part)) {
            true => Ok(Self(parts)),
            false => Err(format!("{text:?} is not a dotted key, in which a whole part may be *")),
        }
    }

    pub fn covers(&self, key: &[impl AsRef<str>]) -> bool {
        self.0.len() <= key.len()
            && self.0.iter().zip(key).all(|(own, part)| own == "*" || own == part.as_ref())
    }
}

pub(crate) fn any_covers(patterns: &[Pattern], key: &[impl AsRef<str>]) -> bool {
    patterns.iter().any(|pattern| pattern.covers(key))
}

/// A number, or a duration in seconds.
fn magnitude(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| Some(parse_duration(value.as_str()?).ok()?.as_secs_f64()))
}

/// `read_text` gives the text of a key's file, or why it cannot be read.
pub fn parties(
    site: &Site,
    problems: &Problems,
    read_text: impl Fn(&Path) -> Result<String, String>,
) -> Vec<Party> {
    let mut section = site.remote.open(problems);
    let names = section.keys();
    if names.len() > MAX_PARTIES {
        problems
            .push(Problem::error(&["remote"], format!("a site has {MAX_PARTIES} parties at most")));
    } else if !names.is_empty() && site.mqtt.is_none() {
        problems.push(
            Problem::error(&["remote"], "parties need a broker").help("add [mqtt] with its url"),
        );
    }
    let party = |name: String| {
        if !is_identifier(&name) {
            section.error(&name, "a party's name has 1 to 64 of a-z, A-Z, 0-9, `_` and `-`");
        }
        section.table(&name).map(|table| Party::read(name, table, site, &read_text))
    };
    names.into_iter().take(MAX_PARTIES).filter_map(party).collect()
}

/// The files that [`parties`] would read.
pub fn key_files(site: &Site) -> Vec<PathBuf> {
    let problems = Problems::default();
    let mut section = site.remote.open(&problems);
    let tables = section.keys().into_iter().filter_map(|name| section.table(&name));
    let names = tables.take(MAX_PARTIES).flat_map(|mut table| key_file_names(&mut table));
    names.map(|name| site.folder.file(name)).collect()
}

fn key_file_names(section: &mut Section<'_>) -> Vec<String> {
    let files = |value: Value| {
        let names = value.as_array().cloned().unwrap_or(vec![value]);
        let files: Option<Vec<_>> =
            names.iter().map(|name| name.as_str().map(str::to_owned)).collect();
        let files = files.filter(|files| (1..=2).contains(&files.len()));
        files.ok_or("expected a file's name, or two".to_owned())
    };
    section.need("public_key_file", "\"utility.pub\"");
    section.convert("public_key_file", files).unwrap_or_default()
}

impl Party {
    fn read(
        name: String,
        mut section: Section<'_>,
        site: &Site,
        read_text: impl Fn(&Path) -> Result<String, String>,
    ) -> Self {
        let names = key_file_names(&mut section);
        let key = |path: PathBuf| {
            let name = path.display();
            let text = read_text(&path).map_err(|why| format!("cannot read {name}: {why}"));
            let parse =
                |text: String| PublicKey::from_pem(&text).map_err(|why| format!("{name} {why}"));
            text.and_then(parse)
        };
        let on_disk = site.folder.without_copies();
        let keys = names.iter().map(|name| key(on_disk.file(name)));
        let keys = keys
            .filter_map(|key| key.map_err(|why| section.error("public_key_file", why)).ok())
            .collect();
        let copies = names.iter().filter(|_| site.folder.has_copies());
        let former_keys = copies.filter_map(|name| key(site.folder.file(name)).ok()).collect();
        let [may_set, may_control, may_signal, may_command] =
            ["may_set", "may_control", "may_signal", "may_command"].map(|key| {
                let texts = section.get::<Vec<String>>(key).unwrap_or_default();
                texts
                    .iter()
                    .filter_map(|text| {
                        Pattern::parse(text).map_err(|why| section.error(key, why)).ok()
                    })
                    .collect()
            });
        let mut table = section.table_or_empty("bounds");
        let bounded = table.keys();
        let bound = |key: String| {
            table.convert(&key, |value| {
                let ends = value.as_array().filter(|ends| ends.len() == 2);
                let range = ends.and_then(|ends| Some(magnitude(&ends[0])?..=magnitude(&ends[1])?));
                let form = "expected a key in quotes, and its least and most: \
                            \"plugins.droop.config.droop\" = [0.02, 0.1]";
                Ok((Pattern::parse(&key)?, range.filter(|range| !range.is_empty()).ok_or(form)?))
            })
        };
        let bounds = bounded.into_iter().filter_map(bound).collect();
        let party = Self {
            may_install: section.get("may_install").unwrap_or(false),
            max_priority: section.integer("max_priority", 0..=100).unwrap_or(DEFAULT_MAX_PRIORITY)
                as i32,
            probation: section
                .duration("probation", Duration::ZERO..=Duration::from_secs(86_400))
                .unwrap_or(Duration::from_secs(60)),
            name,
            keys,
            former_keys,
            may_set,
            may_control,
            may_signal,
            may_command,
            bounds,
        };
        section.finish();
        party
    }

    /// Every number within `value`, which is to stand at `key`, must be within its bounds.
    pub(crate) fn check_bounds(&self, key: &[String], value: &Value) -> Result<(), Refusal> {
        let deeper = |part: String, value| self.check_bounds(&[key, &[part]].concat(), value);
        match value {
            Value::Array(items) => items
                .iter()
                .enumerate()
                .try_for_each(|(index, item)| deeper(index.to_string(), item)),
            Value::Object(table) => {
                table.iter().try_for_each(|(part, item)| deeper(part.clone(), item))
            }
            _ => {
                let passed = |(pattern, range): &&(Pattern, RangeInclusive<f64>)| {
                    pattern.covers(key)
                        && !magnitude(value).is_some_and(|number| range.contains(&number))
                };
                self.bounds.iter().find(passed).map_or(Ok(()), |(_, range)| {
                    Err(Refusal::at(
                        &key.join("."),
                        format!("the owner allows {} to {} here", range.start(), range.end()),
                    ))
                })
            }
        }
    }

    /// An argument has its bounds under `<plugin>.<command>.<argument>`.
    pub(crate) fn check_plugin_command(&self, command: &PluginCommand) -> Result<(), Refusal> {
        let key = [command.plugin.clone(), command.command.clone()];
        if !any_covers(&self.may_command, &key) {
            return Err(Refusal::at(&key.join("."), "it is outside `may_command`"));
        }
        self.check_bounds(&key, &command.arguments.clone().into())
    }

    /// `signal` is a whole channel's name.
    pub fn check_signal(&self, signal: &str, value: Option<f64>) -> Result<(), Refusal> {
        let key: Vec<_> = signal.split('.').map(str::to_owned).collect();
        if !any_covers(&self.may_signal, &key) {
            return Err(Refusal::at(signal, "it is outside `may_signal`"));
        }
        value.map_or(Ok(()), |value| self.check_bounds(&key, &value.into()))
    }
}
