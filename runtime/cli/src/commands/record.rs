//! `sitewatt record`: saves what the running gateway's flight recorder holds.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use sitewatt_recorder::Recording;

use super::ask::GatewayArgs;
use super::output_file::OutputFile;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt record now.recording")]
pub struct Args {
    /// The file to write
    file: PathBuf,
    #[command(flatten)]
    gateway: GatewayArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut out = OutputFile::create("the recording", &args.file, [])?;
    let bytes = args.gateway.get(sitewatt_web::RECORDING_ROUTE)?;
    Recording::read(&*bytes).map_err(|why| anyhow::anyhow!("the gateway's answer {why}"))?;
    let file = args.file.display();
    out.write_all(&bytes)
        .and_then(|()| out.commit())
        .with_context(|| format!("cannot write {file}"))?;
    Ok(writeln!(io::stdout(), "Wrote {file}. To run it again: sitewatt replay {file}")?)
}
