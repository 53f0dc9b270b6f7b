//! The `modbus` driver and the shipped maps, against pymodbus on TCP, RTU over TCP and RTU.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Gateway, eventually, refused, sitewatt, succeed};
use crate::peer::{Peer, SerialPair};

const SITE: &str = "version = 1
site = { id = 'maps', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '100ms' }\n";

fn units(place: &str, units: &str) -> Peer {
    Peer::of("register_device.py", &[place, units])
}

fn table(name: &str, map: &str, url: &str, more: &str) -> String {
    format!("[devices.{name}]\ndriver = 'modbus'\nmap = '{map}'\nurl = '{url}'\n{more}\n")
}

fn await_registers(peer: &mut Peer, registers: &[(&str, f64)]) {
    for &(register, value) in registers {
        eventually(register, || peer.get(register).filter(|found| *found == value));
    }
}

#[test]
fn each_shipped_map_is_scanned() {
    let mut peer = units("tcp", "1");
    let cases: [(_, &[_], _, f64); 9] = [
        ("eastron-sdm630", &[("input.52.FLOAT32", -1500.5)], "power", -1500.5),
        ("carlo-gavazzi-em340", &[("input.40.INT32.little", -700_005.0)], "power", -70_000.5),
        ("sungrow-sh-battery", &[("input.13021", 2000.0), ("input.13000", 3.0)], "power", -2000.0),
        ("sungrow-sh-meter", &[("input.13009.INT32.little", 90_000.0)], "power", -90_000.0),
        ("sungrow-sh-pv", &[("input.13002.UINT32.little", 70_001.0)], "energy", 7_000_100.0),
        ("heidelberg-energy-control", &[("input.5", 7.0)], "plugged", 1.0),
        ("waveshare-relay", &[("coil.0", 1.0)], "closed", 1.0),
        ("delta-vfd-e", &[("holding.8451", 2500.0)], "speed", 50.0),
        ("imt-si-rs485", &[("input.7.INT16", -53.0)], "module_temperature", -5.3),
    ];
    assert_eq!(cases.len(), sitewatt_config::SHIPPED_MAPS.len());
    for (map, registers, channel, expected) in cases {
        registers.iter().for_each(|(register, value)| peer.set(&format!("1.{register}"), *value));
        let found: Value = succeed(sitewatt().args(["scan", &peer.url(), "--json", "--map", map]))
            .parse()
            .unwrap();
        let reading =
            found["channels"].as_array().unwrap().iter().find(|r| r["channel"] == channel);
        assert_eq!(reading.unwrap()["value"], expected, "{map}");
    }
    assert_eq!(peer.writes(), [] as [Value; 0]);
}

#[test]
fn an_own_map_takes_every_form_of_value_and_is_followed_when_edited() {
    let (mut peer, folder) = (units("tcp", "1"), tempfile::tempdir().unwrap());
    let map = "version = 1\nkind = 'signals'\n[channels]
        wide = { address = 0, type = 'i64' }
        double = { address = 4, type = 'f64', word_order = 'low-first', invert = true }
        scaled = { address = 8, scale_address = 9 }
        nibble = { address = 10, bits = [4, 7], offset = 100 }
        asleep = { address = 11, type = 'i16' }
        contact = { table = 'discrete', address = 17 }
        edge = { address = 13999 }
        beyond = { address = 14001 }";
    fs::write(folder.path().join("own.toml"), map).unwrap();
    for (register, value) in [
        ("holding.0.INT64", -5e12),
        ("holding.4.FLOAT64.little", 0.1),
        ("holding.8", 2301.0),
        ("holding.9.INT16", -1.0),
        ("holding.10", 2748.0),
        ("holding.11", 32_768.0),
        ("discrete.17", 1.0),
        ("holding.13999", 7.0),
    ] {
        peer.set(&format!("1.{register}"), value);
    }
    let gateway = Gateway::start_in(
        folder,
        &(SITE.to_owned() + &table("box", "own.toml", &peer.url(), "max_unused = 2")),
        &[],
    );
    let site = gateway.until("the refusal", |site| {
        site.devices[0].problem.as_ref().is_some_and(|p| p.contains("beyond at holding 14001"))
    });
    let values = ["wide", "double", "scaled", "nibble", "asleep", "contact", "edge"]
        .map(|name| site.channel(&format!("box.{name}")).unwrap().value);
    assert_eq!(
        values,
        [Some(-5e12), Some(-0.1), Some(230.1), Some(111.0), None, Some(1.0), Some(7.0)]
    );
    fs::write(gateway.path("own.toml"), map.replace("offset = 100", "offset = 200")).unwrap();
    gateway.await_value("box.nibble", 211.0);
    fs::write(gateway.path("own.toml"), map.replace("'i16'", "'int16'")).unwrap();
    let error = refused(sitewatt().arg("check").arg(gateway.path("site.toml")));
    assert!(error.contains("own.toml:8") && error.contains("`i16`"), "{error}");
}

