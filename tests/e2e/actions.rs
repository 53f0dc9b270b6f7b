//! What the holder of the token can do: edit settings, hold a set-point, set a departure.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};
use sitewatt_control::Snapshot;

use crate::client::{Client, TOKEN_FILE, with_token};
use crate::harness::{Gateway, eventually};
use crate::mosquitto::Mosquitto;
use crate::test_plugins::{self, SITE, unruly};
use crate::utility::{limit, now};

const PLUGIN: &str = "# Agreed with the utility.
[plugins.a]
use = 'unruly.wasm'
[plugins.a.config]
max_w   = 7000 # by the contract
";

pub const CAR: &str = r#"
[devices.wallbox]
kind = "ev-charger"
driver = "mqtt"
rated_power_w = 11000
max_age = "1h"
channels.plugged = { topic = "car/plugged", retained = true }
channels.soc = { topic = "car/soc", retained = true }
controls.power_setpoint = { topic = "car/limit" }

[plugins.car]
use = "ev-charging"
config = { mode = "solar", min_on = "0s", min_off = "0s" }
"#;

const METER: &str = r#"
[devices.meter]
kind = "grid"
driver = "mqtt"
max_age = "1h"
channels.power = { topic = "meter/power", retained = true }
"#;

fn start(site: &str, set: &[&str]) -> (Gateway, Client) {
    let folder = with_token(test_plugins::folder());
    let gateway = Gateway::start_in(folder, site, &[&[TOKEN_FILE], set].concat());
    gateway.snapshot();
    let client = Client::of(&gateway.url);
    (gateway, client)
}

fn await_limit(gateway: &Gateway, watts: f64) -> Snapshot {
    gateway.until(&format!("a limit of {watts} W"), |site| limit(site) == Some(watts))
}

#[test]
fn an_edit_takes_over_and_changes_nothing_else_in_the_file() {
    let site = format!("\u{feff}{SITE}{PLUGIN}").replace('\n', "\r\n");
    let (gateway, client) = start(&site, &[]);
    let file = gateway.path("site.toml");
    fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
    let seen: Value = client.act("GET plugins/a/config", "", 200).parse().unwrap();
    assert_eq!(seen["config"], json!({ "max_w": 7000 }));
    assert!(seen["schema"]["properties"]["says"].is_object());

    let says = "\"]\n[plugins.b] # <b>";
    let edit = json!({ "config": { "max_w": 5000, "says": says }, "revision": seen["revision"] });
    let after: Value = client.act("PATCH plugins/a/config", &edit, 200).parse().unwrap();
    assert_eq!(after["config"], edit["config"]);
    assert_eq!(await_limit(&gateway, 5000.0).plugins.len(), 1);
    let expected = format!("{}says = {}\r\n", site.replace("7000", "5000"), json!(says));
    assert_eq!(fs::read_to_string(&file).unwrap(), expected);
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert!(client.get("/api/v1/events", 200).contains("max_w, says (asked by 127.0.0.1)"));
    assert!(client.act("PATCH plugins/a/config", &edit, 409).contains("someone has changed"));
}

#[test]
fn a_refused_edit_changes_nothing_and_says_why() {
    let site = format!("{SITE}{PLUGIN}");
    let sets = ["plugins.a.config.busy=false", "plugins.a.limits.job_fuel=50_000_000"];
    let (gateway, client) = start(&site, &sets);
    for (config, code, why) in [
        (json!({ "max_w": "plenty" }), 400, "plugins.a.config.max_w: "),
        (json!({ "max_w": 1, "max_ww": 1 }), 400, "did you mean `max_w`?"),
        (json!({ "vice": "loop-at-start" }), 400, "failed to start"),
        (json!({ "busy": true }), 409, "--set plugins.a.config.busy"),
        (json!(5), 400, "the JSON body"),
    ] {
        let answer = client.act("PATCH plugins/a/config", json!({ "config": config }), code);
        assert!(answer.contains(why), "{answer}");
    }
    client.act("GET plugins/b/config", "", 404);
    fs::set_permissions(gateway.path("site.toml"), Permissions::from_mode(0o444)).unwrap();
    let answer = client.act("PATCH plugins/a/config", json!({ "config": { "max_w": 1 } }), 409);
    assert!(answer.contains("read-only"), "{answer}");
    assert_eq!(fs::read_to_string(gateway.path("site.toml")).unwrap(), site);
    assert!(await_limit(&gateway, 7000.0).alarms.is_empty());
}

