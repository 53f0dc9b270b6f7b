//! Runs `simulate` in a folder of its own, and reads the summary and the trace back.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Output;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::sitewatt;

pub type Row = HashMap<String, String>;

pub fn table(path: &Path) -> Vec<Row> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

pub fn number(row: &Row, column: &str) -> Option<f64> {
    Some(&row[column]).filter(|cell| !cell.is_empty()).map(|cell| cell.parse().unwrap())
}

#[track_caller]
pub fn assert_near(value: Option<f64>, expected: f64, tolerance: f64) {
    let near = value.is_some_and(|value| (value - expected).abs() <= tolerance);
    assert!(near, "{value:?} is not within {tolerance} of {expected}");
}

/// A folder with a site file, and room for input and a trace.
pub struct Desk(TempDir);

impl Desk {
    /// The examples have ordinary delays, but exact figures are for quick devices. So a run has
    /// those delays only with `--set simulation.delays=ordinary`.
    pub fn with_site(site: &str) -> Self {
        let desk = Self(TempDir::new().unwrap());
        desk.write("site.toml", &site.replace("delays = \"ordinary\"", "delays = \"none\""));
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) -> PathBuf {
        fs::write(self.path(name), text).unwrap();
        self.path(name)
    }

    pub fn attempt(&self, input: &Path, more: &[&str]) -> Output {
        let mut command = sitewatt();
        command.current_dir(self.0.path()).args(["simulate", "site.toml", "--json"]);
        command.args(["--out", "trace.csv", "--input"]).arg(input).args(more).output().unwrap()
    }

    pub fn simulate(&self, input: &Path, more: &[&str]) -> (Value, Vec<Row>) {
        let output = self.attempt(input, more);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
        for plugin in summary["plugins"].as_array().unwrap() {
            assert!(plugin["failures"] == 0 && plugin["steps"] != 0, "{plugin}");
        }
        (summary, table(&self.path("trace.csv")))
    }
}
