//! Machine code on disk, so that a plugin is compiled once.
//!
//! Machine code is trusted, so the folder is used only if it is this user's and nobody else can
//! write to it. A file is named after the component and the engine, and ends with the SHA-256 of
//! what comes before, since a power cut can leave it damaged.
//!
//! A file is read and not mapped. Mapped code would kill the process if its file were cut short or
//! overwritten, and would make the cycle wait for a disk that hangs.

#![allow(unsafe_code, reason = "loading machine code is unsafe by nature")]

use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::Error;

const EXTENSION: &str = "v1-code";
const DIGEST_BYTES: usize = 32;
/// Far more than the largest component compiles to.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// When the folder holds more than this, its oldest files are removed.
const MAX_FOLDER_BYTES: u64 = 256 << 20;

pub(crate) struct Cache {
    folder: Option<PathBuf>,
    engine: Engine,
    engine_hash: u64,
}

impl Cache {
    pub fn new(folder: Option<PathBuf>, engine: &Engine) -> Self {
        let usable = |folder: &PathBuf| {
            let warn =
                |why: &_| tracing::warn!("not caching plugins in {}: {why}", folder.display());
            make_private(folder).inspect_err(warn).is_ok()
        };
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self { folder: folder.filter(usable), engine: engine.clone(), engine_hash: hasher.finish() }
    }

    pub fn get_or_compile(
        &self,
        hash: &str,
        compile: impl FnOnce() -> Result<Vec<u8>, Error>,
    ) -> Result<Component, Error> {
        let name = format!("{hash}-{:016x}.{EXTENSION}", self.engine_hash);
        if let Some(component) = self.folder.as_ref().and_then(|it| self.read(&it.join(&name))) {
            return Ok(component);
        }
        let code = compile()?;
        if let Some(folder) = &self.folder
            && let Err(why) = store(folder, &name, &code)
        {
            tracing::warn!("cannot cache a plugin in {}: {why}", folder.display());
        }
        // SAFETY: our own compiler has just produced these bytes.
        unsafe { Component::deserialize(&self.engine, &code) }
            .map_err(|error| Error::Compile(format!("{error:#}")))
    }

    fn read(&self, path: &Path) -> Option<Component> {
        fs::metadata(path).ok().filter(|it| it.is_file() && it.len() <= MAX_FILE_BYTES)?;
        let bytes = fs::read(path).ok()?;
        let (code, digest) = bytes.split_last_chunk::<DIGEST_BYTES>()?;
        // SAFETY: only this user can have written the file, and its digest shows it whole.
        (digest[..] == Sha256::digest(code)[..])
            .then(|| unsafe { Component::deserialize(&self.engine, code) })?
            .ok()
    }
}

fn make_private(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let metadata = fs::metadata(folder)?;
    match metadata.uid() == rustix::process::geteuid().as_raw() && metadata.mode() & 0o022 == 0 {
        true => Ok(()),
        false => Err(io::Error::other("other users can write to it")),
    }
}

fn store(folder: &Path, name: &str, code: &[u8]) -> io::Result<()> {
    prune(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(code)?;
    file.write_all(&Sha256::digest(code))?;
    file.persist(folder.join(name))?;
    Ok(())
}

fn prune(folder: &Path) -> io::Result<()> {
    let mut files: Vec<_> = (fs::read_dir(folder)?.flatten())
        .filter(|entry| entry.path().extension().is_some_and(|found| found == EXTENSION))
        .filter_map(|entry| entry.metadata().ok().map(|m| (m.mtime(), m.len(), entry.path())))
        .collect();
    files.sort();
    let mut total = 0;
    for (_, bytes, path) in files.into_iter().rev() {
        total += bytes;
        if total > MAX_FOLDER_BYTES {
            // Another gateway may have been quicker.
            let _ = fs::remove_file(path);
        }
    }
    Ok(())
}