#[test]
fn a_hold_outranks_economy_but_not_protection_and_ends() {
    let site = format!("{SITE}{PLUGIN}") + &unruly("guard", "max_w = 9000", "priority = 90");
    let (gateway, client) = start(&site, &[]);
    let hold = |control: &str, value: f64, duration_s: f64, code| {
        let body = json!({ "value": value, "duration_s": duration_s });
        client.act(&format!("PUT holds/pv.{control}"), body, code)
    };
    hold("power_setpoint", 8000.0, 600.0, 204);
    let held = await_limit(&gateway, 8000.0).holds.remove(0);
    assert!(held.control == "pv.power_setpoint" && (500.0..=600.0).contains(&held.remaining_s));
    hold("power_setpoint", 9500.0, 600.0, 204);
    await_limit(&gateway, 9000.0);
    for _ in 0..2 {
        client.act("DELETE holds/pv.power_setpoint", "", 204);
    }
    await_limit(&gateway, 7000.0);

    assert!(hold("power_setpoint", 10_001.0, 1.0, 409).contains("0 to 10000"));
    assert!(hold("power_setpoint", 1.0, 86_401.0, 400).contains("a day at most"));
    assert!(hold("power_setpont", 1.0, 1.0, 404).contains("`pv.power_setpoint`?"));
    hold("power_setpoint", 1.0, 0.3, 204);
    eventually("its end", || client.get("/api/v1/events", 200).find("its time is up"));
    assert!(await_limit(&gateway, 7000.0).holds.is_empty());
}

#[test]
fn a_departure_hurries_the_car_outlasts_a_restart_and_ends_when_the_car_leaves() {
    let broker = Mosquitto::start();
    broker.retain("car/plugged", "1");
    broker.retain("car/soc", "40");
    broker.retain("meter/power", "500");
    let (mut gateway, client) =
        start(&format!("{SITE}{CAR}{METER}"), &[&format!("mqtt.url={}", broker.url())]);
    let await_offer = |gateway: &Gateway, watts| {
        let offer = |site: &Snapshot| site.control("wallbox.power_setpoint")?.setpoint.value;
        gateway.until(&format!("an offer of {watts} W"), |site| offer(site) == Some(watts));
    };
    await_offer(&gateway, 0.0);
    assert_eq!(client.json("/api/v1/departures"), json!({ "wallbox": null }));
    let soon = json!({ "unix_s": (now() + 3600.0).round(), "target_soc": 90.0, "energy_wh": null });
    client.act("PUT departures/wallbox", json!({ "unix_s": now() - 1.0 }), 400);
    client.act("PUT departures/pv", &soon, 409);
    client.act("PUT departures/wallbox", &soon, 204);
    await_offer(&gateway, 11_000.0);
    client.act("DELETE departures/wallbox", "", 204);
    await_offer(&gateway, 0.0);

    client.act("PUT departures/wallbox", &soon, 204);
    gateway.kill();
    gateway.restart();
    await_offer(&gateway, 11_000.0);
    let entered = || Client::of(&gateway.url).json("/api/v1/departures")["wallbox"].take();
    assert_eq!(entered(), soon);
    let kept = || fs::read_to_string(gateway.path("state/departures.json")).unwrap();
    eventually("the car to be noticed", || kept().find(r#""car_came":true"#));
    broker.retain("car/plugged", "0");
    eventually("its end", || entered().is_null().then_some(()));
}
