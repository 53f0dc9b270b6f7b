//! A live run is recorded, and runs again bit for bit.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde_json::Value;
use sitewatt_control::Snapshot;

use crate::harness::{Gateway, eventually, refused, root, rounds, sitewatt, succeed};
use crate::peer::Peer;
use crate::test_plugins::{self, unruly};

const FIRST_LINE: &[u8] = b"sitewatt recording 1\n";

fn droop_site(peer: &Peer) -> String {
    format!(
        "version = 1
        site = {{ id = 'test', nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = '50ms' }}
        [devices.pv]\nkind = 'pv'\ndriver = 'sunspec'\nrated_power_w = 10000\nurl = '{}'
        [plugins.droop]\nuse = 'frequency-response'
        config = {{ droop = 0.05, deadband_hz = 0.036, response_time = '1s' }}\n",
        peer.url()
    )
}

/// A plugin that is always waiting for a job of some tenths of a second.
fn slow_planner() -> String {
    unruly("planner", "sum_to = 100000000, busy = true", "priority = 85")
}

fn replay(file: &Path) -> Command {
    let mut command = sitewatt();
    command.arg("replay").arg(file);
    command
}

fn outcome(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command.arg("--json"))).unwrap()
}

fn record(gateway: &Gateway) -> PathBuf {
    let file = gateway.path("now.recording");
    gateway.ask(&["record", file.to_str().unwrap()]);
    file
}

fn limit(snapshot: &Snapshot) -> Option<f64> {
    snapshot.control("pv.power_setpoint").unwrap().setpoint.value
}

fn kinds(outcome: &Value) -> Vec<&str> {
    outcome["events"].as_array().unwrap().iter().map(|e| e["kind"].as_str().unwrap()).collect()
}

#[test]
fn a_slow_planner_a_device_fault_a_failing_plugin_and_a_swap_replay_exactly() {
    let mut peer = Peer::start(&[]);
    let failing = unruly("failing", "vice = 'trap', after_steps = 10, max_w = 9000", "");
    let site = droop_site(&peer) + &slow_planner() + &failing;
    let password = ["mqtt.url=mqtt://127.0.0.1:1", "mqtt.username=u", "mqtt.password=hunter2"];
    let gateway = Gateway::start_in(test_plugins::folder(), &site, &password);
    gateway.await_value("pv.power", 8000.0);
    peer.set("103.Hz", 61.0);
    gateway.until("the droop", |site| limit(site).is_some_and(|w| (1000.0..6000.0).contains(&w)));
    gateway.until("a plan", |site| site.channel("planner.plan").unwrap().series.is_some());
    gateway.edit("droop = 0.05", "droop = 0.03");
    gateway.until("the swap", |site| limit(site).is_some_and(|w| (1000.0..3500.0).contains(&w)));
    drop(peer);
    gateway.until("the fault", |site| site.device("pv").unwrap().problem.is_some());
    gateway.until("a restart", |site| site.plugin("failing").unwrap().failures > 1);
    let (file, csv) = (record(&gateway), gateway.path("out.csv"));

    let found = outcome(replay(&file).arg("--out").arg(&csv));
    assert_eq!((&found["exact"], &found["swaps"]), (&true.into(), &1.into()), "{found:#}");
    for kind in ["device-problem", "plugin-failed", "plugin-restarted"] {
        assert!(kinds(&found).contains(&kind), "{found:#}");
    }
    let mut table = csv::Reader::from_path(csv).unwrap();
    let column = table.headers().unwrap().iter().position(|h| h == "pv.power_setpoint").unwrap();
    let caps: Vec<_> =
        table.records().map(|row| row.unwrap()[column].parse::<f64>().ok()).collect();
    assert_eq!(found["cycles"], caps.len());
    let lowest = caps.iter().flatten().copied().fold(f64::INFINITY, f64::min);
    assert!(caps.contains(&Some(9000.0)) && lowest < 1000.0, "both plugins had their say");
    let unpacked = unpack(&fs::read(file).unwrap());
    assert!(!unpacked.windows(7).any(|bytes| bytes == b"hunter2"));
}

#[test]
fn an_alarm_saves_the_last_stretch_and_another_site_is_tried_on_it() {
    let mut peer = Peer::start(&[]);
    let site = droop_site(&peer) + &slow_planner();
    let brief = ["recorder.before=1s", "recorder.after=200ms"];
    let gateway = Gateway::start_in(test_plugins::folder(), &site, &brief);
    gateway.await_value("pv.power", 8000.0);
    peer.set("103.Hz", 61.0);
    let since_s = gateway.snapshot().uptime_s;
    let before = gateway.until("the start to be forgotten", |site| site.uptime_s > since_s + 3.0);
    drop(peer);
    let saved = eventually("the recording", || {
        let log = gateway.log();
        Some(log.split_once("recorder: saved ")?.1.split_once('\n')?.0.to_owned())
    });
    let file = gateway.path(&saved);

    let alone = outcome(&mut replay(&file));
    assert!(alone["exact"] == true && alone["reason"].as_str().unwrap().starts_with("pv: "));
    assert!(alone["start_unix_s"].as_f64() > Some(before.unix_s.unwrap() - before.uptime_s + 0.5));
    let beside = |sets: &[&str]| {
        let mut command = replay(&file);
        command.arg("--site").arg(gateway.path("site.toml"));
        command.args(sets.iter().flat_map(|set| ["--set", set]));
        command
    };
    assert_eq!(outcome(&mut beside(&[]))["differences"], serde_json::json!([]));
    let steeper = ["plugins.droop.config.droop=0.03", "plugins.droop.config.response_time=0s"];
    let gap = &outcome(&mut beside(&steeper))["differences"][0];
    assert_eq!(gap["control"], "pv.power_setpoint");
    assert!(gap["lowest"].as_f64().unwrap() < -2000.0, "{gap}");
    // 8000 W less 10 kW × (1 − 0.036) / (60 × 0.03).
    let why = succeed(beside(&steeper).args(["--explain", "pv.power_setpoint", "--at", "100ms"]));
    assert!(why.contains("droop") && why.contains("2644"), "{why}");
}

