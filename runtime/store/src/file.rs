//! Small files beside the databases.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Whole or not at all, also if the power fails. It makes the file's folder.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let (folder, partial) =
        (path.parent().unwrap_or(Path::new(".")), path.with_extension("partial"));
    fs::create_dir_all(folder)?;
    let mut file = File::create(&partial)?;
    file.write_all(bytes).and_then(|()| file.sync_all())?;
    fs::rename(partial, path)?;
    File::open(folder)?.sync_all()
}
