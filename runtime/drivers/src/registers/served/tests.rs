//! Round trips between served maps and the driver's own reading and encoding, on a real socket.

use std::path::Path;

use sitewatt_config::{Device, Problems, SHIPPED_MAPS, Source};
use sitewatt_control::{
    Setpoint::{Released, Value},
    Style,
};

use super::*;
use crate::{
    modbus::{Links, Unit},
    registers::{Map, polling::inspect},
    stand_in::{Registers, ServedUnit, Server},
};

const SITE: &str = "version = 1
site = { id = 'test', nominal_frequency_hz = 50, nominal_voltage_v = 230 }\n";

/// One device, from both ends.
struct Pair {
    device: Device,
    map: Map,
    unit: Unit,
    served: ServedUnit,
}

async fn server() -> Server {
    Server::bind(([127, 0, 0, 1], 0).into()).await.unwrap()
}

impl Pair {
    fn new(server: &Server, keys: &str) -> Self {
        let url = format!("tcp://{}", server.address());
        let text = format!("{SITE}[devices.it]\ndriver = 'modbus'\nurl = '{url}'\n{keys}");
        let problems = Problems::default();
        let mut site = Source::from_text(Path::new("site.toml"), &text)
            .unwrap()
            .site(&crate::BUILT_IN, &problems);
        let device = site.devices.remove(0);
        let map = Map::read(&device, &problems).unwrap();
        assert!(!problems.has_errors(), "{keys}: {:?}", problems.into_vec());
        let registers = Registers::of_map(ServedMap::new(&map.channels, &map.controls));
        let served = server.add(1, "it", registers).unwrap();
        Self { device, unit: map.address.open(&mut Links::default()), map, served }
    }

    async fn read(&self, channel: &str) -> Option<f64> {
        let readings = inspect(&self.map, &self.unit).await.unwrap();
        readings.iter().find(|reading| *reading.channel == *channel).unwrap().value
    }

    async fn write(&self, name: &str, setpoint: Option<f64>) -> Setpoint {
        let control = self.map.controls.iter().find(|control| control.name == name).unwrap();
        for write in control.writes(setpoint).unwrap() {
            self.unit.call(write.request).await.unwrap();
        }
        self.served.setpoint(name)
    }
}

fn shipped(name: &str) -> String {
    let nameplate = match name {
        "heidelberg-energy-control" => "rated_power_w = 11040\nphases = 3\ngap = '0s'",
        "sungrow-sh-battery" => "rated_power_w = 5000",
        _ => "",
    };
    format!("map = '{name}'\n{nameplate}")
}

#[tokio::test]
async fn every_channel_of_every_shipped_map_reads_what_was_served() {
    for (name, _) in SHIPPED_MAPS {
        let server = server().await;
        let pair = Pair::new(&server, &shipped(name));
        let is_flag = |channel: &str| matches!(channel, "plugged" | "closed");
        for (round, flag) in [(1.0, 1.0), (2.0, 0.0)] {
            // Each channel has a value of its own, so that one which spoils another shows.
            let values = pair.map.channels.iter().zip(1..).map(|(channel, place)| {
                let value = 100.0 * round * f64::from(place);
                (channel.name.clone(), if is_flag(&channel.name) { flag } else { value })
            });
            let values: Vec<_> = values.collect();
            values.iter().for_each(|(channel, value)| pair.served.set(channel, Some(*value)));
            for (channel, value) in values {
                // A 32-bit float is not exact.
                let error = pair.read(&channel).await.map(|found| (found - value).abs());
                assert!(error.is_some_and(|error| error < 1e-3), "{name}: {channel}: {error:?}");
            }
        }
        for channel in pair.map.channels.iter().filter(|channel| !is_flag(&channel.name)) {
            pair.served.set(&channel.name, None);
            assert_eq!(pair.read(&channel.name).await, None, "{name}: {}", channel.name);
        }
    }
}

