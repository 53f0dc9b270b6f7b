//! Stands in for the gateway: joins the drivers to an engine, steers it, and keeps the reports.

use std::{
    collections::HashMap,
    path::Path,
    time::{Duration, Instant},
};

use sitewatt_config::{Problems, Site, Source};
use sitewatt_control::{Action, Engine, EventKind, Hold, Input, Now, Setpoint};
use sitewatt_drivers::{BUILT_IN, Catalogue, Drivers, PreparedDrivers, Report, Wanted};
use tokio::time::sleep;

use crate::{asker::Asker, device::model};

pub const BATTERY: &str = "max_charge_power_w = 5000\nmax_discharge_power_w = 5000";
const SITE: &str = "version = 1
site = { id = 'rig', nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = '10ms' }\n";

/// Model 103 at 8000 W, 60 Hz and 5000 Wh.
pub fn inverter() -> Vec<u16> {
    model(103, 50, &[(14, 8000), (15, 0), (16, 6000), (17, -2), (24, 0), (25, 5000), (26, 0)])
}

pub fn table(name: &str, kind: &str, url: &str, more: &str) -> String {
    format!("[devices.{name}]\nkind = '{kind}'\ndriver = 'sunspec'\nurl = '{url}'\n{more}\n")
}

pub fn pv(url: &str, more: &str) -> String {
    table("pv", "pv", url, &format!("rated_power_w = 10000\n{more}"))
}

/// The messages of all that is wrong with these devices.
pub fn errors(devices: &str) -> Vec<String> {
    let problems = Problems::default();
    BUILT_IN.read(&source(devices), &problems);
    problems.into_vec().into_iter().map(|problem| problem.message).collect()
}

fn source(devices: &str) -> Source {
    Source::from_text(Path::new("site.toml"), &format!("{SITE}{devices}")).unwrap()
}

pub struct Rig {
    catalogue: Catalogue<'static>,
    site: Site,
    prepared: PreparedDrivers,
    engine: Engine,
    drivers: Drivers,
    asker: Option<Asker>,
    started: Instant,
    readings: HashMap<String, Vec<Option<f64>>>,
    pub problems: Vec<String>,
    polls: usize,
}

impl Rig {
    pub fn start(devices: &str) -> Self {
        Self::with_drivers(BUILT_IN, devices)
    }

    pub fn with_drivers(catalogue: Catalogue<'static>, devices: &str) -> Self {
        let (site, prepared) = read(catalogue, devices);
        let engine = Engine::build(&site.spec, &site.device_specs(), &[]).unwrap();
        let mut drivers = Drivers::new(None);
        drivers.follow(&engine, Wanted { site: &site, drivers: &prepared, broker: None });
        let (asker, readings, problems, polls) = Default::default();
        let started = Instant::now();
        Self {
            catalogue,
            site,
            prepared,
            engine,
            drivers,
            asker,
            started,
            readings,
            problems,
            polls,
        }
    }

    /// Edits the site.
    pub fn apply(&mut self, devices: &str) {
        (self.site, self.prepared) = read(self.catalogue, devices);
        self.reconfigure();
    }

    fn reconfigure(&mut self) {
        let asker = self.asker.iter().filter(|asker| self.site.device(asker.device).is_some());
        let plugins: Vec<_> = asker.map(Asker::plugin).collect();
        let next = Engine::build(&self.site.spec, &self.site.device_specs(), &plugins).unwrap();
        let wanted = Wanted { site: &self.site, drivers: &self.prepared, broker: None };
        let drivers = self.drivers.changes(wanted);
        self.engine.apply(Input::Reconfigure { next: Box::new(next), drivers }).unwrap();
        self.drivers.follow(&self.engine, wanted);
    }

    /// Has a plugin ask this of the device's `power_setpoint` from now on.
    pub fn steer(&mut self, device: &'static str, setpoint: Setpoint) {
        if self.asker.is_none() {
            self.asker = Some(Asker::new(device));
            self.reconfigure();
        }
        self.asker.as_ref().unwrap().ask(setpoint);
    }

    /// With `None`, ends the hold.
    pub fn hold(&mut self, control: &str, value: Option<f64>) {
        let hold = Hold { control: control.to_owned(), value, duration_s: 600.0 };
        self.engine.apply(Input::Hold { hold, now: self.now() }).unwrap();
    }

    pub async fn stop(&mut self) {
        self.engine.apply(Input::Stop { at_s: self.now().monotonic_s }).unwrap();
        self.until(|rig| rig.engine.is_parked()).await;
    }

    fn now(&self) -> Now {
        Now::monotonic(self.started.elapsed().as_secs_f64())
    }

    pub async fn until(&mut self, mut done: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(30);
        while !done(self) {
            assert!(Instant::now() < deadline, "never happened; problems: {:?}", self.problems);
            self.give(Input::Cycle(self.now()));
            sleep(Duration::from_millis(5)).await;
            while let Some(report) = self.drivers.try_next_report() {
                self.keep(&report);
                let seconds = |at: Instant| (at - self.started).as_secs_f64();
                for input in report.into_inputs(&self.engine, self.now().monotonic_s, seconds) {
                    self.give(input);
                }
            }
        }
    }

    fn give(&mut self, input: Input) {
        self.engine.apply(input).unwrap();
        while let Some(action) = self.engine.next_action() {
            match action {
                Action::Write { driver, write } => self.drivers.write(driver, write),
                Action::Parked { driver, failure } => self.drivers.end(driver, failure),
                Action::Announce(event) if event.kind == EventKind::DeviceProblem => {
                    self.problems.push(event.message);
                }
                _ => {}
            }
        }
    }

    pub async fn pass(&mut self, time: Duration) {
        let end = Instant::now() + time;
        self.until(|_| Instant::now() >= end).await;
    }

    pub async fn reads(&mut self, channel: &str, value: Option<f64>) {
        self.until(|rig| rig.readings.get(channel).and_then(|all| all.last()) == Some(&value))
            .await;
    }

    pub async fn polls(&mut self, count: usize) {
        let goal = self.polls + count;
        self.until(|rig| rig.polls >= goal).await;
    }

    pub async fn problem(&mut self, part: &str) -> String {
        let find = |rig: &Self| rig.problems.iter().find(|text| text.contains(part)).cloned();
        self.until(|rig| find(rig).is_some()).await;
        find(self).unwrap()
    }

    pub fn count(&self, channel: &str) -> usize {
        self.readings.get(channel).map_or(0, Vec::len)
    }

    /// Each value that the channel has taken, in order.
    pub fn distinct(&self, channel: &str) -> Vec<Option<f64>> {
        let mut values = self.readings[channel].clone();
        values.dedup();
        values
    }

    fn keep(&mut self, report: &Report) {
        if let Report::Readings { device, values, .. } = report {
            self.polls += 1;
            for (quantity, value) in values {
                self.readings.entry(format!("{device}.{quantity}")).or_default().push(*value);
            }
        }
    }
}

fn read(catalogue: Catalogue<'_>, devices: &str) -> (Site, PreparedDrivers) {
    let problems = Problems::default();
    let read = catalogue.read(&source(devices), &problems);
    assert_eq!(problems.into_vec(), []);
    read
}
