//! No swap loses a plugin's state: it is refused, or the state is set aside and can be restored.

use std::fs;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use sitewatt_control::Snapshot;
use sitewatt_remote::{Signed, State};

use crate::client::{Client, TOKEN_FILE, with_token};
use crate::harness::{Gateway, refused, sitewatt, succeed};
use crate::test_plugins::{self, SITE, inherited, unruly};
use crate::utility::{Utility, push};

const CANNOT: &str = "cannot go on from its saved state: it is version 2";

fn version(site: &Snapshot) -> &str {
    &site.plugin("a").unwrap().version
}

fn state(gateway: &Gateway, args: &str) -> Command {
    let mut command = sitewatt();
    command.current_dir(gateway.path("")).arg("state").args(args.split(' '));
    if !args.contains("--state") {
        command.args(["--url", &gateway.url, "--token-file", "token"]);
    }
    command
}

fn json_of(gateway: &Gateway, args: &str) -> Value {
    serde_json::from_str(&succeed(&mut state(gateway, args))).unwrap()
}

/// Moves `a` on to the version whose state the first cannot read. Gives what that has inherited.
fn upgrade(gateway: &Gateway) -> f64 {
    gateway.until("a few steps", |site| site.plugin("a").unwrap().steps >= 3);
    gateway.edit("unruly.wasm", "successor.wasm");
    let site = gateway.until("version 2", |site| version(site) == "2");
    site.channel("a.inherited_steps").unwrap().value.unwrap()
}

fn upgraded() -> (Gateway, f64) {
    let site = SITE.to_owned() + &unruly("a", "", "");
    let gateway = Gateway::start_in(with_token(test_plugins::folder()), &site, &[TOKEN_FILE]);
    let steps = upgrade(&gateway);
    (gateway, steps)
}

#[test]
fn code_that_cannot_read_the_state_is_refused_also_at_the_next_start() {
    let (mut gateway, steps) = upgraded();
    gateway.edit("successor.wasm", "unruly.wasm");
    let site = gateway.until("the refusal", |site| !site.alarms.is_empty());
    assert!(site.alarms[0].contains(CANNOT), "{:?}", site.alarms);
    assert!(site.alarms[0].contains("may_start_afresh"), "{:?}", site.alarms);
    assert_eq!(version(&site), "2");

    assert!(gateway.terminate().success());
    gateway.restart();
    gateway.await_value("a.inherited_steps", steps);
    assert!(gateway.status().alarms[0].contains(CANNOT));
    assert_eq!(json_of(&gateway, "list --json").as_array().unwrap().len(), 1);
}

#[test]
fn a_new_name_does_not_get_such_code_past_the_check() {
    let (gateway, _) = upgraded();
    let site = fs::read_to_string(gateway.path("site.toml")).unwrap();
    let renamed = site.replace("plugins.a", "plugins.b").replace("successor.wasm", "unruly.wasm");
    fs::write(gateway.path("site.toml"), renamed).unwrap();
    let site = gateway.until("the refusal", |site| !site.alarms.is_empty());
    assert!(site.alarms[0].contains(CANNOT), "{:?}", site.alarms);
    assert_eq!(version(&site), "2");
}

#[test]
fn a_state_that_is_set_aside_is_listed_shown_exported_and_restored() {
    let (mut gateway, steps) = upgraded();
    let kept = json!({ "version": 2, "state": { "inherited_steps": steps as u64 } });
    assert_eq!(json_of(&gateway, "show a"), kept);
    assert!(refused(&mut state(&gateway, "restore a")).contains("no state has been set aside"));

    gateway.edit("\"successor.wasm\"", "\"unruly.wasm\"\nmay_start_afresh = true");
    assert_eq!(inherited(&gateway.until("version 1", |site| version(site) == "1"), "a"), 0);
    assert!(succeed(&mut state(&gateway, "list")).contains("set aside as number 1"));
    assert_eq!(json_of(&gateway, "show a --aside 1"), kept);
    assert!(refused(&mut state(&gateway, "restore a")).contains("it is version 2"));
    assert!(refused(&mut state(&gateway, "restore a 7")).contains("the numbers are: 1"));
    assert!(refused(&mut state(&gateway, "show b")).contains("there is no state of"));

    gateway.until("more steps", |site| site.plugin("a").unwrap().steps > steps as u64);
    let later = upgrade(&gateway);
    assert!(succeed(&mut state(&gateway, "restore a")).contains("number 1"));
    gateway.await_value("a.inherited_steps", steps);
    assert_eq!(json_of(&gateway, "show a --aside 2")["state"]["inherited_steps"], later as u64);
    assert!(Client::of(&gateway.url).get("/api/v1/events", 200).contains("state-restored"));

    fs::write(gateway.path("backup.json"), succeed(&mut state(&gateway, "export"))).unwrap();
    let said = succeed(&mut state(&gateway, "import backup.json --state copy"));
    assert_eq!(said, "Imported 1 state, and 2 set aside.\n");
    assert_eq!(json_of(&gateway, "list --json --state copy"), json_of(&gateway, "list --json"));

    assert!(gateway.terminate().success());
    assert!(succeed(&mut state(&gateway, "restore a 2 --state state")).contains("the next start"));
    gateway.restart();
    gateway.await_value("a.inherited_steps", later);
}

#[test]
fn a_push_that_would_lose_a_state_is_refused() {
    let utility =
        Utility::start("may_set = ['plugins.a']\nmay_install = true\nmay_control = ['pv']");
    upgrade(&utility.gateway);
    let older = fs::read(utility.gateway.path("unruly.wasm")).unwrap();
    let sha256 = sitewatt_control::sha256(&older);
    let mut fleet = utility.fleet("plugins.a.use = 'unruly.wasm'", "push patch.toml --site test");
    let said = String::from_utf8(fleet.output().unwrap().stdout).unwrap();
    assert!(said.contains(CANNOT), "{said}");

    let overlay = format!("plugins.a = {{ use = 'sha256:{sha256}', may_start_afresh = true }}");
    let mut afresh = push(u64::from(u32::MAX) << 16, &overlay);
    afresh.plugins = vec![sitewatt_remote::Component { sha256, bytes: older.len() }];
    utility.send(&afresh.sign(&utility.key), State::Applied);
    assert_eq!(version(&utility.gateway.status()), "1");
}

#[test]
fn numbers_that_json_lacks_are_shown_as_text_and_the_same_words_in_a_text_stay() {
    let saved = r#"{"low": -Infinity, "all": [NaN, Infinity], "é": "\\", "note": "a \" NaN"}"#;
    let entry = json!({ "plugin": "a", "program": "b", "base64": BASE64_STANDARD.encode(saved) });
    let backup = json!({ "format": 1, "monotonic_s": 1.0, "unix_s": 1.8e9, "states": [entry] });
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("backup.json"), backup.to_string()).unwrap();
    let run = |args: &str| succeed(sitewatt().current_dir(&folder).args(args.split(' ')));
    run("state import backup.json --state copy");
    assert_eq!(
        serde_json::from_str::<Value>(&run("state show a --state copy")).unwrap(),
        json!({ "low": "-inf", "all": ["NaN", "inf"], "é": "\\", "note": "a \" NaN" })
    );
}
