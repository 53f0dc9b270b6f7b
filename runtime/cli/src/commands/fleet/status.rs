//! `fleet status`: what the broker holds about each site.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::Value;
use sitewatt_remote::{Report, topics};

use super::target::{TargetArgs, name};
use crate::commands::table::{self, printable, time};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sitewatt fleet status --broker mqtts://broker.example --party utility"
)]
pub struct Args {
    /// Show this party's pushes only
    #[arg(long, value_parser = name)]
    party: Option<String>,
    /// Print the statuses and reports as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: TargetArgs,
}

#[derive(Default, Serialize)]
struct Site {
    status: Value,
    seen_unix_s: Option<f64>,
    reports: BTreeMap<String, Report>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let named = args.target.named_sites()?;
    let asked = if named.is_empty() { vec!["+".to_owned()] } else { named.clone() };
    let party = args.party.as_deref().unwrap_or("+");
    let filters: Vec<_> = asked
        .iter()
        .flat_map(|site| {
            [
                format!("sitewatt/{site}/status"),
                format!("sitewatt/{site}/seen"),
                topics::reported(site, party),
            ]
        })
        .collect();
    let mut sites: BTreeMap<_, _> = named.into_iter().map(|site| (site, Site::default())).collect();
    for (topic, payload) in
        args.target.connect()?.subscribe(&filters).map_err(anyhow::Error::msg)?
    {
        match topic.split('/').collect::<Vec<_>>()[..] {
            [_, site, "status"] => {
                sites.entry(site.to_owned()).or_default().status =
                    serde_json::from_slice(&payload).unwrap_or_default()
            }
            [_, site, "seen"] => {
                sites.entry(site.to_owned()).or_default().seen_unix_s =
                    serde_json::from_slice(&payload).ok()
            }
            [_, site, .., party] => {
                let report =
                    serde_json::from_slice(&payload).ok().map(|report| (party.to_owned(), report));
                sites.entry(site.to_owned()).or_default().reports.extend(report);
            }
            _ => {}
        }
    }
    if args.json {
        return Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&sites)?)?);
    }
    let heading = ["site", "health", "last contact", "party", "version", "latest push"]
        .map(str::to_owned)
        .to_vec();
    let rows = sites.iter().flat_map(|(name, site)| rows(name, site));
    Ok(table::write(&mut io::stdout(), 0, &[heading].into_iter().chain(rows).collect::<Vec<_>>())?)
}

fn rows(name: &str, site: &Site) -> Vec<Vec<String>> {
    let times = site.reports.values().map(|report| report.unix_s).chain(site.seen_unix_s);
    let start = [
        name.to_owned(),
        health(&site.status),
        times.reduce(f64::max).map_or("unknown".to_owned(), time),
    ];
    let mut ends: Vec<_> = site
        .reports
        .iter()
        .map(|(party, report)| {
            let why = report.reason.as_ref().map(|why| format!(": {why}")).unwrap_or_default();
            vec![
                party.clone(),
                report.active_version.map_or("none".to_owned(), |version| version.to_string()),
                format!("{}{why}", report.state),
            ]
        })
        .collect();
    ends.resize(ends.len().max(1), Vec::new());
    ends.iter().map(|end| start.iter().chain(end).map(|cell| printable(cell)).collect()).collect()
}

fn health(status: &Value) -> String {
    let unwell = |table: &str, well: &str| {
        status[table]
            .as_object()
            .map_or(0, |all| all.values().filter(|state| *state != well).count())
    };
    let counts = [
        ("alarms", status["alarms"].as_array().map_or(0, Vec::len)),
        ("devices unwell", unwell("devices", "ok")),
        ("plugins not running", unwell("plugins", "running")),
    ];
    let faults: Vec<_> = counts
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(what, count)| format!("{what}: {count}"))
        .collect();
    match status["state"].as_str() {
        Some("online") if faults.is_empty() => "ok".to_owned(),
        Some("online") => faults.join(", "),
        state => state.unwrap_or("never seen").to_owned(),
    }
}
