//! Builds a plugin that is written in Rust.

use std::env;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub const MANIFEST: &str = "Cargo.toml";

/// The package's name, and its component.
pub fn component(folder: &Path) -> anyhow::Result<(String, Vec<u8>)> {
    let name = super::project::name_in(&folder.join(MANIFEST), "package")?;
    let target = std::path::absolute(
        env::var_os("CARGO_TARGET_DIR").map_or(folder.join("target"), PathBuf::from),
    )?;
    if !target.join(sitewatt_toolchain::TARGET).exists() {
        writeln!(io::stderr(), "Building {name}; the first time takes a minute or two.")?;
    }
    let component = sitewatt_toolchain::build(folder, &target, &[&name])?.concat();
    Ok((name, component))
}
