//! Controls that a site file declares itself, on MQTT: from a person's hold to the broker.

use serde_json::json;

use crate::browser::Browser;
use crate::client::{Client, TOKEN, TOKEN_FILE, with_token};
use crate::harness::Gateway;
use crate::mosquitto::Mosquitto;

const SITE: &str = "version = 1
site = { id = 'own', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '100ms' }
[devices.pump]
kind = 'load'
driver = 'mqtt'
fallback.mode = 'normal'
controls.mode = { topic = 'pump/mode', states = ['blocked', 'normal', 'boost'] }
controls.stage = { topic = 'pump/stage', states = { low = 10, high = 40 }, send_state = 'number' }
controls.valve = { topic = 'pump/valve', takes = 'switch', on = 'OPEN', off = 'SHUT' }
controls.water = { topic = 'pump/water', field = 'c', unit = '°C', min = 30, max = 60 }
";

fn start() -> (Gateway, Mosquitto) {
    let (broker, folder) = (Mosquitto::start(), with_token(tempfile::tempdir().unwrap()));
    let url = format!("mqtt.url={}", broker.url());
    (Gateway::start_in(folder, SITE, &[TOKEN_FILE, &url]), broker)
}

#[test]
fn each_sort_is_held_sent_explained_and_parked() {
    let (mut gateway, broker) = start();
    let (api, heard) = (Client::of(&gateway.url), broker.listen("pump/#"));
    let hold = |control: &str, value, status| {
        let body = json!({ "value": value, "duration_s": 600 });
        api.act(&format!("PUT holds/pump.{control}"), body, status)
    };
    for (control, value, payload) in [
        ("mode", json!("Boost"), "boost"),
        ("stage", json!("high"), "40"),
        ("valve", json!(1), "OPEN"),
        ("water", json!(55), r#"{"c":55}"#),
    ] {
        hold(control, value, 204);
        assert_eq!(heard.next(&format!("pump/{control}")), payload);
    }
    assert!(hold("mode", json!("bost"), 400).contains("did you mean `boost`"));
    assert!(hold("stage", json!(20), 409).contains("low (10), high (40)"));
    assert!(hold("water", json!("hot"), 400).contains("takes a number"));
    assert!(hold("water", json!(90), 409).contains("30 to 60"));
    assert!(gateway.ask(&["explain", "pump.mode"]).starts_with("pump.mode is boost, set by"));
    assert!(gateway.terminate().success());
    heard.until("pump/mode", |payload| payload == "normal");
}

#[test]
fn the_dashboard_holds_and_shows_a_state_by_its_name() {
    let Some(mut page) = Browser::start() else { return };
    let (gateway, _broker) = start();
    page.open(&gateway.url);
    page.see("#summary", &["All is well"]);
    page.press("#lock");
    page.fill("token", TOKEN);
    crate::dashboard::submit(&mut page);
    page.press("#hold");
    page.see("dialog", &["one of: blocked, normal, boost"]);
    page.fill("value", "boost");
    crate::dashboard::submit(&mut page);
    page.see("#holds", &["pump.mode at boost"]);
}
