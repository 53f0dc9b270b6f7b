//! `simulate`, and `serve` with `run`, give the same set-points once they have settled.
//!
//! Each site runs with steady inputs, three times at once: with its SunSpec devices as they are,
//! on register maps, and on MQTT. Each device's power is compared too, which shows that the
//! set-points have reached it.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use sitewatt_control::Snapshot;
use tempfile::TempDir;
use toml_edit::{DocumentMut, Table};

use crate::demo::Running;
use crate::desk::{Desk, Row, number};
use crate::harness::{Gateway, eventually, sitewatt};
use crate::mosquitto::Mosquitto;

/// Scaled registers move in steps of a few watts, and a slow approach never quite ends.
const TOLERANCE_W: f64 = 25.0;
/// For switches and temperatures.
const TOLERANCE: f64 = 0.05;
/// The live values must stay right for this long, so that passing through them does not count.
const SETTLED_FOR: Duration = Duration::from_secs(2);
/// Long, for a busy machine: it bounds only tests that are failing anyway.
const PATIENCE: Duration = Duration::from_secs(240);
const SIMULATION_SETTLED_AT_S: usize = 50;
const INPUT_LASTS: SignedDuration = SignedDuration::from_secs(300);

const PV_MAP: &str = "channels.power = { address = 0, type = 'i32' }
    channels.reactive_power = { address = 2, type = 'f32' }
    channels.frequency = { address = 4, scale = 0.001 }
    channels.voltage = { address = 5, scale = 0.1 }
    channels.dc_voltage = { address = 6, scale = 0.01 }
    channels.dc_current = { address = 7, scale = 0.001 }
    [controls.power_setpoint]
    set = [{ address = 20, per = 'rating', scale = 0.01 }, { address = 21, value = 1 }]
    release = [{ address = 21, value = 0 }]";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Transport {
    SunSpec,
    Map,
    Mqtt,
}

/// Set-points, their bounds and powers, by their names in a trace. What is absent is left out.
type Values = BTreeMap<String, f64>;

struct Case<'a> {
    site: &'a str,
    sets: &'a [&'a str],
    /// The input's columns, each with its one value.
    inputs: &'a [(&'a str, f64)],
    /// Some of what both must come to, so that they cannot agree on doing nothing.
    expected: &'a [(&'a str, f64)],
}

fn map_of(kind: &str) -> String {
    match kind {
        "grid" => "map = 'eastron-sdm630'",
        "battery" => "map = 'sungrow-sh-battery'",
        "weather" => "map = 'imt-si-rs485'",
        _ => PV_MAP,
    }
    .to_owned()
}

fn topics_of(name: &str, kind: &str) -> String {
    let quantities = match kind {
        "grid" => "power frequency voltage",
        "battery" => "power soc",
        "weather" => "irradiance module_temperature",
        _ => "power reactive_power frequency voltage dc_voltage dc_current",
    };
    let channel = |field| format!("channels.{field} = {{ topic = '{name}', field = '{field}' }}\n");
    let control = format!("controls.power_setpoint = {{ topic = '{name}/set' }}");
    let steered = matches!(kind, "pv" | "battery");
    quantities.split(' ').map(channel).chain(steered.then_some(control)).collect()
}

/// Moves the site's SunSpec devices to the transport, and to ports of this test's own.
fn site_on(site: &str, transport: Transport, broker: &Mosquitto) -> String {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let site = site.replace("mqtt://127.0.0.1:1883", &broker.url());
    let mut site: DocumentMut = site.replace(":1502", &format!(":{port}")).parse().unwrap();
    for (name, device) in site["devices"].as_table_mut().unwrap().iter_mut() {
        let device: &mut Table = device.as_table_mut().unwrap();
        let kind = device["kind"].as_str().unwrap();
        let (driver, keys) = match transport {
            _ if device["driver"].as_str() != Some("sunspec") => continue,
            Transport::SunSpec => continue,
            Transport::Map => ("modbus", map_of(kind)),
            Transport::Mqtt => ("mqtt", topics_of(&name, kind)),
        };
        device.retain(|key, _| transport == Transport::Map || !matches!(key, "url" | "unit"));
        device["driver"] = toml_edit::value(driver);
        for (key, item) in keys.parse::<DocumentMut>().unwrap().iter() {
            device[key] = toml_edit::value(item.clone().into_value().unwrap());
        }
    }
    site.to_string()
}

