//! The controller on a fake clock, with a real site file and drivers that are only prepared.

use std::path::Path;

use sitewatt_config::{Problems, Source};
use sitewatt_control::{DriverId, Feedback, Setpoint, Write, WriteOutcome};
use sitewatt_drivers::BUILT_IN;

use super::*;

const SITE: &str = "version = 1
site = { id = 'barn', nominal_frequency_hz = 50, nominal_voltage_v = 230, save_interval = '10s' }
[devices.pack]
kind = 'signals'
driver = 'modbus'
url = 'tcp://127.0.0.1:1'
channels.max_charge_power = { address = 0, unit = 'W' }
channels.max_discharge_power = { address = 1, unit = 'W' }
[devices.pv]
kind = 'pv'
driver = 'sunspec'
url = 'tcp://127.0.0.1:1'
rated_power_w = 10000
fallback.power_setpoint = 500
[devices.battery]
kind = 'battery'
driver = 'modbus'
url = 'tcp://127.0.0.1:1'
rated_power_w = 5000
bms = 'pack'
channels.power.address = 2
controls.power_setpoint = { set = [{ address = 3, type = 'i16' }], release = [] }
";

fn build(text: &str) -> (Engine, Arc<Blueprint>, Configuration) {
    let (source, problems) = (Source::from_text(Path::new("site.toml"), text), Problems::default());
    let (site, drivers) = BUILT_IN.read(&source.unwrap(), &problems);
    assert_eq!(problems.into_vec(), []);
    let devices = site.device_specs();
    let engine = Engine::build(&site.spec, &devices, &[]).unwrap();
    let blueprint = Blueprint { site: site.spec.clone(), devices, plugins: Vec::new() };
    (engine, Arc::new(blueprint), Configuration { site, drivers })
}

/// Every device takes every write at once.
struct Bench {
    controller: Controller,
    now_s: f64,
    written: Vec<(f64, DriverId, Setpoint)>,
    parked: Vec<DriverId>,
}

impl Bench {
    fn new() -> Self {
        let (engine, blueprint, configuration) = build(SITE);
        let controller = Controller::new(engine, blueprint, configuration, 0.0);
        let mut bench = Self { controller, now_s: 0.0, written: Vec::new(), parked: Vec::new() };
        ["pv", "battery"].into_iter().for_each(|device| bench.connect(device));
        bench
    }

    fn driver(&self, device: &str) -> DriverId {
        self.controller.engine().drivers().find(|(name, _)| *name == device).unwrap().1
    }

    fn connect(&mut self, device: &str) {
        self.tell(self.driver(device), Feedback::Connected { takes_bounds: false });
    }

    fn tell(&mut self, driver: DriverId, feedback: Feedback) {
        self.apply(Input::Driver { driver, feedback, at_s: self.now_s });
    }

    fn apply(&mut self, input: Input) {
        self.controller.apply(input).unwrap();
        while let Some(action) = self.controller.next_action() {
            match action {
                Action::Write { driver, write: Write::Setpoint(write) } => {
                    self.written.push((self.now_s, driver, write.setpoint));
                    self.tell(driver, Feedback::Written(WriteOutcome::Taken));
                }
                Action::Parked { driver, .. } => self.parked.push(driver),
                _ => {}
            }
        }
    }

    fn read(&mut self, device: &str, quantity: &str, value: f64) {
        let channel = self.controller.engine().channel(device, quantity).unwrap();
        self.apply(Input::Reading { channel, value: Some(value), sampled_s: self.now_s });
    }

    fn read_all(&mut self) {
        self.read("battery", "power", 780.0);
        self.read("pack", "max_charge_power", 3000.0);
        self.read("pack", "max_discharge_power", 3000.0);
    }

    /// Runs the cycles that the controller asks for. Gives the times at which it saved states.
    fn run_to(&mut self, end_s: f64, mut before_each: impl FnMut(&mut Self)) -> Vec<f64> {
        let mut saved = Vec::new();
        while self.controller.next_run().cycle_s <= end_s {
            self.now_s = self.controller.next_run().cycle_s.max(self.now_s);
            before_each(self);
            self.apply(Input::Cycle(Now::monotonic(self.now_s)));
            saved.extend(self.controller.after_cycle().map(|_| self.now_s));
        }
        saved
    }

    fn hold(&mut self, control: &str, value: f64) -> Result<(), String> {
        let hold = Hold { control: control.to_owned(), value: Some(value), duration_s: 900.0 };
        self.controller.hold(hold, Now::monotonic(self.now_s))
    }

    fn edit(&mut self, from: &str, to: &str, changes: &[(&str, DriverChange)]) {
        let (engine, blueprint, configuration) = build(&SITE.replace(from, to));
        let changes = changes.iter().map(|(name, change)| ((*name).to_owned(), *change)).collect();
        self.controller.reconfigure(engine, blueprint, configuration, changes);
    }

