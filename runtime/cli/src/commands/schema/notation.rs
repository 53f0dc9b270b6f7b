//! From the short notation of `keys.toml` to JSON Schema.
//!
//! | Shape                              | Is                                  |
//! |------------------------------------|-------------------------------------|
//! | `text`, `flag`, `duration`, `size` | As in the site file                 |
//! | `number`, `0..1`, `whole 1..`      | A number, perhaps with its range    |
//! | `one of a b`, `false`, `any`       | Those words, that value, or any     |
//! | `kind`                             | One of the kinds of device          |
//! | `Name`                             | The table of that name              |
//! | `[shape]`, `{shape}`               | A list, or a table with any names   |
//! | `shape or shape`                   | Either                              |
//!
//! A leading `!` marks a key that is required. The key `+` lists tables whose keys are included.

use anyhow::{Context, bail};
use serde_json::{Map, Value, json};
use sitewatt_control::KINDS;

pub fn table(name: &str, tables: &Map<String, Value>) -> anyhow::Result<Value> {
    let (mut properties, mut required) = (Map::new(), Vec::new());
    for (key, line) in lines(name, tables)? {
        let (form, meaning) = line.split_once(": ").context("a key has no meaning")?;
        required.extend(form.starts_with('!').then_some(key));
        let mut schema = shape(form.trim_start_matches('!'))?;
        // Draft 7 passes over whatever stands beside a reference.
        if schema.get("$ref").is_some() {
            schema = json!({ "allOf": [schema] });
        }
        schema["description"] = meaning.into();
        properties.insert(key.to_owned(), schema);
    }
    Ok(json!({
        "type": "object", "properties": properties, "required": required,
        "additionalProperties": false,
    }))
}

fn lines<'a>(
    name: &str,
    tables: &'a Map<String, Value>,
) -> anyhow::Result<Vec<(&'a str, &'a str)>> {
    let table = tables.get(name).and_then(Value::as_object);
    let mut all = Vec::new();
    for (key, line) in table.with_context(|| format!("there is no table {name}"))? {
        let line = line.as_str().unwrap_or_default();
        if key == "+" {
            for included in line.split(' ') {
                all.extend(lines(included, tables)?);
            }
        } else {
            all.push((key.as_str(), line));
        }
    }
    Ok(all)
}

pub fn reference(table: &str) -> Value {
    json!({ "$ref": format!("#/definitions/{table}") })
}

pub fn shape(form: &str) -> anyhow::Result<Value> {
    let inside = |open, close| form.strip_prefix(open)?.strip_suffix(close);
    if let Some(item) = inside('[', ']') {
        return Ok(json!({ "type": "array", "items": shape(item)? }));
    } else if let Some(entry) = inside('{', '}') {
        return Ok(json!({ "type": "object", "additionalProperties": shape(entry)? }));
    } else if form.contains(" or ") {
        let choices = form.split(" or ").map(shape).collect::<anyhow::Result<Vec<_>>>()?;
        return Ok(json!({ "anyOf": choices }));
    }
    Ok(match form.split(' ').collect::<Vec<_>>()[..] {
        ["any"] => json!({}),
        ["false"] => json!({ "const": false }),
        ["flag"] => json!({ "type": "boolean" }),
        ["text"] => json!({ "type": ["string", "integer"] }),
        ["duration"] => json!({ "type": "string", "pattern": "[0-9] *[A-Za-zµ]|[0-9]:[0-9]" }),
        ["size"] => {
            json!({ "type": ["string", "integer"], "pattern": "^[0-9 ]+([KMGkmg][Ii]?)?[Bb]?$" })
        }
        ["one", "of", ref words @ ..] => json!({ "enum": words }),
        ["kind"] => json!({ "enum": KINDS.iter().map(|row| row.name).collect::<Vec<_>>() }),
        ["number"] => json!({ "type": "number" }),
        ["whole"] => json!({ "type": "integer" }),
        ["whole", range] => bounded("integer", range)?,
        [name] if name.starts_with(char::is_uppercase) => reference(name),
        [range] => bounded("number", range)?,
        _ => bail!("{form:?} is no shape"),
    })
}

fn bounded(kind: &str, range: &str) -> anyhow::Result<Value> {
    let (least, most) = range.split_once("..").with_context(|| format!("{range:?} is no range"))?;
    let mut schema = json!({ "type": kind, "minimum": serde_json::from_str::<Value>(least)? });
    if !most.is_empty() {
        schema["maximum"] = serde_json::from_str(most)?;
    }
    Ok(schema)
}
