//! A record of what has been synced in a folder, which is all that a power cut need leave of it.
//!
//! A sync of a file keeps its contents, and a sync of a folder keeps its list of names. Each is
//! kept under the identity of its inode, so that a rename counts only once its folder is synced.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::UNIX_EPOCH;

/// An inode's number is used again once it is free, so its birth counts too.
fn identity(file: &Metadata) -> String {
    let born = file.created().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
    let sort = if file.is_dir() { "folder" } else { "file" };
    format!("{sort}-{}-{}", file.ino(), born.unwrap_or_default().as_nanos())
}

/// Notes that `path` is synced as it is now.
pub fn note(path: &Path, record: &Path) -> std::io::Result<()> {
    let file = fs::metadata(path)?;
    let contents = if file.is_dir() { listing(path)?.into_bytes() } else { fs::read(path)? };
    let partial = record.join(format!("partial-{:?}", std::thread::current().id()));
    fs::write(&partial, contents)?;
    fs::rename(partial, record.join(identity(&file)))
}

fn listing(folder: &Path) -> std::io::Result<String> {
    let line = |entry: fs::DirEntry| {
        Some(format!("{} {}\n", identity(&entry.metadata().ok()?), entry.file_name().display()))
    };
    Ok(fs::read_dir(folder)?.flatten().filter_map(line).collect())
}

/// Makes the entry `name` of `folder` what the record says, and notes that all of it is on disk.
pub fn fall_back(folder: &Path, name: &str, record: &Path) -> std::io::Result<()> {
    let _ = fs::remove_dir_all(folder.join(name));
    let own = fs::read_to_string(record.join(identity(&fs::metadata(folder)?)));
    let own = own.unwrap_or_default();
    let mut entries = own.lines().filter_map(|line| line.split_once(' '));
    if let Some((kept_as, _)) = entries.find(|(_, listed)| *listed == name) {
        restore(kept_as, &folder.join(name), record)?;
    }
    note(folder, record)
}

/// What was never synced comes back empty.
fn restore(kept_as: &str, path: &Path, record: &Path) -> std::io::Result<()> {
    let contents = fs::read(record.join(kept_as)).unwrap_or_default();
    if kept_as.starts_with("folder") {
        fs::create_dir(path)?;
        let listing = String::from_utf8_lossy(&contents);
        for (kept_as, name) in listing.lines().filter_map(|line| line.split_once(' ')) {
            restore(kept_as, &path.join(name), record)?;
        }
    } else {
        fs::write(path, contents)?;
    }
    note(path, record)
}
