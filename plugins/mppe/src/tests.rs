use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, Wall, json};

use super::*;

/// At standard conditions: twenty modules of 300 W, at 90 %.
const STANDARD_W: f64 = 5400.0;
const SOILED_W: f64 = 0.9 * STANDARD_W;

fn site(rated_w: f64) -> BenchBuilder<Mppe> {
    let module = json!({
        "cells": 60, "voc_v": 37, "isc_a": 10.6, "vmp_v": 30, "imp_a": 10,
        "pmp_percent_per_k": -0.5,
    });
    let array = json!({ "series": 10, "parallel": 2, "efficiency": 0.9, "module": module });
    Bench::builder().device("pv", "pv", json!({ "rated_power_w": rated_w, "array": array }))
}

fn tuned(site: BenchBuilder<Mppe>) -> Bench<Mppe> {
    let mut bench = site.start(json!({ "self_tune": true })).unwrap();
    bench.set(IRRADIANCE, 1000.0).set(TEMPERATURE, 25.0);
    bench
}

fn estimate(bench: &mut Bench<Mppe>, irradiance: f64, celsius: f64) -> Option<f64> {
    bench.set(IRRADIANCE, irradiance).set(TEMPERATURE, celsius).step(1.0).output(AVAILABLE)
}

/// The correction after `seconds` with the power and the cap that `plant` gives for each.
fn run(bench: &mut Bench<Mppe>, seconds: u32, plant: impl Fn(f64) -> (f64, Option<f64>)) -> f64 {
    let second = |time| {
        let (power, cap) = plant(f64::from(time));
        bench.set(POWER, power).set(CAP, cap).step(1.0).output(CORRECTION).unwrap()
    };
    (0..seconds).map(second).fold(f64::NAN, |_, last| last)
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}

#[test]
fn every_method_follows_the_data_sheet_within_the_rating() {
    for (method, tolerance_w) in [("single-diode", 0.1), ("pvwatts", 0.1), ("hoke", 150.0)] {
        let mut bench = site(6000.0).start(json!({ "method": method })).unwrap();
        let mut at = |irradiance, celsius| estimate(&mut bench, irradiance, celsius).unwrap();
        assert_near(at(1000.0, 25.0), STANDARD_W, tolerance_w);
        assert_near(at(1000.0, 50.0), 0.875 * STANDARD_W, tolerance_w);
        assert_eq!([at(1200.0, 0.0), at(-3.0, 10.0)], [6000.0, 0.0]);
    }
}

#[test]
fn a_broken_sensor_gives_no_estimate_and_says_so() {
    let mut bench = site(6000.0).start(json!({})).unwrap();
    assert_eq!(estimate(&mut bench, 6553.5, 25.0), None);
    assert_eq!(estimate(&mut bench, 800.0, -127.0), None);
    assert!(bench.step(1.0).status().contains("-127 °C is not plausible"));
}

#[test]
fn hokes_modules_have_93_per_cent_left_after_13_years() {
    let june_2016 = Wall::fixed(1_466_812_800.0, 0);
    let config = json!({ "ageing": { "installed": "2003-02-01" } });
    let mut bench = site(6000.0).wall(Some(june_2016)).start(config).unwrap();
    let left = 1.0 - 0.005 * 4893.0 / 365.0;
    assert_near(estimate(&mut bench, 1000.0, 25.0).unwrap(), left * STANDARD_W, 0.01);
}

#[test]
fn a_ten_megawatt_plant_takes_54_seconds_to_see_a_cloud() {
    let mut bench = site(1e7).start(json!({ "plant_filter": true })).unwrap();
    estimate(&mut bench, 1000.0, 25.0);
    let later = bench.set(IRRADIANCE, 0.0).step(53.97).output(AVAILABLE).unwrap();
    assert_near(later, STANDARD_W / std::f64::consts::E, 1.0);
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    for (config, cause) in [
        (json!({ "probe": {} }), "self_tune"),
        (json!({ "self_tune": true, "probe": { "every": "1m" } }), "twice"),
        (json!({ "ageing": { "installed": "2023-02-29" } }), "not a day"),
        (json!({ "tuning_time": "0s" }), "a minute"),
    ] {
        assert!(site(6000.0).start(config).err().unwrap().message().contains(cause));
    }
    assert!(Config::deserialize(json!({ "method": "guess" })).is_err());
}