    fn of(&self, driver: DriverId) -> Vec<(f64, Setpoint)> {
        let own = self.written.iter().filter(|(_, to, _)| *to == driver);
        own.map(|(at_s, _, setpoint)| (*at_s, *setpoint)).collect()
    }
}

#[test]
fn a_battery_whose_readings_come_after_the_first_cycle_is_never_forced() {
    let mut bench = Bench::new();
    bench.run_to(1.0, |_| {});
    bench.run_to(20.0, Bench::read_all);
    assert_eq!(bench.of(bench.driver("battery")), [(2.0, Setpoint::Released)]);
}

#[test]
fn a_bms_that_never_answers_stops_the_battery_once_its_reading_would_be_stale() {
    let mut bench = Bench::new();
    bench.run_to(20.0, |bench| bench.read("battery", "power", 780.0));
    assert_eq!(bench.of(bench.driver("battery")), [(3.0, Setpoint::Value(0.0))]);
}

#[test]
fn an_edit_of_the_bms_does_not_jolt_the_battery_while_its_new_readings_are_awaited() {
    let mut bench = Bench::new();
    bench.run_to(20.0, Bench::read_all);
    bench.edit("address = 1,", "address = 7,", &[("pack", DriverChange::Reconfigured)]);
    bench.run_to(21.0, |_| {});
    bench.run_to(40.0, Bench::read_all);
    assert_eq!(bench.of(bench.driver("battery")), [(2.0, Setpoint::Released)]);
}

#[test]
fn equipment_that_is_replaced_is_parked_and_its_successor_gets_the_set_point() {
    let mut bench = Bench::new();
    bench.hold("pv.power_setpoint", 2000.0).unwrap();
    bench.run_to(5.0, Bench::read_all);
    let old = bench.driver("pv");
    bench.edit(
        "rated_power_w = 10000",
        "rated_power_w = 10000\nunit = 9",
        &[("pv", DriverChange::Replaced)],
    );
    bench.connect("pv");
    bench.run_to(6.0, Bench::read_all);
    assert_eq!(bench.of(old), [(0.0, Setpoint::Value(2000.0)), (5.0, Setpoint::Value(500.0))]);
    assert_eq!(bench.of(bench.driver("pv")), [(5.0, Setpoint::Value(2000.0))]);
    assert_eq!(bench.parked, [old]);
}

#[test]
fn an_edit_that_concerns_no_device_writes_nothing() {
    let mut bench = Bench::new();
    bench.hold("pv.power_setpoint", 2000.0).unwrap();
    bench.run_to(5.0, Bench::read_all);
    let before = bench.written.len();
    bench.edit("'10s'", "'20s'", &[]);
    bench.run_to(25.0, Bench::read_all);
    assert_eq!((bench.written.len(), bench.parked.len()), (before, 0));
}

#[test]
fn a_control_that_its_driver_cannot_write_cannot_be_held() {
    let refusal = Bench::new().hold("pv.dc_voltage_setpoint", 400.0).unwrap_err();
    assert!(refusal.contains("cannot be steered"), "{refusal}");
}

#[test]
fn states_go_to_disk_at_the_start_once_a_save_interval_and_with_a_hold() {
    let mut bench = Bench::new();
    assert_eq!(bench.run_to(35.0, Bench::read_all), [0.0, 10.0, 20.0, 30.0]);
    bench.hold("pv.power_setpoint", 2000.0).unwrap();
    assert_eq!(bench.run_to(45.0, Bench::read_all), [36.0, 40.0]);
}

#[test]
fn a_stall_does_not_stop_a_battery_whose_readings_went_stale_meanwhile() {
    let mut bench = Bench::new();
    bench.run_to(5.0, Bench::read_all);
    bench.now_s = 25.0;
    bench.apply(Input::Cycle(Now::monotonic(25.0)));
    bench.run_to(26.0, |_| {});
    bench.run_to(40.0, Bench::read_all);
    let written = bench.of(bench.driver("battery"));
    assert!(written.iter().all(|(_, setpoint)| *setpoint == Setpoint::Released), "{written:?}");
}

#[test]
fn a_stop_parks_what_was_steered_or_has_a_fallback_and_ends_every_driver() {
    let mut bench = Bench::new();
    bench.run_to(5.0, Bench::read_all);
    bench.apply(Input::Stop { at_s: 5.0 });
    assert!(bench.controller.engine().is_parked());
    assert_eq!(bench.of(bench.driver("pv")), [(5.0, Setpoint::Value(500.0))]);
    assert_eq!((bench.of(bench.driver("pack")), bench.parked.len()), (Vec::new(), 3));
}
