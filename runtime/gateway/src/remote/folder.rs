//! The files that pushes leave in the state folder.
//!
//! The ledger is one file outside sled, replaced whole, so a push is either in it or not. A second
//! copy is written after the first, in case the disk loses one.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde_json::Value;
use sitewatt_remote::Ledger;
use sitewatt_store::replace_file;

const FORMAT: u64 = 1;
const COPIES: [&str; 2] = ["ledger.json", "ledger.copy.json"];

/// `remote` in the state folder.
#[derive(Clone)]
pub struct RemoteFolder(PathBuf);

impl RemoteFolder {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ledger_outlasts_one_lost_copy_and_is_never_guessed_at() {
        let state = tempfile::tempdir().unwrap();
        let folder = RemoteFolder::within(state.path());
        let mut ledger = folder.load().unwrap();
        ledger.accounts.entry("utility".into()).or_default().highest_version = 9;
        folder.save(&ledger).unwrap();
        fs::write(folder.path().join("ledger.json"), "{\"form").unwrap();
        assert_eq!(folder.load(), Ok(ledger));
        fs::write(folder.path().join("ledger.json"), "{\"format\": 2}").unwrap();
        assert!(folder.load().unwrap_err().contains("newer"));
        ["ledger.json", "ledger.copy.json"]
            .iter()
            .for_each(|name| fs::write(folder.path().join(name), "").unwrap());
        assert!(folder.load().unwrap_err().contains("damaged"));
    }
}
