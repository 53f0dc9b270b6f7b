//! The last configuration that was accepted, kept for a start at which the site file is broken.
//!
//! `last-good` in the state folder has `site.json`, with the site file's text, and a copy of each
//! plugin, map, DBC file and public key under its SHA-256. No password, token or private key that
//! has a file of its own is copied. `site.json` is written last, so a power cut leaves the old
//! configuration or the new one.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use sitewatt_config::Source;
use sitewatt_control::sha256;
use sitewatt_sandbox::MAX_COMPONENT_BYTES;
use sitewatt_store::replace_private_file;

use crate::command::Alarm;
use crate::disk::DiskWorker;
use crate::site::SiteFile;
use crate::supervisor::Supervisor;
use crate::watch::public_files;

const FORMAT: u64 = 1;
const INDEX: &str = "site.json";

#[derive(Clone)]
pub struct LastGood(PathBuf);

#[derive(PartialEq, Serialize, Deserialize)]
struct Index {
    format: u64,
    /// Where the site file is. No other is stood in for.
    site_file: String,
    text: String,
    /// The SHA-256 of each file that it names.
    files: BTreeMap<String, String>,
}

/// A configuration in memory, on its way to the disk.
pub struct Captured {
    index: Index,
    /// By SHA-256.
    contents: BTreeMap<String, Vec<u8>>,
}

impl Captured {
    /// Reads the files again, so the caller must see afterwards that none has changed.
    pub fn of(source: &Source) -> io::Result<Self> {
        let (mut files, mut contents) = (BTreeMap::new(), BTreeMap::new());
        for path in public_files(source) {
            let bytes = read(&path)?;
            let name = source.folder().name_of(&path).display().to_string();
            files.insert(name, sha256(&bytes));
            contents.insert(sha256(&bytes), bytes);
        }
        let (site_file, text) = (whole_path(source.path()), source.text().to_owned());
        Ok(Self { index: Index { format: FORMAT, site_file, text, files }, contents })
    }
}

impl LastGood {
    pub fn within(state_folder: &Path) -> Self {
        Self(state_folder.join("last-good"))
    }

    /// When it was written, if it can stand in for this site file.
    pub fn kept_at(&self, site_file: &Path) -> Option<SystemTime> {
        self.index_of(site_file)?;
        self.0.join(INDEX).metadata().ok()?.modified().ok()
    }

    /// Whether this very configuration is the one that is kept.
    pub(crate) fn is_of(&self, source: &Source) -> bool {
        Captured::of(source).is_ok_and(|now| self.index() == Some(now.index))
    }

    pub(crate) fn text(&self, site_file: &Path) -> Option<String> {
        Some(self.index_of(site_file)?.text)
    }

    /// A copy that is damaged is passed over, and the file itself is read in its place.
    pub(crate) fn load(&self, file: &SiteFile) -> Option<Source> {
        let Index { text, files, .. } = self.index_of(&file.path)?;
        let whole = files.into_iter().filter(|(_, hash)| self.has(hash));
        let copies = whole.map(|(name, hash)| (name.into(), self.0.join(hash))).collect();
        Source::load_copy(&file.path, text, copies, &file.overrides).ok()
    }

    pub(crate) fn keep_later(
        &self,
        captured: io::Result<Captured>,
        files: &DiskWorker<()>,
        supervisor: &Supervisor,
    ) {
        let (folder, supervisor) = (self.clone(), supervisor.clone());
        files.post_until_done(move |()| {
            let (failure, is_over) = match &captured {
                Ok(captured) => {
                    let failure = folder.keep(captured).err().map(|why| why.to_string());
                    (failure.clone(), failure.is_none())
                }
                Err(why) => (Some(why.to_string()), true),
            };
            let message = failure.map(|why| {
                format!(
                    "this configuration is not kept as the last good one, in {}: {why}",
                    folder.0.display()
                )
            });
            supervisor.set_alarm(Alarm::LastGoodNotKept, message);
            is_over
        });
    }

    /// Writes only what differs.
    fn keep(&self, Captured { index, contents }: &Captured) -> io::Result<()> {
        for (hash, bytes) in contents.iter().filter(|(hash, _)| !self.has(hash)) {
            replace_private_file(&self.0.join(hash), bytes)?;
        }
        if self.index().as_ref() != Some(index) {
            replace_private_file(&self.0.join(INDEX), &serde_json::to_vec_pretty(index)?)?;
        }
        for file in fs::read_dir(&self.0)?.flatten() {
            let name = file.file_name().to_string_lossy().into_owned();
            if name != INDEX && !contents.contains_key(&name) {
                let _ = fs::remove_file(file.path());
            }
        }
        Ok(())
    }

    fn has(&self, hash: &str) -> bool {
        read(&self.0.join(hash)).is_ok_and(|bytes| sha256(&bytes) == hash)
    }

    fn index(&self) -> Option<Index> {
        let index: Index = serde_json::from_slice(&read(&self.0.join(INDEX)).ok()?).ok()?;
        (index.format == FORMAT).then_some(index)
    }

    fn index_of(&self, site_file: &Path) -> Option<Index> {
        self.index().filter(|index| index.site_file == whole_path(site_file))
    }
}

/// No file of a site is larger than a plugin may be. A pipe would wait for ever.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other(format!("{} is not a plain file", path.display())));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_COMPONENT_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Links are not followed, since the site file or its folder may be one that is pointed elsewhere.
fn whole_path(path: &Path) -> String {
    std::path::absolute(path).as_deref().unwrap_or(path).display().to_string()
}
