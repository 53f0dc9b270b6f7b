//! `sitewatt serve`: a site's modelled devices in real time, behind Modbus and MQTT topics.

mod playback;
mod sockets;
mod stand_ins;
mod topics;

use std::io::Write;

pub use playback::{Playback, PlaybackArgs, TICK};
use sitewatt_simulator::Filler;
pub use sockets::Ports;
pub use stand_ins::StandIns;

use super::simulate::{model, tell};
use crate::exit::BadInput;
use crate::signal::StopSignal;
use crate::site::{self, Checked, SiteArgs};

/// Serve models of a site's Modbus and MQTT devices where it expects them, to try `run` against
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt serve site.toml --input day.csv --skip 6h &\n  \
                        sitewatt run site.toml")]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    #[command(flatten)]
    playback: PlaybackArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (source, Checked { site, drivers, .. }) = site::read(&args.site)?;
    let input = args.playback.open(&site)?;
    let plant = model(&source, &site, &input, Filler::Ordinary)?;
    tell(&input.notes, &[]);
    tell(plant.environment.assumptions().as_slice(), &plant.warnings);

    let stop = StopSignal::listen()?;
    let stand_ins = StandIns::open(&site, &drivers, &plant, Ports::OfSiteFile)?;
    let listing = stand_ins.listing();
    if listing.is_empty() {
        return Err(BadInput("the site has no Modbus or MQTT device to serve".into()).into());
    }
    let mut playback = Playback::new(plant, stand_ins, &input, &args.playback)?;
    std::io::stdout().write_all(listing.as_bytes())?;
    while playback.catch_up()? && !stop.wait_for(TICK) {}
    Ok(())
}
