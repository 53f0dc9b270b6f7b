use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, json};

use super::*;

const CYCLE_S: f64 = 0.05;
const PER_SECOND: usize = 20;
/// 60 % a minute of 10 kW.
const LIMIT_W_PER_S: f64 = 100.0;

fn site() -> BenchBuilder<RampSmoothing> {
    Bench::builder().cycle_s(CYCLE_S).device("pv", "pv", json!({ "rated_power_w": 10_000 }))
}

/// The output, cycle by cycle, of an inverter that lags and is polled every so many cycles.
fn run(site: BenchBuilder<RampSmoothing>, sun: &[f64], lag_s: f64, poll: usize) -> Vec<f64> {
    let mut bench = site.start(json!({ "max_rise_percent_per_minute": 60 })).unwrap();
    let (mut power, mut cap) = (sun[0], sun[0]);
    let step = |(tick, &sun): (usize, &f64)| {
        let aim = cap.min(sun);
        power = (aim + (power - aim) * (-CYCLE_S / lag_s).exp()).min(sun);
        if tick % poll == 0 {
            bench.set(POWER, power);
        }
        cap = bench.step(CYCLE_S).request(SETPOINT).max.unwrap();
        bench.set(APPLIED, cap);
        power
    };
    sun.iter().enumerate().map(step).collect()
}

fn cloud_edge(seconds: usize) -> Vec<f64> {
    [vec![1000.0; 10 * PER_SECOND], vec![10_000.0; seconds * PER_SECOND]].concat()
}

fn fastest_rise(power: &[f64], seconds: usize) -> f64 {
    let span = seconds * PER_SECOND;
    power.windows(span + 1).map(|w| (w[span] - w[0]) / seconds as f64).fold(0.0, f64::max)
}

#[test]
fn output_climbs_at_the_limit_however_the_inverter_lags() {
    for lag_s in [0.0, 0.3, 2.0, 5.0] {
        let power = run(site(), &cloud_edge(70), lag_s, 1);
        let fastest = fastest_rise(&power, 1);
        let late = (power[power.len() - 1] - power[power.len() - 1 - 30 * PER_SECOND]) / 30.0;
        assert!(fastest <= 1.05 * LIMIT_W_PER_S, "lag {lag_s} s: {fastest} W/s");
        assert!(late >= 0.9 * LIMIT_W_PER_S, "lag {lag_s} s: {late} W/s");
    }
}

#[test]
fn output_climbs_at_the_limit_behind_a_dead_time_and_a_noisy_reading() {
    for (seed, dead_s) in (0..24).zip([1, 2, 3, 5].into_iter().cycle()) {
        let mut bench = site().cycle_s(1.0).start(json!({})).unwrap();
        let (mut random, mut caps_w) = (fastrand::Rng::with_seed(seed), vec![3000.0; dead_s + 1]);
        let mut power_w = Vec::new();
        for second in 0..260 {
            let sun_w: f64 = if second < 20 { 3000.0 } else { 9000.0 };
            power_w.push(sun_w.min(caps_w[second]));
            let noise_w = 20.0 * (random.f64() + random.f64() + random.f64() - 1.5);
            bench.set(POWER, power_w[second] + noise_w * (seed % 3) as f64 / 2.0);
            caps_w.push(bench.step(1.0).request(SETPOINT).max.unwrap());
        }
        let fastest_w = power_w.windows(61).map(|it| it[60] - it[0]).fold(0.0, f64::max);
        let late_w = power_w[259] - power_w[199];
        assert!(late_w > 900.0 && fastest_w < 1050.0, "seed {seed}: {late_w}, {fastest_w}");
    }
}

#[test]
fn the_grid_meter_cannot_stand_in_for_the_pvs_power() {
    let site = site().device("grid", "grid", json!({})).bind(POWER, &["grid"]);
    assert!(site.start(json!({})).err().unwrap().to_string().contains("bind that as `grid`"));
}

#[test]
fn output_climbs_on_between_slow_polls() {
    for (lag_s, least) in [(0.0, 0.9), (2.0, 0.55)] {
        let power = run(site(), &cloud_edge(60), lag_s, 5 * PER_SECOND);
        let mean = (power[power.len() - 1] - 1000.0) / 60.0;
        assert!(mean >= least * LIMIT_W_PER_S, "lag {lag_s} s: {mean} W/s");
        assert!(fastest_rise(&power, 10) <= 1.5 * LIMIT_W_PER_S);
    }
}

#[test]
fn power_that_a_higher_priority_released_is_not_taken_back() {
    let mut bench = site().start(json!({})).unwrap();
    bench.set(POWER, 5000.0).step(CYCLE_S);
    let cap = bench.set(APPLIED, 8000.0).set(POWER, 8000.0).step(CYCLE_S).request(SETPOINT);
    assert_eq!(cap, Request::max(8000.0));
}

fn with_battery() -> Bench<RampSmoothing> {
    let plate = json!({ "max_charge_power_w": 5000, "max_discharge_power_w": 5000 });
    let site = site().device("battery", "battery", plate).bind(BATTERY, &["battery"]);
    let mut bench = site.start(json!({ "max_rise_percent_per_minute": 60 })).unwrap();
    bench.set(POWER, 9000.0).set(SOC, 80.0).step(1.0);
    bench
}

#[test]
fn a_battery_fills_a_fall_and_is_then_recharged() {
    let mut bench = with_battery();
    bench.set(POWER, 6000.0);
    let offsets: Vec<_> = (0..31).map(|_| bench.step(1.0).request(BATTERY).offset).collect();
    assert_eq!([offsets[0], offsets[28], offsets[30]], [Some(2900.0), Some(100.0), None]);
    bench.set(SOC, 40.0);
    let offsets: Vec<_> = (0..20).map(|_| bench.step(1.0).request(BATTERY).offset).collect();
    assert_eq!([offsets[0], offsets[19]], [Some(-100.0), Some(-1000.0)]);
}

#[test]
fn the_battery_does_not_undo_a_higher_priority() {
    let answer =
        with_battery().set(APPLIED, 4000.0).set(POWER, 4000.0).step(CYCLE_S).request(BATTERY);
    assert_eq!(answer, Request::NOTHING);
}

proptest! {
    #![proptest_config(Cases { rng_seed: RngSeed::Fixed(1), cases: 60, ..Cases::default() })]

    #[test]
    fn no_sky_gets_a_rise_past_the_limit(
        turns in proptest::collection::vec((1..15_usize, -1.0..1.0_f64, 0..3_i32), 5..25),
        lag_s in proptest::sample::select(&[0.0, 0.5, 2.0][..]),
    ) {
        let mut sun = vec![4000.0_f64];
        for (seconds, slope, scale) in turns {
            for _ in 0..seconds * PER_SECOND {
                sun.push((sun[sun.len() - 1] + slope * 10_f64.powi(scale)).clamp(0.0, 10_000.0));
            }
        }
        let power = run(site().without_restore_check(), &sun, lag_s, 1);
        prop_assert!(fastest_rise(&power, 1) <= 1.05 * LIMIT_W_PER_S, "{}", fastest_rise(&power, 1));
    }
}
