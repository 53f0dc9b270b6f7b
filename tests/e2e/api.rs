//! The HTTP API, as a plain client sees it.

use std::net::TcpListener;

use rustix::process::Signal;
use serde_json::{Value, json};
use sitewatt_control::Snapshot;

use crate::client::Client;
use crate::demo::Running;
use crate::harness::{Gateway, eventually, sitewatt};

pub const SITE: &str = r#"
version = 1
site = { id = "barn", nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = "100ms" }
devices.tariff = { kind = "tariff", driver = "series", channels.import_price = { price = 0.25 } }
"#;

fn play(client: &Client, scene: &str) -> u16 {
    let headers = format!("Host: {0}\r\nOrigin: http://{0}", client.address);
    client.send(&format!("POST /api/v1/demo/{scene}"), &headers).0
}

#[test]
fn health_events_metrics_and_history_follow_the_site() {
    let gateway = Gateway::start(SITE, &[]);
    let client = Client::of(&gateway.url);
    gateway.await_value("tariff.import_price", 0.25);
    assert_eq!(client.json("/health"), json!({ "state": "ok", "problems": [] }));
    let price =
        r#"sitewatt_channel_value{site="barn",channel="tariff.import_price",unit="/kWh"} 0.25"#;
    assert!(client.get("/metrics", 200).lines().any(|line| line == price));
    eventually("the price in the history", || {
        client.get("/api/v1/history?format=csv", 200).contains(",0.25").then_some(())
    });

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let meter = format!(
        "devices.meter = {{ kind = 'grid', driver = 'sunspec', url = 'tcp://{}' }}\ndevices.tariff",
        silent.local_addr().unwrap()
    );
    gateway.edit("devices.tariff", &meter);
    eventually("the edit and the lost meter among the events", || {
        let events = client.get("/api/v1/events", 200);
        (events.contains("config-applied") && events.contains("device-problem")).then_some(())
    });
    let health: Value = client.get("/health", 503).parse().unwrap();
    assert_eq!(health["state"], "degraded");
    assert!(health["problems"].to_string().contains("meter: "), "{health}");
    assert!(client.get("/metrics", 200).contains(r#"device_ok{site="barn",device="meter"} 0"#));
}

#[test]
fn every_route_checks_the_host_and_a_real_site_has_no_scenes() {
    let gateway = Gateway::start(SITE, &[]);
    let client = Client::of(&gateway.url);
    gateway.await_value("tariff.import_price", 0.25);
    let api = ["status", "events", "history", "demo"].map(|name| format!("/api/v1/{name}"));
    for route in api.iter().map(String::as_str).chain(["/", "/main.js", "/health", "/metrics"]) {
        let request = format!("GET {route}");
        assert_eq!(client.send(&request, "Host: elsewhere.example").0, 403, "{route}");
        let (code, head, _) = client.send(&request, "Host: [::1]:8470");
        assert_eq!(code, 200, "{route}");
        assert!(head.contains("content-security-policy: default-src 'none'"), "{head}");
    }
    assert_eq!(client.json("/api/v1/demo"), json!([]));
    assert_eq!(play(&client, "cloud"), 404);
}

#[test]
fn a_demos_button_reaches_the_models_only_from_its_own_page() {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("still.csv");
    let rows = "time,frequency,irradiance,load_power\n0,50,0,1000\n600,50,0,1000\n";
    std::fs::write(&input, rows).unwrap();
    let mut demo = Running::start(sitewatt().args(["demo", "--input"]).arg(&input));
    let client = Client::of(&demo.line_with("The dashboard is at"));
    let await_import = |watts: f64| {
        eventually(&format!("an import of {watts} W"), || {
            let site: Snapshot = serde_json::from_value(client.json("/api/v1/status")).unwrap();
            site.channel("grid.power")?.value.filter(|import| (import - watts).abs() < 100.0)
        })
    };
    await_import(1000.0);
    for origin in ["", "\r\nOrigin: http://elsewhere.example", "\r\nOrigin: http://127.0.0.1"] {
        let headers = format!("Host: {}{origin}", client.address);
        assert_eq!(client.send("POST /api/v1/demo/load", &headers).0, 403);
    }
    assert_eq!(play(&client, "genset-trip"), 404);
    assert_eq!(play(&client, "load"), 204);
    await_import(4000.0);
    assert!(demo.stop(Signal::INT));
}

#[test]
fn each_demo_accepts_the_buttons_that_it_offers() {
    for (story, count) in [("pv", 3), ("home", 3), ("microgrid", 4)] {
        let mut demo = Running::start(sitewatt().args(["demo", story]));
        let client = Client::of(&demo.line_with("The dashboard is at"));
        let scenes = client.json("/api/v1/demo");
        assert_eq!(scenes.as_array().unwrap().len(), count);
        for scene in scenes.as_array().unwrap() {
            assert_eq!(play(&client, scene["name"].as_str().unwrap()), 204, "{story}: {scene}");
        }
        assert!(demo.stop(Signal::INT));
    }
}
