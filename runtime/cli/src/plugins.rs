//! Finds a plugin's component, built in or in a file, and loads it into the sandbox.

use std::borrow::Cow;
use std::env;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sitewatt_config::{Origin, Plugin};
use sitewatt_control::{Descriptor, PluginSpec, Problem, Program, did_you_mean};
use sitewatt_sandbox::{CompilerCommand, Limits, MAX_COMPONENT_BYTES, Sandbox, Sandboxed};

use crate::exit::BadInput;

pub const COMPILE_COMMAND: &str = "compile-component";

/// The components of `plugins/`, by name.
const BUILT_IN: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/built_in.rs"));

pub fn describe_built_in() -> anyhow::Result<Vec<Descriptor>> {
    let mut sandbox = sandbox()?;
    BUILT_IN.iter().map(|(name, _)| Ok(describe(name, &mut sandbox)?)).collect()
}

/// `name` is a built-in plugin's, or a file's.
pub fn describe(name: &str, sandbox: &mut Sandbox) -> Result<Descriptor, BadInput> {
    let origin = match name.to_lowercase() {
        lower if lower.ends_with(".wasm") => Origin::File { path: name.into(), sha256: None },
        lower => Origin::BuiltIn(lower),
    };
    let spec = PluginSpec { name: name.to_owned(), ..PluginSpec::default() };
    let loaded = load(&Plugin { spec, origin, limits: Default::default() }, sandbox);
    let said = |problem: Problem| {
        [Some(problem.message), problem.help].into_iter().flatten().collect::<Vec<_>>().join("; ")
    };
    loaded.map(|program| program.descriptor().clone()).map_err(|problem| BadInput(said(problem)))
}

/// A folder of the XDG Base Directory Specification.
pub fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let named = env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(named.or_else(|| Some(env::home_dir()?.join(under_home)))?.join("sitewatt"))
}

pub fn sandbox() -> anyhow::Result<Sandbox> {
    // This path leads to the running program even after an upgrade has replaced its file.
    let running = Some(PathBuf::from("/proc/self/exe")).filter(|path| path.exists());
    let program = running.map_or_else(env::current_exe, Ok)?;
    let compiler = CompilerCommand { program, args: vec![COMPILE_COMMAND.to_owned()] };
    Ok(Sandbox::new(user_folder("XDG_CACHE_HOME", ".cache"), compiler)?)
}

pub fn load(plugin: &Plugin, sandbox: &mut Sandbox) -> Result<Arc<Sandboxed>, Problem> {
    let name = plugin.spec.name.as_str();
    let problem = |key, message| Problem::error(&["plugins", name, key], message);
    let component = match &plugin.origin {
        Origin::BuiltIn(wanted) => {
            let found = BUILT_IN.iter().find(|(name, _)| name == wanted).ok_or_else(|| {
                let advice = did_you_mean(wanted, BUILT_IN.iter().map(|(name, _)| name));
                problem("use", format!("there is no built-in plugin {wanted:?}"))
                    .help(format!("{advice} (a file's name ends in .wasm)"))
            })?;
            Cow::Borrowed(found.1)
        }
        Origin::File { path, sha256 } => {
            let bytes = read(path).map_err(|why| {
                problem("use", format!("plugin `{name}`: cannot read {}: {why}", path.display()))
            })?;
            let found = sitewatt_control::sha256(&bytes);
            if sha256.as_ref().is_some_and(|pinned| *pinned != found) {
                let message = format!("plugin `{name}`: {} has the hash {found}", path.display());
                return Err(problem("sha256", message));
            }
            Cow::Owned(bytes)
        }
    };
    let default = Limits::default();
    let limits = Limits {
        fuel: plugin.limits.fuel.unwrap_or(default.fuel),
        job_fuel: plugin.limits.job_fuel.unwrap_or(default.job_fuel),
        memory_bytes: plugin.limits.memory_bytes.unwrap_or(default.memory_bytes),
    };
    sandbox.load(component, limits).map_err(|why| problem("use", format!("plugin `{name}` {why}")))
}

/// A pipe tells no size. Of that, a byte too many is read, for the sandbox to refuse.
fn read(path: &Path) -> std::io::Result<Vec<u8>> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    if file.metadata()?.len() > MAX_COMPONENT_BYTES {
        return Err(std::io::Error::other(format!("it {}", sitewatt_sandbox::Error::TooLarge)));
    }
    file.take(MAX_COMPONENT_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