fn unpack(file: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    GzDecoder::new(&file[FIRST_LINE.len()..]).read_to_end(&mut bytes).unwrap();
    bytes
}

fn pack(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(FIRST_LINE.to_vec(), Compression::none());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// Made by the first release from a live run with a fault and a swap. It is never made anew.
fn format_1() -> PathBuf {
    root().join("tests/stored/format-1.recording")
}

#[test]
fn a_recording_of_the_first_format_replays_exactly() {
    let found = outcome(&mut replay(&format_1()));
    assert_eq!((&found["exact"], &found["swaps"]), (&true.into(), &1.into()));
    assert!(kinds(&found).contains(&"device-problem"));
}

fn assert_exact_with_a_swap_and_an_undone_write(file: &Path) {
    let found = outcome(&mut replay(file));
    assert_eq!((&found["exact"], &found["swaps"]), (&true.into(), &1.into()), "{found:#}");
    assert!(found["events"].to_string().contains("power_setpoint was undone"), "{found:#}");
}

/// `KEEP_RECORDING=FILE` keeps the recording, which gives `tests/stored` its file of a new format.
#[test]
fn a_battery_at_the_limit_of_its_bms_and_an_undone_write_replay_exactly() {
    let (mut pv, mut others) =
        (Peer::start(&[]), Peer::of("register_device.py", &["tcp", "1,2,3"]));
    others.set("1.input.52.FLOAT32", 4000.0);
    others.set("2.input.13022", 500.0);
    others.set("3.holding.0", 2500.0);
    others.set("3.holding.1", 1500.0);
    let site = format!(
        "{}[devices.grid]\ndriver = 'modbus'\nmap = 'eastron-sdm630'\nurl = '{1}'
        [devices.battery]\ndriver = 'modbus'\nmap = 'sungrow-sh-battery'\nurl = '{1}'
        unit = 2\nrated_power_w = 5000\nbms = 'pack'
        [devices.pack]\nkind = 'signals'\ndriver = 'modbus'\nurl = '{1}'\nunit = 3
        channels.max_charge_power = {{ address = 0, unit = 'W' }}
        channels.max_discharge_power = {{ address = 1, unit = 'W' }}
        [plugins.rules]\nuse = 'battery-rules'\nconfig.response_time = '0s'",
        droop_site(&pv),
        others.url()
    );
    let binds = ["frequency=pv.frequency", "setpoint=pv.power_setpoint", "power=pv.power"];
    let binds = binds.map(|bind| format!("plugins.droop.bind.{bind}"));
    let gateway = Gateway::start(&site, &binds.each_ref().map(String::as_str));
    eventually("the limit", || others.get("2.holding.13051").filter(|watts| *watts == 1500.0));
    pv.set("103.Hz", 61.0);
    gateway.until("the droop", |site| limit(site).is_some_and(|watts| watts < 6000.0));
    gateway.edit("droop = 0.05", "droop = 0.03");
    gateway.until("the swap", |site| limit(site).is_some_and(|watts| watts < 3500.0));
    others.set("2.holding.13051", 4900.0);
    eventually("the alarm", || gateway.log().contains("was undone").then_some(()));

    let file = record(&gateway);
    assert_exact_with_a_swap_and_an_undone_write(&file);
    if let Some(copy) = std::env::var_os("KEEP_RECORDING") {
        fs::copy(file, copy).unwrap();
    }
}

#[test]
fn a_recording_of_the_second_format_replays_exactly_with_the_writers_alarms() {
    assert_exact_with_a_swap_and_an_undone_write(&root().join("tests/stored/format-2.recording"));
}

#[test]
fn a_changed_reading_shows_as_a_mismatch() {
    let mut bytes = unpack(&fs::read(format_1()).unwrap());
    let place = bytes.windows(8).rposition(|found| found == 61f64.to_le_bytes()).unwrap();
    bytes[place..place + 8].copy_from_slice(&61.000_000_1f64.to_le_bytes());
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pack(&bytes)).unwrap();
    let output = replay(file.path()).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(said.contains("differ from the recording") && said.contains("pv.power_setpoint"));
}

#[test]
fn a_damaged_recording_is_refused_and_never_panics() {
    let (whole, file) = (fs::read(format_1()).unwrap(), tempfile::NamedTempFile::new().unwrap());
    for (bytes, why) in [
        (&whole[..whole.len() - 3], "is damaged"),
        (b"time,power\n", "is not a recording"),
        (b"sitewatt recording 3\n", "is of format 3"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert!(refused(&mut replay(file.path())).contains(why));
    }
    // Past the components, since a change to those only costs a compilation.
    let unpacked = unpack(&whole);
    let from = unpacked.windows(7).rposition(|found| found == b"outsets").unwrap();
    let mut random = fastrand::Rng::with_seed(8);
    for _ in 0..rounds(25, 2000) {
        let mut bytes = unpacked.clone();
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(from..unpacked.len())] = random.u8(..);
        }
        fs::write(&file, pack(&bytes)).unwrap();
        let output = replay(file.path()).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(0..=2)), "{said}");
    }
}
