//! What a plugin's author does, outside the checkout.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use sitewatt_control::{PluginState, sha256};

use crate::client::{Client, TOKEN_FILE, with_token};
use crate::harness::{Gateway, refused, root, sitewatt, succeed};
use crate::test_plugins::{self, SITE, unruly};
use crate::utility::limit;

const SUNRISE: &str = "time,irradiance\n0,200\n60,1000\n";
/// They go at the end of the template's class.
const PYTHON_ADDITIONS: &str = "
    @dataclass
    class Divide:
        by: float
        most: float = float('inf')

    @command
    def describe(self, arguments: Divide, state: State, now: Moment) -> str:
        state.at_limit_s = arguments.most
        return f'{now.local_time.year > 2025} {self.range.max}'

    @command
    def divide(self, arguments: Divide, state: State) -> str:
        print('dividing by', arguments.by)
        if arguments.by == 7:
            logging.warning('seven')
        if arguments.by < 0:
            import statistics
        state.at_limit_s = 1 / arguments.by
        return str(state.at_limit_s)
";

fn within(folder: &Path, args: &str) -> Command {
    let mut command = sitewatt();
    command.current_dir(folder).args(args.split(' '));
    command.env("CARGO_TARGET_DIR", env!("PLUGIN_TARGET_DIR"));
    command
}

fn assert_limits_to_6_kw(project: &Path) {
    fs::write(project.join("sun.csv"), SUNRISE).unwrap();
    succeed(&mut within(project, "simulate site.toml --input sun.csv --out trace.csv"));
    let trace = fs::read_to_string(project.join("trace.csv")).unwrap();
    assert!(trace.lines().last().unwrap().contains(",6000"), "{trace}");
}

#[test]
fn a_new_plugin_builds_and_limits_a_simulated_inverter() {
    let parent = tempfile::tempdir().unwrap();
    let new = |name: &str| within(parent.path(), &format!("plugin new {name}"));
    succeed(&mut new("my-cap"));
    assert!(refused(&mut new("my-cap")).contains("exists"));
    assert!(refused(&mut new("../up")).contains("a name starts"));
    let inside = |args: &str| within(&parent.path().join("my-cap"), args);
    let toolless = inside("plugin build")
        .env("PATH", "")
        .env("HOME", parent.path())
        .env_remove("RUSTC")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&toolless.stderr).contains("rustup target add"));
    succeed(&mut inside("plugin build"));
    let shown = succeed(&mut inside("plugin inspect my-cap.wasm"));
    assert!(
        shown.starts_with("my-cap 0.1.0")
            && shown.contains("max_percent  = 70")
            && shown.contains("pv.power_setpoint"),
        "{shown}"
    );
    assert_limits_to_6_kw(&parent.path().join("my-cap"));
    assert!(refused(&mut inside("plugin inspect volt-vra")).contains("volt-var"));
    assert_a_renamed_field_stops_the_swap(&parent.path().join("my-cap"));
}

fn assert_a_renamed_field_stops_the_swap(project: &Path) {
    let site = format!("{SITE}[plugins.a]\nuse = '{}'", project.join("my-cap.wasm").display());
    let gateway = Gateway::start_in(tempfile::tempdir().unwrap(), &site, &[]);
    gateway.until("the plugin", |site| !site.plugins.is_empty());
    let source = project.join("src/lib.rs");
    fs::write(&source, fs::read_to_string(&source).unwrap().replace("at_limit_s", "capped_s"))
        .unwrap();
    succeed(&mut within(project, "plugin build"));
    let is_refusal = |alarm: &String| alarm.contains("unknown field `at_limit_s`");
    gateway.until("the refusal", |site| site.alarms.iter().any(is_refusal));
}

#[test]
fn a_plugin_of_the_first_world_still_runs() {
    let site = SITE.to_owned()
        + &unruly("a", "max_w = 7000", "priority = 0")
        + "[plugins.old]\nuse = 'frozen.wasm'";
    let gateway = Gateway::start_in(test_plugins::folder(), &site, &[]);
    gateway.until("half of the limit", |site| limit(site) == Some(3500.0));
}

