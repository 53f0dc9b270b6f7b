//! The site file's text, and the overrides laid over it.

use std::path::{Path, PathBuf};

use figment::Figment;
use figment::providers::{Format, Serialized, Toml};
use serde_json::{Map, Value};
use sitewatt_control::Problem;
use toml_edit::ImDocument;

use crate::map::{self, DeviceMap};
use crate::report::{self, Finding};
use crate::{Copies, Declare, Folder, Problems, Settings, Site, document};

const VARIABLE_PREFIX: &str = "SITEWATT_";
const MAX_KEY_DEPTH: usize = 16;
/// Placing each takes a pass over the file.
const MAX_FINDINGS: usize = 200;

/// A site file that could not be read as TOML at all.
#[derive(Debug, thiserror::Error)]
pub enum SourceError {
    #[error("cannot read {}: {reason}", path.display())]
    Unreadable { path: PathBuf, reason: String },
    #[error("{}", .0.rendered)]
    Syntax(Box<Finding>),
    #[error("{0}")]
    Override(String),
}

impl SourceError {
    /// On one line, for a log or an event.
    pub fn brief(&self) -> String {
        match self {
            Self::Syntax(finding) => finding.brief(),
            other => other.to_string(),
        }
    }
}

/// One `--set`, variable or pushed key.
#[derive(Clone)]
pub struct Override {
    pub key: Vec<String>,
    /// How to name it in a message. It leaves out the value, which may be a password.
    pub origin: String,
    pub value: Value,
}

#[derive(Clone)]
pub struct Source {
    pub(crate) path: PathBuf,
    folder: Folder,
    pub(crate) document: ImDocument<String>,
    pub(crate) overrides: Vec<Override>,
    pub(crate) maps: Vec<DeviceMap>,
    map_problems: Vec<Problem>,
    merged: Map<String, Value>,
}

impl Source {
    /// Reads the file, then the variables `SITEWATT_<TABLE>__<KEY>`, then each `key.path=value`.
    pub fn load(path: &Path, sets: &[String]) -> Result<Self, SourceError> {
        let text = crate::text::read(path)
            .map_err(|reason| SourceError::Unreadable { path: path.to_owned(), reason })?;
        Self::new(path, Folder::of(path, None), text, variables(), sets)
    }

    /// The same for what the file at `path` once held, with copies of the files that it named.
    pub fn load_copy(
        path: &Path,
        text: String,
        copies: Copies,
        sets: &[String],
    ) -> Result<Self, SourceError> {
        Self::new(path, Folder::of(path, Some(copies)), text, variables(), sets)
    }

    /// Reads text that stands for the file at `path`, with no overrides.
    pub fn from_text(path: &Path, text: &str) -> Result<Self, SourceError> {
        Self::new(path, Folder::of(path, None), text.to_owned(), [], &[])
    }

    fn new(
        path: &Path,
        folder: Folder,
        text: String,
        variables: impl IntoIterator<Item = (String, String)>,
        sets: &[String],
    ) -> Result<Self, SourceError> {
        let mut overrides: Vec<_> = variables.into_iter().filter_map(from_variable).collect();
        for set in sets {
            overrides.push(from_set(set)?);
        }
        Self::merge(path, folder, text, overrides)
    }

    /// The same file with more overrides, over which those that it has still win.
    pub fn beneath(&self, mut overrides: Vec<Override>) -> Result<Self, SourceError> {
        overrides.extend_from_slice(&self.overrides);
        Self::merge(&self.path, self.folder.clone(), self.text().to_owned(), overrides)
    }

    /// Other text for the same file, under the same overrides.
    pub fn with_text(&self, text: &str) -> Result<Self, SourceError> {
        let unreadable = |reason| SourceError::Unreadable { path: self.path.clone(), reason };
        let (text, _) = crate::text::decode(text.as_bytes()).map_err(unreadable)?;
        Self::merge(&self.path, self.folder.clone(), text, self.overrides.clone())
    }

    pub fn overrides(&self) -> &[Override] {
        &self.overrides
    }

