use std::path::Path;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{Declaration, Declare, Problems, Readings, Section, Site, Source, differences};

const SITE: &str = r#"
version = 1
site = { id = "a", nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = "2.5ms" }
mqtt = { url = "mqtt://127.0.0.1", username = "me", password = "hunter2" }

[devices.battery]
kind = "battery"
driver = "sunspec"
poll = "1s"
max_charge_power_w = 3000
max_discharge_power_w = 5000
fallback = { power_setpoint = 0 }

[devices.roof]
kind = "weather"
driver = "mqtt"
channels.irradiance = { topic = "roof" }

[plugins.droop]
use = "frequency-response"
limits = { memory = "8MiB" }
"#;

/// One that is polled, and one that is pushed to.
struct TwoDrivers;

impl Declare for TwoDrivers {
    fn declare(&self, driver: &str, _: &Section<'_>) -> Declaration {
        let readings = if driver == "mqtt" { Readings::PUSHED } else { Readings::Polled };
        Declaration { readings, ..Declaration::default() }
    }
}

fn read(text: &str) -> Site {
    let problems = Problems::default();
    let site =
        Source::from_text(Path::new("site.toml"), text).unwrap().site(&TwoDrivers, &problems);
    assert_eq!(problems.into_vec(), []);
    site
}

#[test]
fn ages_and_limits_follow_from_the_file() {
    let site = read(SITE);
    let (battery, roof) = (&site.devices[0].spec, &site.devices[1].spec);
    assert_eq!(site.spec.cycle, Duration::from_micros(2500));
    assert_eq!(battery.reads[0].max_age, Duration::from_secs(3));
    assert_eq!((roof.reads.len(), roof.reads[0].max_age), (1, Duration::from_secs(60)));
    let control = &battery.controls[0];
    assert_eq!((control.min, control.max, control.fallback), (-3000.0, 5000.0, Some(0.0)));
    assert_eq!(site.plugins[0].limits.memory_bytes, Some(8 << 20));
    assert!(!format!("{site:?}").contains("hunter2"));
}

#[test]
fn differences_name_only_what_changed() {
    let edited = SITE.replace("\"1s\"", "\"2s\"").replace("plugins.droop", "plugins.other");
    let expected = ["device battery changed", "plugin other added", "plugin droop removed"];
    assert_eq!(differences(&read(SITE), &read(&edited)), expected);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Config::default() })]

    #[test]
    fn any_slip_is_accepted_or_placed_within_the_file(
        at in 0..SITE.len(),
        cut in 0..6_usize,
        typed in "[-0-9a-z\"=.{}\\[\\]é\n ]{0,3}",
    ) {
        let text = [&SITE[..at], &typed, &SITE[(at + cut).min(SITE.len())..]].concat();
        let Ok(source) = Source::from_text(Path::new("site.toml"), &text) else { return Ok(()) };
        let problems = Problems::default();
        source.site(&TwoDrivers, &problems);
        for finding in source.locate(&problems.into_vec()) {
            prop_assert!(finding.line.is_none_or(|line| line <= text.lines().count()));
            prop_assert!(finding.rendered.contains("site.toml"));
        }
    }
}
