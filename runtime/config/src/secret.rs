use std::fmt;

use crate::{Folder, Section};

/// Text that must stay out of logs, so it has no `Display` and a blank `Debug`.
#[derive(Clone, PartialEq)]
pub struct Secret(String);

impl Secret {
    /// Reads the file that `key` names.
    pub fn from_file(section: &mut Section<'_>, key: &str, folder: &Folder) -> Option<Self> {
        let path = folder.file(section.text(key)?);
        let text = crate::text::read(&path)
            .map_err(|why| section.error(key, format!("cannot read {}: {why}", path.display())));
        Some(Self(text.ok()?.trim_end_matches(['\r', '\n']).to_owned()))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}
