//! The built-in plugins in the real sandbox, with no gateway around them. Benchmarks share this.

use std::path::PathBuf;
use std::sync::Arc;

use sitewatt_control::Program;
use sitewatt_sandbox::{CompilerCommand, Limits, Sandbox};

pub const BUILT_IN: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/built_in.rs"));

pub fn sandbox() -> Sandbox {
    let compiler = CompilerCommand {
        program: env!("CARGO_BIN_EXE_sitewatt").into(),
        args: vec!["compile-component".to_owned()],
    };
    let cache = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("sitewatt");
    Sandbox::new(Some(cache), compiler).unwrap()
}

pub fn program(name: &str) -> Arc<dyn Program> {
    let (_, component) = BUILT_IN.iter().find(|(found, _)| *found == name).unwrap();
    sandbox().load(*component, Limits::default()).unwrap()
}
