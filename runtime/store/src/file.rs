//! Small files beside the databases.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// How far below the state folder a file's folder may be.
const DEEPEST_FOLDER: usize = 2;

/// Whole or not at all, also if the power fails. It makes the file's folder.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace(path, bytes, 0o666)
}

/// The same for a file that only its owner may read.
pub fn replace_private_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace(path, bytes, 0o600)
}

fn replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let (folder, partial) = (parent(path), path.with_extension("partial"));
    make_folder(folder)?;
    if !path.exists() {
        // Another writer, such as a log's, may have made the folders and not synced their names.
        let above = std::iter::successors(Some(parent(folder)), |folder| Some(parent(folder)));
        for above in above.take(DEEPEST_FOLDER).filter_map(|above| File::open(above).ok()) {
            let _ = above.sync_all();
        }
    }
    // What a crash has left there may have another mode.
    let _ = fs::remove_file(&partial);
    let mut file = File::options().write(true).create_new(true).mode(mode).open(&partial)?;
    file.write_all(bytes).and_then(|()| file.sync_all())?;
    fs::rename(partial, path)?;
    File::open(folder)?.sync_all()
}

/// Makes a folder and those above it, so that a power cut leaves them there.
pub(crate) fn make_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() || path == parent(path) {
        return Ok(());
    }
    make_folder(parent(path))?;
    fs::create_dir_all(path)?;
    // The folder above may be one that this user can write to, but not open.
    File::open(parent(path)).map_or(Ok(()), |above| above.sync_all())
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
