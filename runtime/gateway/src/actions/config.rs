//! Shows and edits a plugin's `config` in the site file. An edit is written only once the whole
//! site has been built with it, and then takes over as one by hand would.

use std::net::IpAddr;

use serde_json::{Value, json};
use sitewatt_config::{Change, Finding, Source, changes};
use sitewatt_control::{Event, EventKind, did_you_mean};
use sitewatt_sandbox::Code;
use sitewatt_web::{Edit, Outcome, Refusal};

use super::editable_file::EditableFile;
use crate::clock;
use crate::reload::{Reloader, check_id};
use crate::running_site::build_catching_panics;
use crate::site;
use crate::watch::Watch;

const MOST_CHANGES: usize = 200;
/// Building a site copies each of them several times.
const MOST_VALUES: usize = 2000;
/// Of `plugins.<name>.config`.
const CONFIG_DEPTH: usize = 3;
const MOST_DEPTH: usize = 16;

/// A key on which the file does not have the last word.
struct Overridden {
    change: Change,
    by: String,
}

impl Reloader {
    pub fn configure(&mut self, plugin: &str, edit: Option<Edit>, from: IpAddr) -> Outcome {
        let key = ["plugins", plugin, "config"].map(str::to_owned);
        edit.map_or(Ok(()), |edit| self.edit(&key, edit, from))?;
        self.describe(&key)
    }

    fn describe(&self, key: &[String]) -> Outcome {
        let (schema, source) = (self.schema(&key[1])?, self.source()?);
        let config = in_file(&source, key);
        let overridden = self.overridden(&source, key).into_iter().map(|Overridden { change, by }| {
            json!({ "key": change.0[CONFIG_DEPTH..], "value": change.1, "by": by })
        });
        Ok(json!({
            "schema": schema,
            "revision": revision(&config),
            "config": config,
            "overridden": overridden.collect::<Value>(),
            "read_only": open(&source, key).err(),
        }))
    }

    fn edit(&mut self, key: &[String], edit: Edit, from: IpAddr) -> Result<(), Refusal> {
        self.running_code(&key[1])?;
        let files_before = Watch::new(&self.edits.file);
        let source = self.source()?;
        let file = open(&source, key).map_err(Refusal::conflict)?;
        let source = source.with_text(&file.text).map_err(|why| broken(&why.brief()))?;
        if edit.revision.is_some_and(|seen| seen != revision(&in_file(&source, key))) {
            let why = "someone has changed these settings since they were read: read them again";
            return Err(Refusal::conflict(why));
        } else if edit.config.is_empty() {
            return Ok(());
        }
        let patch = edit.config.into();
        check_size(&patch)?;
        let changes = changes(key, &patch);
        check(&changes, &self.overridden(&source, key))?;
        let text = sitewatt_config::edit(&file.text, &changes).map_err(Refusal::invalid)?;
        if text == file.text {
            return Ok(());
        }
        let edited = source.with_text(&text).map_err(|why| Refusal::invalid(why.brief()))?;
        let built = build_catching_panics(&edited, &mut self.running.loader).map_err(refusal)?;
        check_id(&self.running.site, &built.site).map_err(|why| broken(&why))?;
        let fitted = self.remote.fit(edited, built, &mut self.running.loader);
        let fitted = self.running.check_states(fitted).map_err(refusal)?;
        file.replace(&text).map_err(Refusal::conflict)?;
        let names: Vec<_> = changes.iter().map(|(key, _)| key[CONFIG_DEPTH..].join(".")).collect();
        let message = format!("edited: {} (asked by {from})", names.join(", "));
        let event = Event::new(EventKind::ConfigEdited, Some(clock::unix_s()), &key[1], message);
        self.running.services.announce(event);
        if let Some(edit) = self.edits.accept_own(&files_before, &text, fitted) {
            self.conclude(edit);
        }
        Ok(())
    }