#[test]
fn soiling_is_learned_kept_through_a_swap_and_unlearned_after_rain() {
    let mut bench = tuned(site(6000.0));
    assert_near(run(&mut bench, 120, |_| (SOILED_W, None)), 0.9, 0.005);
    bench.reconfigure(json!({ "self_tune": true, "tuning_time": "2m" })).unwrap();
    assert_near(run(&mut bench, 1, |_| (0.0, Some(0.0))), 0.9, 0.005);
    assert_near(run(&mut bench, 600, |_| (STANDARD_W, None)), 1.0, 0.005);
    run(&mut bench, 600, |_| (SOILED_W, None));
    bench.reconfigure(json!({ "self_tune": true, "method": "hoke" })).unwrap();
    assert_eq!(run(&mut bench, 1, |_| (SOILED_W, None)), 1.0);
}

#[test]
fn nothing_is_learned_while_the_plant_is_held_back() {
    let learned = |bench: &mut _, plant: fn(f64) -> _| run(bench, 100, plant) != 1.0;
    assert!(!learned(&mut tuned(site(6000.0)), |_| (4000.0, Some(4000.0))));
    assert!(!learned(&mut tuned(site(6000.0)), |_| (3940.0, Some(4000.0))), "just under its cap");
    assert!(!learned(&mut tuned(site(5000.0)), |_| (4990.0, None)), "clipped");
    assert!(!learned(&mut tuned(site(6000.0)), |_| (0.0, None)), "tripped");
    assert!(!learned(&mut tuned(site(6000.0)), |t| (2800.0 + 20.0 * t, None)), "starting softly");
    assert!(!learned(tuned(site(6000.0)).set(REACTIVE, 3600.0), |_| (4800.0, None)), "by vars");
    let mut tracked = tuned(site(6000.0).bind(CURTAILING, &["pv"]));
    assert!(!learned(tracked.set(CURTAILING.item(0), 1.0), |_| (SOILED_W, None)));
    assert!(learned(tracked.set(CURTAILING.item(0), 0.0), |_| (SOILED_W, None)));
}

#[test]
fn it_learns_below_a_ramp_limiters_cap_but_not_while_trailing_it() {
    let correction = |rise_w_per_s: f64| {
        let mut bench = tuned(site(6000.0).bind(RAMP_LIMITS, &["pv"]));
        for second in 0..100 {
            let power = SOILED_W + rise_w_per_s * f64::from(second);
            bench
                .set(POWER, power)
                .set(CAP, power + 10.0)
                .set(RAMP_LIMITS.item(0), power + 10.0)
                .step(1.0);
        }
        bench.step(1.0).output(CORRECTION).unwrap()
    };
    assert_near(correction(0.0), 0.9, 0.005);
    assert_eq!(correction(2.0), 1.0);
}

#[test]
fn a_probe_ends_with_its_lesson_or_its_time() {
    let probed = |obeys: bool| {
        let mut bench = tuned(site(6000.0));
        bench.reconfigure(json!({ "self_tune": true, "probe": { "every": "5m" } })).unwrap();
        let (mut probing, mut seconds) = (false, 0);
        for _ in 0..590 {
            let cap = (!(probing && obeys)).then_some(3000.0);
            bench.set(POWER, cap.unwrap_or(SOILED_W)).set(CAP, cap);
            probing = bench.step(1.0).output(PROBING) == Some(1.0);
            seconds += u32::from(probing);
        }
        (seconds, bench.step(1.0).output(CORRECTION).unwrap())
    };
    assert_eq!(probed(false), (120, 1.0));
    let (seconds, correction) = probed(true);
    assert_eq!(seconds, 10);
    assert_near(correction, 0.9, 0.002);
}

proptest! {
    #![proptest_config(Cases { cases: 32, rng_seed: RngSeed::Fixed(3), ..Cases::default() })]

    #[test]
    fn whatever_is_measured_the_estimate_stays_within_the_rating(
        readings in prop::collection::vec((-90.0..2000.0, -60.0..120.0, -1e3..1e4_f64), 1..8),
    ) {
        let mut bench = tuned(site(6000.0));
        for (irradiance, celsius, power) in readings {
            estimate(&mut bench, irradiance, celsius);
            prop_assert!((0.5..=1.5).contains(&run(&mut bench, 20, |_| (power, None))));
            prop_assert!((0.0..=6000.0).contains(&bench.step(1.0).output(AVAILABLE).unwrap()));
        }
    }
}
