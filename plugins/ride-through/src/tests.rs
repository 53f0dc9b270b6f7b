use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Answer, Bench, BenchBuilder, json};

use super::*;

fn site() -> BenchBuilder<RideThrough> {
    Bench::builder().cycle_s(0.1).grid(50.0, 100.0).device(
        "pv",
        "pv",
        json!({ "rated_power_w": 6000 }),
    )
}

fn hold(bench: &mut Bench<RideThrough>, volts: f64, hz: f64, seconds: f64) -> Answer {
    let mut step = |_| bench.set(VOLTAGE, volts).set(FREQUENCY, hz).step(0.1).clone();
    (0..(seconds * 10.0).round() as u32).map(&mut step).last().unwrap()
}

fn in_service(config: impl Into<Option<&'static str>>) -> Bench<RideThrough> {
    let config = config.into().map_or(json!({}), |text| text.parse().unwrap());
    let mut bench = site().start(config).unwrap();
    hold(&mut bench, 100.0, 50.0, 1.0);
    bench
}

#[test]
fn it_rides_through_trips_waits_and_ramps() {
    let mut bench =
        in_service(r#"{ "enter_service": { "delay": "30s", "ramp_percent_per_minute": 100 } }"#);
    assert_eq!(hold(&mut bench, 80.0, 50.0, 20.9).request(SETPOINT), Request::NOTHING);
    let tripped = hold(&mut bench, 80.0, 50.0, 0.1);
    assert_eq!(
        (tripped.request(ENABLED).target, tripped.request(SETPOINT).max),
        (Some(0.0), Some(0.0))
    );
    hold(&mut bench, 100.0, 50.0, 25.0);
    hold(&mut bench, 100.0, 50.2, 0.1);
    assert!(
        hold(&mut bench, 100.0, 50.0, 29.9).status().starts_with("tripped: too long below 0.88 pu")
    );
    let ramping = hold(&mut bench, 100.0, 50.0, 30.0);
    assert_eq!(
        (ramping.request(ENABLED), ramping.request(SETPOINT).max.map(f64::round)),
        (Request::NOTHING, Some(3000.0))
    );
    assert_eq!(hold(&mut bench, 100.0, 50.0, 30.1).request(SETPOINT), Request::NOTHING);
}

#[test]
fn rule_21_trips_sooner_in_a_deep_sag_than_blackstones_tables() {
    let cases = [("rule21", 65.0, 11.0), ("rule21", 47.0, 1.5)];
    for (preset, volts, after_s) in
        cases.into_iter().chain([("blackstone", 65.0, 21.0), ("blackstone", 47.0, 11.0)])
    {
        let mut bench = site().start(json!({ "preset": preset })).unwrap();
        hold(&mut bench, 100.0, 50.0, 1.0);
        let tripped =
            [after_s - 0.2, 0.3].map(|s| hold(&mut bench, volts, 50.0, s).output(TRIPPED));
        assert_eq!(tripped, [Some(0.0), Some(1.0)], "{preset} at {volts} V");
    }
}

#[test]
fn a_trip_and_a_running_timer_outlast_a_change_of_settings() {
    let mut bench = in_service(None);
    hold(&mut bench, 80.0, 50.0, 10.0);
    bench.reconfigure(json!({ "under_voltage": [{ "pu": 0.88, "after": "10.1s" }] })).unwrap();
    assert_eq!(hold(&mut bench, 80.0, 50.0, 0.1).output(TRIPPED), Some(1.0));
    bench.reconfigure(json!({})).unwrap();
    bench.set(VOLTAGE, 100.0).step(1000.0);
    assert_eq!(hold(&mut bench, 100.0, 50.0, 1.0).output(TRIPPED), Some(1.0));
}

#[test]
fn with_no_reading_or_no_permit_there_is_no_power() {
    let mut bench = in_service(None);
    assert_eq!(bench.set(FREQUENCY, None).step(0.1).request(SETPOINT).max, Some(0.0));
    assert_eq!(bench.set(VOLTAGE, None).step(0.1).request(SETPOINT).max, Some(0.0));
    let mut bench = site().bind(PERMIT, &["utility"]).start(json!({})).unwrap();
    assert_eq!(hold(bench.set(PERMIT, 1.0), 100.0, 50.0, 1.0).output(TRIPPED), Some(0.0));
    assert_eq!(hold(bench.set(PERMIT, 0.0), 100.0, 50.0, 0.1).output(TRIPPED), Some(1.0));
}

#[test]
fn an_island_that_has_settled_stays_flagged_until_power_flows() {
    let mut bench = in_service(None);
    assert_eq!(hold(bench.set(GRID, 0.0), 100.0, 49.6, 1.0).output(ISLANDED), Some(0.0));
    assert_eq!(hold(&mut bench, 100.0, 50.3, 0.1).output(ISLANDED), Some(1.0));
    let calm = hold(&mut bench, 100.0, 50.0, 30.0);
    assert_eq!([ISLANDED, TRIPPED].map(|port| calm.output(port)), [Some(1.0), Some(0.0)]);
    assert_eq!(hold(bench.set(GRID, 900.0), 100.0, 50.0, 0.1).output(ISLANDED), Some(0.0));
    assert_eq!(
        hold(&mut in_service(r#"{ "island": { "trip": true } }"#), 85.0, 50.0, 0.7).output(TRIPPED),
        Some(1.0)
    );
}

#[test]
fn a_table_for_another_grid_is_refused() {
    let refusal = site().start(json!({ "under_frequency": [{ "hz": 58.5, "after": "1s" }] })).err();
    assert_eq!(refusal.unwrap().message(), "58.5 would trip at the nominal 50");
}

proptest! {
    #![proptest_config(Cases { cases: 24, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn it_never_trips_in_the_continuous_range(
        spells in prop::collection::vec((88.0..110.0, 49.0..50.4, 0.1..20.0), 8),
        preset in prop::sample::select(&["ieee1547-i", "ieee1547-ii", "ieee1547-iii", "rule21"]),
    ) {
        let mut bench = site().start(json!({ "preset": preset })).unwrap();
        for (volts, hz, seconds) in spells {
            prop_assert_eq!(hold(&mut bench, volts, hz, seconds).request(SETPOINT), Request::NOTHING);
        }
    }
}