fn live_values(site: &Snapshot) -> BTreeMap<String, Option<f64>> {
    let mut values = BTreeMap::new();
    for device in &site.devices {
        let power = format!("{}.power", device.name);
        values.extend(site.channel(&power).map(|channel| (power, channel.value)));
        for control in &device.controls {
            let (name, setpoint) = (format!("{}.{}", device.name, control.name), control.setpoint);
            values.insert(format!("{name}_min"), setpoint.min);
            values.insert(format!("{name}_max"), setpoint.max);
            values.insert(name, setpoint.value);
        }
    }
    values
}

/// Those that are both in the status and in the trace, from the one and from the other.
fn comparable(site: &Snapshot, row: &Row) -> [Values; 2] {
    let (mut live, mut simulated) = (Values::new(), Values::new());
    for (name, value) in live_values(site).into_iter().filter(|(name, _)| row.contains_key(name)) {
        simulated.extend(number(row, &name).map(|value| (name.clone(), value)));
        live.extend(value.map(|value| (name, value)));
    }
    [live, simulated]
}

fn is_near(name: &str, one: f64, other: f64) -> bool {
    (one - other).abs() <= if name.contains("power") { TOLERANCE_W } else { TOLERANCE }
}

fn agree(one: &Values, other: &Values) -> bool {
    one.keys().eq(other.keys())
        && one.iter().all(|(name, value)| is_near(name, *value, other[name]))
}

impl Case<'_> {
    fn holds_on_every_transport(&self) {
        thread::scope(|scope| {
            for transport in [Transport::SunSpec, Transport::Map, Transport::Mqtt] {
                scope.spawn(move || self.holds_on(transport));
            }
        });
    }

    /// It starts now, because `run` has the real clock.
    fn input(&self) -> String {
        let columns: String = self.inputs.iter().map(|(name, _)| format!(",{name}")).collect();
        let cells: String = self.inputs.iter().map(|(_, value)| format!(",{value}")).collect();
        let start = Timestamp::from_second(Timestamp::now().as_second()).unwrap();
        format!("time{columns}\n{start}{cells}\n{}{cells}\n", start + INPUT_LASTS)
    }

    fn holds_on(&self, transport: Transport) {
        let broker = Mosquitto::start();
        let site = site_on(self.site, transport, &broker);
        let desk = Desk::with_site(&site);
        let input = desk.write("input.csv", &self.input());
        let sets: Vec<_> = self.sets.iter().flat_map(|set| ["--set", set]).collect();
        let (_, trace) = desk.simulate(&input, &[&sets[..], &["--every", "1s"]].concat());
        let settled = &trace[SIMULATION_SETTLED_AT_S];
        for (name, expected) in self.expected {
            let found = number(settled, name);
            let near = found.is_some_and(|found| is_near(name, found, *expected));
            assert!(near, "{transport:?}: `simulate` gives {found:?} for {name}");
        }

        // The gateway is first, so that it sees each event, and runs with no readings for a while.
        let gateway = Gateway::start(&site, self.sets);
        let is_past_warm_up = |site: &Snapshot| site.uptime_s > 2.5 && site.cycles > 0;
        eventually("cycles with no readings", || Some(gateway.status()).filter(is_past_warm_up));
        let mut serve = sitewatt();
        serve.arg("serve").arg(desk.path("site.toml")).arg("--input").arg(&input).args(sets);
        let _models = Running::start(&mut serve);
        let (began, mut last_differed) = (Instant::now(), Instant::now());
        while last_differed.elapsed() < SETTLED_FOR {
            thread::sleep(Duration::from_millis(100));
            let [live, simulated] = comparable(&gateway.status(), settled);
            if !agree(&live, &simulated) {
                last_differed = Instant::now();
                assert!(began.elapsed() < PATIENCE, "{transport:?}: {live:#?}\nnot {simulated:#?}");
            }
        }
        println!("{transport:?} agrees after {:.1?}", last_differed - began);
    }
}

#[test]
fn the_pv_demo_answers_a_high_frequency_alike() {
    Case {
        site: include_str!("../../configs/demo.toml"),
        sets: &[],
        inputs: &[("frequency", 60.5), ("irradiance", 800.0)],
        // 0.464 Hz beyond the deadband, of the 1.2 Hz that a 2 % droop takes to reach 5 kW.
        expected: &[("battery.power", -1933.0), ("pv.power_setpoint", 7283.0)],
    }
    .holds_on_every_transport();
}

/// As in the demo, the forecast is a file, since the plugin needs a day to learn one.
fn with_flat_forecast(site: &str, folder: &Path) -> String {
    let (file, this_hour) = (folder.join("forecast.json"), Timestamp::now().as_second() / 3600);
    let slot =
        |hour| json!({ "start": hour * 3600, "end": (hour + 1) * 3600, "load": 1500, "pv": 2400 });
    fs::write(&file, Value::from_iter((this_hour..this_hour + 48).map(slot)).to_string()).unwrap();
    let channel = |name| {
        let source = format!("file = '{}', column = '{name}'", file.display());
        format!("channels.{name}_forecast = {{ series = true, unit = 'W', {source} }}\n")
    };
    let device = "[devices.outlook]\nkind = 'signals'\ndriver = 'series'\n";
    site.replace("\"forecast.", "\"outlook.") + device + &channel("load") + &channel("pv")
}

