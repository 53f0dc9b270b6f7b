//! A plugin's own folder: making it, building it, and renewing its copy of the SDK.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use toml_edit::DocumentMut;

use super::{python, rust};
use crate::commands::output_file::OutputFile;
use crate::exit::BadInput;

/// The files of `sdk/`, by their paths within it.
const SDK: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));
/// Cargo keeps the versions that the plugin needs, which are those that the SDK is tested with.
const LOCK: &str = include_str!("../../../../../Cargo.lock");
const WORLD: &str = "wit/1.1.0/plugin.wit";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Language {
    Rust,
    Python,
}

impl Language {
    fn of(folder: &Path) -> Self {
        let has = |manifest| folder.join(manifest).exists();
        if has(python::MANIFEST) && !has(rust::MANIFEST) { Self::Python } else { Self::Rust }
    }

    fn manifest(self) -> &'static str {
        match self {
            Self::Rust => rust::MANIFEST,
            Self::Python => python::MANIFEST,
        }
    }

    fn sdk_folder(self) -> &'static str {
        match self {
            Self::Rust => "sitewatt-sdk",
            Self::Python => python::PACKAGE,
        }
    }

    /// Each by its path within [`Self::sdk_folder`].
    fn sdk_files(self) -> impl Iterator<Item = (&'static str, &'static str)> {
        SDK.iter().filter_map(move |&(path, text)| match self {
            Self::Rust => (!path.starts_with("python/")).then_some((path, text)),
            Self::Python if path == WORLD => Some(("wit/plugin.wit", text)),
            Self::Python => Some((path.strip_prefix("python/sitewatt_sdk/")?, text)),
        })
    }

    /// Each file of `sdk/` that a new project starts from, with its path there.
    fn template(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Rust => &[
                ("template/lib.rs", "src/lib.rs"),
                ("template/manifest.toml", rust::MANIFEST),
                ("template/site.toml", "site.toml"),
            ],
            Self::Python => &[
                ("python/template/plugin.py", "plugin.py"),
                ("python/template/test_plugin.py", "test_plugin.py"),
                ("python/template/manifest.toml", python::MANIFEST),
                ("template/site.toml", "site.toml"),
            ],
        }
    }
}

fn write(path: &Path, text: &str) -> anyhow::Result<()> {
    let written =
        path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, text));
    written.with_context(|| format!("cannot write {}", path.display()))
}

fn write_sdk(language: Language, folder: &Path) -> anyhow::Result<()> {
    language.sdk_files().try_for_each(|(path, text)| write(&folder.join(path), text))
}

fn check_name(name: &str) -> Result<(), BadInput> {
    let is_name = name.starts_with(|c: char| c.is_ascii_lowercase())
        && sitewatt_control::is_identifier(name)
        && name == name.to_lowercase();
    let is_taken = ["core", "std", "alloc", "test"].contains(&name)
        || LOCK.contains(&format!("name = \"{name}\"\n"));
    Err(BadInput(match (is_name, is_taken) {
        (true, false) => return Ok(()),
        (false, _) => format!(
            "{name:?}: a name starts with a letter, and has up to 64 of a-z, 0-9, `_` and `-`"
        ),
        (true, true) => {
            format!("{name:?} is taken by a built-in plugin or a library; choose another name")
        }
    }))
}

pub fn create(name: &str, language: Language) -> anyhow::Result<()> {
    check_name(name)?;
    fs::create_dir(name)
        .map_err(|why| BadInput(format!("cannot make the folder {name}: {why}")))?;
    let folder = Path::new(name);
    write_sdk(language, &folder.join(language.sdk_folder()))?;
    for (path, text) in SDK {
        if let Some((_, own)) = language.template().iter().find(|(template, _)| template == path) {
            write(&folder.join(own), &text.replace("\"template", &format!("\"{name}")))?;
        }
    }
    let (ignored, test) = match language {
        Language::Rust => {
            write(&folder.join("Cargo.lock"), LOCK)?;
            ("/target", "cargo test")
        }
        Language::Python => ("__pycache__", "python3 -m unittest"),
    };
    write(&folder.join(".gitignore"), &format!("{ignored}\n*.wasm\n/state\n/token\n"))?;
    Ok(writeln!(
        io::stdout(),
        "Made {name}. Next:\n  cd {name}\n  {test}\n  sitewatt plugin build\n  \
         sitewatt check site.toml"
    )?)
}

/// The `name` in a table of a project's manifest.
pub fn name_in(manifest: &Path, table: &str) -> Result<String, BadInput> {
    let unusable = |why: String| {
        BadInput(format!(
            "{}: {why}; `sitewatt plugin new` makes a plugin's folder",
            manifest.display()
        ))
    };
    let document: DocumentMut = sitewatt_config::read_text(manifest)
        .map_err(unusable)?
        .parse()
        .map_err(|why: toml_edit::TomlError| unusable(why.to_string()))?;
    let name = document.get(table).and_then(|table| table.get("name")?.as_str());
    let name = name.filter(|name| sitewatt_control::is_identifier(name));
    name.map(str::to_owned).ok_or_else(|| unusable(format!("its [{table}] has no plain name")))
}

pub fn build(folder: &Path) -> anyhow::Result<()> {
    let language = Language::of(folder);
    let (name, component) = match language {
        Language::Rust => rust::component(folder)?,
        Language::Python => python::component(folder)?,
    };
    let (file, manifest) = (folder.join(format!("{name}.wasm")), folder.join(language.manifest()));
    // A gateway that watches the file never sees half of it.
    let mut out = OutputFile::create("the component", &file, [&manifest])?;
    out.write_all(&component)
        .and_then(|()| out.commit())
        .with_context(|| format!("cannot write {}", file.display()))?;
    Ok(writeln!(io::stdout(), "Wrote {}", file.display())?)
}

/// The old copy is kept beside the new one, since its owner may have changed it.
pub fn update(folder: &Path) -> anyhow::Result<()> {
    let language = Language::of(folder);
    let sdk = folder.join(language.sdk_folder());
    if !sdk.is_dir() {
        let why =
            format!("there is no {}; `sitewatt plugin new` makes a plugin's folder", sdk.display());
        return Err(BadInput(why).into());
    }
    let is_current = |(path, text): (&str, &str)| {
        fs::read_to_string(sdk.join(path)).is_ok_and(|own| own == text)
    };
    if language.sdk_files().all(is_current) {
        return Ok(writeln!(io::stdout(), "{} is up to date.", sdk.display())?);
    }
    let new = tempfile::Builder::new().prefix(".sdk").tempdir_in(folder)?;
    write_sdk(language, &new.path().join("sdk"))?;
    let places = (1..).map(|number| sdk.with_extension(format!("old-{number}")));
    let old = places.into_iter().find(|place| !place.exists()).unwrap_or_default();
    (fs::rename(&sdk, &old).and_then(|()| fs::rename(new.path().join("sdk"), &sdk)))
        .with_context(|| format!("cannot replace {}", sdk.display()))?;
    let (sdk, old) = (sdk.display(), old.display());
    Ok(writeln!(
        io::stdout(),
        "Updated {sdk}. The copy before it is now {old}, which you can delete."
    )?)
}
