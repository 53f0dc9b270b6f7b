//! The `can` driver against python-can on a pseudo-terminal.

use std::{fs, os::unix::fs::symlink};

use serde_json::json;
use sitewatt_control::Snapshot;

use crate::harness::{Gateway, eventually, refused, root, shared, sitewatt};
use crate::peer::{Peer, SerialPair};

const SITE: &str = "version = 1
site = { id = 'can', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '50ms' }\n";

fn site(port: &str, protocol: &str, more: &str) -> String {
    format!(
        "{SITE}[devices.pack]\nkind = 'signals'\ndriver = 'can'\nurl = 'slcan://{port}'
        protocol = '{protocol}'\nmax_age = '1s'\n{more}"
    )
}

fn battery(line: &SerialPair) -> Peer {
    Peer::of("can_battery.py", &[&line.device_end()])
}

fn await_problem(gateway: &Gateway, device: &str, words: &str) -> Snapshot {
    gateway.until(words, |site| {
        site.device(device).unwrap().problem.as_ref().is_some_and(|it| it.contains(words))
    })
}

#[test]
fn the_frames_of_real_batteries_read_as_their_owners_have_them() {
    let Some(folder) = shared("data/can") else { return };
    let names = "charge_voltage max_discharge_current discharge_voltage soc voltage current \
        temperature max_charge_power";
    for (file, protocol, values) in [
        (
            "ecoworthy-cubix100-pylon.log",
            "pylontech",
            [58.4, 200., 44.8, 30., 52.41, 0., 11.3, 10_482.],
        ),
        ("discover-aes-sma-style.txt", "sma", [55.8, 282., 43.2, 62., 52.2, 23.9, 19., 14_720.]),
    ] {
        let line = SerialPair::new();
        let mut peer = battery(&line);
        peer.ask(json!({ "load": folder.join(file) }));
        let gateway = Gateway::start(&site(&line.gateway_end(), protocol, ""), &[]);
        for (name, value) in names.split_whitespace().zip(values) {
            gateway.await_value(&format!("pack.{name}"), value);
        }
        gateway.until("health", |site| site.devices[0].problem.is_none());
        match protocol {
            "sma" => assert_eq!(peer.get("305"), Some(0.0)),
            _ => drop(eventually("keep-alives", || peer.get("305").filter(|count| *count >= 2.0))),
        }
    }
}

#[test]
fn a_battery_bounds_its_inverter_and_stops_it_when_it_falls_silent() {
    let (line, mut inverter) = (SerialPair::new(), Peer::of("register_device.py", &["tcp", "1,2"]));
    inverter.set("1.input.52.FLOAT32", 4000.0);
    inverter.set("2.input.13022", 500.0);
    let more = format!(
        "[devices.grid]\ndriver = 'modbus'\nmap = 'eastron-sdm630'\nurl = '{0}'
        [devices.battery]\ndriver = 'modbus'\nmap = 'sungrow-sh-battery'\nurl = '{0}'
        unit = 2\nrated_power_w = 5000\nbms = 'pack'
        [plugins.rules]\nuse = 'battery-rules'\nconfig.response_time = '0s'",
        inverter.url()
    );
    let mut pack = battery(&line);
    // 50 V, and 30 A out.
    pack.ask(json!({ "frames": {
        "351": "1402F4012C01CC01", "355": "32006400", "356": "88130000C800", "359": "00000000",
    } }));
    let gateway = Gateway::start(&site(&line.gateway_end(), "pylontech", &more), &[]);
    let mut await_power = |watts| {
        eventually("the inverter", || inverter.get("2.holding.13051").filter(|it| *it == watts));
        gateway.ask(&["explain", "battery.power_setpoint"])
    };
    let why = await_power(1500.0);
    assert!(why.contains("set by pack") && why.contains("min -2500, max 1500"), "{why}");

    pack.ask(json!({ "frames": { "359": "04000000" } }));
    await_problem(&gateway, "pack", "reports low voltage");
    await_power(0.0);
    pack.ask(json!({ "frames": { "359": "00000000", "351": "1402F401E803CC01" } }));
    await_power(4000.0);

    pack.ask(json!({ "frames": { "351": null } }));
    let why = await_power(0.0);
    assert!(why.contains("pack.max_charge_power is absent"), "{why}");
    let site = await_problem(&gateway, "pack", "no frame 0x351");
    assert_eq!(site.channel("pack.soc").unwrap().value, Some(50.0));
}

