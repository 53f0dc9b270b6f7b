//! Finds a plugin's component, built in or in a file, and loads it into the sandbox.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use sitewatt_config::{Origin, Plugin};
use sitewatt_control::{Problem, did_you_mean};
use sitewatt_sandbox::{Limits, MAX_COMPONENT_BYTES, Sandbox, Sandboxed};

/// Components by name. The program embeds them, so that this crate builds without them.
pub type BuiltIn = &'static [(&'static str, &'static [u8])];

pub struct PluginLoader {
    pub sandbox: Sandbox,
    pub built_in: BuiltIn,
}

impl PluginLoader {
    /// Compiles if it must, which can take seconds.
    pub fn load(&mut self, plugin: &Plugin) -> Result<Arc<Sandboxed>, Problem> {
        let name = plugin.spec.name.as_str();
        let problem = |key, message| Problem::error(&["plugins", name, key], message);
        let component = match &plugin.origin {
            Origin::BuiltIn(wanted) => {
                let found =
                    self.built_in.iter().find(|(name, _)| name == wanted).ok_or_else(|| {
                        let advice =
                            did_you_mean(wanted, self.built_in.iter().map(|(name, _)| name));
                        problem("use", format!("there is no built-in plugin {wanted:?}"))
                            .help(format!("{advice} (a file's name ends in .wasm)"))
                    })?;
                Cow::Borrowed(found.1)
            }
            Origin::File { path, sha256 } => {
                let bytes = read(path).map_err(|why| {
                    problem(
                        "use",
                        format!("plugin `{name}`: cannot read {}: {why}", path.display()),
                    )
                })?;
                let found = sitewatt_control::sha256(&bytes);
                if sha256.as_ref().is_some_and(|pinned| *pinned != found) {
                    let message =
                        format!("plugin `{name}`: {} has the hash {found}", path.display());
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
        self.sandbox
            .load(component, limits)
            .map_err(|why| problem("use", format!("plugin `{name}` {why}")))
    }
}

/// A pipe has no size to check. So one byte more than the limit is read, which the sandbox refuses.
fn read(path: &Path) -> std::io::Result<Vec<u8>> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    if file.metadata()?.len() > MAX_COMPONENT_BYTES {
        return Err(std::io::Error::other(format!("it {}", sitewatt_sandbox::Error::TooLarge)));
    }
    file.take(MAX_COMPONENT_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
