//! `sitewatt state`: what plugins have learned, of a running gateway or in a state folder.

mod readable;

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde_json::json;
use sitewatt_control::did_you_mean;
use sitewatt_gateway::backup::{Backup, find_aside};
use sitewatt_store::{Contents, Error, StateKey, Store};

use super::ask::{GatewayArgs, plugin_route};
use super::table::{self, printable};
use crate::exit::BadInput;

const MAX_BYTES: u64 = 256 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the plugins' states, and those that were set aside
    List {
        #[command(flatten)]
        place: Place,
        /// Print the list as JSON
        #[arg(long)]
        json: bool,
    },
    /// Print one plugin's state as JSON
    #[command(after_help = "Example:\n  sitewatt state show forecast")]
    Show {
        /// The plugin's name in the site file
        plugin: String,
        /// Show the state that was set aside under this number
        #[arg(long, value_name = "NUMBER")]
        aside: Option<u32>,
        /// Print its bytes as they are, as for a test of a migration
        #[arg(long)]
        raw: bool,
        #[command(flatten)]
        place: Place,
    },
    /// Give a plugin a state that was set aside, and set its present one aside
    #[command(after_help = "Example:\n  sitewatt state restore shaver --site site.toml")]
    Restore {
        /// The plugin's name in the site file
        plugin: String,
        /// The state's number in `state list` [default: the latest]
        number: Option<u32>,
        #[command(flatten)]
        place: Place,
    },
    /// Print all states as one back-up
    #[command(after_help = "Example:\n  sitewatt state export > states.json")]
    Export {
        #[command(flatten)]
        place: Place,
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

#[derive(clap::Args)]
pub struct Place {
    /// The state folder of a gateway that is stopped [default: ask the running gateway]
    #[arg(long, value_name = "DIR", env = "SITEWATT_STATE")]
    state: Option<PathBuf>,
    #[command(flatten)]
    gateway: GatewayArgs,
}

enum Opened {
    Stopped(Box<Store>, Contents),
    Running(GatewayArgs),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let mut out = io::stdout();
        match self {
            Self::List { place, json } => list(&place.read()?, json),
            Self::Show { plugin, aside, raw, place } => {
                let contents = place.read()?;
                match (find(&contents, &plugin, aside).map_err(BadInput)?, raw) {
                    (bytes, true) => Ok(out.write_all(bytes).and_then(|()| out.flush())?),
                    (bytes, false) => Ok(writeln!(out, "{:#}", readable::as_json(bytes))?),
                }
            }
            Self::Restore { plugin, number, place } => {
                Ok(writeln!(out, "{}", restore(place.open()?, &plugin, number)?)?)
            }
            Self::Export { place } => {
                Ok(writeln!(out, "{}", serde_json::to_string_pretty(&Backup::of(&place.read()?))?)?)
            }
            Self::Import { file, state } => import(&file, &state),
        }
    }
}

impl Place {
    fn open(self) -> anyhow::Result<Opened> {
        let Some(folder) = &self.state else { return Ok(Opened::Running(self.gateway)) };
        let empty = || BadInput(format!("no state has been saved in {}", folder.display()));
        if !Store::exists(folder) {
            return Err(empty().into());
        }
        let mut store = match Store::claim(folder) {
            Err(Error::InUse(_)) if self.gateway.is_named() => {
                return Ok(Opened::Running(self.gateway));
            }
            Err(Error::InUse(_)) => {
                anyhow::bail!(
                    "a gateway is running on {}; to ask it, give --url or --site",
                    folder.display()
                )
            }
            claimed => claimed?,
        };
        let contents = store.read().or_else(|error| store.read_from_copy().ok_or(error))?;
        if let Some(aside) = store.set_aside() {
            tracing::warn!("the store was damaged, and is kept as {}", aside.display());
        }
        contents.stamp.ok_or_else(empty)?;
        Ok(Opened::Stopped(Box::new(store), contents))
    }

    fn read(self) -> anyhow::Result<Contents> {
        match self.open()? {
            Opened::Stopped(_, contents) => Ok(contents),
            Opened::Running(gateway) => {
                let answer = gateway.get(sitewatt_web::STATES_ROUTE)?;
                Backup::read(serde_json::from_slice(&answer).context("the answer is no back-up")?)
            }
        }
    }
}