    fn merge(
        path: &Path,
        folder: Folder,
        text: String,
        overrides: Vec<Override>,
    ) -> Result<Self, SourceError> {
        let document = document::parse(path, &text).map_err(SourceError::Syntax)?;
        let mut figment = Figment::from(Toml::string(&text));
        for Override { key, value, .. } in &overrides {
            let nest = |value, key: &String| Map::from_iter([(key.clone(), value)]).into();
            figment = figment.merge(Serialized::defaults(key.iter().rfold(value.clone(), nest)));
        }
        let mut merged = figment.extract().map_err(|error| SourceError::Unreadable {
            path: path.to_owned(),
            reason: error.to_string(),
        })?;
        let (maps, map_problems) = map::expand(&mut merged, &folder);
        Ok(Self { path: path.to_owned(), folder, document, overrides, maps, map_problems, merged })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn text(&self) -> &str {
        self.document.raw()
    }

    /// What stands at a key, overrides included.
    pub fn value(&self, key: &[String]) -> Option<&Value> {
        let (first, rest) = key.split_first()?;
        rest.iter().try_fold(self.merged.get(first)?, |value, part| value.get(part))
    }

    /// What the file itself has at a key.
    pub fn in_file(&self, key: &[String]) -> Option<Value> {
        let file = Value::from(parse_toml(self.document.raw()).ok()?);
        key.iter().try_fold(&file, |value, part| value.get(part)).cloned()
    }

    pub fn map_files(&self) -> impl Iterator<Item = &PathBuf> {
        self.maps.iter().filter_map(|map| map.file.as_ref())
    }

    /// The files that `[mqtt]` and `[http]` name, whether or not they can be read.
    pub fn secret_files(&self) -> Vec<PathBuf> {
        let tables = ["mqtt", "http"].map(|table| self.merged.get(table)?.as_object());
        let files =
            tables.into_iter().flatten().flatten().filter(|(key, _)| key.ends_with("_file"));
        files.filter_map(|(_, name)| Some(self.folder.file(name.as_str()?))).collect()
    }

    /// The site is sound only if no error was added to `problems`.
    pub fn site(&self, drivers: &dyn Declare, problems: &Problems) -> Site {
        self.map_problems.iter().for_each(|problem| problems.push(problem.clone()));
        let root = Settings::new(self.merged.clone()).open(problems);
        Site::read(root, &self.folder, drivers)
    }

    /// Places each problem in the file, and puts them in the order of their lines.
    pub fn locate(&self, problems: &[Problem]) -> Vec<Finding> {
        let (errors, warnings): (Vec<_>, Vec<_>) = problems.iter().partition(|p| p.is_error());
        let shown = errors.into_iter().chain(warnings).take(MAX_FINDINGS);
        let mut findings: Vec<_> = shown.map(|p| report::locate(self, p)).collect();
        findings.sort_by_key(|finding| finding.line);
        findings.dedup();
        findings
    }
}

/// TOML that is no whole site file.
pub fn parse_toml(text: &str) -> Result<Map<String, Value>, String> {
    document::parse(Path::new("TOML"), text).map_err(|finding| finding.brief())?;
    Figment::from(Toml::string(text)).extract().map_err(|error| error.to_string())
}

/// Whether `part` could be a site file such as `whole` that has not been written to its end.
pub fn is_cut_from(part: &str, whole: &str) -> bool {
    fn headings(text: &str) -> Vec<&str> {
        text.lines().map(str::trim).filter(|line| line.starts_with('[')).collect()
    }
    let [some, all] = [part, whole].map(headings);
    (part.len() < whole.len() && whole.starts_with(part))
        || (some.len() < all.len() && all.starts_with(&some))
}

fn variables() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
}

/// Only a name with `__` is an override, so that `SITEWATT_LOG` and its like are left alone.
fn from_variable((name, value): (String, String)) -> Option<Override> {
    let path = name.strip_prefix(VARIABLE_PREFIX)?;
    let key: Vec<_> = path.split("__").map(str::to_lowercase).collect();
    let origin = format!("the variable {name}");
    (2..=MAX_KEY_DEPTH).contains(&key.len()).then(|| Override { key, origin, value: loose(&value) })
}

fn from_set(set: &str) -> Result<Override, SourceError> {
    let (path, value) = set.split_once('=').unwrap_or((set, ""));
    let key = toml_edit::Key::parse(path.trim()).ok().filter(|key| key.len() <= MAX_KEY_DEPTH);
    let key = key.filter(|_| set.contains('=')).ok_or_else(|| {
        SourceError::Override(format!(
            "--set {path}: expected key.path=value, as in site.cycle=50ms"
        ))
    })?;
    Ok(Override {
        key: key.iter().map(|part| part.get().to_owned()).collect(),
        origin: format!("--set {}", path.trim()),
        value: loose(value),
    })
}

/// A TOML value, or else the text as it stands.
fn loose(text: &str) -> Value {
    let parsed = text.trim().parse::<toml_edit::Value>().ok().filter(|value| !value.is_datetime());
    let value = parsed.and_then(|value| {
        serde::Deserialize::deserialize(serde::de::IntoDeserializer::into_deserializer(value)).ok()
    });
    value.unwrap_or_else(|| text.into())
}
