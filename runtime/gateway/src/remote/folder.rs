//! The files that pushes leave in the state folder.
//!
//! The ledger is one file outside sled, replaced whole, so a push is either in it or not. A second
//! copy is written after the first, in case the disk loses one.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde_json::Value;
use sitewatt_remote::{Ledger, OwnerRequest};
use sitewatt_store::replace_file;

const FORMAT: u64 = 1;
const COPIES: [&str; 2] = ["ledger.json", "ledger.copy.json"];
const DROP_REQUEST: &str = "drop.";
const TRUST_CLOCK_REQUEST: &str = "trust-clock";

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

    pub(super) fn component(&self, sha256: &str) -> PathBuf {
        self.components().join(sha256).with_extension("wasm")
    }

    pub(super) fn keep_components(&self, hashes: &BTreeSet<String>) {
        let needed: Vec<_> = hashes.iter().map(|sha256| self.component(sha256)).collect();
        for file in files_in(&self.components()).filter(|file| !needed.contains(file)) {
            let _ = fs::remove_file(file);
        }
    }

    /// The owner's request is an empty file, which the gateway removes once it has carried it out.
    pub fn request_file(&self, request: &OwnerRequest) -> PathBuf {
        self.requests().join(match request {
            OwnerRequest::Drop(party) => format!("{DROP_REQUEST}{party}"),
            OwnerRequest::TrustClock => TRUST_CLOCK_REQUEST.to_owned(),
        })
    }

    pub fn leave_request(&self, request: &OwnerRequest) -> io::Result<()> {
        fs::create_dir_all(self.requests())?;
        fs::write(self.request_file(request), "")
    }

    /// Trusting the clock comes first, since a clock that was wrongly ahead would end overlays.
    pub(super) fn take_requests(&self, mut carry_out: impl FnMut(OwnerRequest)) {
        let mut files: Vec<_> = files_in(&self.requests()).collect();
        files.sort_by_key(|file| !file.ends_with(TRUST_CLOCK_REQUEST));
        for file in files {
            let name = file.file_name().unwrap_or_default().to_string_lossy();
            if let Some(party) = name.strip_prefix(DROP_REQUEST) {
                carry_out(OwnerRequest::Drop(party.to_owned()));
            } else if name == TRUST_CLOCK_REQUEST {
                carry_out(OwnerRequest::TrustClock);
            }
            let _ = fs::remove_file(file);
        }
    }

    fn requests(&self) -> PathBuf {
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

fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|file| file.path())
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