#[derive(serde::Serialize)]
struct Listed<'a> {
    plugin: &'a str,
    program: &'a str,
    /// The number of one that was set aside.
    aside: Option<u32>,
    /// Of the state's form, if an SDK has written it.
    version: Option<u64>,
    bytes: usize,
}

fn list(contents: &Contents, as_json: bool) -> anyhow::Result<()> {
    let saved = contents.states.iter().map(|(owner, bytes)| (owner, None, bytes));
    let aside = contents.aside.iter().map(|((owner, number), bytes)| (owner, Some(*number), bytes));
    let all = saved.chain(aside).map(|((plugin, program), aside, state)| {
        let version = readable::as_json(state)["version"].as_u64();
        Listed { plugin, program, aside, version, bytes: state.len() }
    });
    let mut all: Vec<_> = all.collect();
    all.sort_by_key(|it| (it.plugin, it.aside));
    if as_json {
        return Ok(writeln!(io::stdout(), "{:#}", json!(all))?);
    }
    let row = |Listed { plugin, program, aside, version, bytes }| {
        let version = version.map(|it| format!("version {it}")).unwrap_or_default();
        let aside = aside.map(|it| format!("set aside as number {it}")).unwrap_or_default();
        vec![printable(plugin), printable(program), version, format!("{bytes} bytes"), aside]
    };
    Ok(table::write(&mut io::stdout(), 0, &all.into_iter().map(row).collect::<Vec<_>>())?)
}

/// `name` may end in `/<program>`, for a plugin that has been several.
fn find<'a>(contents: &'a Contents, name: &str, aside: Option<u32>) -> Result<&'a [u8], String> {
    if aside.is_some() {
        return find_aside(contents, name, aside).map(|(_, bytes)| &**bytes);
    }
    let whole = |(plugin, program): &StateKey| format!("{plugin}/{program}");
    let fits = contents.states.iter().filter(|(owner, _)| owner.0 == name || whole(owner) == name);
    match fits.collect::<Vec<_>>()[..] {
        [(_, bytes)] => Ok(bytes),
        [] => {
            let advice = did_you_mean(name, contents.states.keys().map(|(plugin, _)| plugin));
            Err(format!("there is no state of {name:?}; {advice}"))
        }
        ref several => {
            let names: Vec<_> = several.iter().map(|(owner, _)| whole(owner)).collect();
            Err(format!("`{name}` has been several programs: say {}", names.join(" or ")))
        }
    }
}

/// Says what has been done. Only a running gateway has the code to try a state on.
fn restore(opened: Opened, plugin: &str, number: Option<u32>) -> anyhow::Result<String> {
    match opened {
        Opened::Running(gateway) => {
            let answer =
                gateway.post(&plugin_route(&[plugin, "restore"])?, &json!({ "number": number }))?;
            Ok(format!("`{plugin}` goes on from its state number {}.", answer["number"]))
        }
        Opened::Stopped(mut store, mut contents) => {
            let ((owner, number), bytes) =
                find_aside(&contents, plugin, number).map_err(BadInput)?;
            let (owner, number, bytes) = (owner.clone(), *number, bytes.clone());
            if let Some(present) = contents.states.insert(owner.clone(), bytes) {
                contents.put_aside(owner, present);
            }
            store.save(contents).context("nothing was restored")?;
            Ok(format!(
                "State number {number} is in place for the next start. If `{plugin}` cannot read it \
                 then, it starts afresh."
            ))
        }
    }
}

fn import(file: &Path, folder: &Path) -> anyhow::Result<()> {
    let unusable = |why| BadInput(format!("cannot use {}: {why:#}", file.display()));
    let contents = read_backup(file).map_err(unusable)?;
    let (mut store, count) = (Store::claim(folder)?, contents.states.len());
    let aside = match contents.aside.len() {
        0 => String::new(),
        count => format!(", and {count} set aside"),
    };
    if !store.read()?.states.is_empty() {
        let why = format!("{} holds states already; name another folder", folder.display());
        return Err(BadInput(why).into());
    }
    store.save(contents).context("nothing was imported")?;
    let noun = if count == 1 { "state" } else { "states" };
    Ok(writeln!(io::stdout(), "Imported {count} {noun}{aside}.")?)
}

fn read_backup(file: &Path) -> anyhow::Result<Contents> {
    Backup::read(serde_json::from_reader(BufReader::new(File::open(file)?.take(MAX_BYTES)))?)
}
