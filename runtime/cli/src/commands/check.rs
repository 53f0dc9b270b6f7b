//! `sitewatt check`: everything that `run` would refuse, and what the devices do without it.
//! No device is touched.

use std::io::{self, Write};

use serde_json::json;
use sitewatt_config::{Finding, Source, SourceError};
use sitewatt_control::{PluginView, Role, Unattended};

use super::table;
use crate::exit::BadInput;
use crate::plugins;
use crate::site::{self, Built, Devices, SiteArgs};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sitewatt check site.toml --set plugins.droop.config.droop=0.03"
)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// Print the findings and bindings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut unattended = Vec::new();
    let (findings, plugins) = match Source::load(&args.site.site, &args.site.set) {
        Ok(source) => match site::build(&source, Devices::Real, &mut plugins::loader()?) {
            Ok(Built { engine, mut warnings, .. }) => {
                unattended = engine.unattended();
                warnings.extend(source.locate(&engine.unattended_warnings()));
                (warnings, Some(engine.snapshot().plugins))
            }
            Err(findings) => (findings, None),
        },
        Err(SourceError::Syntax(finding)) => (vec![*finding], None),
        Err(other) => return Err(BadInput(other.to_string()).into()),
    };
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{:#}", as_json(&findings, plugins.as_deref(), &unattended))?;
    }
    site::refuse(&findings)?;
    if !args.json {
        for plugin in plugins.unwrap_or_default() {
            write_bindings(&mut out, &plugin)?;
        }
        write_unattended(&mut out, &unattended)?;
        writeln!(out, "{} is valid", args.site.site.display())?;
    }
    Ok(())
}

fn as_json(
    findings: &[Finding],
    plugins: Option<&[PluginView]>,
    unattended: &[Unattended],
) -> serde_json::Value {
    let plugin = |p: &PluginView| {
        json!({
            "name": p.name, "program": p.program, "version": p.version, "priority": p.priority,
            "period_s": p.period_s, "shadow": p.shadow, "ports": p.ports,
        })
    };
    let bindings: Vec<_> = plugins.unwrap_or_default().iter().map(plugin).collect();
    json!({
        "valid": plugins.is_some(), "findings": findings, "plugins": bindings,
        "with_no_gateway": unattended,
    })
}

fn write_unattended(out: &mut impl Write, controls: &[Unattended]) -> io::Result<()> {
    if controls.is_empty() {
        return Ok(());
    }
    writeln!(out, "With no gateway:")?;
    let rows = controls.iter().flat_map(|Unattended { control, at_stop, at_crash }| {
        [[control, "after a stop", at_stop], ["", "after a crash", at_crash]]
    });
    table::write(out, 2, &rows.map(|row| row.map(str::to_owned).to_vec()).collect::<Vec<_>>())?;
    writeln!(out)
}

fn write_bindings(out: &mut impl Write, plugin: &PluginView) -> io::Result<()> {
    let PluginView { name, program, version, priority, period_s, .. } = plugin;
    let shadow = if plugin.shadow { ", in shadow" } else { "" };
    writeln!(out, "{name}: {program} {version}, priority {priority}, period {period_s} s{shadow}")?;
    let rows = plugin.ports.iter().map(|port| {
        let verb = match (port.role, port.channels.is_empty()) {
            (_, true) => "unbound",
            (Role::Input, _) => "reads",
            (Role::Control, _) => "steers",
            (Role::Output, _) => "gives",
        };
        vec![port.name.clone(), verb.to_owned(), port.channels.join(", ")]
    });
    table::write(out, 2, &rows.collect::<Vec<_>>())?;
    writeln!(out)
}
