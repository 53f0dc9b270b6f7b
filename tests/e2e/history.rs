//! The history route, over a day in virtual time and across a gateway's restarts.

use std::sync::{Arc, Mutex};

use serde_json::json;
use sitewatt_control::Snapshot;
use sitewatt_store::History;
use sitewatt_store::history::{Columns, Minute, Query};
use sitewatt_web::{Archive, Web};
use tokio::sync::oneshot;

use crate::client::Client;
use crate::harness::{Gateway, eventually};

const START_S: f64 = 1.8e9;
const SITE: &str = "version = 1
site = { id = 'barn', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '100ms' }
devices.old = { kind = 'tariff', driver = 'series', channels.import_price = { price = 0.25 } }
";

struct Direct(Mutex<History>);

impl Archive for Direct {
    fn add(&self, minute: Minute) {
        self.0.lock().unwrap().add(minute);
    }

    fn read(&self, query: Query, reply: oneshot::Sender<Columns>) {
        reply.send(self.0.lock().unwrap().read(&query)).unwrap();
    }
}

#[test]
fn history_is_averaged_and_keeps_its_gaps() {
    let folder = tempfile::tempdir().unwrap();
    let archive = Direct(Mutex::new(History::open(folder.path(), 8 << 20)));
    let web = Web::new(tokio::sync::mpsc::channel(1).0, Arc::new(archive));
    let mut site: Snapshot = serde_json::from_value(json!({
        "site": "barn", "uptime_s": 0, "cycles": 0, "missed_cycles": 0, "alarms": [], "plugins": [],
        "devices": [{
            "name": "pv", "kind": "pv", "controls": [], "channels": [{ "name": "power", "unit": "W" }]
        }]
    }))
    .unwrap();
    for second in 0..90_000 {
        let time = f64::from(second);
        (site.uptime_s, site.unix_s) = (time, Some(START_S + time));
        site.devices[0].channels[0].value = (second / 2 != 44_998).then_some(time);
        web.record(&site);
    }
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let client = Client::of(&listener.local_addr().unwrap().to_string());
    runtime.spawn(web.serve(listener.into(), |panic| std::panic::resume_unwind(panic)));

    assert_eq!(
        client.get("/api/v1/history?seconds=6&format=csv&channels=pv.power", 200),
        "unix_s,uptime_s,pv.power\n1800089994,89994,89994.5\n1800089996,89996,\n\
         1800089998,89998,89998.5\n"
    );
    for (query, step_s, steps, first_s, first_mean) in [
        ("seconds=86400", 60, 1440, 3600.0, 3629.5),
        ("seconds=604800", 900, 100, 0.0, 449.5),
        ("seconds=31536000&step_s=3600", 3600, 25, 0.0, 1799.5),
        ("seconds=600&until_unix_s=1800001200&step_s=300", 300, 2, 600.0, 749.5),
    ] {
        let table = client.json(&format!("/api/v1/history?{query}"));
        let means = table["channels"]["pv.power"].as_array().unwrap();
        assert_eq!((&table["step_s"], means.len()), (&json!(step_s), steps), "{query}");
        let first = [&table["unix_s"][0], &means[0]].map(|value| value.as_f64().unwrap());
        assert_eq!(first, [START_S + first_s, first_mean], "{query}");
    }
    for (query, reason) in [
        ("seconds=34560001", "from 1 to 34560000"),
        ("seconds=0", "from 1 to"),
        ("step_s=0", "whole minutes"),
        ("seconds=3600&step_s=2", "whole minutes"),
        ("seconds=31536000&step_s=60", "ask for fewer"),
        ("channels=pv.powr", "did you mean `pv.power`"),
        ("channels=pv.powr&seconds=86400", "did you mean `pv.power`"),
        ("format=xml", "csv"),
        ("chanels=pv.power", "unknown field"),
    ] {
        assert!(client.get(&format!("/api/v1/history?{query}"), 400).contains(reason), "{query}");
    }
}

#[test]
fn history_outlasts_a_swap_that_removes_its_channel_and_a_restart() {
    let mut gateway = Gateway::start(SITE, &[]);
    let has_price = |gateway: &Gateway, query: &str| {
        let route = format!("/api/v1/history?format=csv&{query}");
        Client::of(&gateway.url).get(&route, 200).contains(",0.25")
    };
    eventually("the price in the history", || has_price(&gateway, "seconds=60").then_some(()));
    let first_run = Client::of(&gateway.url).json("/api/v1/history");
    assert_eq!(first_run["uptime_s"][0], 0, "nothing is known of the time before");
    gateway.edit("devices.old", "devices.new");
    gateway.await_value("new.import_price", 0.25);
    assert!(gateway.terminate().success());
    gateway.restart();
    eventually("the new run's history", || has_price(&gateway, "seconds=2").then_some(()));
    for seconds in [900, 86_400, 31_536_000] {
        assert!(has_price(&gateway, &format!("channels=old.import_price&seconds={seconds}")));
    }
}