    fn running_code(&self, name: &str) -> Result<&Code, Refusal> {
        let plugins = &self.running.blueprint.plugins;
        let found = plugins.iter().find(|(spec, _)| spec.name == name);
        found.map(|(_, code)| code).ok_or_else(|| {
            let advice = did_you_mean(name, plugins.iter().map(|(spec, _)| &spec.name));
            Refusal::not_found(format!("no plugin {name:?} is running; {advice}"))
        })
    }

    fn schema(&self, name: &str) -> Outcome {
        let descriptor = self.running.loader.sandbox.descriptor(&self.running_code(name)?.sha256);
        // The running engine keeps its plugins loaded until the gateway stops.
        Ok(descriptor.ok_or_else(Refusal::stopping)?.config_schema)
    }

    fn source(&self) -> Result<Source, Refusal> {
        let source = self.edits.file.load().map_err(|why| broken(&why.brief()))?;
        self.remote.check_not_cut(&source).map_err(|why| broken(&why))?;
        Ok(source)
    }

    /// Of several that set one key, the one in force is the first.
    fn overridden(&self, source: &Source, key: &[String]) -> Vec<Overridden> {
        let mut found = Vec::new();
        for set in self.remote.overrides().iter().chain(source.overrides()).rev() {
            let within = |(set, value): &Change| {
                set.len() > key.len() && set.starts_with(key) && !value.is_object()
            };
            let changes = changes(&set.key, &set.value).into_iter().filter(within);
            found.extend(changes.map(|change| Overridden { change, by: set.origin.clone() }));
        }
        found
    }
}

fn check_size(patch: &Value) -> Result<(), Refusal> {
    let (mut left, mut count) = (vec![(patch, CONFIG_DEPTH)], 0);
    while let Some((value, depth)) = left.pop() {
        count += 1;
        if count > MOST_VALUES || depth > MOST_DEPTH {
            let why = format!("an edit has {MOST_VALUES} values at most, {MOST_DEPTH} deep");
            return Err(Refusal::invalid(why));
        }
        let entries = value.as_object().into_iter().flat_map(|table| table.values());
        let inner = value.as_array().into_iter().flatten().chain(entries);
        left.extend(inner.map(|value| (value, depth + 1)));
    }
    Ok(())
}

fn check(changes: &[Change], overridden: &[Overridden]) -> Result<(), Refusal> {
    if changes.len() > MOST_CHANGES {
        return Err(Refusal::invalid(format!("an edit has {MOST_CHANGES} keys at most")));
    }
    let clashes = |Overridden { change: (set, _), .. }: &&Overridden| {
        let covers = |(key, value): &Change| set.starts_with(key) && !value.is_object();
        changes.iter().any(|change| change.0.starts_with(set) || covers(change))
    };
    overridden.iter().find(clashes).map_or(Ok(()), |Overridden { change, by }| {
        let key = change.0.join(".");
        Err(Refusal::conflict(format!("{key}: it is set by {by}, which overrides the file")))
    })
}

fn open(source: &Source, key: &[String]) -> Result<EditableFile, String> {
    match source.in_file(&key[..2]) {
        Some(_) => EditableFile::open(source.path()),
        None => Err(format!("`{}` is not in the site file: a push or an override adds it", key[1])),
    }
}

fn in_file(source: &Source, key: &[String]) -> Value {
    source.in_file(key).unwrap_or_else(|| json!({}))
}

fn revision(config: &Value) -> String {
    sitewatt_control::sha256(config.to_string().as_bytes())
}

fn broken(why: &str) -> Refusal {
    Refusal::conflict(format!("the site file must be mended first: {why}"))
}

/// One line for each error, which starts with its key.
fn refusal(findings: Vec<Finding>) -> Refusal {
    let line = |error: &Finding| {
        let help = error.help.as_ref().map(|help| format!(" ({help})")).unwrap_or_default();
        format!("{}: {}{help}", error.key, error.message)
    };
    Refusal::invalid(site::errors(&findings).map(line).collect::<Vec<_>>().join("\n"))
}
