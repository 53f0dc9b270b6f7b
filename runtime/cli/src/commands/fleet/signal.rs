//! `fleet signal`: a one-shot command.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use sitewatt_config::unix_s;
use sitewatt_remote::{Command, Outcome, Signed, State, topics};
use sitewatt_uplink::Heard;

use super::target::{SenderArgs, TargetArgs, duration, name};
use crate::commands::table::printable;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
        sitewatt fleet signal utility.export_limit 0 --for 2h --key utility.key \\\n    \
        --party utility --broker mqtts://broker.example --site barn")]
pub struct Args {
    /// A channel of a device with the driver `remote`
    signal: String,
    /// A number, or `none` to end the signal
    #[arg(allow_negative_numbers = true, value_parser = value)]
    value: Value,
    /// How long the signal stands
    #[arg(long = "for", value_name = "TIME", value_parser = duration)]
    lasts: Duration,
    /// The command's id, which a site obeys once [default: from the party and the time]
    #[arg(long, value_parser = name)]
    id: Option<String>,
    #[command(flatten)]
    sender: SenderArgs,
    #[command(flatten)]
    target: TargetArgs,
}

#[derive(Clone, Copy)]
struct Value(Option<f64>);

fn value(text: &str) -> Result<Value, &'static str> {
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
    (number.is_some() || text.eq_ignore_ascii_case("none"))
        .then_some(Value(number))
        .ok_or("expected a number, or `none`")
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (key, sites, issued, party) =
        (args.sender.key()?, args.target.sites()?, unix_s(), &args.sender.party);
    let id = args.id.unwrap_or_else(|| format!("{party:.40}-{:.0}", issued * 1e6));
    let mut operator = args.target.connect()?;
    let mut open: BTreeMap<_, _> =
        sites.iter().map(|site| (topics::result(site, &id), site)).collect();
    operator.subscribe(&open.keys().cloned().collect::<Vec<_>>()).map_err(anyhow::Error::msg)?;
    let messages = sites.iter().map(|site| {
        let (expires, signal) = (issued + args.lasts.as_secs_f64(), args.signal.clone());
        let command = Command {
            site: site.clone(),
            party: party.clone(),
            id: id.clone(),
            issued,
            expires,
            signal,
            value: args.value.0,
        };
        (topics::command(site, &id), command.sign(&key).into_bytes())
    });
    operator.publish(messages.collect(), false).map_err(anyhow::Error::msg)?;
    let (deadline, mut obeyed, mut out) = (Instant::now() + args.sender.timeout, 0, io::stdout());
    while !open.is_empty()
        && let Some(heard) = operator.next(deadline.saturating_duration_since(Instant::now()))
    {
        if let Heard::Message { topic, payload } = heard
            && let Ok(Outcome { state, reason }) = serde_json::from_slice(&payload)
            && let Some(site) = open.remove(&topic)
        {
            obeyed += usize::from(state == State::Applied);
            writeln!(
                out,
                "{site}: {state}{}",
                reason.map(|why| format!(": {}", printable(&why))).unwrap_or_default()
            )?;
        }
    }
    open.values().try_for_each(|site| writeln!(out, "{site}: no answer"))?;
    anyhow::ensure!(
        obeyed == sites.len(),
        "{} of {} sites did not take the signal",
        sites.len() - obeyed,
        sites.len()
    );
    Ok(())
}
