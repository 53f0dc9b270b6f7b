//! Something wrong with a site file, tied to the key where it is.

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Problem {
    pub severity: Severity,
    /// The path of keys from the top of the file. It may go deeper than the file does.
    pub key: Vec<String>,
    pub message: String,
    pub help: Option<String>,
}

impl Problem {
    pub fn error<K: AsRef<str>>(key: &[K], message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            key: key.iter().map(|part| part.as_ref().to_owned()).collect(),
            message: message.into(),
            help: None,
        }
    }

    pub fn warning<K: AsRef<str>>(key: &[K], message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(key, message) }
    }

    #[must_use]
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}
