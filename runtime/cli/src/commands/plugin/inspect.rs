//! What a plugin says of itself.

use std::io::{self, Write};

use serde_json::Value;
use sitewatt_control::{CommandSpec, Descriptor, Port};

use crate::commands::table::{self, printable};
use crate::plugins::{self, Described};

pub fn all(json: bool) -> anyhow::Result<()> {
    let (all, mut out) = (plugins::describe_built_in()?, io::stdout());
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&all)?)?);
    }
    let rows = all
        .into_iter()
        .map(|described| described.descriptor)
        .map(|plugin| vec![plugin.name, format!("priority {}", plugin.priority), plugin.summary]);
    Ok(table::write(&mut out, 0, &rows.collect::<Vec<_>>())?)
}

pub fn one(name: &str, json: bool) -> anyhow::Result<()> {
    let (plugin, mut out) = (plugins::describe(name, &mut plugins::loader()?)?, io::stdout());
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&plugin)?)?);
    }
    let Described { descriptor: plugin, sha256, world } = plugin;
    let Descriptor { name, version, summary, priority, period_s, .. } = &plugin;
    let protective = if plugin.protective { ", protective" } else { "" };
    writeln!(
        out,
        "{}",
        printable(&format!(
            "{name} {version} (priority {priority}, period {period_s} s{protective}) {summary}"
        ))
    )?;
    writeln!(out, "world:  sitewatt:plugin@{world}\nsha256: {sha256}\n\nPorts")?;
    write_rows(
        &mut out,
        2,
        plugin.ports.iter().map(|port| port_row(port, &plugin.ports)).collect(),
    )?;
    writeln!(out, "\nSettings")?;
    write_keys(&mut out, 2, &plugin.config_schema)?;
    if !plugin.commands.is_empty() {
        writeln!(out, "\nCommands")?;
    }
    Ok(write_commands(&mut out, &plugin.commands)?)
}

pub fn write_commands(out: &mut impl Write, commands: &[CommandSpec]) -> io::Result<()> {
    commands.iter().try_for_each(|CommandSpec { name, summary, schema, everyday }| {
        let mark = if *everyday { " (everyday)" } else { "" };
        write_rows(out, 2, vec![vec![format!("{name}{mark}"), summary.clone()]])?;
        write_keys(out, 4, schema)
    })
}

fn write_keys(out: &mut impl Write, indent: usize, schema: &Value) -> io::Result<()> {
    let mut rows = Vec::new();
    collect_settings("", schema, &mut rows);
    write_rows(out, indent, rows)
}

fn write_rows(out: &mut impl Write, indent: usize, mut rows: Vec<Vec<String>>) -> io::Result<()> {
    rows.iter_mut().flatten().for_each(|cell| *cell = printable(cell));
    table::write(out, indent, &rows)
}

fn port_row(port: &Port, all: &[Port]) -> Vec<String> {
    let leader = all.iter().find(|other| Some(&other.name) == port.follows.as_ref());
    let flags = [
        (port.optional, "optional"),
        (port.explicit, "explicit"),
        (leader.unwrap_or(port).list, "list"),
        (port.series, "series"),
    ];
    let mut notes = vec![format!("{:?}", port.role).to_lowercase()];
    notes.extend(flags.iter().filter(|(set, _)| *set).map(|(_, word)| (*word).to_owned()));
    vec![
        port.name.clone(),
        port.unit.clone(),
        notes.join(", "),
        port.wants.join(" or "),
        port.summary.clone(),
    ]
}

/// The choices or the range, where the schema gives any.
fn values_of(setting: &Value) -> String {
    let forms = ["anyOf", "oneOf"].iter().filter_map(|word| setting[word].as_array()).flatten();
    let lists = forms.clone().chain([setting]).filter_map(|form| form["enum"].as_array()).flatten();
    let words: Vec<_> =
        lists.chain(forms.map(|it| &it["const"])).filter_map(Value::as_str).collect();
    match (setting["minimum"].as_f64(), setting["maximum"].as_f64()) {
        (Some(least), Some(most)) => format!("{least} to {most}"),
        (Some(least), None) => format!("from {least}"),
        (None, Some(most)) => format!("up to {most}"),
        (None, None) => words.join(", "),
    }
}

/// A row for each key, those of inner tables too. The sandbox has limited the schema's depth.
fn collect_settings(prefix: &str, schema: &Value, rows: &mut Vec<Vec<String>>) {
    for (key, setting) in schema["properties"].as_object().into_iter().flatten() {
        let required = schema["required"]
            .as_array()
            .is_some_and(|keys| keys.iter().any(|required| required == key));
        let default = match &setting["default"] {
            _ if required => "required".to_owned(),
            Value::Null | Value::Object(_) => String::new(),
            value => format!("= {value}"),
        };
        rows.push(vec![
            format!("{prefix}{key}"),
            default,
            values_of(setting),
            setting["description"].as_str().unwrap_or_default().to_owned(),
        ]);
        let forms = ["anyOf", "oneOf"].iter().filter_map(|word| setting[word].as_array()).flatten();
        for inner in forms.chain([setting, &setting["items"]]) {
            collect_settings(&format!("{prefix}{key}."), inner, rows);
        }
    }
}
