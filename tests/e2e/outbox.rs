//! The gateway when its broker is away or its disk is damaged, and its alarms.

use std::fs;

use serde_json::Value;
use sitewatt_control::{OutboxView, Snapshot};

use crate::harness::{Gateway, eventually};
use crate::link::{Condition, Link};
use crate::mosquitto::{Listener, Mosquitto};

const TELEMETRY: &str = "sitewatt/test/telemetry/tariff";
const EVENTS: &str = "sitewatt/test/events";
const STATUS: &str = "sitewatt/test/status";
/// Its price counts the edits, so that each stretch of telemetry can be told from the others.
const SITE: &str = "version = 1
site = { id = 'test', nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = '20ms' }
mqtt.telemetry_period = '50ms'
[devices.tariff]
kind = 'tariff'
driver = 'series'
channels.import_price = { price = 1 }
";
const INVERTER: &str = "[devices.pv]
kind = 'pv'
driver = 'mqtt'
rated_power_w = 10000
max_age = '10m'
channels.power = { topic = 'pv/power', retained = true }
channels.frequency = { topic = 'pv/hz', retained = true }
controls.power_setpoint = { topic = 'pv/limit' }
[plugins.droop]
use = 'frequency-response'
config = { droop = 0.05, response_time = '0s' }
";

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn outbox(site: &Snapshot) -> &OutboxView {
    site.outbox.as_ref().unwrap()
}

/// Gives the price once some more telemetry with it waits.
fn raise_price(gateway: &Gateway, to: u8) {
    gateway.edit(&format!("price = {} ", to - 1), &format!("price = {to} "));
    gateway.await_value("tariff.import_price", to.into());
    let before = outbox(&gateway.snapshot()).waiting_messages;
    gateway.until("more telemetry", |site| outbox(site).waiting_messages > before + 3);
}

/// The times and prices of all telemetry up to the first that `last` accepts.
fn hear(listener: &Listener, last: impl Fn(f64, Option<f64>) -> bool) -> Vec<(f64, Option<f64>)> {
    let mut heard: Vec<(f64, Option<f64>)> = Vec::new();
    while heard.last().is_none_or(|(time, price)| !last(*time, *price)) {
        let message = json(&listener.next(TELEMETRY));
        heard.push((
            message["unix_s"].as_f64().unwrap(),
            message["values"]["import_price"].as_f64(),
        ));
    }
    heard
}

#[test]
fn what_is_made_while_the_broker_is_away_arrives_in_order_across_restarts() {
    let broker = Mosquitto::start();
    let (link, telemetry, events) =
        (Link::to(&broker), broker.listen(TELEMETRY), broker.listen(EVENTS));
    let mut gateway = Gateway::start(SITE, &[&link.setting()]);
    telemetry.next(TELEMETRY);
    // This stretch is sent into a connection that is already dead.
    link.set(Condition::Silent);
    raise_price(&gateway, 2);
    link.set(Condition::Down);
    raise_price(&gateway, 3);
    assert!(gateway.terminate().success());
    gateway.restart();
    let stored =
        outbox(&gateway.until("the backlog", |site| outbox(site).stored_bytes > 0)).stored_bytes;
    raise_price(&gateway, 4);
    gateway.until("the edit's event to be stored", |site| outbox(site).stored_bytes > stored);
    gateway.kill();
    gateway.restart();
    raise_price(&gateway, 5);
    link.set(Condition::Up);

    let heard = hear(&telemetry, |_, price| price == Some(5.0));
    assert!(heard.is_sorted_by_key(|(time, _)| *time), "{heard:?}");
    for price in [2.0, 3.0, 4.0] {
        assert!(heard.iter().filter(|heard| heard.1 == Some(price)).count() >= 2, "{heard:?}");
    }
    let applied =
        |_| json(&events.until(EVENTS, |text| text.contains("config-applied")))["unix_s"].as_f64();
    assert!((0..4).map(applied).is_sorted());
    eventually("the outbox to be deleted", || {
        (!gateway.path("state/outbox").exists()).then_some(())
    });
    assert_eq!(outbox(&gateway.snapshot()).dropped_messages, 0);
}

