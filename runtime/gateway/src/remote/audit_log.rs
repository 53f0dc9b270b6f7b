//! Who changed what, and when: a line of JSON each.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use sitewatt_remote::State;

use super::RemoteFolder;

const FORMAT: u32 = 1;
/// A full file takes the place of the one before it.
const MAX_BYTES: u64 = 4 << 20;

#[derive(Debug, Serialize, Deserialize)]
pub struct AuditEntry {
    pub format: u32,
    pub unix_s: f64,
    pub party: String,
    /// A push's version, or a command's id.
    pub subject: String,
    pub state: State,
    pub detail: String,
}

impl AuditEntry {
    pub fn new(unix_s: f64, party: &str, subject: String, state: State, detail: String) -> Self {
        Self { format: FORMAT, unix_s, party: party.to_owned(), subject, state, detail }
    }
}

pub struct AuditLog([PathBuf; 2]);

impl AuditLog {
    pub fn pushes(folder: &RemoteFolder) -> Self {
        Self::named(folder, "pushes")
    }

    /// A log of their own, so that frequent commands cannot crowd the pushes out.
    pub fn commands(folder: &RemoteFolder) -> Self {
        Self::named(folder, "commands")
    }

    fn named(folder: &RemoteFolder, name: &str) -> Self {
        Self(["old.jsonl", "jsonl"].map(|ending| folder.path().join(format!("{name}.{ending}"))))
    }

    pub fn add(&self, entry: &AuditEntry) -> io::Result<()> {
        let [older, newer] = &self.0;
        if newer.metadata().is_ok_and(|file| file.len() > MAX_BYTES) {
            fs::rename(newer, older)?;
        }
        newer.parent().map_or(Ok(()), fs::create_dir_all)?;
        // The line feed comes first, which ends a line that a power cut has torn.
        let line = format!("\n{}", serde_json::to_string(entry)?);
        File::options().create(true).append(true).open(newer)?.write_all(line.as_bytes())
    }

    pub fn entries(&self) -> Vec<AuditEntry> {
        let bytes =
            self.0.iter().filter_map(|path| fs::read(path).ok()).collect::<Vec<_>>().concat();
        bytes
            .split(|byte| *byte == b'\n')
            .filter_map(|line| serde_json::from_slice(line).ok())
            .collect()
    }
}
