//! `plugin answer-bench`: what the SDK's bench asks of this program while a plugin's tests run.

use std::io::{self, Read, Write};
use std::path::Path;

use serde::Deserialize;
use sitewatt_control::is_identifier;
use sitewatt_sandbox::{BenchCall, Limits, setup_for_bench};

use super::rust;
use crate::exit::BadInput;
use crate::plugins;
use crate::site::{self, Devices, SiteArgs};

const MAX_QUESTION_BYTES: u64 = 256 << 20;

/// As in `sdk/src/bench/gateway.rs`.
#[derive(Deserialize)]
enum Question {
    Setup { site: String, plugin: String, set: Vec<String> },
    Fuel(Vec<BenchCall>),
}

pub fn answer(folder: &Path) -> anyhow::Result<()> {
    let question =
        ciborium::from_reader(io::stdin().lock().take(MAX_QUESTION_BYTES)).map_err(|why| {
            BadInput(format!(
                "the bench's question cannot be read ({why}); try `sitewatt plugin update`"
            ))
        })?;
    let (component, mut loader) = (rust::component(folder)?.1, plugins::loader()?);
    let mut out = io::stdout().lock();
    match question {
        Question::Fuel(calls) => {
            // With room to spare, so that what is over a limit still gets a figure.
            let limits = Limits { memory_bytes: 1 << 30, ..Limits::default() };
            let program = loader.sandbox.load(component, limits);
            let used = program.map_err(|why| anyhow::anyhow!("the plugin {why}"))?.measure(calls);
            ciborium::into_writer(
                &used.map_err(|why| anyhow::anyhow!("the plugin {why}"))?,
                &mut out,
            )?;
        }
        Question::Setup { site, plugin, mut set } => {
            let unknown = || BadInput(format!("{site} runs no plugin {plugin:?}"));
            let mut args = SiteArgs { site: site.clone().into(), set: set.clone() };
            let key = ["plugins".to_owned(), plugin.clone()];
            site::source(&args)?
                .value(&key)
                .filter(|_| is_identifier(&plugin))
                .ok_or_else(unknown)?;
            let mut file = tempfile::Builder::new().suffix(".wasm").tempfile()?;
            file.write_all(&component)?;
            set.push(format!("plugins.{plugin}.use={}", file.path().display()));
            args.set = set;
            let built = site::build_or_refuse(&site::source(&args)?, Devices::Real, &mut loader)?;
            let setup = built.engine.setup_of(&plugin).ok_or_else(unknown)?;
            ciborium::into_writer(&setup_for_bench(setup), &mut out)?;
        }
    }
    Ok(out.flush()?)
}