#[test]
fn a_project_of_the_first_release_builds_and_runs_before_and_after_an_update() {
    let parent = tempfile::tempdir().unwrap();
    let archive = root().join("tests/stored/project-1.tar.gz");
    succeed(Command::new("tar").current_dir(&parent).arg("-xzf").arg(archive));
    let project = parent.path().join("released");
    let inside = |args: &str| within(&project, args);
    let builds_for = |world: &str| {
        succeed(&mut inside("plugin build"));
        let shown = succeed(&mut inside("plugin inspect released.wasm"));
        let sha256 = sha256(&fs::read(project.join("released.wasm")).unwrap());
        assert!(shown.contains(&sha256) && shown.contains(world), "{shown}");
        assert_limits_to_6_kw(&project);
    };
    builds_for("sitewatt:plugin@1.0.0");
    assert!(succeed(&mut inside("plugin update")).contains("sitewatt-sdk.old-1"));
    assert!(project.join("sitewatt-sdk.old-1/src/lib.rs").exists());
    assert!(succeed(&mut inside("plugin update")).contains("up to date"));
    builds_for("sitewatt:plugin@1.1.0");
    assert!(refused(&mut within(parent.path(), "plugin update")).contains("there is no"));
}

/// One component serves all of it, since compiling the interpreter takes long.
#[test]
fn a_new_plugin_in_python_passes_its_test_runs_and_reports_an_exception_with_its_line() {
    let parent = tempfile::tempdir().unwrap();
    succeed(&mut within(parent.path(), "plugin new snake --language python"));
    let project = parent.path().join("snake");
    succeed(
        Command::new(root().join(".venv/bin/python"))
            .current_dir(&project)
            .args(["-m", "unittest"]),
    );
    let source = fs::read_to_string(project.join("plugin.py")).unwrap();
    let source = (source.replace("Step, setting", "Step, Moment, command, setting"))
        .replace("from dataclasses", "import logging\nfrom dataclasses")
        .replace("self.limit_w =", "self.range = setup.range(LIMIT)\n        self.limit_w =")
        + PYTHON_ADDITIONS;
    let line = 1 + source.lines().position(|line| line.contains("1 / ")).unwrap();
    let build = |source: &str| {
        fs::write(project.join("plugin.py"), source).unwrap();
        let mut build = within(&project, "plugin build");
        build.env("PATH", root().join(".venv/bin")).output().unwrap()
    };
    let misspelt = build(&source.replace("(LIMIT, POWER", "(LIMITT, POWER"));
    assert!(String::from_utf8_lossy(&misspelt.stderr).contains("LIMITT"), "{misspelt:?}");
    let built = build(&source);
    assert!(built.status.success(), "{built:?}");
    assert_limits_to_6_kw(&project);

    let folder = with_token(tempfile::tempdir().unwrap());
    let site = format!("{SITE}[plugins.a]\nuse = '{}'", project.join("snake.wasm").display());
    let gateway = Gateway::start_in(folder, &site, &[TOKEN_FILE]);
    let divide = |by, code| {
        Client::of(&gateway.url).act("POST plugins/a/commands/divide", json!({ "by": by }), code)
    };
    let said = Client::of(&gateway.url).act("POST plugins/a/commands/describe", r#"{"by":1}"#, 200);
    assert!(said.contains("True 10000.0"), "{said}");
    assert!(gateway.ask(&["state", "show", "a"]).contains("\"at_limit_s\": \"inf\""));
    assert!(divide(4, 200).contains("0.25"));
    assert!(gateway.ask(&["state", "show", "a"]).contains("\"at_limit_s\": 0.25"));
    let said = divide(0, 409);
    assert!(said.contains(&format!("plugin.py, line {line}, in divide: ZeroDivision")), "{said}");
    assert!(gateway.status().plugins[0].last_failure.as_ref().unwrap().contains("ZeroDivision"));
    assert!(gateway.log().contains("dividing by 4.0"));
    gateway.until("the restart", |site| site.plugins[0].state != PluginState::Failed);
    assert!(divide(-1, 409).contains("import `statistics` at the top"));
    gateway.until("the restart", |site| site.plugins[0].state != PluginState::Failed);
    assert!(divide(7, 409).contains("in divide: OSError: a plugin has no clock"));
}

#[test]
fn the_python_sdk_passes_its_own_tests() {
    let mut python = Command::new(root().join(".venv/bin/python"));
    python.current_dir(root().join("tests/python")).env("PYTHONPATH", root().join("sdk/python"));
    succeed(python.args(["-B", "-m", "unittest"]));
}
