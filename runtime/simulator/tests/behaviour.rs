//! Models that are slow, late, silent and forgetful, stepped with no gateway.
#![allow(clippy::unwrap_used)]

use std::io::Write;
use std::path::Path;

use sitewatt_config::{Problems, Source};
use sitewatt_control::Setpoint::{self, Released, Value};
use sitewatt_simulator::input::{Input, Options};
use sitewatt_simulator::time::{Micros, Recurring, SECOND, seconds};
use sitewatt_simulator::{Filler, Plant};

const SITE: &str = "
version = 1
site = { id = 'bench', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
devices.grid = { kind = 'grid', driver = 'sunspec', url = 'tcp://127.0.0.1:1' }
devices.pack = { kind = 'signals', driver = 'can', url = 'socketcan://x', protocol = 'sma' }

[devices.pv]
kind = 'pv'
driver = 'sunspec'
url = 'tcp://127.0.0.1:1'
rated_power_w = 10000
fallback.power_setpoint = 500

[devices.battery]
kind = 'battery'
driver = 'sunspec'
url = 'tcp://127.0.0.1:1'
rated_power_w = 5000
capacity_wh = 10000
bms = 'pack'

[devices.heater]
kind = 'load'
driver = 'mqtt'
rated_power_w = 2000
channels.power.topic = 'heater'

[simulation]
";
/// What the meter shows at the start: the heater, less the PV.
const METER_AT_START_W: f64 = -6000.0;

fn at(seconds: f64) -> Micros {
    (seconds * 1e6).round() as Micros
}

/// The sun gives 8 kW. The load rises by 1 kW a second, so a meter's reading tells its own age.
fn rising_load() -> String {
    let rows = (0..2400).map(|row| format!("{},{}\n", f64::from(row) / 20.0, 50 * row));
    format!("time,load_power\n{}", rows.collect::<String>())
}

fn source(simulation: &str) -> Source {
    Source::from_text(Path::new("site.toml"), &format!("{SITE}{simulation}")).unwrap()
}

/// Steps a plant once a second, and wherever else it asks to be stepped.
struct Bench {
    plant: Plant,
    start: Micros,
    /// When the next step begins, from the start.
    next: Micros,
    battery_ws: f64,
    _file: tempfile::NamedTempFile,
}

impl Bench {
    fn new(simulation: &str) -> Self {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(rising_load().as_bytes()).unwrap();
        let options = Options::new(jiff::tz::TimeZone::UTC);
        let input = Input::open(&[file.path().into()], &options).unwrap();
        let site = source(simulation).site(&sitewatt_drivers::BUILT_IN, &Problems::default());
        let mut plant = Plant::of(&site, &input, Filler::Ordinary).unwrap();
        for device in &mut plant.devices {
            device.expect_polls(Recurring { anchor: input.start, every: SECOND });
        }
        Self { plant, start: input.start, next: 0, battery_ws: 0.0, _file: file }
    }

    /// Runs up to and including the step that is under way at `time_s`.
    fn run_to(&mut self, time_s: f64) -> &mut Self {
        while self.next <= at(time_s) {
            let time = self.start + self.next;
            let may_write = self.next % SECOND == 0;
            let after_write = self.plant.longest_step_after_write().filter(|_| may_write);
            let length = (SECOND - self.next % SECOND)
                .min(self.plant.next_edge(time) - time)
                .min(after_write.unwrap_or(SECOND));
            self.plant.advance(time, length).unwrap();
            self.battery_ws += self.plant.flows.battery * seconds(length);
            self.next += length;
        }
        self
    }

    fn index(&self, device: &str) -> usize {
        self.plant.devices.iter().position(|model| model.name == device).unwrap()
    }

    /// Writes the device's first control in the present step.
    fn write(&mut self, device: &str, setpoint: Setpoint) -> &mut Self {
        let (index, time) = (self.index(device), self.plant.step.time);
        self.plant.devices[index].write(0, setpoint, time);
        self
    }

    /// To the nearest thousandth.
    fn read(&mut self, channel: &str) -> Option<f64> {
        let (device, quantity) = channel.split_once('.').unwrap();
        let device = self.plant.sample(self.index(device)).unwrap();
        let place = device.quantities.iter().position(|name| name == quantity).unwrap();
        device.readings[place].map(|value| (value * 1e3).round() / 1e3)
    }

    /// The instant whose power the meter shows at `time_s`.
    fn meter_shows_s(&mut self, time_s: f64) -> f64 {
        (self.run_to(time_s).read("grid.power").unwrap() - METER_AT_START_W) / 1000.0
    }
}

#[test]
fn a_dead_time_is_kept_whether_it_is_shorter_or_longer_than_a_cycle() {
    for dead_s in [0.3, 1.0, 2.45] {
        let mut bench = Bench::new(&format!("devices.battery.dead_time = '{dead_s}s'"));
        bench.run_to(1.0).write("battery", Value(1000.0));
        assert_eq!(bench.run_to(1.0 + dead_s).plant.flows.battery, 0.0);
        assert_eq!(bench.run_to(1.001 + dead_s).plant.flows.battery, 1000.0);
        let energy_ws = bench.run_to(9.999).battery_ws;
        assert!((energy_ws - 1000.0 * (9.0 - dead_s)).abs() < 0.01, "{energy_ws} at {dead_s}");
    }
}

#[test]
fn set_points_come_out_of_the_dead_time_in_order() {
    let mut bench = Bench::new("devices.battery.dead_time = '2500ms'");
    let mut powers = Vec::new();
    for second in 0..7 {
        let second = f64::from(second);
        bench.run_to(second).write("battery", Value(100.0 * (second + 1.0)));
        powers.extend(bench.read("battery.power"));
    }
    assert_eq!(powers, [0.0, 0.0, 0.0, 100.0, 200.0, 300.0, 400.0]);
}

#[test]
fn a_ramp_begins_when_the_dead_time_ends() {
    let mut bench = Bench::new("devices.battery = { dead_time = '1500ms', ramp_w_per_s = 1000 }");
    bench.run_to(0.0).write("battery", Value(3000.0));
    let powers = [1.0, 2.0, 4.0, 5.0].map(|time| bench.run_to(time).read("battery.power").unwrap());
    assert_eq!(powers, [0.0, 500.0, 2500.0, 3000.0]);
    // The triangle of the ramp, and 5.5 s at full power. Steps of 0.1 s lose up to 150 Ws.
    let lost_ws = 4500.0 + 5.5 * 3000.0 - bench.run_to(9.999).battery_ws;
    assert!((0.0..=151.0).contains(&lost_ws), "{lost_ws}");
}

#[test]
fn a_load_ramps_up_but_is_switched_off_at_once() {
    let mut bench = Bench::new("devices.heater.ramp_w_per_s = 500");
    bench.run_to(0.0).write("heater", Value(0.0));
    assert_eq!(bench.run_to(0.001).read("heater.power"), Some(0.0));
    bench.run_to(1.0).write("heater", Value(1.0));
    assert_eq!(bench.run_to(3.0).read("heater.power"), Some(1000.0));
}

#[test]
fn a_set_point_within_the_dead_band_counts_as_zero() {
    let mut bench = Bench::new("devices.battery.dead_band_w = 100");
    for (second, (told, power)) in (0..).zip([(150.0, 150.0), (-99.0, 0.0), (-100.0, -100.0)]) {
        bench.run_to(f64::from(second)).write("battery", Value(told));
        assert_eq!(bench.run_to(f64::from(second + 1)).read("battery.power"), Some(power));
    }
}

#[test]
fn a_late_meter_answers_each_poll_with_the_value_of_one_delay_ago() {
    let mut bench = Bench::new("devices.grid.report_delay = '1700ms'");
    let shown = [0.0, 1.0, 2.0, 3.0, 60.0].map(|time| bench.meter_shows_s(time));
    assert_eq!(shown, [0.0, 0.0, 0.3, 1.3, 58.3]);
}

#[test]
fn a_seldom_meter_repeats_its_last_report() {
    let mut bench =
        Bench::new("devices.grid = { report_every = '2500ms', report_delay = '1200ms' }");
    let shown = [1.0, 3.0, 4.0, 6.0, 7.0].map(|time| bench.meter_shows_s(time));
    assert_eq!(shown, [0.0, 0.0, 2.5, 2.5, 5.0]);
    assert_eq!(bench.plant.devices[bench.index("grid")].reports_sent(), Some(3));
}

#[test]
fn staggered_reports_depend_on_the_seed_and_an_offset_overrides_them() {
    let shown = |more: &str| {
        let settings = format!("stagger = true\ndevices.grid.report_every = '5s'\n{more}");
        Bench::new(&settings).meter_shows_s(20.0)
    };
    assert_eq!(shown("seed = 1"), shown("seed = 1"));
    assert_ne!(shown("seed = 1"), shown("seed = 2"));
    assert!((15.0..20.0).contains(&shown("seed = 1")));
    assert_eq!(shown("devices.grid.report_offset = '1250ms'"), 16.25);
}

#[test]
fn a_device_neither_answers_nor_hears_before_its_first_answer() {
    let mut bench = Bench::new("devices.pv.first_answer_after = '2500ms'");
    assert_eq!(bench.run_to(2.0).write("pv", Value(0.0)).read("pv.power"), None);
    assert_eq!(bench.run_to(2.5).read("pv.power"), Some(8000.0));
}

#[test]
fn a_silent_device_keeps_its_set_point_and_a_restarted_one_forgets_it() {
    for (kind, meanwhile_w, after_w) in [("silence", 3000.0, 3000.0), ("restart", 0.0, 8000.0)] {
        let event = format!("{{ at = '2s', duration = '3s', kind = '{kind}', device = 'pv' }}");
        let mut bench = Bench::new(&format!("events = [{event}]"));
        bench.run_to(0.0).write("pv", Value(3000.0));
        assert_eq!(bench.run_to(3.0).write("pv", Value(1000.0)).read("pv.power"), None);
        assert_eq!(bench.plant.flows.pv, meanwhile_w, "{kind}");
        assert_eq!(bench.run_to(5.0).read("pv.power"), Some(after_w), "{kind}");
    }
}

#[test]
fn a_set_point_that_is_not_rewritten_lapses_to_the_fallback_or_is_released() {
    let mut bench =
        Bench::new("devices.pv.revert_after = '2500ms'\ndevices.battery.revert_after = '2500ms'");
    for time in [0.0, 2.0] {
        bench.run_to(time).write("pv", Value(3000.0)).write("battery", Value(1000.0));
    }
    let mut powers = |time| ["pv.power", "battery.power"].map(|name| bench.run_to(time).read(name));
    assert_eq!(powers(4.5), [Some(3000.0), Some(1000.0)]);
    assert_eq!(powers(4.501), [Some(500.0), Some(0.0)]);
    bench.run_to(5.0).write("pv", Released);
    assert_eq!(bench.run_to(6.0).read("pv.power"), Some(8000.0));
}

#[test]
fn a_pack_reports_its_battery_on_every_channel_of_a_bms() {
    let mut bench = Bench::new("");
    bench.run_to(0.0).write("battery", Value(3600.0)).run_to(101.0);
    assert!(bench.plant.warnings.is_empty(), "{:?}", bench.plant.warnings);
    let site = source("").site(&sitewatt_drivers::BUILT_IN, &Problems::default());
    let channels = &site.device("pack").unwrap().spec.reads;
    assert_eq!(channels.len(), 12);
    for name in channels.iter().map(|channel| &channel.name) {
        assert!(bench.read(&format!("pack.{name}")).is_some(), "{name}");
    }
    let [soc, power, limit, volts, amperes] =
        ["soc", "power", "max_charge_power", "voltage", "current"]
            .map(|name| bench.read(&format!("pack.{name}")).unwrap());
    assert_eq!([soc, power, limit], [49.0, 3600.0, 5000.0]);
    assert!((volts * amperes - power).abs() < 0.1);
}

#[test]
fn a_packs_limits_taper_towards_the_ends_and_follow_events() {
    let limits = |more: &str| {
        let taper = "devices.pack = { taper_above_soc = 90, taper_below_soc = 20 }";
        let mut bench = Bench::new(&format!("{taper}\n{more}"));
        let names = ["pack.max_charge_power", "pack.max_discharge_power"];
        names.map(|name| bench.run_to(0.0).read(name).unwrap())
    };
    assert_eq!(limits("initial_soc = 95"), [2750.0, 5000.0]);
    assert_eq!(limits("initial_soc = 100"), [0.0, 5000.0]);
    assert_eq!(limits("initial_soc = 10"), [5000.0, 2750.0]);
    let set = "{ at = '0s', kind = 'set', quantity = 'pack.max_charge_power', value = 700 }";
    assert_eq!(limits(&format!("events = [{set}]")), [700.0, 5000.0]);
}

#[test]
fn settings_that_make_no_sense_are_refused() {
    for (settings, cause) in [
        ("devices.grid.dead_time = '1s'", "unknown key"),
        ("devices.heater.dead_band_w = 10", "unknown key"),
        ("devices.battery.taper_above_soc = 90", "unknown key"),
        ("devices.pv.dead_time = '11m'", "not between"),
        ("devices.pv.ramp_w_per_s = 0", "not between"),
        ("devices.pv.report_every = '0s'", "not between"),
        ("devices.pv.report_offset = '1s'", "needs `report_every`"),
        ("devices.pv = { report_every = '10ms', report_delay = '11s' }", "1000 times"),
        ("events = [{ at = '1s', kind = 'silence', device = 'pw' }]", "no device `pw`"),
        ("events = [{ at = '1s', kind = 'restart', device = 'pv' }]", "needs a `duration`"),
        ("events = [{ at = '1s', kind = 'silence', device = 'pv', ramp = '1s' }]", "no `ramp`"),
    ] {
        let problems = Problems::default();
        sitewatt_simulator::check(
            &source(settings).site(&sitewatt_drivers::BUILT_IN, &problems),
            &problems,
        );
        let messages: Vec<_> = problems.into_vec().into_iter().map(|p| p.message).collect();
        assert!(
            matches!(&messages[..], [only] if only.contains(cause)),
            "{settings}: {messages:?}"
        );
    }
}