#[test]
fn two_devices_share_an_adapter_that_is_unplugged_and_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    let port = folder.path().join("adapter").display().to_string();
    let genset = format!(
        "[devices.genset]\nkind = 'genset'\ndriver = 'can'\nurl = '{port}'\nmax_age = '1s'
        dbc = '{}'\nchannels.power = {{ signal = 'Power', scale = 1000 }}
        channels.fuel = {{ signal = 'Engine.Fuel', unit = '%' }}",
        root().join("configs/genset.dbc").display()
    );
    let gateway = Gateway::start_in(folder, &site(&port, "sma", &genset), &[]);
    for _ in 0..2 {
        await_problem(&gateway, "genset", "cannot use");
        let line = SerialPair::new();
        let mut peer = battery(&line);
        peer.ask(json!({ "frames": { "200": "0064", "18FF0001": "0100002A42", "355": "3200" } }));
        symlink(line.gateway_end(), &port).unwrap();
        for (channel, value) in [("genset.power", 1e4), ("genset.fuel", 42.5), ("pack.soc", 50.0)] {
            gateway.await_value(channel, value);
        }
        fs::remove_file(&port).unwrap();
        drop((peer, line));
        gateway.until("no reading", |site| site.channel("genset.power").unwrap().value.is_none());
    }
}

#[test]
fn an_edit_of_the_dbc_file_applies_while_running() {
    let (folder, line) = (tempfile::tempdir().unwrap(), SerialPair::new());
    let dbc = fs::read_to_string(root().join("configs/genset.dbc")).unwrap();
    fs::write(folder.path().join("genset.dbc"), &dbc).unwrap();
    let port = line.gateway_end();
    let genset = format!(
        "[devices.genset]\nkind = 'genset'\ndriver = 'can'\nurl = '{port}'\ndbc = 'genset.dbc'
        channels.power = {{ signal = 'Power', scale = 1000 }}"
    );
    let gateway = Gateway::start_in(folder, &site(&port, "sma", &genset), &[]);
    let mut peer = battery(&line);
    peer.ask(json!({ "frames": { "200": "0064" } }));
    gateway.await_value("genset.power", 1e4);
    fs::write(gateway.path("genset.dbc"), dbc.replace("(0.1,0)", "(0.2,0)")).unwrap();
    gateway.await_value("genset.power", 2e4);
}

#[test]
fn check_names_what_is_wrong() {
    let mut check = sitewatt();
    check.arg("check").arg(root().join("configs/can-battery.toml"));
    for set in [
        "battery.bms=grid",
        "genset.url=/dev/ttyACM0?bitrate=250000",
        "genset.channels.fuel.signal=Engine.Fual",
    ] {
        check.args(["--set", &format!("devices.{set}")]);
    }
    let errors = refused(&mut check);
    for words in ["no device `grid` reports", "other settings for this port", "Engine.Fuel"] {
        assert!(errors.contains(words), "{errors}");
    }
}

#[test]
fn an_inverter_that_no_plugin_steers_is_given_the_limits_as_bounds() {
    let (line, mut inverter) = (SerialPair::new(), Peer::start(&["--models", "1,103,124"]));
    let mut pack = battery(&line);
    pack.ask(json!({ "frames": { "351": "1402F4012C01", "356": "8813" } }));
    let more = format!(
        "[devices.battery]\nkind = 'battery'\ndriver = 'sunspec'\nurl = '{}'
        rated_power_w = 5000\nbms = 'pack'",
        inverter.url()
    );
    let _gateway = Gateway::start(&site(&line.gateway_end(), "pylontech", &more), &[]);
    for (point, value) in [("124.OutWRte", 30.0), ("124.InWRte", 50.0), ("124.StorCtl_Mod", 3.0)] {
        eventually(point, || inverter.get(point).filter(|found| *found == value));
    }
}
