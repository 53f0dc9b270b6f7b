//! The components of `tests/plugins/`, built once, and a site to run them in.

use std::path::Path;
use std::sync::OnceLock;

use sitewatt_control::Snapshot;
use tempfile::TempDir;

use crate::harness;

const NAMES: [&str; 5] = ["unruly", "successor", "nosy", "frozen", "vocal"];

/// A cycle is missed after half a second, which a busy test machine still keeps and a hung or
/// compiling cycle would not. The device is never reached: it is there to be steered.
pub const SITE: &str = r#"
version = 1

[site]
id = "test"
nominal_frequency_hz = 50
nominal_voltage_v = 230
cycle = "250ms"

[devices.pv]
kind = "pv"
driver = "sunspec"
url = "tcp://127.0.0.1:1"
rated_power_w = 10000
"#;

/// A new folder that holds each as `<name>.wasm`.
pub fn folder() -> TempDir {
    static BUILT: OnceLock<Vec<Vec<u8>>> = OnceLock::new();
    let target_dir = Path::new(env!("PLUGIN_TARGET_DIR"));
    let built = BUILT
        .get_or_init(|| sitewatt_toolchain::build(&harness::root(), target_dir, &NAMES).unwrap());
    let folder = tempfile::tempdir().unwrap();
    for (name, component) in NAMES.iter().zip(built) {
        std::fs::write(folder.path().join(format!("{name}.wasm")), component).unwrap();
    }
    folder
}

/// A table for the site file. `more` holds further lines.
pub fn unruly(name: &str, config: &str, more: &str) -> String {
    format!("[plugins.{name}]\nuse = \"unruly.wasm\"\nconfig = {{ {config} }}\n{more}\n")
}

/// How often a plugin of [`SITE`] has stepped at least, if nothing has interrupted it.
pub fn least_steps(site: &Snapshot) -> u64 {
    const CYCLE_S: f64 = 0.25;
    (site.uptime_s / CYCLE_S) as u64
}

/// All the steps of an unruly plugin, as its saved state counts them.
pub fn counted(site: &Snapshot, plugin: &str) -> u64 {
    site.channel(&format!("{plugin}.steps")).unwrap().value.unwrap() as u64
}

/// Those of them that earlier instances had counted.
pub fn inherited(site: &Snapshot, plugin: &str) -> u64 {
    counted(site, plugin) - site.plugin(plugin).unwrap().steps
}
