//! A `[plugins.<name>]` table.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use sitewatt_control::{PluginSpec, Request};

use crate::site::DAY;
use crate::{Folder, Section};

pub const MAX_FUEL: u64 = 1_000_000_000;
pub const MAX_JOB_FUEL: u64 = 1_000_000_000_000;
pub const MAX_PLUGIN_MEMORY_BYTES: u64 = 1 << 30;

#[derive(Debug, Clone, PartialEq)]
pub struct Plugin {
    pub spec: PluginSpec,
    pub origin: Origin,
    pub limits: Limits,
    /// It may take over though it cannot read the saved state, which is then set aside.
    pub may_start_afresh: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    BuiltIn(String),
    /// `sha256` is in lower-case hexadecimal.
    File {
        path: PathBuf,
        sha256: Option<String>,
    },
}

/// What is `None` is left at the sandbox's default.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Limits {
    pub fuel: Option<u64>,
    pub job_fuel: Option<u64>,
    pub memory_bytes: Option<u64>,
}

impl Plugin {
    /// `None` also for a plugin that is not enabled, whose keys are still checked.
    pub(crate) fn read(
        name: String,
        mut section: Section<'_>,
        cycle: Duration,
        folder: &Folder,
    ) -> Option<Self> {
        let origin = read_origin(&mut section, folder);
        let enabled = section.get("enabled").unwrap_or(true);
        let period = section.duration("period", Duration::ZERO..=DAY);
        if period.is_some_and(|period| period < cycle) {
            let problem = section.problem("period", "`period` is shorter than `site.cycle`");
            section.report(problem.help("a plugin steps once a cycle at most: shorten the cycle"));
        }
        let spec = PluginSpec {
            name,
            priority: section.integer("priority", 0..=100).map(|priority| priority as i32),
            period,
            shadow: section.get("shadow").unwrap_or(false),
            bind: read_bind(section.table_or_empty("bind")),
            fallback: read_fallback(&mut section),
            config: section.get("config").unwrap_or_default(),
        };
        let limits = read_limits(section.table_or_empty("limits"));
        let may_start_afresh = section.get("may_start_afresh").unwrap_or(false);
        section.finish();
        origin.filter(|_| enabled).map(|origin| Self { spec, origin, limits, may_start_afresh })
    }
}

fn read_origin(section: &mut Section<'_>, folder: &Folder) -> Option<Origin> {
    let name = section.need("use", "\"frequency-response\"").text("use");
    let sha256 = section.convert("sha256", |value| {
        let hash = value.as_str().unwrap_or_default().trim().to_lowercase();
        let is_hash = hash.len() == 64 && hash.chars().all(|c| c.is_ascii_hexdigit());
        is_hash.then_some(hash).ok_or_else(|| "expected 64 hexadecimal digits".to_owned())
    });
    let name = name?;
    if name.to_lowercase().ends_with(".wasm") {
        return Some(Origin::File { path: folder.file(name), sha256 });
    }
    if sha256.is_some() {
        section.error("sha256", "`sha256` goes with a .wasm file, not with a built-in plugin");
    }
    Some(Origin::BuiltIn(name.trim().to_lowercase()))
}

fn read_bind(mut bind: Section<'_>) -> BTreeMap<String, Vec<String>> {
    let channels = |value| match value {
        Value::String(name) => Ok(vec![name]),
        list => serde_json::from_value(list)
            .map_err(|_| "expected \"device.quantity\", or a list of those".to_owned()),
    };
    let ports = bind.keys().into_iter();
    ports.filter_map(|port| bind.convert(&port, channels).map(|names| (port, names))).collect()
}

fn read_fallback(plugin: &mut Section<'_>) -> BTreeMap<String, Request> {
    let read = |(port, mut section): (String, Section<'_>)| {
        let [target, offset, min, max] =
            ["target", "offset", "min", "max"].map(|key| section.number(key, -1e12..=1e12));
        section.finish();
        (port, Request { target, offset, min, max })
    };
    plugin.tables("fallback").into_iter().map(read).collect()
}

fn read_limits(mut section: Section<'_>) -> Limits {
    let mut fuel = |key, most: u64| section.integer(key, 1000..=most as i64).map(i64::unsigned_abs);
    let limits = Limits {
        fuel: fuel("fuel", MAX_FUEL),
        job_fuel: fuel("job_fuel", MAX_JOB_FUEL),
        memory_bytes: section.size("memory", 64 << 10..=MAX_PLUGIN_MEMORY_BYTES),
    };
    section.finish();
    limits
}
