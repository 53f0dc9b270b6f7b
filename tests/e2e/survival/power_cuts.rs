//! A disk that loses every write which was not synced, or that hangs. A preloaded library plays it.

#[path = "../../peers/power_cut/synced.rs"]
mod synced;

use std::fs;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use super::head;
use crate::client::{Client, TOKEN_FILE, with_token};
use crate::harness::{Gateway, eventually, root, rounds, sitewatt, succeed};
use crate::mosquitto::Mosquitto;
use crate::peer::Peer;
use crate::utility::keygen;

/// Within so long a decision is on disk.
const SAVED_WITHIN: Duration = Duration::from_secs(1);

struct Site {
    gateway: Gateway,
    inverter: Peer,
    broker: Mosquitto,
    text: String,
}

impl Site {
    fn start() -> Self {
        let (folder, broker) = (with_token(tempfile::tempdir().unwrap()), Mosquitto::start());
        let inverter = Peer::start(&["--models", "1,701,121,123"]);
        keygen(folder.path(), "utility");
        let [library, record] = ["disk.so", "record"].map(|name| folder.path().join(name));
        fs::create_dir(&record).unwrap();
        let mut rustc = Command::new("rustc");
        rustc.args(["--edition", "2024", "--crate-type", "cdylib", "-o"]).arg(&library);
        succeed(rustc.arg(root().join("tests/peers/power_cut/preload.rs")));
        let text = format!(
            "{}mqtt.url = '{}'
            devices.pv = {{ kind = 'pv', driver = 'sunspec', url = '{}', rated_power_w = 10000 }}
            devices.dso = {{ kind = 'signals', driver = 'remote', channels.cap.unit = 'W' }}
            remote.utility = {{ public_key_file = 'utility.pub', may_signal = ['dso.cap'] }}
            plugins.supervisor.use = 'ride-through'\n",
            head("50ms"),
            broker.url(),
            inverter.url()
        );
        let variables = vec![("LD_PRELOAD", library), ("POWER_CUT", record)];
        let gateway = Gateway::start_with(folder, &text, &[TOKEN_FILE], variables);
        Self { gateway, inverter, broker, text }
    }

    /// What the sender is told, once the gateway listens.
    fn order(&self, watts: u64) -> String {
        eventually("an answer", || {
            let mut signal = sitewatt();
            signal.current_dir(self.gateway.path("")).args(["fleet", "signal", "dso.cap"]);
            signal.args([&watts.to_string(), "--for", "2h", "--site", "test", "--timeout", "3s"]);
            signal.args(["--key", "utility.key", "--party", "utility", "--broker"]);
            let output = signal.arg(self.broker.url()).output().unwrap();
            output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
        })
    }

    fn hold(&self, watts: u64) {
        let hold = json!({ "value": watts, "duration_s": 7200 });
        Client::of(&self.gateway.url).act("PUT holds/pv.power_setpoint", hold, 204);
    }

    fn cut_power(&mut self) {
        self.gateway.kill();
        synced::fall_back(&self.gateway.path(""), "state", &self.gateway.path("record")).unwrap();
    }

    /// Starts the gateway on an edited file, and cuts the power in place of one of its syncs.
    fn cut_power_at_sync(&mut self, number: u64) {
        let cut_at = self.gateway.path("record/cut-at");
        fs::write(&cut_at, number.to_string()).unwrap();
        let text = self.text.replace("cycle =", "save_interval = '1s', cycle =");
        fs::write(self.gateway.path("site.toml"), format!("{text}# {number}\n")).unwrap();
        self.gateway.respawn();
        eventually("the cut", || self.gateway.has_ended().then_some(()));
        fs::remove_file(cut_at).unwrap();
        self.cut_power();
    }
}

/// No regular save is due in a round, and the site file is broken at every other start.
#[test]
fn it_starts_after_every_power_cut_with_its_trip_its_hold_its_order_and_its_configuration() {
    let (mut site, mut random) = (Site::start(), fastrand::Rng::with_seed(14));
    site.gateway.until("service", |it| it.plugins[0].status == "in service");
    site.inverter.set("701.Hz", 62.5);
    eventually("the trip", || (site.inverter.get("123.Conn") == Some(0.0)).then_some(()));
    site.inverter.set("701.Hz", 60.0);
    // The audit log makes this folder with no sync, if it comes before the ledger.
    fs::create_dir_all(site.gateway.path("state/remote")).unwrap();
    for round in 1..=rounds(4, 100) {
        site.hold(1000 + round);
        sleep(SAVED_WITHIN);
        assert_eq!(site.order(2000 + round), "test: applied\n");
        site.cut_power();
        site.cut_power_at_sync(random.u64(0..32));
        let is_broken = round % 2 == 0;
        fs::write(site.gateway.path("site.toml"), if is_broken { "" } else { &site.text }).unwrap();
        site.gateway.restart();
        site.gateway.await_value("dso.cap", (2000 + round) as f64);
        let status = site.gateway.until("the trip", |it| it.plugins[0].status.contains("tripped"));
        assert_eq!(status.holds[0].value, (1000 + round) as f64);
        assert_eq!(status.alarms.len(), usize::from(is_broken), "{round}: {:?}", status.alarms);
    }
    assert!(site.inverter.written("123.Conn").iter().all(|written| *written == [0]));
}

#[test]
fn a_power_cut_at_any_sync_of_the_very_first_start_leaves_nothing_damaged() {
    let mut site = Site::start();
    for number in (0..24).step_by(rounds(5, 1) as usize) {
        site.gateway.kill();
        fs::remove_dir_all(site.gateway.path("state")).unwrap();
        synced::note(&site.gateway.path(""), &site.gateway.path("record")).unwrap();
        site.cut_power_at_sync(number);
        site.gateway.restart();
        let status = site.gateway.until("service", |it| it.plugins[0].status == "in service");
        assert_eq!(status.alarms, Vec::<String>::new(), "at sync {number}");
    }
}

#[test]
fn a_disk_that_hangs_raises_an_alarm_and_holds_up_no_order_no_hold_and_no_stop() {
    let mut site = Site::start();
    assert_eq!(site.order(3000), "test: applied\n");
    fs::write(site.gateway.path("record/hang"), "").unwrap();
    for watts in [2000, 1000] {
        assert!(site.order(watts).contains("applied: it is obeyed but not stored"));
        site.gateway.await_value("dso.cap", watts as f64);
    }
    site.hold(5000);
    eventually("the hold", || (site.inverter.get("123.WMaxLimPct") == Some(50.0)).then_some(()));
    site.gateway.until("the alarm", |it| it.alarms.iter().any(|it| it.contains("the disk hangs")));

    fs::remove_file(site.gateway.path("record/hang")).unwrap();
    site.gateway.until("no alarm", |it| it.alarms.is_empty());
    let ledger = || fs::read_to_string(site.gateway.path("state/remote/ledger.json")).ok();
    eventually("the disk to catch up", || ledger()?.replace(' ', "").find("\"value\":1000"));
    sleep(SAVED_WITHIN);
    site.cut_power();
    site.gateway.restart();
    site.gateway.await_value("dso.cap", 1000.0);

    fs::write(site.gateway.path("record/hang"), "").unwrap();
    assert!(site.gateway.terminate().success());
    assert!(site.gateway.log().contains("stops without writing"));
}
