//! A sled database, with what sled lacks: commits that survive a power cut, notice of damage, and
//! files that stay within a cap.
//!
//! A database `name` lives in `name/sled-<generation>`. To shrink it, or to leave damage behind,
//! it is copied into the next generation. The old one is then removed by one rename, so after a
//! crash the lowest generation is the complete one.
//!
//! sled opens a log that was cut short as if nothing more had been written. So commits are counted
//! twice: under the key `#`, and afterwards in the file `commits`, which can lag but never lead.

mod files;
#[cfg(test)]
pub(crate) mod tests;

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

pub(crate) use self::files::copy_tree;
use self::files::{bytes_in, remove};

const COUNT_KEY: &[u8] = b"#";
const COUNT_FILE: &str = "commits";
const CACHE_BYTES: u64 = 256 << 10;
/// sled buffers one segment in memory, and a file takes several however little it holds.
const SEGMENT_BYTES: usize = 128 << 10;
/// sled's background thread also reclaims space, so it must run; rarely, since commits flush.
const TIDY_EVERY_MS: u64 = 30_000;
/// sled evicts from its cache only after 64 reads of one page, and a page holds 8 entries or more.
/// So a walk would leave all that it passes in memory, unless it read each entry this often.
const READS_TO_EVICT: usize = 8;
const COPIED_AT_ONCE_BYTES: usize = 32 << 10;

/// Files are compacted at this share of their cap, which leaves the rest for the copy.
const COMPACT_AT: f64 = 0.6;
/// Contents may have this share of a cap, since sled's files are three to five times their size.
const CONTENTS: f64 = 0.1;
/// A cap below this counts as this for the files, which have a least size of their own.
const LEAST_CAP_BYTES: u64 = 8 << 20;

pub(crate) type Entry = (sled::IVec, sled::IVec);

pub(crate) struct Database {
    db: sled::Db,
    home: PathBuf,
    generation: u64,
    commits: u64,
}

/// How many bytes of keys and values fit under a cap on the files.
pub(crate) fn capacity(cap_bytes: u64) -> u64 {
    (cap_bytes as f64 * CONTENTS) as u64
}

/// sled can panic on a damaged file, or on a failing disk.
pub(crate) fn catch_sled_panic<T>(work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(io::Error::other("sled failed")))
}

impl Database {
    /// Reads every entry, so that damage shows now. A damaged database is moved to `set_aside`,
    /// and what can be read of it is carried over.
    pub fn open(home: &Path, set_aside: &mut Option<PathBuf>) -> io::Result<Self> {
        let generation = files::current_generation(home)?;
        let path = files::generation(home, generation);
        let counted = fs::read_to_string(path.join(COUNT_FILE)).ok();
        let counted = counted.and_then(|text| text.trim().parse().ok()).unwrap_or(0);
        let old = match Self::open_generation(home, generation) {
            Err(error) if is_fault_of_the_disk_or_lock(&error) => return Err(error),
            Ok(old) if old.commits >= counted && old.is_readable() => return Ok(old),
            damaged => damaged.ok(),
        };
        // On a failing disk a sound database can look damaged.
        files::try_writing(home, 4 * SEGMENT_BYTES)?;
        let mut new = Self::open_generation(home, generation + 1)?;
        if let Some(old) = old {
            new.fill(readable(old.db.iter()).chain(readable(old.db.iter().rev())).map(Ok))?;
        }
        *set_aside = Some(files::move_aside(&path, home)?);
        Ok(new)
    }

    fn open_generation(home: &Path, generation: u64) -> io::Result<Self> {
        catch_sled_panic(|| {
            let path = files::generation(home, generation);
            files::remove_unfinished_snapshots(&path)?;
            let db = (sled::Config::new().path(&path))
                .cache_capacity(CACHE_BYTES)
                .segment_size(SEGMENT_BYTES)
                .flush_every_ms(Some(TIDY_EVERY_MS))
                .open()?;
            // sled has just written its settings or a new snapshot, and syncs neither's name.
            files::sync_all_in(&path)?;
            File::open(home)?.sync_all()?;
            let count = db.get(COUNT_KEY)?.and_then(|bytes| bytes.as_ref().try_into().ok());
            let commits = count.map_or(0, u64::from_be_bytes);
            Ok(Self { db, home: home.to_owned(), generation, commits })
        })
    }

