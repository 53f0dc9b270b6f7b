//! The device models against sums done by hand.
#![allow(clippy::unwrap_used)]

use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};
use sitewatt_control::{DeviceSpec, Kind, Nameplate, Setpoint, SiteSpec};
use sitewatt_simulator::input::{Input, Options};
use sitewatt_simulator::time::{HOUR, Micros, SECOND};
use sitewatt_simulator::{BatteryMode, Filler, Plant, Settings};

/// A site of one device.
struct Bench {
    plant: Plant,
    time: Micros,
}

impl Bench {
    fn new(kind: Kind, nameplate: Value, settings: &Settings, input: &str) -> Self {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(input.as_bytes()).unwrap();
        let options = Options::new(jiff::tz::TimeZone::UTC);
        let input = Input::open(&[file.path().into()], &options).unwrap();
        let site = SiteSpec {
            id: "bench".into(),
            timezone: "UTC".into(),
            nominal_frequency_hz: 50.0,
            nominal_voltage_v: 230.0,
            cycle: Duration::from_secs(1),
        };
        let nameplate = Nameplate(nameplate.as_object().unwrap().clone());
        let device = DeviceSpec {
            name: "it".into(),
            kind,
            nameplate,
            reads: vec![],
            controls: vec![],
            upkeep: Default::default(),
            is_always_believed: false,
        };
        let plant = Plant::new(&site, &[device], settings, &input, Filler::Ordinary).unwrap();
        let mut bench = Self { plant, time: input.start };
        bench.run(Setpoint::Released, 1, 1);
        bench
    }

    fn run(&mut self, setpoint: Setpoint, steps: usize, length: Micros) {
        let last_step = self.plant.step.time;
        self.plant.devices[0].write(0, setpoint, last_step);
        for _ in 0..steps {
            self.plant.advance(self.time, length).unwrap();
            self.time += length;
        }
    }

    #[track_caller]
    fn expect(&mut self, quantity: &str, expected: f64) {
        let device = self.plant.sample(0).unwrap();
        let place = device.quantities.iter().position(|name| name == quantity).unwrap();
        let value = device.readings[place].unwrap();
        assert!((value - expected).abs() < 0.01, "{quantity} is {value}, not {expected}");
    }
}

fn battery(settings: &Settings) -> Bench {
    let nameplate = json!({
        "capacity_wh": 10000, "max_charge_power_w": 2000, "max_discharge_power_w": 3000,
        "round_trip_efficiency": 0.81, "min_soc": 10,
    });
    Bench::new(Kind::Battery, nameplate, settings, "time,load_power\n0,1200\n99999,1200\n")
}

#[test]
fn a_battery_loses_the_same_share_each_way_and_stops_at_its_reserve() {
    let mut bench = battery(&Settings::default());
    bench.run(Setpoint::Value(-9000.0), 1, HOUR);
    bench.expect("power", -2000.0);
    bench.run(Setpoint::Value(2700.0), 1, HOUR);
    bench.expect("soc", 50.0 + 20.0 * 0.9);
    bench.run(Setpoint::Value(2700.0), 1, HOUR);
    bench.expect("soc", 68.0 - 27.0 / 0.9);
    bench.expect("power", (38.0 - 10.0) * 100.0 * 0.9);
    bench.run(Setpoint::Value(2700.0), 1, HOUR);
    bench.expect("soc", 10.0);
    bench.expect("power", 0.0);
}

#[test]
fn bounds_limit_what_a_battery_does_by_itself() {
    let settings = Settings { battery_mode: BatteryMode::SelfConsumption, ..Settings::default() };
    let mut bench = battery(&settings);
    bench.expect("power", 1200.0);
    bench.run(Setpoint::Bounds { min: None, max: Some(500.0) }, 1, SECOND);
    bench.expect("power", 500.0);
}

#[test]
fn an_inverter_lags_behind_its_cap_but_never_exceeds_the_sun_or_its_rating() {
    let settings = Settings { lag: Duration::from_secs(2), ..Settings::default() };
    let input = "time,irradiance\n0,1200\n3,1200\n3,100\n9,100\n";
    let mut bench = Bench::new(Kind::Pv, json!({ "rated_power_w": 10000 }), &settings, input);
    bench.expect("power", 10000.0);
    bench.run(Setpoint::Value(4000.0), 21, SECOND / 10);
    bench.expect("power", 4000.0 + 6000.0 / std::f64::consts::E);
    bench.run(Setpoint::Value(4000.0), 2, SECOND);
    bench.expect("power", 1000.0);
}

#[test]
fn nothing_flows_into_a_dead_grid() {
    let (input, nameplate) = ("time,voltage\n0,230\n1,0\n9,0\n", json!({ "rated_power_w": 10000 }));
    let mut bench = Bench::new(Kind::Pv, nameplate, &Settings::default(), input);
    bench.expect("power", 8000.0);
    bench.run(Setpoint::Released, 2, SECOND);
    bench.expect("power", 0.0);
}
