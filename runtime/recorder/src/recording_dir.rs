//! The folder in which recordings of alarms are kept, within a cap and a daily allowance.

use std::fs;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::Recording;

const DAY: Duration = Duration::from_secs(86_400);
/// The share of the cap that may be written in a day. It spares flash, and keeps a storm of alarms
/// from pushing out the recording of the first.
const DAILY_SHARE: u64 = 4;

pub struct RecordingDir {
    pub folder: PathBuf,
    pub cap_bytes: u64,
}

/// When it was written, its size and its path.
type Kept = (SystemTime, u64, PathBuf);

impl RecordingDir {
    pub const EXTENSION: &str = "recording";

    /// Whole or not at all. The oldest recordings make room.
    pub fn put(&self, name: &str, recording: &Recording) -> io::Result<PathBuf> {
        let written = |file: &mut fs::File| recording.write(BufWriter::new(file));
        self.put_with(name, written)
    }

    fn put_with(
        &self,
        name: &str,
        write: impl FnOnce(&mut fs::File) -> io::Result<()>,
    ) -> io::Result<PathBuf> {
        fs::create_dir_all(&self.folder)?;
        let kept = self.newest_first()?;
        let is_recent = |kept: &&Kept| kept.0.elapsed().is_ok_and(|age| age < DAY);
        let today: u64 = kept.iter().filter(is_recent).map(|kept| kept.1).sum();
        if today >= self.cap_bytes / DAILY_SHARE {
            return Err(io::Error::other("a quarter of `recorder.disk` was used within a day"));
        }
        // One name for all, so that what a kill leaves behind is not left for long.
        let partial = self.folder.join("partial");
        let path = self.folder.join(format!("{name}.{}", Self::EXTENSION));
        let mut total =
            write_whole(&partial, write).inspect_err(|_| drop(fs::remove_file(&partial)))?;
        fs::rename(partial, &path)?;
        for (_, bytes, old) in kept.into_iter().filter(|kept| kept.2 != path) {
            total += bytes;
            if total > self.cap_bytes {
                fs::remove_file(old)?;
            }
        }
        Ok(path)
    }

    fn newest_first(&self) -> io::Result<Vec<Kept>> {
        let mut kept = Vec::new();
        for path in fs::read_dir(&self.folder)?.flatten().map(|entry| entry.path()) {
            if path.extension().is_some_and(|extension| extension == Self::EXTENSION) {
                let metadata = fs::metadata(&path)?;
                kept.push((metadata.modified()?, metadata.len(), path));
            }
        }
        kept.sort_by(|first, second| second.cmp(first));
        Ok(kept)
    }
}

fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut fs::File) -> io::Result<()>,
) -> io::Result<u64> {
    let mut file = fs::File::create(path)?;
    write(&mut file)?;
    file.sync_all()?;
    Ok(file.metadata()?.len())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_day_takes_a_quarter_of_the_cap_and_the_oldest_make_room() {
        let folder = tempfile::tempdir().unwrap();
        let directory = RecordingDir { folder: folder.path().to_owned(), cap_bytes: 1000 };
        let put = |name: &str| directory.put_with(name, |file| file.write_all(&[0; 200]));
        for days_ago in (2..10).rev() {
            let file = fs::File::open(put(&days_ago.to_string()).unwrap()).unwrap();
            file.set_modified(SystemTime::now() - DAY * days_ago).unwrap();
        }
        put("first").and_then(|_| put("second")).unwrap();
        assert!(put("third").unwrap_err().to_string().contains("within a day"));
        let kept = directory.newest_first().unwrap();
        let mut names: Vec<_> = kept.iter().map(|kept| kept.2.file_stem().unwrap()).collect();
        names.sort();
        assert_eq!(names, ["2", "3", "4", "first", "second"]);
    }
}
