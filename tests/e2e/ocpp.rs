//! The `ocpp` driver against Python's `ocpp` as the charger.

use std::{fs, net::TcpStream, process::Command};

use serde_json::{Value, json};

use crate::client::{Client, TOKEN_FILE, with_token};
use crate::harness::{Gateway, eventually, refused, root, sitewatt, succeed};
use crate::peer::Peer;

const PASSWORD: &str = "correct horse";
const SITE: &str = "version = 1
site = { id = 'ocpp', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '100ms' }
[plugins.cars]
use = 'ev-charging'
config = { mode = 'now', max_total_power_w = 6900, min_on = '0s', min_off = '0s' }
[devices.wallbox]
kind = 'ev-charger'
driver = 'ocpp'
listen = '127.0.0.1:0'
id = 'CP1'
password_file = 'password'
tags_file = 'tags'
rated_power_w = 11040
revert_after = '4s'
raise_after = '0s'
";
const TLS: &str = "tls = { certificate_file = 'ocpp.crt', key_file = 'ocpp.key' }\n";

struct Rig {
    gateway: Gateway,
    charger: Peer,
}

impl Rig {
    fn start(more: &str) -> Self {
        let folder = with_token(tempfile::tempdir().unwrap());
        fs::write(folder.path().join("password"), format!("{PASSWORD}\n")).unwrap();
        fs::write(folder.path().join("tags"), "04A1B2 # the blue card\n").unwrap();
        if more.contains(TLS) {
            let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
                -keyout ocpp.key -out ocpp.crt -subj /CN=gateway -addext subjectAltName=IP:127.0.0.1";
            succeed(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
        }
        let charger = Peer::of("ocpp_charger.py", &[]);
        Self {
            gateway: Gateway::start_in(folder, &format!("{SITE}{more}"), &[TOKEN_FILE]),
            charger,
        }
    }

    fn url(&self) -> String {
        eventually("the port", || {
            let log = self.gateway.log();
            Some(log.rsplit_once("chargers connect to ")?.1.split_once('\n')?.0.to_owned())
        })
    }

    /// The status of the handshake.
    fn dial(&mut self, id: &str, password: &str, version: &str) -> Value {
        let (url, ca) = (format!("{}ocpp/{id}", self.url()), self.gateway.path("ocpp.crt"));
        let request = json!({ "connect": url, "password": password, "ca": ca, "version": version });
        self.charger.ask(request)["status"].take()
    }

    fn boot(&mut self) {
        assert_eq!(self.dial("CP1", PASSWORD, "ocpp1.6"), 101);
        let maker = json!({ "charge_point_vendor": "Peer", "charge_point_model": "One" });
        assert_eq!(self.call("BootNotification", maker)["status"], "Accepted");
        self.status("Available", "NoError");
    }

    fn call(&mut self, action: &str, fields: Value) -> Value {
        self.charger.ask(json!({ "call": action, "with": fields }))
    }

    fn status(&mut self, status: &str, error: &str) {
        let fields = json!({ "connector_id": 1, "status": status, "error_code": error });
        self.call("StatusNotification", fields);
    }

    fn plug(&mut self, tag: &str) -> Option<i64> {
        self.charger.ask(json!({ "plug": tag }))["transaction"].as_i64()
    }

    fn await_limit(&mut self, limit: f64) {
        let what = format!("a limit of {limit}");
        eventually(&what, || self.charger.get("limit").filter(|found| *found == limit));
    }

    fn await_problem(&self, words: &str) {
        let says = |problem: &String| problem.contains(words);
        self.gateway.until(words, |site| site.devices[0].problem.as_ref().is_some_and(says));
    }
}

#[test]
fn a_whole_session_is_steered_by_ev_charging() {
    for more in ["", TLS] {
        let mut rig = Rig::start(more);
        assert_eq!(rig.url().starts_with("wss"), more == TLS);
        rig.boot();
        rig.gateway.await_value("wallbox.plugged", 0.0);
        assert!(rig.call("Heartbeat", json!({}))["current_time"].is_string());
        assert_eq!(rig.plug("stranger"), None);
        assert!(rig.plug("04a1b2").is_some());
        rig.await_limit(10.0);
        rig.gateway.await_value("wallbox.power", 6900.0);
        rig.gateway.await_value("wallbox.soc", 40.0);
        rig.gateway.until("energy", |site| {
            let wh = site.channel("wallbox.session_energy").unwrap().value;
            site.devices[0].problem.is_none() && wh.is_some_and(|wh| (1.0..200.0).contains(&wh))
        });
        let asked = rig.charger.ask(json!({ "get": "measurands" }));
        assert_eq!(asked["value"], "Power.Active.Import,Energy.Active.Import.Register");

        // There is nothing between 0 and 6 A.
        rig.gateway.edit("= 6900", "= 4000");
        rig.await_limit(0.0);
        rig.gateway.await_value("wallbox.power", 0.0);
        rig.gateway.edit("= 4000", "= 4209");
        rig.await_limit(6.1);
        rig.charger.ask(json!({ "unplug": true }));
        rig.gateway.await_value("wallbox.plugged", 0.0);
        rig.await_limit(0.0);
        assert!(rig.gateway.terminate().success());
        assert_eq!(rig.charger.get("limit"), Some(6.0));
    }
}

#[test]
fn a_limit_is_renewed_until_the_gateway_dies_and_a_session_goes_on_after() {
    let mut rig = Rig::start("fallback.power_setpoint = 0\nstart_tag = 'auto'");
    rig.boot();
    let first = rig.plug("auto").unwrap();
    rig.await_limit(10.0);
    let profiles = |rig: &mut Rig| rig.charger.ask(json!({ "get": "profiles" }));
    let before = profiles(&mut rig);
    eventually("a renewal", || (profiles(&mut rig) != before).then_some(()));
    rig.gateway.kill();
    rig.await_limit(0.0);

    rig.gateway.restart();
    assert_eq!(rig.dial("CP1", PASSWORD, "ocpp1.6"), 101);
    rig.gateway.await_value("wallbox.power", 6900.0);
    rig.charger.ask(json!({ "unplug": true }));
    let asked = rig.charger.get("remote_starts");
    rig.status("Preparing", "NoError");
    eventually("a remote start", || (rig.charger.get("remote_starts") > asked).then_some(()));
    assert!(rig.plug("auto").unwrap() > first);
}

#[test]
fn a_car_that_a_stop_leaves_paused_gets_no_current_for_a_moment_at_the_next_start() {
    let mut rig = Rig::start("");
    rig.boot();
    rig.plug("04A1B2");
    let hold = json!({ "value": 0, "duration_s": 600 });
    Client::of(&rig.gateway.url).act("PUT holds/wallbox.power_setpoint", hold, 204);
    rig.await_limit(0.0);
    assert!(rig.gateway.terminate().success());
    rig.charger.ask(json!({ "set": { "limits": [] } }));
    rig.gateway.restart();
    rig.dial("CP1", PASSWORD, "ocpp1.6");
    let limits = eventually("a limit and a default", || {
        let limits = rig.charger.ask(json!({ "get": "limits" }))["value"].take();
        limits.as_array().filter(|limits| limits.len() >= 2).cloned()
    });
    assert!(limits.iter().all(|limit| *limit == 0.0), "{limits:?}");
    // The usual default is back beneath the limit.
    rig.gateway.kill();
    rig.await_limit(6.0);
}

#[test]
fn a_refused_unit_or_stack_level_is_shown_and_can_be_set() {
    let mut rig = Rig::start("# dialect");
    rig.charger.ask(json!({ "set": { "unit": "W", "max_level": 0, "tells_abilities": false } }));
    rig.boot();
    rig.plug("04A1B2");
    rig.await_problem("in A at stack level 0: Rejected");
    rig.gateway.edit("# dialect", "rate_unit = 'W'");
    rig.await_problem("in W at stack level 1: Rejected");
    rig.gateway.edit("rate_unit", "stack_level = 0\nrate_unit");
    rig.await_limit(6900.0);
    rig.gateway.until("health", |site| site.devices[0].problem.is_none());
    rig.gateway.kill();
    rig.await_limit(4140.0);

    // One that tells what it takes needs neither key.
    rig.gateway.edit("stack_level = 0\nrate_unit = 'W'", "");
    rig.charger.ask(json!({ "set": { "tells_abilities": true } }));
    rig.gateway.restart();
    rig.dial("CP1", PASSWORD, "ocpp1.6");
    rig.await_limit(6900.0);
}

#[test]
fn a_changed_password_or_list_of_tags_applies_with_no_edit_of_the_site_file() {
    let mut rig = Rig::start("");
    let await_change = |rig: &Rig, file: &str, text: &str| {
        fs::write(rig.gateway.path(file), text).unwrap();
        let told = format!("device wallbox changed, {file} changed");
        eventually(&told, || rig.gateway.log().contains(&told).then_some(()));
    };
    rig.boot();
    await_change(&rig, "tags", "NEW1\n");
    assert_eq!(rig.plug("04A1B2"), None);
    assert!(rig.plug("NEW1").is_some());
    await_change(&rig, "password", "battery staple");
    rig.await_problem("its password was changed");
    assert_eq!(rig.dial("CP1", PASSWORD, "ocpp1.6"), 401);
    assert_eq!(rig.dial("CP1", "battery staple", "ocpp1.6"), 101);
}

#[test]
fn strangers_and_bad_messages_are_turned_away() {
    let mut rig = Rig::start("");
    let address = rig.url().trim_start_matches("ws://").trim_end_matches('/').to_owned();
    let _idle: Vec<_> = (0..20).map(|_| TcpStream::connect(&address).unwrap()).collect();
    assert_eq!(rig.dial("CP2", PASSWORD, "ocpp1.6"), 404);
    rig.await_problem("an unknown `CP2`");
    assert_eq!(rig.dial("CP1", "wrong horse", "ocpp1.6"), 401);
    rig.await_problem("without the right password");
    assert_eq!(rig.dial("CP1", PASSWORD, "ocpp2.0.1"), 400);
    rig.boot();
    rig.status("Faulted", "GroundFailure");
    rig.await_problem("reports Faulted, GroundFailure");
    for (text, code) in [
        (r#"[2,"raw","Dance",{}]"#, "NotImplemented"),
        (r#"[2,"raw",5]"#, "FormationViolation"),
        (r#"[2,"raw","StartTransaction",{"connectorId":900}]"#, "PropertyConstraintViolation"),
    ] {
        assert_eq!(rig.charger.ask(json!({ "raw": text }))["reply"][2], code);
    }
    assert_eq!(rig.charger.ask(json!({ "raw": " ".repeat(70_000) }))["reply"], Value::Null);
    rig.await_problem("over 64 KiB");
    rig.gateway.until("no reading", |site| site.channel("wallbox.power").unwrap().value.is_none());
    assert!(!(rig.gateway.log() + &rig.gateway.ask(&["status", "--json"])).contains("horse"));
}

#[test]
fn check_names_what_is_wrong() {
    let mut check = sitewatt();
    check.arg("check").arg(root().join("configs/ocpp.toml"));
    check.args([
        "--set",
        "devices.left.listen=192.0.2.1:8887",
        "--set",
        "devices.right.connector=1",
    ]);
    let errors = refused(check.args(["--set", "devices.right.listen=192.0.2.1:8887"]));
    assert!(errors.contains("password_file") && errors.contains("this connector too"), "{errors}");
}

#[test]
fn two_connectors_share_a_connection_and_each_has_its_own_profiles() {
    let second = SITE.split_once("[devices.wallbox]").unwrap().1;
    let mut rig = Rig::start(&format!("[devices.wallbox2]{second}connector = 2"));
    rig.boot();
    let status = json!({ "connector_id": 2, "status": "Preparing", "error_code": "NoError" });
    rig.call("StatusNotification", status);
    rig.gateway.await_value("wallbox2.plugged", 1.0);
    rig.gateway.await_value("wallbox.plugged", 0.0);
    eventually("a default and a limit for each", || {
        let profiles = rig.charger.ask(json!({ "get": "profiles" }));
        (profiles["value"].as_object()?.len() == 4).then_some(())
    });
}