#[test]
fn a_full_outbox_drops_old_telemetry_counts_it_and_keeps_events() {
    let broker = Mosquitto::start();
    let (link, events, status) = (Link::to(&broker), broker.listen(EVENTS), broker.listen(STATUS));
    link.set(Condition::Down);
    let gateway = Gateway::start(SITE, &[&link.setting(), "mqtt.outbox_disk=10000"]);
    // Each edit's event takes the telemetry before it to the disk.
    let full = (2..100).find_map(|price| {
        raise_price(&gateway, price);
        Some(gateway.snapshot()).filter(|site| outbox(site).dropped_messages > 5)
    });
    let full = full.unwrap();
    assert!((1..=1000).contains(&outbox(&full).stored_bytes));
    assert!(gateway.ask(&["status"]).contains(" dropped"));
    link.set(Condition::Up);
    events.until(EVENTS, |text| text.contains("config-applied"));
    status.until(STATUS, |text| json(text)["outbox"]["dropped_messages"].as_u64() > Some(5));
}

#[test]
fn a_broker_that_stays_away_is_tried_ever_more_slowly_and_logged_once() {
    let broker = Mosquitto::start();
    broker.retain("pv/power", "8000");
    broker.retain("pv/hz", "61");
    let link = Link::to(&broker);
    let gateway = Gateway::start(&[SITE, INVERTER].concat(), &[&link.setting()]);
    let limit = |site: &Snapshot| site.control("pv.power_setpoint").unwrap().setpoint.value;
    let before = gateway.until("a limit", |site| limit(site).is_some());
    link.set(Condition::Down);
    let tries = eventually("four tries", || Some(link.refused()).filter(|tries| tries.len() >= 4));
    assert!(tries[3] - tries[2] >= std::time::Duration::from_secs(2));
    let after = gateway.snapshot();
    assert!(limit(&after) == limit(&before) && after.cycles > before.cycles + 50);
    assert_eq!(gateway.log().matches("no connection to the broker").count(), 1);
}

#[test]
fn damaged_databases_are_moved_aside_and_the_broker_is_told() {
    let broker = Mosquitto::start();
    let (events, status) = (broker.listen(EVENTS), broker.listen(STATUS));
    let folder = tempfile::tempdir().unwrap();
    for database in
        ["state/states/sled-1", "state/outbox/sled-1"].map(|name| folder.path().join(name))
    {
        fs::create_dir_all(&database).unwrap();
        fs::write(database.join("conf"), [0xA5; 200]).unwrap();
    }
    let gateway = Gateway::start_in(folder, SITE, &[&format!("mqtt.url={}", broker.url())]);
    events.until(EVENTS, |text| text.contains("states-damaged-1"));
    status.until(STATUS, |text| {
        text.contains("states-damaged-1") && text.contains("outbox-damaged-1")
    });
    gateway.await_value("tariff.import_price", 1.0);
    assert_eq!(fs::read(gateway.path("state/states-damaged-1/conf")).unwrap(), [0xA5; 200]);
}

#[test]
fn an_inverter_that_ignores_its_limit_or_reads_tenfold_raises_an_alarm() {
    let broker = Mosquitto::start();
    broker.retain("pv/power", "8000");
    broker.retain("pv/hz", "61");
    let (events, url) = (broker.listen(EVENTS), format!("mqtt.url={}", broker.url()));
    let gateway =
        Gateway::start(&[SITE, INVERTER].concat(), &[&url, "devices.pv.follow_within=1s"]);
    let alarms = gateway.until("the first alarm", |site| !site.alarms.is_empty()).alarms;
    assert_eq!(alarms, ["pv: does not follow power_setpoint of 4787 W: power is 8000"]);
    broker.publish("pv/power", "80000");
    events.until(EVENTS, |text| text.contains("reading-implausible"));
    let site = gateway.status();
    assert!(site.alarms[0].starts_with("pv: power reads 80000 W, far outside"), "{site:?}");
    assert_eq!(site.channel("pv.power").unwrap().value, None);
}
