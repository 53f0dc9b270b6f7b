//! The site file, or a file that it names, is broken at a start or while the gateway runs.

use std::fs;

use serde_json::json;
use sitewatt_control::Snapshot;
use sitewatt_remote::{Push, Signed, State};

use crate::client::{Client, TOKEN, TOKEN_FILE, with_token};
use crate::demo::Running;
use crate::harness::{Gateway, eventually, refused, sitewatt};
use crate::mosquitto::Mosquitto;
use crate::test_plugins::{self, SITE, unruly};
use crate::utility::{DESIRED, Utility, limit, push};

const MAP: &str = "version = 1\nkind = 'grid'\nchannels.power.address = 0\n";
const METER: &str =
    "[devices.grid]\ndriver = 'modbus'\nurl = 'tcp://127.0.0.1:1'\nmap = 'meter.toml'\n";

fn alarm(site: &Snapshot) -> Option<&String> {
    site.alarms.iter().find(|alarm| alarm.starts_with("the last good configuration runs"))
}

/// Starts it again, and gives the alarm once the plugin has set its limit.
fn restart_on_last_good(gateway: &mut Gateway, watts: f64) -> String {
    assert!(gateway.terminate().success());
    gateway.restart();
    let site = gateway.until("the limit", |it| limit(it) == Some(watts) && alarm(it).is_some());
    alarm(&site).unwrap().clone()
}

#[test]
fn whatever_file_is_broken_the_last_good_configuration_runs_until_that_is_mended() {
    let folder = test_plugins::folder();
    fs::write(folder.path().join("meter.toml"), MAP).unwrap();
    let table = "[plugins.a]\nuse = 'unruly.wasm'\nconfig.max_w = 7000\n";
    let mut gateway = Gateway::start_in(folder, &format!("{SITE}{METER}{table}"), &[]);
    gateway.edit("7000", "6000");
    gateway.until("the edit", |site| limit(site) == Some(6000.0));
    let text = fs::read_to_string(gateway.path("site.toml")).unwrap();
    for (file, contents, reason) in [
        ("site.toml", Some(text.replace("max_w", "mx_w")), "mx_w"),
        ("site.toml", Some(text.replace("[site]", "[site")), "site.toml:"),
        ("site.toml", Some("\0".repeat(text.len())), "site.toml"),
        ("site.toml", Some(text[..text.len() - 3].to_owned()), "cut short"),
        ("site.toml", None, "cannot read"),
        ("unruly.wasm", Some(String::new()), "not WebAssembly"),
        ("unruly.wasm", None, "cannot read"),
        ("meter.toml", Some(MAP.replace("address", "adress")), "adress"),
        ("meter.toml", None, "cannot read"),
    ] {
        let (path, whole) = (gateway.path(file), fs::read(gateway.path(file)).unwrap());
        // While it is frozen, so that it does not take the change for an edit.
        gateway.signal(rustix::process::Signal::STOP);
        contents.map_or_else(|| fs::remove_file(&path), |text| fs::write(&path, text)).unwrap();
        gateway.kill();
        gateway.restart();
        let site = gateway.until("the limit", |it| limit(it).is_some() && alarm(it).is_some());
        assert_eq!(limit(&site), Some(6000.0));
        assert!(alarm(&site).unwrap().contains(reason), "{:?}", site.alarms);
        fs::write(&path, whole).unwrap();
        gateway.until("no alarm", |site| site.alarms.is_empty());
    }
}

#[test]
fn with_no_last_good_configuration_of_that_file_a_start_is_refused() {
    let mut gateway = Gateway::start(SITE, &[]);
    assert!(gateway.terminate().success());
    fs::write(gateway.path("site.toml"), "[site").unwrap();
    for args in ["site.toml --state new", "sight.toml --state state"] {
        refused(sitewatt().current_dir(gateway.path("")).arg("run").args(args.split(' ')));
    }
    assert!(!gateway.path("new").exists());
}

