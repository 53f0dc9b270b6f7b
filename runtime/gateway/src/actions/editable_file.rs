//! Replaces the site file whole or not at all, and never over someone else's edit.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};

/// More than any site file that the gateway accepts.
const MOST_BYTES: u64 = 2 << 20;

pub struct EditableFile {
    /// With no symbolic link in it, since a link must stay one.
    path: PathBuf,
    /// Byte for byte.
    pub text: String,
}

impl EditableFile {
    /// Says why the file cannot be edited, if it cannot.
    pub fn open(path: &Path) -> Result<Self, String> {
        Self::try_open(path).map_err(|why| format!("{} cannot be edited: {why}", path.display()))
    }

    fn try_open(path: &Path) -> io::Result<Self> {
        let path = path.canonicalize()?;
        let refuse = |why| Err(io::Error::other(why));
        // The superuser could write it all the same.
        if path.metadata()?.permissions().readonly() || access(&path, Access::WRITE_OK).is_err() {
            return refuse("it is read-only to the gateway");
        } else if access(folder_of(&path), Access::WRITE_OK).is_err() {
            return refuse("its folder is read-only to the gateway");
        }
        match String::from_utf8(read(&path)?) {
            Ok(text) if !text.contains('\0') => Ok(Self { path, text }),
            _ => refuse("it is not saved as UTF-8"),
        }
    }

    pub fn replace(&self, text: &str) -> Result<(), String> {
        self.try_replace(text).map_err(|why| format!("{} is not saved: {why}", self.path.display()))
    }

    fn try_replace(&self, text: &str) -> io::Result<()> {
        let (folder, before) = (folder_of(&self.path), self.path.metadata()?);
        let mut new = tempfile::Builder::new().prefix(".sitewatt-").tempfile_in(folder)?;
        new.write_all(text.as_bytes())?;
        // Only the superuser can give a file away. The group must stay, as the mode speaks of it.
        fchown(&new, Some(before.uid()), Some(before.gid()))
            .or_else(|_| fchown(&new, None, Some(before.gid())))?;
        new.as_file().set_permissions(before.permissions())?;
        new.as_file().sync_all()?;
        if read(&self.path)? != self.text.as_bytes() {
            return Err(io::Error::other("someone has edited it meanwhile; try again"));
        }
        new.persist(&self.path)?;
        // It is in force now, even on a file system that cannot sync a folder.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MOST_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}
