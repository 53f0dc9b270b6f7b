//! Plugins of the world 1.1.0 in the real sandbox: alarms, events, commands, outcomes and health.

use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use sitewatt_control::Snapshot;

use crate::browser::Browser;
use crate::client::{Client, TOKEN, TOKEN_FILE, with_token};
use crate::dashboard::submit;
use crate::harness::{Gateway, eventually, refused, sitewatt, succeed};
use crate::mosquitto::Mosquitto;
use crate::test_plugins::{self, SITE, unruly};
use crate::utility::{Utility, limit};

const VOCAL: &str = "[plugins.v]\nuse = 'vocal.wasm'\n";

fn start(more: &str) -> Gateway {
    let site = format!("{SITE}{VOCAL}{more}");
    Gateway::start_in(with_token(test_plugins::folder()), &site, &[TOKEN_FILE])
}

fn command(gateway: &Gateway, args: &str) -> Command {
    let mut command = sitewatt();
    command.arg("command").args(args.split(' ')).args(["--url", &gateway.url, "--token-file"]);
    command.arg(gateway.path("token"));
    command
}

fn await_overruler(gateway: &Gateway, who: &str) -> Snapshot {
    let reason = format!("overruled by {who}");
    gateway.until(&reason, |site| {
        site.control("pv.power_setpoint").unwrap().chain.iter().any(|link| link.reason == reason)
    })
}

#[test]
fn an_alarm_reaches_status_health_and_mqtt_outlasts_a_swap_and_is_cleared() {
    let broker = Mosquitto::start();
    let [status, events] =
        ["status", "events"].map(|it| broker.listen(&format!("sitewatt/test/{it}")));
    let gateway = start(&format!("[mqtt]\nurl = '{}'", broker.url()));
    let api = Client::of(&gateway.url);
    api.act("POST plugins/v/commands/complain", json!({ "text": "too hot\u{1b}[2J" }), 200);
    gateway.until("the alarm", |site| site.alarms.len() == 1);
    let shown = gateway.ask(&["status"]);
    assert!(shown.contains("v: too hot") && !shown.contains('\u{1b}'), "{shown}");
    assert!(api.get("/health", 503).contains("v: too hot"));
    status.until("sitewatt/test/status", |text| text.contains("v: too hot"));
    events.until("sitewatt/test/events", |text| text.contains("plugin-alarm"));

    gateway.edit("'vocal.wasm'", "'vocal.wasm'\nperiod = '1s'");
    let swapped = gateway.until("the swap", |site| site.plugins[0].period_s == 1.0);
    assert_eq!(swapped.alarms.len(), 1);
    assert_eq!(succeed(&mut command(&gateway, "v complain")), "Done.\n");
    events.until("sitewatt/test/events", |text| text.contains("no longer: too hot"));
    status.until("sitewatt/test/status", |text| !text.contains("too hot"));
    assert_eq!(api.get("/api/v1/events", 200).matches("plugin-alarm").count(), 1);
}

#[test]
fn a_command_is_checked_obeyed_saved_at_once_and_replayed() {
    let mut gateway = start("");
    let api = Client::of(&gateway.url);
    assert_eq!(api.send("POST /api/v1/plugins/v/commands/crash", "Host: localhost").0, 401);
    let listed = succeed(&mut command(&gateway, "v"));
    assert!(listed.contains("aim (everyday)") && listed.contains("0 to 20000"), "{listed}");
    assert_eq!(succeed(&mut command(&gateway, "v aim watts=4_000")), "aims at 4000 W\n");
    for (args, why) in [
        ("v aim watts=4000", "it does so already"),
        ("v aim watts=-1", "less than the minimum"),
        ("v aim watts=1,5", "\"1,5\""),
        ("v aim wats=1", "did you mean `watts`"),
        ("v aim watts", "NAME=VALUE"),
        ("v aim watts=1 watts=2", "given twice"),
        ("v aims", "did you mean `aim`"),
        ("w aim", "there is no plugin"),
        ("v ../config", "not a name"),
    ] {
        let said = refused(&mut command(&gateway, args));
        assert!(said.contains(why), "{args}: {said}");
    }
    for body in ["[]".to_owned(), "{".to_owned(), json!({ "text": "x".repeat(9000) }).to_string()] {
        api.act("POST plugins/v/commands/complain", body, 400);
    }
    gateway.until("the target", |site| limit(site) == Some(4000.0));
    std::thread::sleep(Duration::from_secs(1));
    assert!(refused(&mut command(&gateway, "v crash")).contains("on purpose"));
    gateway.until("its return", |it| it.plugins[0].failures == 1 && limit(it) == Some(4000.0));

    let recording = gateway.path("now.recording");
    gateway.ask(&["record", recording.to_str().unwrap()]);
    let replayed = succeed(sitewatt().arg("replay").arg(recording).arg("--json"));
    assert_eq!(serde_json::from_str::<Value>(&replayed).unwrap()["exact"], true);
    assert!(replayed.contains("has obeyed `aim`") && replayed.contains("on purpose"), "{replayed}");

    gateway.kill();
    gateway.restart();
    gateway.await_value("v.told", 4000.0);
}

