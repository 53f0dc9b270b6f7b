use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, json};

use super::*;

const CYCLE_S: f64 = 0.01;

fn site() -> BenchBuilder<StandaloneBalance> {
    let plate = json!({ "max_charge_power_w": 1000, "max_discharge_power_w": 2000, "min_soc": 50 });
    let site = Bench::builder().cycle_s(CYCLE_S).device("battery", "battery", plate);
    site.device("pv", "pv", json!({ "rated_power_w": 3000 })).device("load", "load", json!({}))
}

fn on_a_bus() -> Bench<StandaloneBalance> {
    let config = json!({ "bus": { "voltage_v": 36, "capacitance_f": 2 } });
    let mut bench = site().bind(BUS, &["bus"]).start(config).unwrap();
    bench
        .set(POWER, 0.0)
        .set(PV_POWER.item(0), 0.0)
        .set(LOAD_POWER.item(0), 500.0)
        .set(BUS, 36.0)
        .set(SOC, 80.0);
    bench
}

#[test]
fn it_takes_over_from_the_grid_with_the_load_that_the_grid_carried() {
    let mut bench = on_a_bus();
    let answer = bench.set(CONNECTED, 1.0).set(GRID, 800.0).step(CYCLE_S);
    assert_eq!((answer.request(BATTERY), answer.output(SPARE)), (Request::NOTHING, None));
    let answer = bench.set(CONNECTED, 0.0).set(GRID, 0.0).step(CYCLE_S);
    assert_eq!(answer.request(BATTERY), Request::target(800.0));
    assert_eq!(answer.request(PV.item(0)), Request::target(1800.0));
    assert_eq!(answer.output(SPARE), Some(1100.0));
}

#[test]
fn a_silent_meter_changes_nothing_until_the_bus_drifts() {
    let mut bench = on_a_bus();
    let off = [36.0, 35.0, 36.0].map(|volts| bench.set(BUS, volts).step(CYCLE_S).output(OFF_GRID));
    assert_eq!(off, [0.0, 1.0, 1.0].map(Some));
}

#[test]
fn an_emptying_or_guarded_battery_is_rationed() {
    let mut bench = on_a_bus();
    bench.set(CONNECTED, 0.0);
    assert_eq!(bench.set(SOC, 55.0).step(CYCLE_S).output(SPARE), Some(450.0));
    assert_eq!(bench.set(SAFE_DISCHARGE, 0.0).step(CYCLE_S).output(SPARE), Some(-500.0));
}

#[test]
fn an_inverter_that_forms_the_island_is_left_to_itself() {
    let mut bench = site().start(json!({})).unwrap();
    bench.set(CONNECTED, 0.0).set(POWER, 0.0).set(PV_POWER.item(0), 900.0).set(SOC, 100.0);
    let answer = bench.set(LOAD_POWER.item(0), 300.0).step(CYCLE_S);
    assert_eq!(answer.request(BATTERY), Request::NOTHING);
    assert_eq!(answer.request(PV.item(0)), Request::target(285.0));
    let answer = bench.set(POWER, 615.0).set(PV_POWER.item(0), 285.0).step(CYCLE_S);
    assert_eq!(answer.request(PV.item(0)), Request::target(855.0));
    assert!(site().bind(CONNECTED, &[]).start(json!({})).is_err());
    assert!(site().bind(BUS, &["bus"]).start(json!({})).is_err());
}

proptest! {
    #![proptest_config(Cases { rng_seed: RngSeed::Fixed(1), cases: 30, ..Cases::default() })]

    #[test]
    fn the_bus_holds_through_steps_of_sun_and_load(
        turns in proptest::collection::vec((0.0..3e3_f64, 0.0..1200.0_f64, 0.0..700.0_f64), 1..8),
        soc in proptest::sample::select(&[70.0, 100.0][..]),
    ) {
        let mut bench = on_a_bus();
        bench.set(CONNECTED, 0.0).set(SOC, soc);
        let (mut joules, mut battery_w, mut cap_w) = (36.0_f64 * 36.0, 0.0, 0.0);
        for (sun_w, metered_w, unmetered_w) in turns {
            for _ in 0..150 {
                let pv_w = f64::min(sun_w, cap_w);
                bench.set(BUS, joules.sqrt()).set(POWER, battery_w).set(PV_POWER.item(0), pv_w);
                joules += (pv_w + battery_w - metered_w - unmetered_w) * CYCLE_S;
                let answer = bench.set(LOAD_POWER.item(0), metered_w).step(CYCLE_S);
                battery_w = answer.request(BATTERY).target.unwrap();
                cap_w = answer.request(PV.item(0)).target.unwrap();
                prop_assert!((joules.sqrt() - 36.0).abs() < 1.8, "{} V", joules.sqrt());
            }
            prop_assert!((joules.sqrt() - 36.0).abs() < 0.05, "{} V", joules.sqrt());
        }
    }
}
