//! `sitewatt status`: the devices and plugins of the running gateway.

use std::io::{self, Write};

use sitewatt_control::{ChannelView, DeviceView, OutboxView, PluginView, Snapshot};

use super::ask::GatewayArgs;
use super::explain::setpoint_text;
use super::table::{self, quantity};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt status --url http://127.0.0.1:8470")]
pub struct Args {
    #[command(flatten)]
    gateway: GatewayArgs,
    /// Print everything that the gateway reports, as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let snapshot = args.gateway.snapshot()?;
    let mut out = io::stdout().lock();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&snapshot)?)?);
    }
    let Snapshot { site, uptime_s, cycles, missed_cycles, .. } = &snapshot;
    writeln!(out, "{site}: up {uptime_s:.0} s, {cycles} cycles, {missed_cycles} missed")?;
    if let Some(OutboxView { waiting_messages, dropped_messages, .. }) = &snapshot.outbox {
        writeln!(out, "outbox: {waiting_messages} messages waiting, {dropped_messages} dropped")?;
    }
    for alarm in &snapshot.alarms {
        writeln!(out, "ALARM: {alarm}")?;
    }
    for device in &snapshot.devices {
        write_device(&mut out, device)?;
    }
    for plugin in &snapshot.plugins {
        write_plugin(&mut out, plugin)?;
    }
    Ok(())
}

fn write_device(out: &mut impl Write, device: &DeviceView) -> io::Result<()> {
    let health = device.problem.as_deref().unwrap_or("ok");
    let group = match device.members.join(", ") {
        members if members.is_empty() => members,
        members => format!(", a group of {members}"),
    };
    writeln!(out, "\ndevice {} ({}{group}): {health}", device.name, device.kind)?;
    let driven = device.controls.iter().filter(|control| control.driven);
    let controls = driven.map(|c| vec![c.name.clone(), setpoint_text(&c.setpoint, c)]);
    let rows: Vec<_> = device.channels.iter().map(channel_row).chain(controls).collect();
    table::write(out, 2, &rows)
}

fn write_plugin(out: &mut impl Write, plugin: &PluginView) -> io::Result<()> {
    let PluginView { name, program, priority, status, failures, .. } = plugin;
    let shadow = if plugin.shadow { ", in shadow" } else { "" };
    let status = if status.is_empty() { "running" } else { status };
    writeln!(out, "\nplugin {name} ({program}, priority {priority}{shadow}): {status}")?;
    if let Some(reason) = &plugin.last_failure {
        writeln!(out, "  failures: {failures}; the last: {reason}")?;
    }
    table::write(out, 2, &plugin.outputs.iter().map(channel_row).collect::<Vec<_>>())
}

fn channel_row(channel: &ChannelView) -> Vec<String> {
    let note = match (&channel.series, channel.value, channel.age_s) {
        (Some(slots), ..) => format!("a series of {} slots", slots.len()),
        (None, None, Some(age_s)) => format!("last seen {age_s:.0} s ago"),
        _ => String::new(),
    };
    vec![channel.name.clone(), quantity(channel.value, &channel.unit), note]
}
