//! The real gateway is killed, stopped and frozen, with devices that others wrote.

use std::net::TcpListener;
use std::thread::sleep;
use std::time::Duration;

use rustix::process::Signal;

use crate::client::Client;
use crate::harness::{Gateway, eventually, sitewatt, succeed};
use crate::mosquitto::Mosquitto;
use crate::peer::Peer;

const HEAD: &str = "version = 1
site = { id = 'test', nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = '100ms' }
";
/// Within so long a decision is on disk.
const SAVED_WITHIN: Duration = Duration::from_secs(1);

fn supervised(more: &str) -> (Peer, Gateway) {
    let inverter = Peer::start(&["--models", "1,701,121,123"]);
    let site = format!(
        "{HEAD}[plugins.supervisor]
        use = 'ride-through'
        config.enter_service.delay = '2s'
        [devices.pv]
        kind = 'pv'
        driver = 'sunspec'
        url = '{}'
        rated_power_w = 10000
        {more}",
        inverter.url()
    );
    let gateway = Gateway::start(&site, &[]);
    gateway.until("the warm-up", |site| site.uptime_s > 2.5 && site.plugins[0].steps > 0);
    (inverter, gateway)
}

fn await_connection(inverter: &mut Peer, value: f64) {
    eventually("Conn", || (inverter.get("123.Conn") == Some(value)).then_some(()));
}

#[test]
fn a_tripped_inverter_stays_off_through_a_stop_and_a_kill_and_returns_when_it_may() {
    let (mut inverter, mut gateway) = supervised("");
    inverter.set("701.Hz", 63.0);
    await_connection(&mut inverter, 0.0);
    // Too high to return at, and too low to trip at.
    inverter.set("701.Hz", 60.5);
    sleep(SAVED_WITHIN);
    gateway.kill();
    gateway.restart();
    gateway.until("the trip", |site| site.plugins[0].status.starts_with("tripped"));
    assert!(gateway.terminate().success());
    assert!(gateway.log().contains("pv.enabled: is left on the safe side until the next start"));
    assert_eq!(inverter.get("123.WMaxLimPct_RvrtTms"), Some(0.0));
    assert!(inverter.written("123.Conn").iter().all(|written| *written == [0]));

    inverter.set("701.Hz", 60.0);
    gateway.restart();
    await_connection(&mut inverter, 1.0);
}

#[test]
fn a_trip_outlasts_a_new_name_for_its_plugin_and_a_start_without_that_plugin_says_so() {
    let (mut inverter, mut gateway) = supervised("");
    inverter.set("701.Hz", 63.0);
    await_connection(&mut inverter, 0.0);
    inverter.set("701.Hz", 60.5);
    let is_tripped = |gateway: &Gateway, name: &str| {
        let site = gateway.until(name, |site| site.plugin(name).is_some_and(|it| it.steps > 1));
        assert!(site.plugins[0].status.starts_with("tripped"), "{}", site.plugins[0].status);
    };
    gateway.edit("plugins.supervisor", "plugins.second");
    is_tripped(&gateway, "second");
    assert!(gateway.terminate().success());
    gateway.edit("plugins.second", "plugins.third");
    gateway.restart();
    is_tripped(&gateway, "third");
    assert!(inverter.written("123.Conn").iter().all(|written| *written == [0]));
    assert!(!gateway.log().contains("no longer runs"));

    assert!(gateway.terminate().success());
    gateway.edit("[plugins.third]", "[plugins.third]\nenabled = false");
    gateway.restart();
    eventually("the warning", || gateway.log().find("third: no longer runs, so what it asked of"));
}

#[test]
fn an_inverter_that_a_stop_switches_off_comes_back_and_one_that_another_did_does_not() {
    let (mut inverter, mut gateway) = supervised("fallback.enabled = 0");
    assert!(gateway.terminate().success());
    await_connection(&mut inverter, 0.0);
    gateway.restart();
    await_connection(&mut inverter, 1.0);

    let (mut inverter, mut gateway) = supervised("");
    inverter.set("123.Conn", 0.0);
    assert!(gateway.terminate().success());
    gateway.restart();
    gateway.until("the warm-up", |site| site.uptime_s > 3.0);
    assert_eq!(inverter.get("123.Conn"), Some(0.0));
}

#[test]
fn a_frozen_gateway_does_not_jolt_a_healthy_inverter_when_it_thaws() {
    let (mut inverter, gateway) = supervised("");
    gateway.signal(Signal::STOP);
    sleep(Duration::from_secs(4));
    gateway.signal(Signal::CONT);
    let thawed = gateway.status().uptime_s;
    gateway.until("more cycles", |site| site.uptime_s > thawed + 3.0);
    assert!(gateway.log().contains("goes on as after a restart"));
    assert!(inverter.written("123.WMaxLim_Ena").iter().all(|written| *written == [0]));
}

