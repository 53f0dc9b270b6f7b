//! An example site on a sunny evening, with one event of each kind that it can answer.
//!
//! Times are counted in beats of 50 cycles, from 1 s to 1 min, so that quick sites have short runs.

use std::fs;
use std::sync::Arc;

use sitewatt_config::{Problems, Site};
use sitewatt_control::{Engine, Kind, PluginSpec, Program};
use sitewatt_gateway::PluginLoader;
use sitewatt_gateway::site::{SiteFile, read_checked};
use sitewatt_simulator::input::{Input, Options};
use sitewatt_simulator::time::{Micros, SECOND, micros};
use sitewatt_simulator::{ClosedLoop, Filler, Plant};
use tempfile::TempDir;

use crate::built_in::{BUILT_IN, sandbox};
use crate::harness::root;

const EVENTFUL_BEATS: i64 = 20;

pub struct Scenario {
    pub site: Site,
    pub input: Input,
    pub can_trip: bool,
    beat: Micros,
    programs: Vec<(PluginSpec, Arc<dyn Program>)>,
    _folder: TempDir,
}

fn read_site(name: &str, events: &[String]) -> Site {
    let path = root().join("configs").join(name).with_extension("toml");
    let overrides = vec![format!("simulation.events=[{}]", events.join(","))];
    let (source, problems) = (SiteFile { path, overrides }.load().unwrap(), Problems::default());
    let site = read_checked(&source, &problems).site;
    assert!(!problems.has_errors(), "{name}: {:?}", problems.into_vec());
    site
}

fn uses(site: &Site, plugin: &str) -> bool {
    site.plugins.iter().any(|it| it.origin == sitewatt_config::Origin::BuiltIn(plugin.into()))
}

/// Each lasts longer than an interruption, since nobody can answer what nobody has seen.
fn events_for(site: &Site, beat: Micros) -> Vec<String> {
    let event = |from: i64, beats: i64, what: &str| {
        let [at, duration] = [from, beats].map(|beats| beats * beat / 1000);
        format!("{{ at = '{at}ms', duration = '{duration}ms', {what} }}")
    };
    let set = |quantity: &str, value: f64| {
        format!("kind = 'set', quantity = '{quantity}', value = {value}")
    };
    let hz = site.spec.nominal_frequency_hz;
    let mut events = vec![
        event(2, 6, "kind = 'cloud', ramp = '1s'"),
        event(5, 7, "kind = 'load-step', power_w = 2000"),
    ];
    if ["genset-guard", "standalone-balance"].iter().any(|plugin| uses(site, plugin)) {
        events.push(event(8, 10, "kind = 'outage'"));
    } else if site.simulation.matching("grid").is_empty() {
        events.push(event(4, 6, &set("frequency", 1.015 * hz)));
        events.push(event(
            12,
            6,
            &set("frequency", if uses(site, "ride-through") { 1.045 } else { 0.99 } * hz),
        ));
    } else {
        events.push(event(9, 8, "kind = 'generator-trip'"));
    }
    for device in site.devices.iter().map(|it| &it.spec).filter(|it| it.kind == Kind::Signals) {
        let limits = device.reads.iter().filter(|read| read.unit == "W");
        events.extend(
            limits.map(|it| event(1, 14, &set(&format!("{}.{}", device.name, it.name), 2000.0))),
        );
    }
    events
}

impl Scenario {
    pub fn of(name: &str) -> Self {
        let plain = read_site(name, &[]);
        let beat = (50 * micros(plain.spec.cycle)).clamp(SECOND, 60 * SECOND);
        Self::with(read_site(name, &events_for(&plain, beat)), beat, "21 20:30")
    }

    /// A whole day of clouds and of loads that come and go.
    pub fn restless_home() -> Self {
        let events = [
            "{ at = '1m', duration = '20s', every = '70s', kind = 'cloud' }",
            "{ at = '1m', duration = '13s', every = '31s', kind = 'load-step', power_w = 9000 }",
        ];
        Self::with(read_site("home", &events.map(str::to_owned)), SECOND, "22 06:30")
    }

    fn with(site: Site, beat: Micros, end: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("evening.csv");
        let rows = ["21 18:30", end].map(|time| format!("2026-06-{time},800,3000,5\n")).concat();
        fs::write(&path, format!("time,irradiance,load_power,air_temperature\n{rows}")).unwrap();
        let mut input = Input::open(&[path], &Options::new(site.zone.clone())).unwrap();
        sitewatt_simulator::supply_series(&mut input, &site).unwrap();
        let mut loader = PluginLoader { sandbox: sandbox(), built_in: BUILT_IN };
        let load = |plugin: &sitewatt_config::Plugin| {
            (plugin.spec.clone(), loader.load(plugin).unwrap() as Arc<dyn Program>)
        };
        let programs = site.plugins.iter().map(load).collect();
        Self { can_trip: uses(&site, "ride-through"), site, input, beat, programs, _folder: folder }
    }

    pub fn engine(&self) -> Engine {
        Engine::build(&self.site.spec, &self.site.device_specs(), &self.programs).unwrap()
    }

    pub fn run(&self) -> ClosedLoop {
        let plant = Plant::of(&self.site, &self.input, Filler::Ordinary).unwrap();
        let mut run = ClosedLoop::new(self.engine(), plant, &self.site, &self.input).unwrap();
        run.keep_saves(&self.site);
        run
    }

    pub fn start(&self) -> Micros {
        self.input.start
    }

    pub fn eventful_for(&self) -> Micros {
        EVENTFUL_BEATS * self.beat
    }

    /// It stays below half of a SunSpec device's default revert timer.
    pub fn longest_absence(&self) -> Micros {
        (3 * self.beat).min(20 * SECOND)
    }

    /// A run has settled once it has been like the reference for so long.
    pub fn watched_for(&self) -> Micros {
        (2 * self.beat).max(4 * SECOND)
    }
}
