//! What must outlast a power cut: overlays, counters and signals.
//!
//! It is one file outside sled, replaced whole, so a push is either in it or not. A second copy is
//! written after the first, in case the disk loses one.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sitewatt_store::replace_file;

use crate::Report;

const FORMAT: u64 = 1;
const COPIES: [&str; 2] = ["ledger.json", "ledger.copy.json"];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// The latest time at which it was saved.
    pub clock_s: f64,
    /// A party stays here after the owner has removed it, for the sake of its counter.
    pub accounts: BTreeMap<String, Account>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub highest_version: u64,
    pub active: Option<Kept>,
    pub on_probation: bool,
    /// What a roll-back returns to.
    pub proven: Option<Kept>,
    pub report: Option<Report>,
    pub signals: BTreeMap<String, Held>,
    /// The ids that have been used, until each expires.
    pub commands: BTreeMap<String, f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    /// As it came, so that it can be checked again.
    pub message: String,
    pub version: u64,
    pub lapses_at: Option<f64>,
    /// See [`Overlay::beneath`](crate::Overlay::beneath).
    pub beneath: Vec<Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub issued: f64,
    pub expires: f64,
    /// None once it has ended. The rest stays, so that an older command cannot follow.
    pub value: Option<f64>,
}

/// `remote` in the state folder.
#[derive(Clone)]
pub struct Folder(PathBuf);

impl Folder {
    pub fn within(state: &Path) -> Self {
        Self(std::path::absolute(state).unwrap_or(state.to_owned()).join("remote"))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn components(&self) -> PathBuf {
        self.0.join("plugins")
    }

    /// Where the owner leaves requests for the gateway, each as a file.
    pub fn requests(&self) -> PathBuf {
        self.0.join("requests")
    }

    /// An error means that the counters are not known, so nothing may be accepted or saved.
    pub fn load(&self) -> Result<Ledger, String> {
        let mut damaged = None;
        for path in COPIES.map(|name| self.0.join(name)) {
            let value = match fs::read(&path) {
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                    ) =>
                {
                    continue;
                }
                bytes => bytes
                    .ok()
                    .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok())
                    .unwrap_or_default(),
            };
            match (value["format"].as_u64(), serde_json::from_value(value)) {
                (Some(FORMAT), Ok(ledger)) => return Ok(ledger),
                (Some(format), _) if format > FORMAT => {
                    return Err(format!("{} is from a newer sitewatt", path.display()));
                }
                _ => {
                    damaged = Some(format!(
                        "the ledger is damaged; move {} aside to start anew",
                        self.0.display()
                    ))
                }
            }
        }
        damaged.map_or(Ok(Ledger::default()), Err)
    }

    pub fn save(&self, ledger: &Ledger) -> io::Result<()> {
        let mut value = serde_json::to_value(ledger)?;
        value["format"] = FORMAT.into();
        let bytes = serde_json::to_vec(&value)?;
        replace_file(&self.0.join(COPIES[0]), &bytes)?;
        // The first is in force now. A stale second one would be worse than none.
        let second = self.0.join(COPIES[1]);
        replace_file(&second, &bytes).or_else(|_| fs::remove_file(second)).or(Ok(()))
    }
}