    fn is_readable(&self) -> bool {
        catch_sled_panic(|| Ok(self.scan(b"").all(|entry| entry.is_ok()))).unwrap_or(false)
    }

    fn path(&self) -> PathBuf {
        files::generation(&self.home, self.generation)
    }

    pub fn get(&self, key: &[u8]) -> io::Result<Option<sled::IVec>> {
        Ok(self.db.get(key)?)
    }

    pub fn scan(
        &self,
        prefix: &[u8],
    ) -> impl DoubleEndedIterator<Item = io::Result<Entry>> + use<> {
        self.walk(self.db.scan_prefix(prefix))
    }

    pub fn range(&self, from: &[u8], to: &[u8]) -> impl Iterator<Item = io::Result<Entry>> + use<> {
        self.walk(self.db.range(from..to))
    }

    fn walk(
        &self,
        entries: sled::Iter,
    ) -> impl DoubleEndedIterator<Item = io::Result<Entry>> + use<> {
        let db = self.db.clone();
        entries.map(move |entry| {
            let (key, value) = entry?;
            (0..READS_TO_EVICT).try_for_each(|_| db.get(&key).map(drop))?;
            Ok((key, value))
        })
    }

    /// This and [`Self::remove`] give the old value, and are safe from the next commit on.
    pub fn insert(&self, key: &[u8], value: &[u8]) -> io::Result<Option<sled::IVec>> {
        Ok(self.db.insert(key, value)?)
    }

    pub fn remove(&self, key: &[u8]) -> io::Result<Option<sled::IVec>> {
        Ok(self.db.remove(key)?)
    }

    /// Writes a batch whole or not at all. Returns once all so far would survive a power cut.
    pub fn commit(&mut self, mut batch: sled::Batch) -> io::Result<()> {
        self.commits += 1;
        batch.insert(COUNT_KEY, &self.commits.to_be_bytes());
        self.db.apply_batch(batch)?;
        self.db.flush()?;
        // sled's own flush leaves the data in the drive's cache, and large values in the kernel's.
        let path = self.path();
        files::sync_all_in(&path.join("blobs"))?;
        File::open(path.join("db"))?.sync_all()?;
        let mut options = File::options();
        let mut count =
            options.write(true).create(true).truncate(false).open(path.join(COUNT_FILE))?;
        count.write_all(format!("{:020}\n", self.commits).as_bytes())
    }

    /// Compacts the files if they near the cap. The contents must be within its [`capacity`].
    pub fn hold_within(&mut self, cap_bytes: u64) -> io::Result<()> {
        if bytes_in(&self.home) as f64 <= COMPACT_AT * cap_bytes.max(LEAST_CAP_BYTES) as f64 {
            return Ok(());
        }
        let mut new = Self::open_generation(&self.home, self.generation + 1)?;
        new.fill(self.scan(b""))?;
        let old = std::mem::replace(self, new).path();
        remove(&old)
    }

    fn fill(&mut self, entries: impl Iterator<Item = io::Result<Entry>>) -> io::Result<()> {
        let mut unflushed = 0;
        for entry in entries {
            let (key, value) = entry?;
            unflushed += value.len();
            self.db.insert(key, value)?;
            // Only then does sled reuse the space of the pages that it has rewritten.
            if unflushed > COPIED_AT_ONCE_BYTES {
                unflushed = self.db.flush().map(|_| 0)?;
            }
        }
        self.commit(sled::Batch::default())?;
        files::sync_all_in(&self.path())
    }

    pub fn delete(self) -> io::Result<()> {
        drop(self.db);
        remove(&self.home)
    }
}

/// The entries up to the first that cannot be read.
fn readable(mut entries: impl Iterator<Item = sled::Result<Entry>>) -> impl Iterator<Item = Entry> {
    std::iter::from_fn(move || catch_sled_panic(|| Ok(entries.next().transpose()?)).ok()?)
}

fn is_fault_of_the_disk_or_lock(error: &io::Error) -> bool {
    use ErrorKind::*;
    let kinds = [StorageFull, QuotaExceeded, FileTooLarge, ReadOnlyFilesystem, PermissionDenied];
    // sled lets go of its lock a moment after it is dropped.
    kinds.contains(&error.kind()) || error.to_string().contains("could not acquire lock")
}
