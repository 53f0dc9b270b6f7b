//! Builds every plugin under `plugins/` into a component, and lists them and the SDK for the
//! binary to embed.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() {
    if let Err(error) = embed_plugins() {
        eprintln!("{error}");
        std::process::exit(1);
    }
}

fn embed_plugins() -> Result<(), Box<dyn Error>> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..").canonicalize()?;
    for source in ["plugins", "sdk", "Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={}", root.join(source).display());
    }
    let out = PathBuf::from(env::var("OUT_DIR")?);
    // Beside `debug` and `release`, so that all profiles share one build of the plugins.
    let target_dir = out.ancestors().nth(4).unwrap_or(&out).join("plugins");
    println!("cargo::rustc-env=PLUGIN_TARGET_DIR={}", target_dir.display());

    let mut files = String::new();
    for part in ["Cargo.toml", "README.md", "src", "template", "wit", "python"] {
        list_files(&root.join("sdk"), Path::new(part), &mut files)?;
    }
    fs::write(out.join("sdk.rs"), format!("&[\n{files}]"))?;

    let names = plugin_names(&root.join("plugins"))?;
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let mut list = String::new();
    for (name, component) in
        names.iter().zip(sitewatt_toolchain::build(&root, &target_dir, &names)?)
    {
        let path = out.join(format!("{name}.wasm"));
        fs::write(&path, component)?;
        writeln!(list, "({name:?}, include_bytes!({path:?})),")?;
    }
    Ok(fs::write(out.join("built_in.rs"), format!("&[\n{list}]"))?)
}

/// A plugin's package is named after its folder. A folder with no `cdylib` is a shared library.
fn plugin_names(plugins: &Path) -> Result<Vec<String>, Box<dyn Error>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(plugins)? {
        let entry = entry?;
        let manifest = fs::read_to_string(entry.path().join("Cargo.toml")).unwrap_or_default();
        if manifest.contains("\"cdylib\"") {
            names.push(entry.file_name().to_string_lossy().into_owned());
        }
    }
    names.sort();
    Ok(names)
}

fn list_files(root: &Path, within: &Path, list: &mut String) -> Result<(), Box<dyn Error>> {
    let path = root.join(within);
    if within.ends_with("__pycache__") {
        return Ok(());
    } else if path.is_file() {
        return Ok(writeln!(list, "({within:?}, include_str!({path:?})),")?);
    }
    fs::read_dir(path)?
        .try_for_each(|entry| list_files(root, &within.join(entry?.file_name()), list))
}
