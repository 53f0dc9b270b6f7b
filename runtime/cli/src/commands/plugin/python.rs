//! Builds a plugin that is written in Python, with componentize-py.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, bail};

use crate::plugins::user_folder;

pub const MANIFEST: &str = "pyproject.toml";
/// The folder of the SDK in a project.
pub const PACKAGE: &str = "sitewatt_sdk";
const TOOL: &str = "componentize-py";
/// The bindings that it makes differ from one version to the next.
const VERSION: &str = "0.25.1";

/// The project's name, and its component.
pub fn component(folder: &Path) -> anyhow::Result<(String, Vec<u8>)> {
    let name = super::project::name_in(&folder.join(MANIFEST), "project")?;
    let (tool, scratch) = (find_tool()?, tempfile::tempdir()?);
    let file = scratch.path().join("plugin.wasm");
    let mut build = Command::new(tool);
    build.current_dir(folder).args(["-d", &format!("{PACKAGE}/wit"), "-w", "plugin"]);
    build.args(["componentize", "--stub-wasi", "-p", ".", &format!("{PACKAGE}.component"), "-o"]);
    run(build.arg(&file)).with_context(|| format!("cannot build {name}"))?;
    Ok((name, std::fs::read(file)?))
}

/// The one on the PATH if it is of the right version, or else one in a folder of sitewatt's own.
fn find_tool() -> anyhow::Result<PathBuf> {
    let is_right = |tool: &Path| {
        let said = run(Command::new(tool).arg("--version"));
        said.is_ok_and(|said| said.split_whitespace().any(|word| word == VERSION))
    };
    if is_right(Path::new(TOOL)) {
        return Ok(TOOL.into());
    }
    let advice = || format!("install it yourself, with `pip install {TOOL}=={VERSION}`");
    let home = user_folder("XDG_DATA_HOME", ".local/share")
        .with_context(|| format!("there is no home folder for {TOOL}: {}", advice()))?
        .join(format!("{TOOL}-{VERSION}"));
    let tool = home.join("bin").join(TOOL);
    if !is_right(&tool) {
        writeln!(io::stderr(), "Installing {TOOL} {VERSION} with pip, into {}.", home.display())?;
        let wanted = format!("{TOOL}=={VERSION}");
        run(Command::new("python3").args(["-m", "venv"]).arg(&home))
            .and_then(|_| run(Command::new(home.join("bin/pip")).args(["install", &wanted])))
            .with_context(|| format!("cannot install {TOOL}; {}", advice()))?;
    }
    Ok(tool)
}

/// Gives its standard output, or all that it said if it fails.
fn run(command: &mut Command) -> anyhow::Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output =
        command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {program}"))?;
    let [said, complaints] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    if !output.status.success() {
        bail!("{program} says:\n{}", format!("{said}{complaints}").trim());
    }
    Ok(said.into_owned())
}
