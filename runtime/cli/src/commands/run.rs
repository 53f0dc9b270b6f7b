//! `sitewatt run`: the gateway.

use std::path::{Path, PathBuf};
use std::time::Duration;

use sitewatt_config::Problems;
use sitewatt_gateway::LastGood;

use crate::exit::BadInput;
use crate::plugins::user_folder;
use crate::signal::StopSignal;
use crate::site::{self, SiteArgs};
use crate::systemd::Notifier;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt run site.toml --state /var/lib/sitewatt")]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// Where plugin state is kept [default: ~/.local/state/sitewatt/<site id>]
    #[arg(long, value_name = "DIR", env = "SITEWATT_STATE")]
    state: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let state = args.state.map_or_else(|| default_state_folder(&args.site), Ok)?;
    let stop = StopSignal::listen()?;
    let gateway = site::start_gateway(&args.site, &state)?;
    tracing::info!("running {}, with state in {}", args.site.site.display(), state.display());
    let systemd = Notifier::from_environment().inspect(|systemd| systemd.say("READY=1"));
    while gateway.is_running() && !stop.wait_for(Duration::from_secs(1)) {
        if let Some(systemd) = systemd.as_ref().filter(|_| gateway.is_responsive()) {
            systemd.say("WATCHDOG=1");
        }
    }
    tracing::info!("stopping: devices are left on the safe side, at their fallbacks, or released");
    gateway.stop()
}

/// A site file that is too broken to give its id is known by its last good configuration.
pub fn default_state_folder(args: &SiteArgs) -> Result<PathBuf, BadInput> {
    // The start that follows reports any problem, before the folder is made.
    let id = site::source(args)
        .map(|source| source.site(&sitewatt_drivers::BUILT_IN, &Problems::default()).spec.id);
    let Some(all) = user_folder("XDG_STATE_HOME", ".local/state") else {
        return id
            .and(Err(BadInput("there is no home folder to keep state in: give --state".into())));
    };
    match id {
        Ok(id) if !id.is_empty() => Ok(all.join(id)),
        unknown => last_used_for(&args.site, &all).map_or_else(|| Ok(all.join(unknown?)), Ok),
    }
}

fn last_used_for(site_file: &Path, state_folders: &Path) -> Option<PathBuf> {
    let folders = std::fs::read_dir(state_folders).ok()?.flatten().map(|entry| entry.path());
    let kept = folders.filter_map(|it| Some((LastGood::within(&it).kept_at(site_file)?, it)));
    kept.max().map(|(_, folder)| folder)
}
