//! The files of the audit log, with a line of JSON for each entry.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use sitewatt_remote::{AuditEntry, AuditKind};

use super::RemoteFolder;

/// A full file takes the place of the one before it.
const MAX_BYTES: u64 = 4 << 20;

pub struct AuditLog {
    older: PathBuf,
    newer: PathBuf,
}

impl AuditLog {
    pub fn new(folder: &RemoteFolder, kind: AuditKind) -> Self {
        let name = match kind {
            AuditKind::Pushes => "pushes",
            AuditKind::Commands => "commands",
        };
        let path = |ending| folder.path().join(format!("{name}.{ending}"));
        Self { older: path("old.jsonl"), newer: path("jsonl") }
    }

    pub fn add(&self, entry: &AuditEntry) -> io::Result<()> {
        let Self { older, newer } = self;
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
            [&self.older, &self.newer].map(|path| fs::read(path).unwrap_or_default()).concat();
        bytes
            .split(|byte| *byte == b'\n')
            .filter_map(|line| serde_json::from_slice(line).ok())
            .collect()
    }
}
