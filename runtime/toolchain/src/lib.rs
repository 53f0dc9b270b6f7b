//! Builds plugin crates into WebAssembly components.
//!
//! There are two routes, and this is the one place that chooses. The user's own Rust is used when
//! it has the wasm target. Otherwise Debian's `rustc-web` builds the standard library from source.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub const TARGET: &str = "wasm32-unknown-unknown";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "no Rust compiler for {TARGET} was found: run `rustup target add {TARGET}`, or \
         install Debian's rustc-web, cargo-web and rust-web-src, as `make setup` does"
    )]
    NoCompiler,
    #[error("cannot run {}: {source}", program.display())]
    Spawn { program: PathBuf, source: std::io::Error },
    #[error("cargo could not build the plugins:\n{0}")]
    Build(String),
    #[error("cannot make a component of {}: {reason}", module.display())]
    Encode { module: PathBuf, reason: String },
}

/// Builds packages of the workspace at `root` with its `plugin` profile, and gives their
/// components.
///
/// `target_dir` must not be that of a cargo which is running this.
pub fn build(root: &Path, target_dir: &Path, packages: &[&str]) -> Result<Vec<Vec<u8>>, Error> {
    let mut cargo = cargo_for_wasm()?;
    cargo.current_dir(root).args(["--profile", "plugin", "--target", TARGET]);
    cargo.arg("--target-dir").arg(target_dir);
    for package in packages {
        cargo.args(["--package", package]);
    }
    let program = cargo.get_program().into();
    let output = cargo.output().map_err(|source| Error::Spawn { program, source })?;
    if !output.status.success() {
        return Err(Error::Build(String::from_utf8_lossy(&output.stderr).into_owned()));
    }
    let folder = target_dir.join(TARGET).join("plugin");
    let module = |package: &&str| folder.join(package.replace('-', "_")).with_extension("wasm");
    packages.iter().map(|package| component(&module(package))).collect()
}

fn component(module: &Path) -> Result<Vec<u8>, Error> {
    let error = |reason: String| Error::Encode { module: module.to_owned(), reason };
    let bytes = std::fs::read(module).map_err(|why| error(why.to_string()))?;
    let mut encoder = wit_component::ComponentEncoder::default();
    let encoded = encoder.validate(true).module(&bytes).and_then(|encoder| encoder.encode());
    encoded.map_err(|why| error(format!("{why:#}")))
}

fn cargo_for_wasm() -> Result<Command, Error> {
    let rustc = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let libraries = ask(&rustc, &["--print", "target-libdir", "--target", TARGET]);
    if libraries.is_some_and(|folder| Path::new(folder.trim()).is_dir()) {
        return Ok(cargo(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()), rustc));
    }
    let (web_rustc, web_cargo) = debian("rustc").zip(debian("cargo")).ok_or(Error::NoCompiler)?;
    let mut command = cargo(web_cargo, web_rustc);
    command.arg("-Zbuild-std=std,panic_abort").env("RUSTC_BOOTSTRAP", "1");
    // Debian's compiler comes with no WebAssembly linker, but the user's own Rust has one.
    let host_libraries = ask(&rustc, &["--print", "target-libdir"]).unwrap_or_default();
    let linker = Path::new(host_libraries.trim()).with_file_name("bin").join("rust-lld");
    if linker.is_file() {
        command.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
    }
    Ok(command)
}

/// A `cargo build` that takes nothing meant for the native build around it.
fn cargo(cargo: impl AsRef<OsStr>, rustc: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(cargo);
    command.arg("build").env("RUSTC", rustc).stdin(Stdio::null());
    command.env("CARGO_ENCODED_RUSTFLAGS", hide_registries().join("\x1f"));
    for name in
        ["CARGO_BUILD_TARGET", "RUSTC_WRAPPER", "RUSTC_WORKSPACE_WRAPPER", "LD_LIBRARY_PATH"]
    {
        command.env_remove(name);
    }
    command
}

/// Flags that keep the builder's home folder out of a component's panic messages.
fn hide_registries() -> Vec<String> {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo"))).unwrap_or_default();
    let registries = std::fs::read_dir(home.join("registry/src")).into_iter().flatten().flatten();
    registries.map(|entry| format!("--remap-path-prefix={}=", entry.path().display())).collect()
}

/// Debian's `<tool>-web`: installed, or unpacked by `make setup` for a user who is not root.
fn debian(tool: &str) -> Option<PathBuf> {
    let package = format!("{tool}-web");
    let files = ask("dpkg", &["--listfiles", &package]).unwrap_or_default();
    let installed = files.lines().find(|file| file.ends_with(&format!("/bin/{tool}")));
    let unpacked = || Some(env::home_dir()?.join(".local/share/sitewatt/bin").join(&package));
    installed.map(PathBuf::from).or_else(unpacked).filter(|path| path.is_file())
}

fn ask(program: impl AsRef<OsStr>, args: &[&str]) -> Option<String> {
    let output = Command::new(program).args(args).output().ok()?;
    String::from_utf8(output.stdout).ok().filter(|_| output.status.success())
}
