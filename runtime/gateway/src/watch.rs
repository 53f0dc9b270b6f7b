//! Tells whether the site file, or a file that it names, has changed.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sitewatt_config::{Device, Origin, Problems, Source};
use sitewatt_drivers::BUILT_IN;

use crate::site::SiteFile;
use crate::supervisor::catch_panic;

/// The files that are read when this site is built, apart from the site file itself.
fn named_files(source: &Source) -> Vec<PathBuf> {
    [files_with(source, |device| BUILT_IN.files(device)), source.secret_files()].concat()
}

/// Those of them that hold no secret.
pub fn public_files(source: &Source) -> Vec<PathBuf> {
    files_with(source, |device| BUILT_IN.public_files(device))
}

/// Maps, public keys and plugins, and the files that `of_device` gives.
fn files_with(source: &Source, of_device: fn(&Device) -> Vec<PathBuf>) -> Vec<PathBuf> {
    let site = source.site(&BUILT_IN, &Problems::default());
    let mut files: Vec<_> = source.map_files().cloned().collect();
    files.extend(sitewatt_remote::key_files(&site));
    files.extend(site.devices.iter().flat_map(of_device));
    files.extend(site.plugins.iter().filter_map(|plugin| match &plugin.origin {
        Origin::File { path, .. } => Some(path.clone()),
        Origin::BuiltIn(_) => None,
    }));
    files
}

/// What tells one version of a file from the next.
#[derive(Clone, Copy, PartialEq)]
struct Version {
    inode: u64,
    bytes: u64,
    changed_s: i64,
    changed_ns: i64,
}

/// `None` for a file that is not there.
fn version(path: &Path) -> Option<Version> {
    let file = std::fs::metadata(path).ok()?;
    Some(Version {
        inode: file.ino(),
        bytes: file.len(),
        changed_s: file.ctime(),
        changed_ns: file.ctime_nsec(),
    })
}

/// The site file and then the files that it names, as they were just before they were read.
pub struct Watch {
    files: Vec<(PathBuf, Option<Version>)>,
    /// Of the site file, if it is TOML.
    pub text: Option<String>,
}

impl Watch {
    /// Includes the files that a refused edit names, since their arrival may mend it.
    pub fn new(file: &SiteFile) -> Self {
        let mut files = vec![(file.path.clone(), version(&file.path))];
        // The build that follows meets the same error or panic, and reports it.
        let read = |source: Source| (named_files(&source), Some(source.text().to_owned()));
        let read = catch_panic(|| file.load().map(read));
        let (named, text) = read.ok().and_then(Result::ok).unwrap_or_default();
        files.extend(named.into_iter().map(|path| (path.clone(), version(&path))));
        Self { files, text }
    }

    pub fn is_stale(&self) -> bool {
        self.files.iter().any(|(path, seen)| version(path) != *seen)
    }

    /// A line for each named file that differs from what it was `before`.
    pub fn changed_files(&self, before: &Self) -> Vec<String> {
        let changed = self.files.iter().skip(1).filter(|(path, now)| {
            before.files.iter().any(|(other, then)| other == path && then != now)
        });
        changed.map(|(path, _)| format!("{} changed", path.display())).collect()
    }
}
