//! The state folder's format and lock.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} is in use by another gateway", .0.display())]
    InUse(PathBuf),
    #[error(
        "{} was written by a newer sitewatt (format {found}; this one reads {FORMAT}) and is left \
         untouched", folder.display()
    )]
    Newer { folder: PathBuf, found: u32 },
    #[error("cannot use {}: {source}", folder.display())]
    Disk { folder: PathBuf, source: io::Error },
}

impl Error {
    pub(crate) fn disk(folder: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Disk { folder: folder.to_owned(), source }
    }
}

fn format(folder: &Path) -> Option<u32> {
    fs::read_to_string(folder.join("FORMAT")).ok()?.trim().parse().ok()
}

/// The folder is ours for as long as the file is open. This works on a read-only disk too.
pub(crate) fn lock(folder: &Path) -> Result<File, Error> {
    if let Some(found) = format(folder).filter(|&found| found > FORMAT) {
        return Err(Error::Newer { folder: folder.to_owned(), found });
    }
    let lock = crate::file::make_folder(folder).and_then(|()| File::open(folder));
    let lock = lock.map_err(Error::disk(folder))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(Error::InUse(folder.to_owned())),
        Err(TryLockError::Error(source)) => Err(Error::disk(folder)(source)),
    }
}

pub(crate) fn mark_format(folder: &Path) -> io::Result<()> {
    if format(folder) == Some(FORMAT) {
        return Ok(());
    }
    crate::replace_file(&folder.join("FORMAT"), format!("{FORMAT}\n").as_bytes())
}