#[tokio::test]
async fn every_control_of_every_shipped_map_is_decoded() {
    let mut controls = 0;
    for (name, _) in SHIPPED_MAPS {
        let server = server().await;
        let pair = Pair::new(&server, &shipped(name));
        for control in &pair.map.controls {
            let spec = pair.device.spec.controls.iter().find(|spec| spec.name == control.name);
            let spec = spec.unwrap();
            assert_eq!(pair.served.setpoint(&spec.name), Released, "{name}");
            let values = match spec.style {
                Style::Switch => [0.0, 1.0, 0.0],
                _ => [spec.min.max(-spec.max) / 2.0, 0.0, spec.max / 2.0],
            };
            for value in values {
                let found = pair.write(&spec.name, Some(value)).await.value();
                assert!(found.is_some_and(|found| (found - value).abs() < 1e-6), "{name}: {value}");
            }
            let released = match (*name, &*spec.name) {
                ("sungrow-sh-battery", _) => Released,
                // Its release is empty, so the fan runs on.
                (_, "speed_setpoint") => Value(50.0),
                _ => Value(spec.max),
            };
            assert_eq!(pair.write(&spec.name, None).await, released, "{name}: {}", spec.name);
            controls += 1;
        }
    }
    assert!(controls >= 5);
}

#[tokio::test]
async fn every_form_of_value_comes_back() {
    let server = server().await;
    let pair = Pair::new(
        &server,
        "kind = 'signals'\nmax_unused = 20\n[devices.it.channels]
        wide = { address = 0, type = 'i64', swap_bytes = true }
        double = { address = 4, type = 'f64', word_order = 'low-first', invert = true }
        small = { address = 8, scale_address = 9 }
        large = { address = 12, type = 'i16', scale_address = 9 }
        nibble = { address = 10, bits = [4, 7], offset = 100 }
        flag = { address = 10, bit = 15 }
        signed = { address = 11, scale = 0.5, negative_if = { address = 10, bit = 0 } }
        contact = { table = 'discrete', address = 17 }
        unsigned = { address = 13 }
        overflowing = { address = 14, type = 'i16' }",
    );
    let exact = [
        ("wide", -5e12),
        ("double", 0.1),
        ("small", 230.1),
        ("large", -3000.5),
        ("nibble", 111.0),
        ("flag", 1.0),
        ("signed", -20_000.5),
        ("contact", 1.0),
    ];
    let inexact = [("unsigned", -5.0, Some(0.0)), ("overflowing", 40_000.0, None)];
    let cases = exact.map(|(name, value)| (name, value, Some(value))).into_iter().chain(inexact);
    cases.clone().for_each(|(name, value, _)| pair.served.set(name, Some(value)));
    for (name, _, expected) in cases {
        assert_eq!(pair.read(name).await, expected, "{name}");
    }
}

#[tokio::test]
async fn a_release_is_told_from_a_set_point_however_the_map_says_it() {
    for (set, release) in [
        ("{ address = 0, type = 'i16' }", "{ address = 0, value = 32767 }"),
        ("{ address = 0, type = 'f32', scale = -1000 }", "{ address = 5, value = 1 }"),
        ("{ address = 5, value = 1 }, { address = 0, type = 'i32' }", "{ address = 5, value = 0 }"),
    ] {
        let server = server().await;
        let battery = "kind = 'battery'\nrated_power_w = 5000\nchannels.soc.address = 9";
        let control =
            format!("controls.power_setpoint = {{ set = [{set}], release = [{release}] }}");
        let pair = Pair::new(&server, &format!("{battery}\n{control}"));
        for setpoint in [Some(-1500.0), None, Some(-1500.0), Some(0.0), None] {
            let found = pair.write("power_setpoint", setpoint).await;
            assert_eq!(found, setpoint.map_or(Released, Value), "{set}");
        }
    }
}

#[tokio::test]
async fn the_parts_of_a_hybrid_share_a_unit_whose_writes_read_back_until_it_restarts() {
    let server = server().await;
    let [meter, pv, battery] = ["meter", "pv", "battery"]
        .map(|part| Pair::new(&server, &shipped(&format!("sungrow-sh-{part}"))));
    meter.served.set("power", Some(-70_000.0));
    meter.served.set("voltage", Some(231.0));
    battery.served.set("power", Some(-2000.0));
    assert_eq!(meter.read("power").await, Some(-70_000.0));
    assert_eq!(battery.read("power").await, Some(-2000.0));
    assert_eq!(pv.read("voltage").await, Some(231.0), "it is the meter's register too");

    assert_eq!(battery.write("power_setpoint", Some(-0.4)).await, Value(0.0));
    assert_eq!(battery.write("power_setpoint", Some(-800.0)).await, Value(-800.0));
    assert_eq!(battery.unit.read(13049, 3).await, Ok(vec![2, 0xAA, 800]));
    battery.served.restart();
    assert_eq!(battery.unit.read(13049, 3).await, Ok(vec![0, 0xCC, 0]));
    assert_eq!(battery.served.setpoint("power_setpoint"), Released);
}
