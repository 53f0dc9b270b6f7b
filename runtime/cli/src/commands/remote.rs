//! `sitewatt remote`: the owner's view of what has been pushed. It works on the state folder, so
//! the gateway need not be running.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Context;
use sitewatt_config::unix_s;
use sitewatt_gateway::{AuditLog, RemoteFolder};
use sitewatt_remote::{AuditEntry, AuditKind, Ledger, OwnerRequest, Push, Signed};

use super::run::default_state_folder;
use super::table::{self, printable, time};
use crate::exit::BadInput;
use crate::site::SiteArgs;

const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt remote drop utility --state /var/lib/sitewatt")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// The gateway's state folder
    #[arg(long, global = true, value_name = "DIR", env = "SITEWATT_STATE")]
    state: Option<PathBuf>,
    /// Use the default state folder of this site file
    #[arg(long, global = true, value_name = "FILE")]
    site: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the overlays and signals that are in force
    List,
    /// End a party's overlay and signals
    Drop { party: String },
    /// Show who changed what, and when
    Log {
        /// Print a line of JSON for each entry
        #[arg(long)]
        json: bool,
    },
    /// Accept the clock as it is now, after it has wrongly been ahead
    TrustClock,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let state = match (args.state, args.site) {
        (Some(state), _) => state,
        (None, Some(site)) => default_state_folder(&SiteArgs { site, set: Vec::new() })?,
        (None, None) => return Err(BadInput("give --state DIR, or --site FILE".into()).into()),
    };
    if !state.is_dir() {
        return Err(BadInput(format!("there is no state folder {}", state.display())).into());
    }
    let folder = RemoteFolder::within(&state);
    let ledger = || folder.load().map_err(anyhow::Error::msg);
    match args.action {
        Action::List => Ok(list(&ledger()?)?),
        Action::Log { json } => log(&folder, json),
        Action::TrustClock => request(&folder, &OwnerRequest::TrustClock),
        Action::Drop { party } if ledger()?.accounts.contains_key(&party) => {
            request(&folder, &OwnerRequest::Drop(party))
        }
        Action::Drop { party } => {
            Err(BadInput(format!("{party:?} has pushed nothing to this gateway")).into())
        }
    }
}

fn list(ledger: &Ledger) -> io::Result<()> {
    let mut lines = Vec::new();
    for (party, account) in &ledger.accounts {
        if let Some(kept) = &account.active {
            let probation = if account.on_probation { ", on probation" } else { "" };
            let end =
                kept.lapses_at.map(|end| format!(", until {}", time(end))).unwrap_or_default();
            lines.push(format!("{party}: version {}{probation}{end}", kept.version));
            let overlay = Push::unverified(kept.message.as_bytes()).unwrap_or_default().overlay;
            lines.extend(overlay.lines().map(|line| format!("  {}", printable(line))));
        }
        for (signal, held) in account.signals.iter().filter(|(_, held)| held.expires > unix_s()) {
            lines.extend(
                held.value.map(|value| {
                    format!("{party}: {signal} = {value}, until {}", time(held.expires))
                }),
            );
        }
    }
    writeln!(
        io::stdout(),
        "{}",
        if lines.is_empty() { "No push is in force.".to_owned() } else { lines.join("\n") }
    )
}

fn log(folder: &RemoteFolder, json: bool) -> anyhow::Result<()> {
    let read = |kind| AuditLog::new(folder, kind).entries();
    let mut entries: Vec<_> =
        [AuditKind::Pushes, AuditKind::Commands].into_iter().flat_map(read).collect();
    entries.sort_by(|a, b| a.unix_s.total_cmp(&b.unix_s));
    let mut out = io::stdout().lock();
    if json {
        return entries
            .iter()
            .try_for_each(|entry| Ok(writeln!(out, "{}", serde_json::to_string(entry)?)?));
    }
    let row = |entry: AuditEntry| {
        vec![
            time(entry.unix_s),
            entry.party,
            entry.subject,
            entry.state.to_string(),
            printable(&entry.detail),
        ]
    };
    Ok(table::write(&mut out, 0, &entries.into_iter().map(row).collect::<Vec<_>>())?)
}

fn request(folder: &RemoteFolder, request: &OwnerRequest) -> anyhow::Result<()> {
    let (path, began) = (folder.request_file(request), Instant::now());
    folder.leave_request(request).with_context(|| format!("cannot write {}", path.display()))?;
    while path.exists() && began.elapsed() < TIMEOUT {
        std::thread::sleep(Duration::from_millis(50));
    }
    let outcome = if path.exists() {
        "No gateway has answered. It will do this before it next starts."
    } else {
        "Done."
    };
    Ok(writeln!(io::stdout(), "{outcome}")?)
}
