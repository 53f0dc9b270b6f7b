//! `sitewatt serve`: a site's modelled devices in real time, behind Modbus and MQTT topics.

mod playback;
mod sockets;
mod topics;

use std::io::Write;

pub use playback::{Playback, PlaybackArgs, TICK};
use sitewatt_simulator::Filler;
pub use sockets::{Ports, Sockets};
pub use topics::Topics;

use super::simulate::{model, tell};
use crate::exit::BadInput;
use crate::signal::StopSignal;
use crate::site::{self, SiteArgs};

/// Serve models of a site's SunSpec and MQTT devices where it expects them, to try `run` against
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
    let (source, site) = site::read(&args.site)?;
    let input = args.playback.open(&site)?;
    let plant = model(&source, &site, &input, Filler::Ordinary)?;
    tell(&input.notes, &[]);
    tell(plant.environment.assumptions().as_slice(), &plant.warnings);

    let stop = StopSignal::listen()?;
    let sockets = Sockets::open(&site, &plant, Ports::OfSiteFile)?;
    let topics = Topics::open(&site)?;
    let units = sockets.units().iter().map(ToString::to_string);
    let lines = units.chain(topics.iter().flat_map(|topics| topics.listing.clone()));
    let listing: String = lines.map(|line| line + "\n").collect();
    if listing.is_empty() {
        return Err(BadInput("the site has no SunSpec or MQTT device to serve".into()).into());
    }
    let mut playback = Playback::new(plant, sockets, topics, &input, &args.playback)?;
    std::io::stdout().write_all(listing.as_bytes())?;
    while playback.catch_up()? && !stop.wait_for(TICK) {}
    Ok(())
}
