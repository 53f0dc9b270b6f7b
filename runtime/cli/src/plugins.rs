//! The built-in plugins, and the loader that this program gives to the gateway.

use std::env;
use std::path::PathBuf;

use sitewatt_config::{Origin, Plugin};
use sitewatt_control::{Descriptor, PluginSpec, Problem, Program};
use sitewatt_gateway::{BuiltIn, PluginLoader};
use sitewatt_sandbox::{CompilerCommand, Sandbox};

use crate::exit::BadInput;

pub const COMPILE_COMMAND: &str = "compile-component";

/// The components of `plugins/`, by name.
const BUILT_IN: BuiltIn = include!(concat!(env!("OUT_DIR"), "/built_in.rs"));

/// What a plugin says of itself, and what its component is.
#[derive(serde::Serialize)]
pub struct Described {
    #[serde(flatten)]
    pub descriptor: Descriptor,
    pub sha256: String,
    /// The version of the WIT world.
    pub world: &'static str,
}

pub fn describe_built_in() -> anyhow::Result<Vec<Described>> {
    let mut loader = loader()?;
    BUILT_IN.iter().map(|(name, _)| Ok(describe(name, &mut loader)?)).collect()
}

/// `name` is a built-in plugin's, or a file's.
pub fn describe(name: &str, loader: &mut PluginLoader) -> Result<Described, BadInput> {
    let origin = match name.to_lowercase() {
        lower if lower.ends_with(".wasm") => Origin::File { path: name.into(), sha256: None },
        lower => Origin::BuiltIn(lower),
    };
    let spec = PluginSpec { name: name.to_owned(), ..PluginSpec::default() };
    let loaded =
        loader.load(&Plugin { spec, origin, limits: Default::default(), may_start_afresh: false });
    let said = |problem: Problem| {
        [Some(problem.message), problem.help].into_iter().flatten().collect::<Vec<_>>().join("; ")
    };
    let program = loaded.map_err(|problem| BadInput(said(problem)))?;
    let (descriptor, sha256) = (program.descriptor().clone(), program.code().sha256.clone());
    Ok(Described { descriptor, sha256, world: program.world() })
}

/// A folder of the XDG Base Directory Specification.
pub fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let named = env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(named.or_else(|| Some(env::home_dir()?.join(under_home)))?.join("sitewatt"))
}

pub fn loader() -> anyhow::Result<PluginLoader> {
    // This path leads to the running program even after an upgrade has replaced its file.
    let running = Some(PathBuf::from("/proc/self/exe")).filter(|path| path.exists());
    let program = running.map_or_else(env::current_exe, Ok)?;
    let compiler = CompilerCommand { program, args: vec![COMPILE_COMMAND.to_owned()] };
    let sandbox = Sandbox::new(user_folder("XDG_CACHE_HOME", ".cache"), compiler)?;
    Ok(PluginLoader { sandbox, built_in: BUILT_IN })
}
