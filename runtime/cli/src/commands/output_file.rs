//! A file of results. An earlier one stays until the new one is whole.
//!
//! Until then the new one has no name, so nothing is left behind however the run ends.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use crate::exit::BadInput;

pub struct OutputFile {
    writer: BufWriter<File>,
    /// The name that it will take. A pipe or a device is written as it is.
    pending: Option<PathBuf>,
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// Whether two files, which need not exist yet, would be one.
pub fn same_place(first: &Path, second: &Path) -> bool {
    let place = |path: &Path| Some(folder(path).canonicalize().ok()?.join(path.file_name()?));
    place(first).is_some_and(|first| !first.starts_with("/dev") && Some(first) == place(second))
}

/// Gives a nameless file a name, by a copy where the file system cannot link it.
fn name(file: &mut File, path: &Path) -> io::Result<()> {
    let open = format!("/proc/self/fd/{}", file.as_raw_fd());
    rustix::fs::linkat(CWD, open, CWD, path, AtFlags::SYMLINK_FOLLOW).or_else(|_| {
        let mut copy = File::create_new(path)?;
        let copied = file.rewind().and_then(|()| io::copy(file, &mut copy));
        copied.map(drop).inspect_err(|_| drop(fs::remove_file(path)))
    })
}

impl OutputFile {
    /// Refuses to write over any of `sources`.
    pub fn create<'a>(
        flag: &str,
        path: &Path,
        sources: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<Self, BadInput> {
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        if identity(path).is_some() && sources.into_iter().any(|s| identity(s) == identity(path)) {
            return Err(BadInput(format!("{flag} {} would overwrite an input", path.display())));
        }
        Self::open(path)
            .map_err(|error| BadInput(format!("cannot write {}: {}", path.display(), error.kind())))
    }

    fn open(path: &Path) -> io::Result<Self> {
        let (file, pending) = if fs::symlink_metadata(path).is_ok_and(|file| !file.is_file()) {
            (File::create(path)?, None)
        } else {
            let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
            let linkable = rustix::fs::open(folder(path), flags, Mode::from(0o666)).map(File::from);
            (linkable.or_else(|_| tempfile::tempfile_in(folder(path)))?, Some(path.to_owned()))
        };
        Ok(Self { writer: BufWriter::with_capacity(1 << 16, file), pending })
    }

    pub fn commit(mut self) -> io::Result<()> {
        self.writer.flush()?;
        let Some(path) = &self.pending else { return Ok(()) };
        let file = self.writer.get_mut();
        let named = tempfile::Builder::new().make_in(folder(path), |spare| name(file, spare))?;
        Ok(named.persist(path)?)
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
