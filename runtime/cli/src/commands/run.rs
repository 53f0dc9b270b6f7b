//! `sitewatt run`: the gateway.

use std::path::PathBuf;
use std::time::Duration;

use sitewatt_config::Problems;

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
    tracing::info!("stopping: devices go to their fallbacks, or are released");
    gateway.stop()
}

pub fn default_state_folder(args: &SiteArgs) -> Result<PathBuf, BadInput> {
    // The start that follows reports any problem, before the folder is made.
    let id = site::source(args)?.site(&sitewatt_drivers::BUILT_IN, &Problems::default()).spec.id;
    let folder = user_folder("XDG_STATE_HOME", ".local/state").map(|folder| folder.join(id));
    folder.ok_or_else(|| BadInput("there is no home folder to keep state in: give --state".into()))
}
