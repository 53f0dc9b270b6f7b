//! `sitewatt replay`: runs a recording again, alone or beside another configuration.

mod outcome;
mod trace;

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use sitewatt_control::{Engine, Role};
use sitewatt_gateway::PluginLoader;
use sitewatt_recorder::{Error, Recording, Replay};

use self::outcome::Outcome;
use self::trace::Trace;
use super::explain;
use super::output_file::OutputFile;
use crate::exit::BadInput;
use crate::plugins;
use crate::site::{self, Devices, SiteArgs};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sitewatt replay now.recording
  sitewatt replay now.recording --explain pv.power_setpoint --at 12.5s
  sitewatt replay now.recording --site site.toml --set plugins.droop.config.droop=0.04 \
    --out both.csv")]
pub struct Args {
    /// From `sitewatt record`, the dashboard, or `recordings` in the state folder
    recording: PathBuf,
    /// Show what this site file would have done on the same readings
    #[arg(long, value_name = "FILE")]
    site: Option<PathBuf>,
    /// Override a key of that site file with a TOML value, or else with text
    #[arg(long, value_name = "KEY.PATH=VALUE", requires = "site")]
    set: Vec<String>,
    /// Write every channel and set-point of every cycle as CSV
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Show why this channel had its value; with --site, why it would have had it
    #[arg(long, value_name = "CHANNEL", conflicts_with = "out")]
    explain: Option<String>,
    /// The moment to explain, from the start of the recording [default: its end]
    #[arg(long, value_name = "DURATION", requires = "explain")]
    #[arg(value_parser = sitewatt_config::parse_duration)]
    at: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let bad = |why: Error| BadInput(format!("{} {why}", args.recording.display()));
    let file = File::open(&args.recording).map_err(Error::from);
    let recording = file.and_then(Recording::read).map_err(bad)?;
    let mut loader = plugins::loader()?;
    let replay = match other_engine(&args, &recording, &mut loader)? {
        Some(other) => Replay::beside(&recording, &mut loader.sandbox, other),
        None => Replay::new(&recording, &mut loader.sandbox),
    };
    let mut replay = replay.map_err(bad)?;
    let sources = [&args.recording].into_iter().chain(&args.site);
    let out =
        args.out.as_ref().map(|path| OutputFile::create("--out", path, sources)).transpose()?;
    let mut trace = out.map(|out| Trace::new(out, &recording, &replay)).transpose()?;
    let mut outcome = Outcome::new(&recording);
    let until_s = args.at.map_or(f64::INFINITY, |at| at.as_secs_f64());
    while replay.advance().map_err(bad)? {
        outcome.follow(&mut replay);
        if let Some(trace) = &mut trace {
            trace.row(outcome.duration_s, &replay).context("cannot write --out")?;
        }
        if outcome.duration_s >= until_s {
            break;
        }
    }
    trace.map(Trace::commit).transpose().context("cannot write --out")?;
    outcome.conclude(&mut replay);

    if args.at.is_some() && outcome.duration_s < until_s {
        let lasts_s = outcome.duration_s;
        return Err(BadInput(format!("--at: the recording lasts only {lasts_s:.3} s")).into());
    }
    let mut stdout = io::stdout().lock();
    let shown = replay.alternative().map_or(replay.engine(), |other| other.engine());
    match &args.explain {
        Some(channel) => explain::write(&mut stdout, &shown.snapshot(), channel, args.json)?,
        None if args.json => writeln!(stdout, "{:#}", serde_json::to_value(&outcome)?)?,
        None => outcome.write(&mut stdout, shown)?,
    }
    anyhow::ensure!(outcome.exact, "the replay differs from the recording");
    Ok(())
}

fn other_engine(
    args: &Args,
    recording: &Recording,
    loader: &mut PluginLoader,
) -> anyhow::Result<Option<Engine>> {
    let Some(site) = args.site.clone() else { return Ok(None) };
    let source = site::source(&SiteArgs { site, set: args.set.clone() })?;
    let engine = site::build_or_refuse(&source, Devices::Real, loader)?.engine;
    let (snapshot, recorded) = (engine.snapshot(), recording.channels());
    for plugin in &snapshot.plugins {
        let inputs = plugin.ports.iter().filter(|port| port.role == Role::Input);
        for channel in inputs.flat_map(|port| &port.channels) {
            let is_reading = channel.split('.').next().and_then(|d| snapshot.device(d)).is_some();
            if is_reading && !recorded.contains(&channel.as_str()) {
                tracing::warn!("{} reads {channel}, which the recording lacks", plugin.name);
            }
        }
    }
    Ok(Some(engine))
}
