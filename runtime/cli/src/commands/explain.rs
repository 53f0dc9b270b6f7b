//! `sitewatt explain`: the chain of requests behind a set-point, or the source of a reading.

use std::io::{self, Write};

use serde_json::json;
use sitewatt_control::{
    ChannelView, ControlView, LinkView, Pending, Role, Snapshot, State, did_you_mean,
};

use super::ask::GatewayArgs;
use super::table::{self, quantity};
use crate::exit::BadInput;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt explain pv.power_setpoint")]
pub struct Args {
    /// A set-point, a reading or a plugin's output
    channel: String,
    #[command(flatten)]
    gateway: GatewayArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    write(&mut io::stdout().lock(), &args.gateway.snapshot()?, &args.channel, args.json)
}

pub fn write(
    out: &mut impl Write,
    snapshot: &Snapshot,
    name: &str,
    json: bool,
) -> anyhow::Result<()> {
    if let Some(control) = snapshot.control(name) {
        let decided_by = decider(control).map(|link| &link.plugin);
        match json {
            true => writeln!(
                out,
                "{:#}",
                json!({ "channel": name, "decided_by": decided_by, "control": control })
            ),
            false => write_control(out, name, control),
        }?;
    } else if let Some(channel) = snapshot.channel(name) {
        let (source, readers) = (source(snapshot, name), readers(snapshot, name));
        match json {
            true => writeln!(
                out,
                "{:#}",
                json!({ "channel": name, "source": source, "read_by": readers, "reading": channel })
            ),
            false => write_reading(out, name, channel, &source, &readers),
        }?;
    } else {
        let advice = did_you_mean(name, snapshot.channel_names());
        return Err(BadInput(format!("there is no channel {name:?}; {advice}")).into());
    }
    Ok(())
}

pub fn setpoint_text(setpoint: &Pending, control: &ControlView) -> String {
    let unit = &control.unit;
    if let Some(state) = setpoint.value.and_then(|value| State::name_of(&control.states, value)) {
        return state.to_owned();
    }
    match setpoint {
        Pending { value: Some(value), .. } => quantity(Some(*value), unit),
        Pending { min: None, max: None, .. } => setpoint.to_string(),
        bounds => format!("{bounds} {unit}"),
    }
}

/// The last live plugin that set a target or changed the chain.
fn decider(control: &ControlView) -> Option<&LinkView> {
    let mut before = Pending::default();
    let live = control.chain.iter().filter(|link| !link.shadow);
    let deciding = live.filter(|link| {
        std::mem::replace(&mut before, link.result) != link.result || link.request.target.is_some()
    });
    deciding.fold(None, |_, link| Some(link))
}

/// A device that takes no bounds is released for as long as it keeps them by itself.
fn is_within_bounds(control: &ControlView, link: &LinkView) -> bool {
    control.setpoint == Pending::default() && link.result.value.is_none()
}

fn write_control(out: &mut impl Write, name: &str, control: &ControlView) -> io::Result<()> {
    let text = |setpoint: &Pending| setpoint_text(setpoint, control);
    let cause = match decider(control) {
        Some(link) if link.result == control.setpoint => format!("set by {}", link.plugin),
        Some(link) if is_within_bounds(control, link) => {
            format!("as it is within the bounds of {}", link.plugin)
        }
        Some(link) => format!("set by {}, then by what the device can take", link.plugin),
        None if control.chain.is_empty() => "as no plugin is bound to it".to_owned(),
        None => "as no plugin asks otherwise".to_owned(),
    };
    writeln!(out, "{name} is {}, {cause}\n", text(&control.setpoint))?;
    if let Some(in_flash) = &control.in_flash {
        writeln!(
            out,
            "The device was last told {}, to spare its writes_per_day.\n",
            text(in_flash)
        )?;
    }
    let mut rows =
        vec![["priority", "plugin", "request", "result", "reason"].map(String::from).to_vec()];
    for link in &control.chain {
        let shadow = if link.shadow { " (shadow)" } else { "" };
        let fallback = if link.fallback { " (fallback)" } else { "" };
        rows.push(vec![
            link.priority.to_string(),
            format!("{}{shadow}", link.plugin),
            format!("{}{fallback}", link.request),
            text(&link.result),
            link.reason.clone(),
        ]);
    }
    let limits = Pending { value: None, min: control.device_min, max: control.device_max };
    let limits = if limits == Pending::default() { "no limits".into() } else { limits.to_string() };
    rows.push(vec![String::new(), "(device)".to_owned(), limits, text(&control.setpoint)]);
    table::write(out, 2, &rows)
}

fn source(snapshot: &Snapshot, channel: &str) -> String {
    let owner = channel.split('.').next().unwrap_or_default();
    let problem = snapshot.device(owner).and_then(|device| device.problem.as_deref());
    match snapshot.plugin(owner) {
        Some(plugin) => format!("plugin {owner}: {}", plugin.status),
        None => format!("device {owner}: {}", problem.unwrap_or("ok")),
    }
}

fn readers<'a>(snapshot: &'a Snapshot, channel: &str) -> Vec<&'a str> {
    let reads = snapshot.plugins.iter().filter(|plugin| {
        let mut inputs = plugin.ports.iter().filter(|port| port.role == Role::Input);
        inputs.any(|port| port.channels.iter().any(|name| name == channel))
    });
    reads.map(|plugin| plugin.name.as_str()).collect()
}

fn write_reading(
    out: &mut impl Write,
    name: &str,
    channel: &ChannelView,
    source: &str,
    readers: &[&str],
) -> io::Result<()> {
    let age =
        channel.age_s.map(|age_s| format!(", last given {age_s:.2} s ago")).unwrap_or_default();
    writeln!(out, "{name} is {}{age}", quantity(channel.value, &channel.unit))?;
    writeln!(out, "  from {source}")?;
    let readers = if readers.is_empty() { "no plugin".to_owned() } else { readers.join(", ") };
    writeln!(out, "  read by {readers}")
}