#[test]
fn an_island_keeps_its_diesel_through_a_kill_and_a_stop_while_its_readings_are_late() {
    let broker = Mosquitto::start();
    let told = broker.listen("diesel/run");
    let site = format!(
        "{HEAD}mqtt.url = '{}'
        plugins.guard.use = 'genset-guard'
        devices.pv = {{ kind = 'pv', driver = 'sunspec', url = 'tcp://127.0.0.1:1', rated_power_w = 9000 }}
        [devices.grid]
        kind = 'grid'
        driver = 'mqtt'
        channels.power = {{ topic = 'switch', field = 'power' }}
        channels.connected = {{ topic = 'switch', field = 'connected' }}
        [devices.diesel]
        kind = 'genset'
        driver = 'mqtt'
        rated_power_w = 16000
        fallback.enabled = 0
        channels.power = {{ topic = 'diesel', field = 'power' }}
        channels.running = {{ topic = 'diesel', field = 'running' }}
        controls.enabled = {{ topic = 'diesel/run' }}",
        broker.url()
    );
    let mut gateway = Gateway::start(&site, &[]);
    let report_island = |gateway: &Gateway| {
        eventually("the island", || {
            broker.publish("switch", r#"{"power": 0, "connected": 0}"#);
            broker.publish("diesel", r#"{"power": 7000, "running": 1}"#);
            let site = gateway.status();
            let is_read =
                site.channel("diesel.power")?.value.and(site.channel("grid.power")?.value);
            is_read.filter(|_| site.plugins[0].steps > 0)
        })
    };
    report_island(&gateway);
    told.until("diesel/run", |payload| payload == "1");
    sleep(SAVED_WITHIN);
    gateway.kill();
    gateway.restart();
    let waiting = gateway.until("a while", |site| site.uptime_s > 3.0);
    assert_eq!(waiting.plugins[0].steps, 0);
    report_island(&gateway);
    assert!(gateway.terminate().success());
    broker.publish("diesel/run", "end");
    told.until("diesel/run", |payload| {
        assert!(["1", "end"].contains(&payload), "the set was told {payload}");
        payload == "end"
    });
}

#[test]
fn a_port_that_is_taken_is_tried_again() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("http.listen={}", taken.local_addr().unwrap());
    let freeing = std::thread::spawn(move || {
        sleep(Duration::from_secs(2));
        drop(taken);
    });
    let gateway = Gateway::start(HEAD, &[&listen]);
    freeing.join().unwrap();
    gateway.until("no alarm", |site| site.alarms.is_empty());
    assert!(Client::of(&gateway.url).get("/api/v1/events", 200).contains("cannot listen"));
}

#[test]
fn a_cache_that_is_cut_short_costs_only_the_next_start_a_compilation() {
    let (folder, inverter) = (tempfile::tempdir().unwrap(), Peer::start(&[]));
    let cache = folder.path().join("cache");
    let site = format!(
        "{HEAD}plugins.droop.use = 'frequency-response'
        devices.pv = {{ kind = 'pv', driver = 'sunspec', url = '{}', rated_power_w = 9000 }}",
        inverter.url()
    );
    let mut gateway =
        Gateway::start_with(folder, &site, &[], vec![("XDG_CACHE_HOME", cache.clone())]);
    let files: Vec<_> = std::fs::read_dir(cache.join("sitewatt")).unwrap().flatten().collect();
    assert_eq!(files.len(), 1);
    std::fs::write(files[0].path(), "").unwrap();
    for _ in 0..2 {
        let steps = gateway.status().plugins[0].steps;
        gateway.until("more steps", |site| site.plugins[0].steps > steps + 3);
        assert!(gateway.terminate().success());
        gateway.restart();
    }
}

#[test]
fn the_limit_on_open_files_is_raised_to_the_hard_one() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("site.toml"), format!("{HEAD}http.listen = '127.0.0.1:0'"))
        .unwrap();
    let mut shell = std::process::Command::new("sh");
    shell.current_dir(&folder).args(["-c", "ulimit -S -n 80; exec $0 run site.toml --state state"]);
    let mut gateway =
        shell.arg(sitewatt().get_program()).stderr(std::process::Stdio::null()).spawn().unwrap();
    eventually("the start", || folder.path().join("state/FORMAT").exists().then_some(()));
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", gateway.id())).unwrap();
    gateway.kill().and_then(|()| gateway.wait()).unwrap();
    let line = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
    let [soft, hard, ..] = line.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("{line}")
    };
    assert_eq!(soft, hard);
}

#[test]
fn check_says_what_each_device_does_with_no_gateway_and_warns_of_a_broken_limit() {
    let check = |more: &[&str]| {
        let mut command = sitewatt();
        command
            .arg("check")
            .arg(crate::harness::root().join("configs/zero-export.toml"))
            .args(more);
        command
    };
    let said = succeed(&mut check(&["--set", "devices.pv.fallback.power_setpoint=0"]));
    assert!(said.contains("after a crash  goes to 0 W within 60s, if it has a timer"), "{said}");
    for (fallback, is_warned) in [(0, false), (500, true)] {
        let set = format!("devices.pv.fallback.power_setpoint={fallback}");
        let said = succeed(&mut check(&["--json", "--set", &set]));
        assert!(said.contains("with_no_gateway"));
        assert_eq!(said.contains("with no gateway, pv.power_setpoint"), is_warned, "{said}");
    }
}
