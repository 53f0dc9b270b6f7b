//! `sitewatt state`: a back-up of what plugins have learned, as one JSON file.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sitewatt_store::{Contents, Stamp, Store};

use crate::exit::BadInput;

const FORMAT: u64 = 1;
const MAX_BYTES: u64 = 256 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the plugins' states of a stopped gateway
    #[command(after_help = "Example:\n  sitewatt state export --state DIR > states.json")]
    Export {
        /// The gateway's state folder
        #[arg(long, value_name = "DIR", env = "SITEWATT_STATE")]
        state: PathBuf,
    },
    /// Fill a state folder that holds no states yet from an export
    #[command(after_help = "Example:\n  sitewatt state import states.json --state DIR")]
    Import {
        /// What `state export` printed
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
    base64: String,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Export { state } => export(&state),
            Self::Import { file, state } => import(&file, &state),
        }
    }
}

fn export(folder: &Path) -> anyhow::Result<()> {
    let empty = || BadInput(format!("no state has been saved in {}", folder.display()));
    if !Store::exists(folder) {
        return Err(empty().into());
    }
    let mut store = Store::claim(folder)?;
    let contents = store.read().or_else(|error| store.read_from_copy().ok_or(error))?;
    if let Some(aside) = store.set_aside() {
        tracing::warn!("the store was damaged, and is kept as {}", aside.display());
    }
    let Stamp { monotonic_s, unix_s } = contents.stamp.ok_or_else(empty)?;
    let entry = |((plugin, program), bytes)| Entry {
        plugin,
        program,
        base64: BASE64_STANDARD.encode(bytes),
    };
    let states = contents.states.into_iter().map(entry).collect();
    let backup = Backup { format: FORMAT, monotonic_s, unix_s, states };
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&backup)?)?)
}

fn import(file: &Path, folder: &Path) -> anyhow::Result<()> {
    let unusable = |why| BadInput(format!("cannot use {}: {why:#}", file.display()));
    let contents = read_backup(file).map_err(unusable)?;
    let (mut store, count) = (Store::claim(folder)?, contents.states.len());
    if !store.read()?.states.is_empty() {
        let why = format!("{} holds states already; name another folder", folder.display());
        return Err(BadInput(why).into());
    }
    store.save(contents).context("nothing was imported")?;
    Ok(writeln!(io::stdout(), "Imported {count} states.")?)
}

fn read_backup(file: &Path) -> anyhow::Result<Contents> {
    let json: Value = serde_json::from_reader(BufReader::new(File::open(file)?.take(MAX_BYTES)))?;
    if let Some(format) = json["format"].as_u64().filter(|format| *format != FORMAT) {
        anyhow::bail!("it has format {format}, and this sitewatt reads {FORMAT}");
    }
    let Backup { monotonic_s, unix_s, states, .. } = serde_json::from_value(json)?;
    let decode = |Entry { plugin, program, base64 }| {
        let bytes = BASE64_STANDARD.decode(base64);
        let bytes = bytes.with_context(|| format!("the state of {plugin:?} is damaged"))?;
        anyhow::Ok(((plugin, program), bytes.into()))
    };
    let states = states.into_iter().map(decode).collect::<anyhow::Result<_>>()?;
    Ok(Contents { stamp: Some(Stamp { monotonic_s, unix_s }), states, ..Contents::default() })
}
