//! The parts of a site file whose devices are slow and late, and a simulated run of one.

use serde_json::Value;

use crate::desk::{Desk, Row, number};
use crate::harness::sitewatt;

pub const BROKER: &str = "[mqtt]\nurl = 'mqtt://127.0.0.1:1883'\n";
pub const RULES: &str = "[plugins.rules]\nuse = 'battery-rules'\n";

pub fn device(name: &str, kind: &str, unit: u8, plate: &str, model: &str) -> String {
    let link = format!("driver = 'sunspec'\nurl = 'tcp://127.0.0.1:1502'\nunit = {unit}");
    format!(
        "[devices.{name}]\nkind = '{kind}'\n{link}\n{plate}\n[simulation.devices.{name}]\n{model}\n"
    )
}

pub fn meter(delay_s: f64) -> String {
    device("grid", "grid", 1, "", &format!("report_delay = '{delay_s}s'"))
}

pub fn battery(name: &str, unit: u8, rated_w: u32, dead_s: f64) -> String {
    let plate = format!("rated_power_w = {rated_w}\ncapacity_wh = 200000");
    device(name, "battery", unit, &plate, &format!("dead_time = '{dead_s}s'"))
}

pub fn pv(rated_w: u32, dead_s: f64) -> String {
    device(
        "pv",
        "pv",
        2,
        &format!("rated_power_w = {rated_w}"),
        &format!("dead_time = '{dead_s}s'"),
    )
}

/// A charger of 16 A on each phase, on MQTT, whose car follows after 4 s.
pub fn charger(name: &str, phases: u32, plate: &str, model: &str) -> String {
    let channels = ["power", "plugged", "current_l1", "current_l2", "current_l3"]
        .map(|channel| format!("channels.{channel}.topic = '{name}/{channel}'\n"));
    format!(
        "[devices.{name}]\nkind = 'ev-charger'\ndriver = 'mqtt'\nphases = {phases}\n\
        rated_power_w = {}\n{}controls.power_setpoint.topic = '{name}/limit'\n{plate}\n\
        [simulation.devices.{name}]\ndead_time = '4s'\n{model}\n",
        3680 * phases,
        channels.concat()
    )
}

pub fn limit(config: &str) -> String {
    format!("[plugins.limit]\nuse = 'grid-limit'\nconfig = {{ {config} }}\n")
}

pub fn desk(parts: &[&str]) -> Desk {
    let head =
        "version = 1\n[site]\nid = 'slow'\nnominal_frequency_hz = 50\nnominal_voltage_v = 230\n";
    Desk::with_site(&(head.to_owned() + &parts.concat()))
}

/// What `check` says, and whether it accepts the site.
pub fn check(parts: &[&str]) -> (String, bool) {
    let desk = desk(parts);
    let output = sitewatt().arg("check").arg(desk.path("site.toml")).output().unwrap();
    (String::from_utf8([output.stdout, output.stderr].concat()).unwrap(), output.status.success())
}

/// A run with one row a second.
pub struct Run {
    pub summary: Value,
    rows: Vec<Row>,
}

impl Run {
    pub fn of(parts: &[&str], input: &str) -> Self {
        Self::every("1s", parts, input)
    }

    pub fn every(row: &str, parts: &[&str], input: &str) -> Self {
        let desk = desk(parts);
        let (summary, rows) = desk.simulate(&desk.write("input.csv", input), &["--every", row]);
        Self { summary, rows }
    }

    /// The lowest and the highest value in a span of seconds.
    pub fn range(&self, column: &str, seconds: std::ops::Range<usize>) -> [f64; 2] {
        let values = self.rows[seconds].iter().map(|row| number(row, column).unwrap());
        [f64::min, f64::max].map(|pick| values.clone().reduce(pick).unwrap())
    }

    /// Fails unless the column stays that near to `expected` in those seconds.
    #[track_caller]
    pub fn assert_near(
        &self,
        column: &str,
        seconds: std::ops::Range<usize>,
        expected: f64,
        tolerance: f64,
    ) {
        let range = self.range(column, seconds.clone());
        let is_near = range.iter().all(|value| (value - expected).abs() <= tolerance);
        assert!(is_near, "{column} is {range:.1?} in {seconds:?} s, and not {expected}");
    }

    pub fn events(&self) -> String {
        self.summary["events"].to_string()
    }
}
