//! Runs plugins as WebAssembly components, within limits.
//!
//! A plugin imports nothing but a log. Fuel bounds every call, its memory has a cap, and NaNs are
//! canonical, so what it does depends on what it is given and on nothing else.

mod bench;
mod cache;
mod compiler;
mod guest;
mod limits;
mod log;
mod program;
mod schema;
mod world;

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

pub use bench::{BenchCall, FuelUsed, setup_for_bench};
pub use compiler::{CompilerCommand, compile_from_stdin};
pub use limits::Limits;
pub use program::{Code, Sandboxed};
use sitewatt_control::{Descriptor, sha256};
use wasmtime::{Config, Engine};

use crate::cache::Cache;
use crate::program::Compiled;

/// A Python plugin takes 18 MB.
pub const MAX_COMPONENT_BYTES: u64 = 64 << 20;

/// Why a component cannot be a plugin, worded to follow its name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("is larger than the {} MiB allowed", MAX_COMPONENT_BYTES >> 20)]
    TooLarge,
    #[error("is not WebAssembly")]
    NotWasm,
    #[error("is a core module; `wasm-tools component new` makes a component of it")]
    CoreModule,
    #[error("cannot be compiled: {0}")]
    Compile(String),
    #[error("imports `{0}`, which plugins are not given")]
    UnknownImport(String),
    #[error("is of the world sitewatt:plugin@{0}, and this sitewatt runs 1.0.0 and 1.1.0")]
    UnknownWorld(String),
    #[error("is not of the world sitewatt:plugin@{0}: {1}")]
    WrongWorld(String, String),
    #[error("cannot describe itself: {0}")]
    Describe(String),
    #[error("cannot be run on this machine: {0}")]
    Engine(String),
}

pub struct Sandbox {
    cache: Cache,
    compiler: CompilerCommand,
    /// By hash, for as long as some plugin uses them.
    loaded: HashMap<String, Weak<Compiled>>,
}

impl Sandbox {
    /// With no usable `cache_folder`, every start compiles anew.
    pub fn new(cache_folder: Option<PathBuf>, compiler: CompilerCommand) -> Result<Self, Error> {
        let engine = engine()?;
        let cache = Cache::new(cache_folder, &engine);
        Ok(Self { cache, compiler, loaded: HashMap::new() })
    }

    /// What the component with this hash says of itself, while some plugin uses it.
    pub fn descriptor(&self, sha256: &str) -> Option<Descriptor> {
        Some(self.loaded.get(sha256)?.upgrade()?.descriptor.clone())
    }

    /// Compiles if it must, which can take seconds.
    pub fn load(
        &mut self,
        bytes: impl Into<Cow<'static, [u8]>>,
        limits: Limits,
    ) -> Result<Arc<Sandboxed>, Error> {
        let bytes = bytes.into();
        match &*bytes {
            _ if bytes.len() as u64 > MAX_COMPONENT_BYTES => return Err(Error::TooLarge),
            [0, b'a', b's', b'm', _, _, 0, 0, ..] => return Err(Error::CoreModule),
            [0, b'a', b's', b'm', ..] => {}
            _ => return Err(Error::NotWasm),
        }
        let hash = sha256(&bytes);
        self.loaded.retain(|_, compiled| compiled.strong_count() > 0);
        let compiled = match self.loaded.get(&hash).and_then(Weak::upgrade) {
            Some(compiled) => compiled,
            None => {
                let component =
                    self.cache.get_or_compile(&hash, || self.compiler.compile(&bytes))?;
                Arc::new(Compiled::new(&component, bytes, limits)?)
            }
        };
        self.loaded.insert(hash.clone(), Arc::downgrade(&compiled));
        Ok(Arc::new(Sandboxed::new(compiled, hash, limits)))
    }
}

fn engine() -> Result<Engine, Error> {
    let mut config = Config::new();
    config.consume_fuel(true);
    config.cranelift_nan_canonicalization(true).relaxed_simd_deterministic(true);
    // A trap's cause is reported, not its stack, and the tables for that would cost memory.
    config.wasm_backtrace_max_frames(None).generate_address_map(false);
    Engine::new(&config).map_err(|error| Error::Engine(format!("{error:#}")))
}
