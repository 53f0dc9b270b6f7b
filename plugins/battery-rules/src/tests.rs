use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, Slot, json};

use super::*;

fn site() -> BenchBuilder<Rules> {
    (Bench::builder()).device("grid", "grid", json!({})).device("pv", "pv", json!({})).device(
        "battery",
        "battery",
        json!({ "rated_power_w": 4000 }),
    )
}

/// The battery's target with this load and PV, while it is at rest.
fn target(bench: &mut Bench<Rules>, load_w: f64, pv_w: f64) -> Option<f64> {
    bench.set(GRID, load_w - pv_w).set(PV_POWER.item(0), pv_w).set(POWER, 0.0);
    bench.step(60.0).request(SETPOINT).target.map(f64::round)
}

/// Import costs `now` for an hour; then 0.1 and 0.3 follow, so that the mean stays near 0.2.
fn priced(strategy: &str, now: f64, export: f64) -> Bench<Rules> {
    let mut bench =
        site().start(json!({ "strategy": strategy, "wear_cost_per_kwh": 0.02 })).unwrap();
    let start = bench.wall().unwrap().unix_s + 60.0;
    let slots = [(0, 1, now), (1, 2, 0.4 - now), (2, 13, 0.1), (13, 24, 0.3)];
    let at = |hour: i32| start + 3600.0 * f64::from(hour);
    bench.set_series(
        IMPORT_PRICE,
        slots.map(|(from, to, value)| Slot { start: at(from), end: at(to), value }),
    );
    bench.set(EXPORT_PRICE, export).set(SOC, 50.0);
    bench
}

#[test]
fn the_general_rule_goes_flat_out_and_the_economic_one_in_proportion() {
    for (price, general, economic) in
        [(0.15, -4000.0, -2000.0), (0.21, 0.0, 0.0), (0.27, 4000.0, 2000.0)]
    {
        assert_eq!(target(&mut priced("general", price, price), 500.0, 0.0), Some(general));
        assert_eq!(target(&mut priced("economic", price, price), 500.0, 0.0), Some(economic));
    }
}

#[test]
fn a_low_feed_in_price_stops_the_discharge_at_the_meter() {
    assert_eq!(target(&mut priced("general", 0.3, 0.05), 500.0, 0.0), Some(500.0));
    assert_eq!(target(&mut priced("general", 0.3, 0.05), 500.0, 1500.0), Some(-1000.0));
}

#[test]
fn when_prices_run_out_it_serves_the_load() {
    let mut bench = priced("general", 0.1, 0.1);
    bench.step(86_500.0);
    assert_eq!(target(&mut bench, 700.0, 0.0), Some(700.0));
}

#[test]
fn solar_shift_charges_from_pv_alone_and_discharges_in_the_peak() {
    let mut bench = site().start(json!({ "strategy": "solar-shift" })).unwrap();
    assert_eq!(target(bench.set(SOC, 50.0), 2000.0, 0.0), Some(0.0));
    assert_eq!(target(&mut bench, 2000.0, 1500.0), Some(-1500.0));
    bench.step(13.0 * 3600.0);
    assert_eq!(target(&mut bench, 2000.0, 1500.0), Some(500.0));
}

#[test]
fn the_utility_rules_in_its_lease_but_not_over_the_reserve() {
    let config = json!({ "lease": { "to": "01:00" }, "reserve_soc": 30 });
    assert!(site().start(config.clone()).is_err());
    let mut bench = site().bind(UTILITY, &["utility"]).start(config).unwrap();
    assert_eq!(target(bench.set(SOC, 50.0), 700.0, 0.0), Some(0.0));
    assert_eq!(target(bench.set(UTILITY, 3000.0), 700.0, 0.0), Some(3000.0));
    assert_eq!(bench.step(1.0).output(HANDS_OFF), Some(1.0));
    assert_eq!(target(bench.set(SOC, 30.0), 700.0, 0.0), Some(0.0));
    assert_eq!(bench.set(SOC, 50.0).step(3600.0).output(HANDS_OFF), Some(0.0));
    assert_eq!(target(&mut bench, 700.0, 0.0), Some(700.0));
}

#[test]
fn the_reserve_is_refilled_with_hysteresis_and_is_free_for_an_outage() {
    let mut bench = site().start(json!({ "reserve_soc": 50, "reserve_refill_w": 1000 })).unwrap();
    let targets = [49.0, 47.0, 49.0, 50.0, 51.0].map(|soc| target(bench.set(SOC, soc), 700.0, 0.0));
    assert_eq!(targets, [0.0, -1000.0, -1000.0, 0.0, 700.0].map(Some));
    assert_eq!(target(bench.set(SOC, 20.0).set(CONNECTED, 0.0), 700.0, 0.0), None);
}

proptest! {
    #![proptest_config(Cases { cases: 24, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn the_meter_settles_at_zero_though_it_reports_late(load_w in -4000.0..4000.0f64, late in 0..6usize) {
        let mut bench = site().cycle_s(0.2).start(json!({})).unwrap();
        let mut battery = vec![0.0_f64; late + 1];
        bench.set(SOC, 50.0).set(GRID, 0.0).set(POWER, 0.0).step(0.2);
        for now in late..300 {
            bench.set(GRID, load_w - battery[now - late]).set(POWER, battery[now]);
            battery.push(bench.step(0.2).request(SETPOINT).target.unwrap());
        }
        prop_assert!(battery[250..].iter().all(|watts: &f64| (watts - load_w).abs() < 10.0));
    }
}
