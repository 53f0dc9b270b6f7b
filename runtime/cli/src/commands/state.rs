//! `sitewatt state`: a back-up of what plugins have learned, as one JSON file.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use sitewatt_store::{Contents, Stamp, Store};

use crate::exit::BadInput;

const FORMAT: u64 = 1;
const MAX_BYTES: u64 = 256 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the plugins' states of a stopped gateway
    Export {
        /// The gateway's state folder
        #[arg(long, value_name = "DIR", env = "SITEWATT_STATE")]
        state: PathBuf,
    },
    /// Fill a state folder that holds no states yet from an export
    Import {
        file: PathBuf,
        /// The gateway's state folder
        #[arg(long, value_name = "DIR", env = "SITEWATT_STATE")]
        state: PathBuf,
    },
}

#[derive(Serialize, Deserialize)]
struct Backup {
    format: u64,
    monotonic_s: f64,
    unix_s: f64,
    states: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    plugin: String,
    program: String,
    bytes: Vec<u8>,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Export { state } => export(state),
            Self::Import { file, state } => import(file, state),
        }
    }
}

fn export(folder: PathBuf) -> anyhow::Result<()> {
    let empty = || BadInput(format!("no state has been saved in {}", folder.display()));
    let mut store = Store::claim(Store::exists(&folder).then_some(&folder).ok_or_else(empty)?)?;
    let contents = store.read().or_else(|error| store.read_from_copy().ok_or(error))?;
    if let Some(aside) = store.set_aside() {
        tracing::warn!("the store was damaged, and is kept as {}", aside.display());
    }
    let Stamp { monotonic_s, unix_s } = contents.stamp.ok_or_else(empty)?;
    let states = (contents.states.into_iter()).map(|((plugin, program), bytes)| Entry {
        plugin,
        program,
        bytes: bytes.to_vec(),
    });
    let backup = Backup { format: FORMAT, monotonic_s, unix_s, states: states.collect() };
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&backup)?)?)
}

fn import(file: PathBuf, folder: PathBuf) -> anyhow::Result<()> {
    let unusable = |why: String| BadInput(format!("cannot use {}: {why}", file.display()));
    let opened = std::fs::File::open(&file).map_err(|why| unusable(why.to_string()))?;
    let backup: Backup = serde_json::from_reader(io::BufReader::new(opened.take(MAX_BYTES)))
        .map_err(|why| unusable(why.to_string()))?;
    if backup.format != FORMAT {
        return Err(unusable(format!(
            "it has format {}, and this sitewatt reads {FORMAT}",
            backup.format
        ))
        .into());
    }
    let mut store = Store::claim(&folder)?;
    if !store.read()?.states.is_empty() {
        return Err(BadInput(format!(
            "{} holds states already; name another folder",
            folder.display()
        ))
        .into());
    }
    let Backup { monotonic_s, unix_s, states, .. } = backup;
    let (count, stamp) = (states.len(), Some(Stamp { monotonic_s, unix_s }));
    let states =
        states.into_iter().map(|entry| ((entry.plugin, entry.program), entry.bytes.into()));
    let contents = Contents { stamp, states: states.collect(), ..Contents::default() };
    store.save(contents).context("nothing was imported")?;
    Ok(writeln!(io::stdout(), "Imported {count} states.")?)
}
