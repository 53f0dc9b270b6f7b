//! A plugin's own folder: making it, and building it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::Context;
use toml_edit::DocumentMut;

use crate::commands::output_file::OutputFile;
use crate::exit::BadInput;

/// The files of `sdk/`, by their paths within it.
const SDK: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));
/// Cargo keeps the versions that the plugin needs, which are those that the SDK is tested with.
const LOCK: &str = include_str!("../../../../../Cargo.lock");
const TEMPLATE: [(&str, &str); 3] = [
    ("template/lib.rs", "src/lib.rs"),
    ("template/manifest.toml", "Cargo.toml"),
    ("template/site.toml", "site.toml"),
];

pub fn create(name: &str) -> anyhow::Result<()> {
    let is_name = name.starts_with(|c: char| c.is_ascii_lowercase())
        && sitewatt_control::is_identifier(name)
        && name == name.to_lowercase();
    if !is_name {
        return Err(BadInput(format!(
            "{name:?}: a name starts with a letter, and has up to 64 of a-z, 0-9, `_` and `-`"
        ))
        .into());
    } else if ["core", "std", "alloc", "test"].contains(&name)
        || LOCK.contains(&format!("name = \"{name}\"\n"))
    {
        return Err(BadInput(format!(
            "{name:?} is taken by a built-in plugin or a library; choose another name"
        ))
        .into());
    }
    fs::create_dir(name)
        .map_err(|why| BadInput(format!("cannot make the folder {name}: {why}")))?;
    let write = |path: &str, text: &str| {
        let path = Path::new(name).join(path);
        let written =
            path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, text));
        written.with_context(|| format!("cannot write {}", path.display()))
    };
    for (path, text) in SDK {
        write(&format!("sitewatt-sdk/{path}"), text)?;
        if let Some((_, own)) = TEMPLATE.iter().find(|(template, _)| template == path) {
            write(own, &text.replace("\"template", &format!("\"{name}")))?;
        }
    }
    write("Cargo.lock", LOCK)?;
    write(".gitignore", "/target\n*.wasm\n")?;
    Ok(writeln!(
        io::stdout(),
        "Made {name}. Next:\n  cd {name}\n  cargo test\n  sitewatt plugin build\n  \
         sitewatt check site.toml"
    )?)
}

pub fn build(folder: &Path) -> anyhow::Result<()> {
    let manifest = folder.join("Cargo.toml");
    let unusable = |why: String| {
        BadInput(format!(
            "{}: {why}; `sitewatt plugin new` makes a plugin's folder",
            manifest.display()
        ))
    };
    let document: DocumentMut = sitewatt_config::read_text(&manifest)
        .map_err(unusable)?
        .parse()
        .map_err(|why: toml_edit::TomlError| unusable(why.to_string()))?;
    let name = document.get("package").and_then(|package| package.get("name")?.as_str());
    let name = name.ok_or_else(|| unusable("it names no package".to_owned()))?;
    let target = std::path::absolute(
        env::var_os("CARGO_TARGET_DIR").map_or(folder.join("target"), PathBuf::from),
    )?;
    writeln!(io::stderr(), "Building {name}; the first time takes a minute or two.")?;
    let file = folder.join(format!("{name}.wasm"));
    for component in sitewatt_toolchain::build(folder, &target, &[name])? {
        // A gateway that watches the file never sees half of it.
        let mut out = OutputFile::create("the component", &file, [&manifest])?;
        out.write_all(&component)
            .and_then(|()| out.commit())
            .with_context(|| format!("cannot write {}", file.display()))?;
    }
    Ok(writeln!(io::stdout(), "Wrote {}", file.display())?)
}
