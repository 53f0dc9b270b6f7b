//! Slow, silent and forgetful models under `serve`, in real time.

use std::fs;
use std::net::TcpListener;
use std::time::{Duration, Instant};

use sitewatt_control::Snapshot;
use tempfile::TempDir;

use crate::demo::Running;
use crate::harness::{Gateway, sitewatt};
use crate::mosquitto::Mosquitto;

const HEAD: &str = "version = 1
    site = { id = 'test', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '50ms' }\n";

fn serve(folder: &TempDir, site: &str) -> Running {
    let path = folder.path().join("site.toml");
    fs::write(&path, site).unwrap();
    let serve = Running::start(sitewatt().arg("serve").arg(path));
    serve.line_with("serving");
    serve
}

#[test]
fn a_served_inverter_that_restarts_goes_silent_and_gets_its_cap_again() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let site = format!(
        "{HEAD}
        [devices.pv]
        kind = 'pv'
        driver = 'sunspec'
        url = 'tcp://{address}'
        rated_power_w = 10000
        [devices.grid]
        kind = 'grid'
        driver = 'sunspec'
        url = 'tcp://{address}'
        unit = 2
        [plugins.limit]
        use = 'grid-limit'
        config.export_limit_w = 0
        [simulation]
        events = [{{ at = '9s', duration = '4s', every = '15s', kind = 'restart', device = 'pv' }}]"
    );
    let folder = TempDir::new().unwrap();
    let (_serve, gateway) = (serve(&folder, &site), Gateway::start(&site, &[]));
    let power = |site: &Snapshot| site.channel("pv.power").unwrap().value;
    // The cap is always 0 W, so only a gateway that writes it anew gets the inverter back to it.
    let is_capped = |site: &Snapshot| power(site) == Some(0.0);
    gateway.until("the cap", is_capped);
    gateway.until("silence", |site| power(site).is_none());
    gateway.until("the cap again", is_capped);
}

#[test]
fn a_served_load_reports_seldom_follows_late_and_reverts() {
    let (broker, folder) = (Mosquitto::start(), TempDir::new().unwrap());
    let site = format!(
        "{HEAD}
        mqtt.url = '{}'
        [devices.heater]
        kind = 'load'
        driver = 'mqtt'
        rated_power_w = 2500
        channels.power.topic = 'heater'
        controls.enabled = {{ topic = 'heater/set', on = 'ON', off = 'OFF', release = 'auto' }}
        [simulation.devices.heater]
        dead_time = '1s'
        revert_after = '3s'
        report_every = '1500ms'
        report_delay = '500ms'",
        broker.url()
    );
    let messages = broker.listen("heater");
    let _serve = serve(&folder, &site);
    assert_eq!(messages.next("heater"), "2500.0");
    let written = Instant::now();
    broker.publish("heater/set", "OFF");
    messages.until("heater", |watts| watts == "0.0");
    assert!(written.elapsed() >= Duration::from_millis(1500), "before the dead time and the delay");
    // It is off for 3 s, so just one more report says so.
    assert_eq!([messages.next("heater"), messages.next("heater")], ["0.0", "2500.0"]);
}

#[test]
fn a_device_on_a_map_that_cannot_be_served_is_left_out_with_a_warning() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let folder = TempDir::new().unwrap();
    let line = folder.path().join("line");
    let site = format!(
        "{HEAD}
        [devices]
        a = {{ driver = 'modbus', map = 'imt-si-rs485', url = 'rtu://{}' }}
        b = {{ driver = 'modbus', map = 'waveshare-relay', url = 'tcp://{address}' }}
        c = {{ driver = 'modbus', map = 'waveshare-relay', url = 'tcp://{address}', unit = 2 }}
        grid = {{ driver = 'sunspec', kind = 'grid', url = 'tcp://{address}' }}",
        line.display()
    );
    let path = folder.path().join("site.toml");
    fs::write(&path, site).unwrap();
    let output = sitewatt().arg("serve").arg(path).args(["--duration", "100ms"]).output().unwrap();
    let [listing, warnings] = [output.stdout, output.stderr].map(|t| String::from_utf8(t).unwrap());
    assert!(output.status.success(), "{warnings}");
    assert!(listing.contains("serving grid") && listing.contains("serving c"), "{listing}");
    assert!(warnings.contains("`a` is not served") && warnings.contains("`b` is not served"));
}
