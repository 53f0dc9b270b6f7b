//! Where the files that a site file names are found.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Files that stand in for others, by the [names](Folder::name_of) of those.
pub type Copies = BTreeMap<PathBuf, PathBuf>;

/// The folder of a site file.
#[derive(Debug, Clone, Default)]
pub struct Folder {
    path: PathBuf,
    /// Only for the last good configuration.
    copies: Option<Arc<Copies>>,
}

/// What is read from a copy is compared by its contents, so it does not count that it is one.
impl PartialEq for Folder {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Folder {
    pub(crate) fn of(site_file: &Path, copies: Option<Copies>) -> Self {
        let path = site_file.parent().unwrap_or(Path::new("")).to_owned();
        Self { path, copies: copies.map(Arc::new) }
    }

    /// The file to read for a name in the site file.
    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        let path = self.path.join(name);
        let copy = self.copies.as_ref().and_then(|copies| copies.get(self.name_of(&path)));
        copy.cloned().unwrap_or(path)
    }

    /// A name for one of these files that does not depend on the working folder.
    pub fn name_of<'a>(&self, file: &'a Path) -> &'a Path {
        file.strip_prefix(&self.path).unwrap_or(file)
    }

    pub fn has_copies(&self) -> bool {
        self.copies.is_some()
    }

    /// The same folder as it is on disk now.
    #[must_use]
    pub fn without_copies(&self) -> Self {
        Self { path: self.path.clone(), copies: None }
    }
}