#[test]
fn a_meter_and_a_battery_share_a_serial_line_with_a_dead_unit() {
    let line = SerialPair::new();
    for place in [line.device_end(), "rtu+tcp".to_owned()] {
        let mut peer = units(&place, "1,2");
        let url = if peer.port == 0 {
            format!("rtu://{}?baud=19200", line.gateway_end())
        } else {
            format!("rtu+{}", peer.url())
        };
        peer.set("1.input.52.FLOAT32", 1200.0);
        peer.set("2.input.13022", 500.0);
        let heartbeat =
            "unit = 2\nrated_power_w = 5000\nheartbeat = { address = 9000, every = '100ms' }";
        let devices = [
            table("grid", "eastron-sdm630", &url, ""),
            table("battery", "sungrow-sh-battery", &url, heartbeat),
            table("dead", "imt-si-rs485", &url, "unit = 9\ntimeout = '300ms'"),
        ];
        let rules = "[plugins.rules]\nuse = 'battery-rules'\nconfig.response_time = '0s'";
        let mut gateway = Gateway::start(&(SITE.to_owned() + &devices.concat() + rules), &[]);
        await_registers(
            &mut peer,
            &[("2.holding.13051", 1200.0), ("2.holding.13050", 187.0), ("2.holding.13049", 2.0)],
        );
        gateway.until("the dead unit", |site| {
            site.devices[1].problem.as_ref().is_some_and(|p| p.contains("unit 9"))
        });
        peer.set("1.input.52.FLOAT32", -800.0);
        await_registers(&mut peer, &[("2.holding.13051", 800.0), ("2.holding.13050", 170.0)]);
        eventually("heartbeats", || peer.get("2.holding.9000").filter(|count| *count > 5.0));
        assert!(gateway.terminate().success());
        await_registers(&mut peer, &[("2.holding.13049", 0.0)]);
        assert!(peer.writes().iter().all(|write| write["function"] == 6));
    }
}

#[test]
fn sunspec_is_scanned_on_a_serial_line() {
    let line = SerialPair::new();
    let _peer = Peer::start(&["--serial", &line.device_end()]);
    let found =
        succeed(sitewatt().args(["scan", &format!("rtu://{}?baud=19200", line.gateway_end())]));
    assert!(found.contains("rated_power_w = 10000") && found.contains("url = \"rtu://"), "{found}");
}

#[test]
fn a_wallbox_is_told_amperes_within_its_flash_budget_and_a_relay_its_fallback() {
    let mut peer = units("tcp", "1,2,3");
    peer.set("1.input.52.FLOAT32", 3000.0);
    peer.set("2.input.5", 7.0);
    let wallbox = "unit = 2\ngap = '0s'\nphases = 3\nrated_power_w = 11040\nmin_power_w = 4140\nfallback.power_setpoint = 4140
        controls.power_setpoint = { refresh = false, writes_per_day = 2 }";
    let devices = [
        table("grid", "eastron-sdm630", &peer.url(), ""),
        table("car", "heidelberg-energy-control", &peer.url(), wallbox),
        table(
            "pump",
            "waveshare-relay",
            &peer.url(),
            "unit = 3\naddress_offset = 2\nfallback.enabled = true",
        ),
    ];
    let limit = "[plugins.limit]\nuse = 'grid-limit'\nconfig = { import_limit_w = 10000, recovery_time = '0s' }";
    let mut gateway = Gateway::start(
        &(SITE.to_owned() + &devices.concat() + limit),
        &["devices.car.controls.power_setpoint.writes_per_day=3"],
    );
    await_registers(
        &mut peer,
        &[("2.holding.258", 4.0), ("2.holding.262", 60.0), ("2.holding.261", 101.0)],
    );
    let started = std::time::Instant::now();
    eventually("the budget", || {
        // A briefer rise is put down to the car, which may have begun to draw.
        let is_high = (started.elapsed().as_secs() / 4).is_multiple_of(2);
        peer.set("1.input.52.FLOAT32", if is_high { 4000.0 } else { 3000.0 });
        gateway.snapshot().devices[0]
            .problem
            .clone()
            .filter(|problem| problem.contains("writes_per_day"))
    });
    assert!(gateway.terminate().success());
    await_registers(&mut peer, &[("2.holding.261", 60.0), ("3.coil.2", 1.0)]);
    // Two of the three, since the last is kept for a move to the safe side, and the fallback.
    assert_eq!(peer.writes().iter().filter(|write| write["address"] == json!(261)).count(), 3);
}