#[test]
fn the_default_state_folder_is_found_though_the_file_gives_no_id() {
    let folder = tempfile::tempdir().unwrap();
    let [path, log] = ["site.toml", "log"].map(|name| folder.path().join(name));
    let start = || {
        let mut run = sitewatt();
        run.env("XDG_STATE_HOME", folder.path()).args(["run", "--set", "http.listen=127.0.0.1:0"]);
        Running::start(run.arg(&path).stderr(fs::File::create(&log).unwrap()))
    };
    fs::write(&path, SITE).unwrap();
    let first = start();
    let index = folder.path().join("sitewatt/test/last-good/site.json");
    eventually("the copy", || index.exists().then_some(()));
    drop(first);
    fs::write(&path, "").unwrap();
    let _second = start();
    let said = || fs::read_to_string(&log).unwrap();
    eventually("the alarm", || said().contains("the last good configuration runs").then_some(()));
}

#[test]
fn a_missing_secret_takes_away_what_needs_it_and_is_never_copied() {
    let (folder, broker) = (with_token(test_plugins::folder()), Mosquitto::start());
    let secrets = ["token", "charger-password", "broker-password"];
    secrets[1..].iter().for_each(|name| fs::write(folder.path().join(name), TOKEN).unwrap());
    let site = format!(
        "{SITE}{}[devices.wallbox]
        kind = 'ev-charger'
        driver = 'ocpp'
        listen = '127.0.0.1:0'
        rated_power_w = 11040
        password_file = 'charger-password'
        [mqtt]
        url = '{}'
        username = 'site'
        password_file = 'broker-password'",
        unruly("a", "max_w = 7000", ""),
        broker.url()
    );
    let status = broker.listen("sitewatt/test/status");
    let mut gateway = Gateway::start_in(folder, &site, &[TOKEN_FILE]);
    status.next("sitewatt/test/status");
    eventually("the charger's port", || gateway.log().contains("ws://").then_some(()));
    secrets.iter().for_each(|name| fs::remove_file(gateway.path(name)).unwrap());

    let alarm = restart_on_last_good(&mut gateway, 7000.0);
    for lack in ["nothing can be changed", "`wallbox` is not run", "broker is not connected to"] {
        assert!(alarm.contains(lack), "{alarm}");
    }
    let hold = json!({ "value": 100, "duration_s": 60 });
    Client::of(&gateway.url).act("PUT holds/pv.power_setpoint", hold, 403);
    let site = gateway.until("a while", |site| site.uptime_s > 1.0);
    assert!(site.device("wallbox").unwrap().problem.as_ref().unwrap().contains("is not run"));
    assert!(!gateway.log().contains("ws://") && !gateway.log().contains("connected to the broker"));
    for copy in fs::read_dir(gateway.path("state/last-good")).unwrap().flatten() {
        assert!(!String::from_utf8_lossy(&fs::read(copy.path()).unwrap()).contains(TOKEN));
    }
}

#[test]
fn with_its_key_missing_a_party_keeps_its_overlay_and_its_next_push_waits_for_the_key() {
    let mut utility = Utility::start("may_set = ['plugins.a.config.*']");
    utility.apply(&push(1, "plugins.a.config.max_w = 6000"));
    let key_file = utility.gateway.path("utility.pub");
    fs::rename(&key_file, key_file.with_extension("lost")).unwrap();
    assert!(restart_on_last_good(&mut utility.gateway, 6000.0).contains("a key of `utility`"));
    utility.broker.retain(DESIRED, &push(2, "plugins.a.config.max_w = 5000").sign(&utility.key));
    let since_s = utility.gateway.status().uptime_s;
    let later = utility.gateway.until("a while", |site| site.uptime_s > since_s + 1.5);
    assert_eq!(limit(&later), Some(6000.0));
    fs::rename(key_file.with_extension("lost"), &key_file).unwrap();
    utility.await_limit(5000.0);
}

#[test]
fn a_site_file_that_stays_half_written_for_long_loses_no_push() {
    let utility = Utility::start("may_set = ['plugins.a.config.*']");
    utility.apply(&push(1, "plugins.a.config.max_w = 6000"));
    let path = utility.gateway.path("site.toml");
    let whole = fs::read_to_string(&path).unwrap();
    for (cut_before, version, watts) in [("[mqtt]", 1, 6000.0), ("may_set", 2, 5000.0)] {
        fs::write(&path, &whole[..whole.find(cut_before).unwrap()]).unwrap();
        utility.await_limit(7000.0);
        if version == 2 {
            let second = push(2, "plugins.a.config.max_w = 5000");
            utility.send(&second.sign(&utility.key), State::Refused);
        }
        fs::write(&path, &whole).unwrap();
        utility.await_limit(watts);
    }
}

