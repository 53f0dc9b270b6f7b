//! `sitewatt schema`: the site file as a JSON Schema, in draft 7, which editors know best.
//!
//! `schema/keys.toml` lists the keys, and each driver its own. A test holds them to what the
//! readers ask for. The built-in plugins describe themselves.

mod notation;

use std::io::{self, Write};

use serde_json::{Map, Value, json};
use sitewatt_control::{Descriptor, Role};

use self::notation::{reference, shape, table};
use crate::plugins;

const KEYS: &str = include_str!("schema/keys.toml");

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt schema > site.schema.json\n\n\
                        Then begin the site file with the line `#:schema site.schema.json`.")]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    let keys = format!("{KEYS}\n{}", sitewatt_drivers::BUILT_IN.keys());
    let tables = sitewatt_config::parse_toml(&keys).map_err(anyhow::Error::msg)?;
    let definition = |name: &String| Ok((name.clone(), table(name, &tables)?));
    let mut definitions = tables.keys().map(definition).collect::<anyhow::Result<Map<_, _>>>()?;
    let drivers: Vec<_> = tables.keys().filter_map(|name| name.strip_prefix("Driver-")).collect();
    definitions.insert("Device".to_owned(), device(&drivers));

    let built_in: Vec<_> =
        plugins::describe_built_in()?.into_iter().map(|it| it.descriptor).collect();
    let plugin = &mut definitions["Plugin"];
    plugin["properties"]["use"]["anyOf"] = json!([
        { "enum": built_in.iter().map(|plugin| &plugin.name).collect::<Vec<_>>() },
        { "pattern": "\\.[Ww][Aa][Ss][Mm]$" },
    ]);
    plugin["allOf"] = built_in.iter().map(plugin_keys).collect::<anyhow::Result<_>>()?;

    let mut schema = definitions.remove("File").unwrap_or_default();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "A sitewatt site file".into();
    schema["definitions"] = definitions.into();
    Ok(writeln!(io::stdout(), "{schema:#}")?)
}

fn when(key: &str, word: &str, then: Value) -> Value {
    json!({ "if": { "properties": { key: { "const": word } }, "required": [key] }, "then": then })
}

fn device(drivers: &[&str]) -> Value {
    let keys =
        drivers.iter().map(|name| when("driver", name, reference(&format!("Driver-{name}"))));
    json!({
        "type": "object", "required": ["driver"], "properties": { "driver": { "enum": drivers } },
        "allOf": keys.collect::<Vec<_>>(),
    })
}

fn plugin_keys(plugin: &Descriptor) -> anyhow::Result<Value> {
    let by_port = |roles: &[Role], form| {
        let mut ports = Map::new();
        for port in plugin.ports.iter().filter(|port| roles.contains(&port.role)) {
            let schema = json!({ "allOf": [shape(form)?], "description": port.summary });
            ports.insert(port.name.clone(), schema);
        }
        anyhow::Ok(json!({ "properties": ports, "additionalProperties": false }))
    };
    let mut config = plugin.config_schema.clone();
    in_draft_7(&mut config);
    let keys = json!({
        "config": config,
        "bind": by_port(&[Role::Input, Role::Control], "text or [text]")?,
        "fallback": by_port(&[Role::Control], "any")?,
    });
    Ok(when("use", &plugin.name, json!({ "description": plugin.summary, "properties": keys })))
}

/// Plugins' schemas are in draft 2020-12, which names a tuple's items otherwise.
fn in_draft_7(schema: &mut Value) {
    match schema {
        Value::Object(keywords) => {
            keywords.remove("$schema");
            if let Some(items) = keywords.remove("prefixItems") {
                keywords.insert("items".to_owned(), items);
            }
            keywords.values_mut().for_each(in_draft_7);
        }
        Value::Array(items) => items.iter_mut().for_each(in_draft_7),
        _ => {}
    }
}