#[test]
fn a_plugin_hears_who_overruled_it_and_how_its_device_is_beside_one_of_the_first_world() {
    let gateway = start(&format!(
        "{}[plugins.old]\nuse = 'frozen.wasm'\nenabled = false\npriority = 70",
        unruly("a", "max_w = 15000", "priority = 60")
    ));
    let api = Client::of(&gateway.url);
    let hears = |who, watts| {
        await_overruler(&gateway, who);
        gateway.await_value("v.told", watts);
    };
    gateway.until("the health", |site| site.plugin("v").unwrap().status.ends_with("unwell"));
    for (watts, who, told) in
        [(12000, "the device's own limits", 10000.0), (8000, "nobody", 8000.0)]
    {
        api.act("POST plugins/v/commands/aim", json!({ "watts": watts }), 200);
        hears(who, told);
    }
    gateway.edit("max_w = 15000", "max_w = 7000");
    hears("a", 7000.0);
    gateway.edit("enabled = false", "enabled = true");
    hears("old", 3500.0);
    api.act("PUT holds/pv.power_setpoint", json!({ "value": 100, "duration_s": 600 }), 204);
    hears("a hold", 100.0);
}

#[test]
fn a_plugin_asks_for_a_state_by_its_name_and_check_refuses_one_that_the_device_lacks() {
    let gateway = start(
        "config.mode = 'Boost'
        [mqtt]\nurl = 'mqtt://127.0.0.1:1'
        [devices.pump]\nkind = 'load'\ndriver = 'mqtt'
        controls.mode = { topic = 'pump/mode', states = { off = 1, boost = 4 } }",
    );
    gateway
        .until("the mode", |site| site.control("pump.mode").unwrap().setpoint.value == Some(4.0));
    let mut check = sitewatt();
    check.arg("check").arg(gateway.path("site.toml")).args(["--set", "plugins.v.config.mode=eco"]);
    assert!(refused(&mut check).contains("pump.mode has no state \"eco\"; it has off, boost"));
}

#[test]
fn a_flood_of_alarms_events_and_saves_is_bounded() {
    let gateway = start("config.floods = true");
    let site = gateway.until("many steps", |site| site.plugins[0].steps >= 30);
    assert_eq!((site.alarms.len(), site.plugins[0].failures, site.missed_cycles), (16, 0, 0));
    assert!(site.alarms.iter().all(|alarm| alarm.chars().count() < 210));
    let events = Client::of(&gateway.url).json("/api/v1/events");
    let count =
        |kind: &str| events.as_array().unwrap().iter().filter(|it| it["kind"] == kind).count();
    let most = 21 + gateway.status().uptime_s as usize / 10;
    assert!((16..=most).contains(&count("plugin-alarm")), "{events:#}");
    assert!((20..=most).contains(&count("plugin-notice")), "{events:#}");
}

#[test]
fn a_party_gives_the_commands_that_the_owner_allows() {
    let scope = format!("may_command = ['v.aim']\nbounds.'v.aim.watts' = [1000, 5000]\n{VOCAL}");
    let utility = Utility::start(&scope);
    let give = |args: &str| {
        let mut fleet = utility.fleet("", &format!("command v {args} --site test --timeout 3s"));
        eventually("an answer", || {
            let output = fleet.output().unwrap();
            let said = String::from_utf8(output.stdout).unwrap();
            assert_eq!(output.status.success(), said.starts_with("test: applied"), "{said}");
            Some(said).filter(|said| !said.contains("no answer"))
        })
    };
    assert!(give("crash").contains("outside `may_command`"));
    assert!(give("aim watts=999").contains("the owner allows"));
    assert_eq!(give("aim watts=2000"), "test: applied: aims at 2000 W\n");
    assert!(give("aim watts=2000").contains("refused: it does so already"));
    utility.await_limit(2000.0);
    eventually("the audit", || utility.owner("log").find("v.aim {\"watts\":2000}"));
}

#[test]
fn the_dashboard_gives_a_command_and_shows_an_alarm_as_text() {
    let Some(mut page) = Browser::start() else { return };
    let gateway = start("");
    page.open(&format!("{}/#token={TOKEN}", gateway.url));
    page.press("[data-action=command][data-name='v.complain']");
    page.fill("text", "<b>too hot</b>");
    submit(&mut page);
    page.see("#alarms", &["v: <b>too hot</b>"]);
    page.press("[data-action=command][data-name='v.aim']");
    page.fill("watts", "-1");
    page.key("Enter", 13);
    page.see("#refusal", &["less than the minimum"]);
    page.fill("watts", "2500");
    page.key("Enter", 13);
    page.see("dialog", &["aims at 2500 W"]);
    gateway.until("the target", |site| limit(site) == Some(2500.0));
}

#[test]
fn simulate_fails_with_a_plugin_that_fails_and_logs_in_simulated_time() {
    let folder = test_plugins::folder();
    let site = SITE.to_owned() + &unruly("a", "vice = 'trap', after_steps = 40", "");
    fs::write(folder.path().join("site.toml"), site).unwrap();
    let sun = "time,irradiance\n2026-06-01T12:00:00Z,900\n2026-06-01T12:01:00Z,900\n";
    fs::write(folder.path().join("sun.csv"), sun).unwrap();
    let mut simulate = sitewatt();
    simulate.current_dir(&folder).args(["simulate", "site.toml", "--input", "sun.csv", "--json"]);
    let output = simulate.output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{log}");
    assert!(log.contains("plugin `a` failed") && log.contains("\nat 2026-06-01T12:00:"), "{log}");
    assert!(
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["plugins"][0]["failures"] != 0
    );
}