#[test]
fn the_home_meets_an_import_limit_alike() {
    // In this zone it is noon, far from a change of price and from the car's departure.
    let hours_to_noon = 12 - Timestamp::now().in_tz("UTC").unwrap().hour();
    let folder = TempDir::new().unwrap();
    Case {
        site: &with_flat_forecast(include_str!("../../configs/home.toml"), folder.path()),
        sets: &[
            &format!("site.timezone=Etc/GMT{:+}", -hours_to_noon),
            "site.cycle=200ms",
            "plugins.car.config.min_soc=55",
            // As in the demo, the waits are short. A start with no readings pauses the car.
            "plugins.car.config.min_off=2s",
            "plugins.limit.config.charger_pause=2s",
            "plugins.limit.config.recovery_time=2s",
            "simulation.devices.wallbox.sessions=[{ arrive = '06:00', leave = '23:00', soc = 45 }]",
        ],
        inputs: &[
            ("irradiance", 300.0),
            ("load_power", 1500.0),
            ("air_temperature", 2.0),
            ("utility.import_limit", 8000.0),
        ],
        expected: &[("wallbox.power", 11_040.0), ("battery.power", 2300.0)],
    }
    .holds_on_every_transport();
}

#[test]
fn the_microgrid_carries_an_outage_alike() {
    Case {
        site: include_str!("../../configs/microgrid.toml"),
        sets: &[
            "simulation.events=[{ at = '5s', kind = 'outage' }]",
            "simulation.devices.diesel.start_delay=2s",
            "simulation.devices.diesel.synchronise=1s",
            "plugins.guard.config.recovery_time=3s",
        ],
        inputs: &[("irradiance", 500.0)],
        expected: &[("diesel.power", 13_600.0), ("battery.power_setpoint", -3600.0)],
    }
    .holds_on_every_transport();
}

/// A battery that covers the house by itself, and that no plugin gives a value.
const SELF_CONSUMING: &str = "version = 1
    site = { id = 'test', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '100ms' }
    mqtt.url = 'mqtt://127.0.0.1:1883'
    simulation.battery_mode = 'self-consumption'
    [devices.grid]
    kind = 'grid'
    driver = 'sunspec'
    url = 'tcp://127.0.0.1:1502'
    [devices.battery]
    kind = 'battery'
    driver = 'sunspec'
    url = 'tcp://127.0.0.1:1502'
    unit = 2
    rated_power_w = 5000
    capacity_wh = 10000
";

fn battery_is_left_to_itself_with(more: &str) {
    Case {
        site: &format!("{SELF_CONSUMING}{more}"),
        sets: &[],
        inputs: &[("load_power", 780.0)],
        expected: &[("battery.power", 780.0), ("grid.power", 0.0)],
    }
    .holds_on_every_transport();
}

#[test]
fn a_battery_with_a_bms_on_a_map_is_left_to_itself_within_its_limits() {
    battery_is_left_to_itself_with(
        "bms = 'pack'
        [devices.pack]
        kind = 'signals'
        driver = 'modbus'
        url = 'tcp://127.0.0.1:1502'
        unit = 3
        channels.max_charge_power = { address = 0, unit = 'W' }
        channels.max_discharge_power = { address = 1, unit = 'W' }",
    );
}

#[test]
fn a_battery_is_held_to_the_limit_of_a_bms_on_mqtt_alike() {
    let bms = "bms = 'pack'
        [devices.pack]
        kind = 'signals'
        driver = 'mqtt'
        channels.max_charge_power = { topic = 'pack', field = 'charge', unit = 'W' }
        channels.max_discharge_power = { topic = 'pack', field = 'discharge', unit = 'W' }";
    Case {
        site: &format!("{SELF_CONSUMING}{bms}"),
        sets: &[],
        inputs: &[("load_power", 780.0), ("pack.max_discharge_power", 500.0)],
        expected: &[("battery.power", 500.0), ("grid.power", 280.0)],
    }
    .holds_on_every_transport();
}

#[test]
fn a_battery_with_only_a_grid_limit_is_left_to_itself() {
    battery_is_left_to_itself_with(
        "[plugins.limit]
        use = 'grid-limit'
        config = { import_limit_w = 10000, export_limit_w = 3000, recovery_time = '1s' }",
    );
}