fn await_alarm(gateway: &Gateway, words: &str) -> Snapshot {
    gateway.until(words, |site| site.alarms.iter().any(|alarm| alarm.contains(words)))
}

#[test]
fn a_site_file_that_is_cut_within_a_line_is_refused_while_the_gateway_runs_too() {
    let table = "[plugins.a]\nuse = 'unruly.wasm'\nconfig.max_w = 7000\n";
    let folder = with_token(test_plugins::folder());
    let mut gateway = Gateway::start_in(folder, &format!("{SITE}{table}"), &[TOKEN_FILE]);
    gateway.edit("7000\n", "70");
    assert_eq!(limit(&await_alarm(&gateway, "cut short")), Some(7000.0));
    let edit = json!({ "config": { "max_w": 6000 } });
    let refusal = Client::of(&gateway.url).act("PATCH plugins/a/config", edit, 409);
    assert!(refusal.contains("cut short"), "{refusal}");
    assert!(restart_on_last_good(&mut gateway, 7000.0).contains("cut short"));

    // A change of another file is no reason to take it.
    fs::write(gateway.path("token"), TOKEN).unwrap();
    assert_eq!(limit(&await_alarm(&gateway, "an edit was refused")), Some(7000.0));
    gateway.edit("max_w = 70", "max_w = 70\n");
    gateway.until("the edit", |site| limit(site) == Some(70.0) && site.alarms.is_empty());
}

#[test]
fn a_typo_in_a_map_costs_no_party_its_overlay_when_that_of_another_ends() {
    let utility = Utility::start(
        "may_set = ['plugins.a.config.*']
        [remote.other]
        public_key_file = 'utility.pub'
        may_set = ['mqtt.telemetry_period']",
    );
    let gateway = &utility.gateway;
    fs::write(gateway.path("meter.toml"), MAP).unwrap();
    gateway.edit("[mqtt]", &format!("{METER}[mqtt]"));
    gateway.until("the meter", |site| site.device("grid").is_some());
    utility.apply(&push(1, "plugins.a.config.max_w = 6000"));
    let other = Push { party: "other".into(), ..push(1, "mqtt.telemetry_period = '5s'") };
    utility.broker.retain(&DESIRED.replace("utility", "other"), &other.sign(&utility.key));
    eventually("the other push", || gateway.log().contains("other: applied").then_some(()));

    fs::write(gateway.path("meter.toml"), MAP.replace("address", "adress")).unwrap();
    await_alarm(gateway, "an edit was refused");
    utility.owner("drop other");
    assert_eq!(limit(&await_alarm(gateway, "has ended is still in force")), Some(6000.0));
    fs::write(gateway.path("meter.toml"), MAP).unwrap();
    assert_eq!(limit(&gateway.until("no alarm", |site| site.alarms.is_empty())), Some(6000.0));
}

#[test]
fn connectors_that_clash_over_a_missing_password_are_not_run_until_it_is_back() {
    let folder = test_plugins::folder();
    let connector = |number| {
        fs::write(folder.path().join(format!("password-{number}")), TOKEN).unwrap();
        format!(
            "[devices.socket-{number}]
            kind = 'ev-charger'
            driver = 'ocpp'
            listen = '127.0.0.1:0'
            id = 'CP1'
            connector = {number}
            rated_power_w = 11040
            password_file = 'password-{number}'\n"
        )
    };
    let site = [SITE.to_owned(), unruly("a", "max_w = 7000", ""), connector(1), connector(2)];
    let mut gateway = Gateway::start_in(folder, &site.concat(), &[]);
    fs::remove_file(gateway.path("password-1")).unwrap();
    assert!(restart_on_last_good(&mut gateway, 7000.0).contains("`socket-2` is not run"));
    fs::write(gateway.path("password-1"), TOKEN).unwrap();
    let awaits_charger = |site: &Snapshot, name| {
        site.device(name).unwrap().problem.as_ref().is_some_and(|it| it.contains("not connected"))
    };
    gateway.until("both", |it| awaits_charger(it, "socket-1") && awaits_charger(it, "socket-2"));
}
