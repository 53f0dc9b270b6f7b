//! Asks the program `sitewatt` what only it can know: a real site's bindings, and fuel.
//!
//! It builds the plugin's component for that, and touches neither a device nor `NAME.wasm`. The
//! question and the answer are CBOR, on its standard input and output.

use std::io::Write;
use std::process::{Command, Stdio};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::guest::wit;
use crate::{decode, encode};

#[derive(Serialize)]
pub(super) enum Question<'a> {
    Setup { site: &'a str, plugin: &'a str, set: &'a [&'a str] },
    Fuel(&'a [Call]),
}

/// One call that the plugin has got.
#[derive(Serialize)]
pub(super) enum Call {
    Start(wit::Setup),
    Restore(Vec<u8>),
    Step(wit::Time, Vec<Option<wit::Sample>>, Vec<wit::Pending>, Vec<wit::News>),
    Command(wit::Time, String, String),
}

/// The most that any one call has taken in the sandbox. A unit of fuel is about one instruction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Fuel {
    pub start: u64,
    pub step: u64,
    pub job: u64,
    /// Or a restore or a command.
    pub save: u64,
    pub memory_bytes: u64,
}

impl Fuel {
    /// What a step gets, unless the site file gives the plugin other `limits`.
    pub const STEP_LIMIT: u64 = 5_000_000;
}

pub(super) fn ask<T: DeserializeOwned>(question: &Question<'_>) -> Result<T, String> {
    let program = std::env::var_os("SITEWATT").unwrap_or_else(|| "sitewatt".into());
    let failed = |why| {
        format!(
            "cannot run {}: {why}; put it on the PATH, or name it in SITEWATT",
            program.display()
        )
    };
    let mut command = Command::new(&program);
    command.args(["plugin", "answer-bench"]).args(std::env::var_os("CARGO_MANIFEST_DIR"));
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().map_err(failed)?;
    // If it ends before it has read this, it says why.
    let _ = child.stdin.take().map(|mut input| input.write_all(&encode(question)));
    let output = child.wait_with_output().map_err(failed)?;
    match output.status.success() {
        true => decode(&output.stdout),
        false => Err(String::from_utf8_lossy(&output.stderr).trim().to_owned()),
    }
}
