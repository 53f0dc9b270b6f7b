//! A database's folders.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

const PREFIX: &str = "sled-";
const MOST_SET_ASIDE: usize = 3;

pub(super) fn generation(home: &Path, number: u64) -> PathBuf {
    home.join(format!("{PREFIX}{number}"))
}

/// The lowest generation. Any other is from a copy or a removal that was cut short, and is removed.
pub(super) fn current_generation(home: &Path) -> io::Result<u64> {
    crate::file::make_folder(home)?;
    let paths = children(home)?;
    let suffixes = paths.iter().filter_map(|path| path.file_name()?.to_str()?.strip_prefix(PREFIX));
    let lowest =
        suffixes.clone().filter_map(|suffix| suffix.parse::<u32>().ok()).min().unwrap_or(1);
    for suffix in suffixes.filter(|suffix| suffix.parse() != Ok(lowest)) {
        fs::remove_dir_all(home.join(format!("{PREFIX}{suffix}")))?;
    }
    Ok(lowest.into())
}

/// A kill or a full disk leaves one, and sled would take it for the newest and find it damaged.
pub(super) fn remove_unfinished_snapshots(generation: &Path) -> io::Result<()> {
    let files = children(generation).unwrap_or_default().into_iter();
    files
        .filter(|file| file.extension() == Some("generating".as_ref()))
        .try_for_each(fs::remove_file)
}

/// Moves it to `<home>-damaged-<n>`. The first few are kept for good, and the last is replaced.
pub(super) fn move_aside(generation: &Path, home: &Path) -> io::Result<PathBuf> {
    let name = home.file_name().unwrap_or_default().display();
    let numbered = |number| home.with_file_name(format!("{name}-damaged-{number}"));
    let free = (1..MOST_SET_ASIDE).map(numbered).find(|path| !path.exists());
    let aside = free.unwrap_or_else(|| numbered(MOST_SET_ASIDE));
    remove(&aside)?;
    fs::rename(generation, &aside).map(|()| aside)
}

/// Renames first, so that a crash cannot leave half a database under its own name.
pub(super) fn remove(folder: &Path) -> io::Result<()> {
    let doomed = folder.with_extension("old");
    if doomed.exists() {
        fs::remove_dir_all(&doomed)?;
    }
    if !folder.exists() {
        return Ok(());
    }
    fs::rename(folder, &doomed)?;
    File::open(doomed.parent().unwrap_or(folder))?.sync_all()?;
    fs::remove_dir_all(doomed)
}

pub(super) fn try_writing(folder: &Path, bytes: usize) -> io::Result<()> {
    let mut file = tempfile::tempfile_in(folder)?;
    file.write_all(&vec![0xA5; bytes])?;
    file.sync_all()
}

/// Syncs a folder and the files in it. sled may remove a file meanwhile.
pub(super) fn sync_all_in(folder: &Path) -> io::Result<()> {
    let files = children(folder)?.into_iter().chain([folder.to_owned()]);
    files.filter_map(|path| File::open(path).ok()).try_for_each(|file| file.sync_all())
}

pub(super) fn bytes_in(path: &Path) -> u64 {
    match children(path) {
        Ok(children) => children.iter().map(|child| bytes_in(child)).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

pub(crate) fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return io::copy(&mut File::open(from)?, &mut File::create(to)?).map(drop);
    }
    fs::create_dir_all(to)?;
    fs::read_dir(from)?.try_for_each(|child| {
        let name = child?.file_name();
        copy_tree(&from.join(&name), &to.join(&name))
    })
}

fn children(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|child| Ok(child?.path())).collect()
}
