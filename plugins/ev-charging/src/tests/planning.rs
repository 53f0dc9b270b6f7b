use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};

use super::*;
use crate::plan::{Period, Task};
use crate::wear::Battery;

const CHEAP_AT_TWO: [f64; 8] = [0.3, 0.3, 0.1, 0.1, 0.3, 0.3, 0.3, 0.3];

#[test]
fn it_charges_in_the_cheap_hours_and_publishes_that() {
    let mut rig = Rig::new(json!({ "max_power_w": RATED_W }), vec![Car::at(50.0)]);
    rig.prices(&CHEAP_AT_TWO);
    let midnight = rig.now();
    rig.cycle();
    let plan = rig.bench.step(0.0).series(PLAN);
    assert_near(plan.mean(midnight + 7200.0, midnight + 14_400.0).unwrap(), 10_000.0, 200.0);
    let kwh = rig.hourly_kwh(7);
    assert_near(kwh[2] + kwh[3], 20.0, 0.4);
    assert_near(rig.cars[0].soc, 80.0, 0.6);
    assert!(rig.status.contains("at its target") && rig.bench.step(0.0).series(PLAN).is_empty());
}

#[test]
fn new_prices_or_a_swap_in_mid_job_bring_a_new_plan() {
    let config = json!({ "max_power_w": RATED_W });
    let mut rig = Rig::new(config.clone(), vec![Car::at(50.0)]);
    rig.prices(&CHEAP_AT_TWO);
    assert_eq!(rig.run(0.05).last(), Some(&0.0));
    rig.prices(&[-0.1, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3]);
    rig.cycle();
    rig.bench.reconfigure(config).unwrap();
    assert_eq!(rig.run(0.025).last(), Some(&RATED_W));
}

#[test]
fn a_signal_sets_the_departure_as_a_time_or_an_hour_and_a_stale_one_does_not() {
    let monday = 1_780_272_000.0;
    for (signal, ready_h) in
        [(monday + 14_400.0, 3.5), (1000.0 * monday + 1.44e7, 3.5), (5.5, 5.0), (monday - 1e5, 6.5)]
    {
        let mut rig = Rig::new(json!({}), vec![Car::at(60.0)]);
        rig.bench.set(DEPARTURE.item(0), signal);
        rig.cycle();
        rig.bench.set(DEPARTURE.item(0), None);
        let last = rig.run(8.0).iter().rposition(|&watts| watts > 0.0).unwrap();
        assert_near(last as f64 * CYCLE_S / 3600.0, ready_h, 0.15);
        assert_near(rig.cars[0].soc, 80.0, 0.6);
    }
}

#[test]
fn the_weekend_has_its_own_departure() {
    let friday_noon = sitewatt_sdk::Wall::fixed(1_780_272_000.0 + 4.5 * 86_400.0, 0);
    let next = departure::Departure::default().next(None, Some([25_200.0, 36_000.0]), friday_noon);
    assert_eq!(next, Some(friday_noon.unix_s + 22.0 * 3600.0));
}

#[test]
fn a_target_out_of_reach_is_charged_flat_out_and_said() {
    let mut rig = Rig::new(json!({ "departure": "02:00" }), vec![Car::at(20.0)]);
    rig.prices(&[9.0; 4]);
    assert!(rig.run(1.0).iter().all(|&watts| watts == RATED_W));
    assert!(rig.status.contains("cannot meet the target"), "{}", rig.status);
    assert_near(
        rig.bench.step(0.0).output(SHORTFALL.item(0)).unwrap(),
        40_000.0 - 2.0 * RATED_W,
        700.0,
    );
    assert!(rig.run(2.0).iter().all(|&watts| watts == RATED_W), "also past the departure");
}

#[test]
fn a_car_with_no_state_of_charge_gets_the_stated_or_the_assumed_energy() {
    for (config, kwh) in [(json!({ "energy_wh": 12_000 }), 12.0), (json!({}), 40.0)] {
        let mut rig = Rig::new(config, vec![Car { reports_soc: false, ..Car::at(10.0) }]);
        assert_near(rig.hourly_kwh(7).iter().sum(), kwh, 0.2);
    }
}

#[test]
fn a_slow_or_single_phase_car_is_still_ready() {
    for takes in [|offer: f64| offer.min(3700.0), |offer: f64| offer / 3.0] {
        let mut rig = Rig::new(json!({}), vec![Car { takes, ..Car::at(55.0) }]);
        rig.run(6.75);
        assert_near(rig.cars[0].soc, 80.0, 0.6);
    }
}

#[test]
fn with_no_clock_or_a_nearly_empty_car_it_charges_at_once() {
    let config = json!({ "max_power_w": RATED_W });
    let mut rig = Rig::on(site(1).wall(None), config.clone(), vec![Car::at(50.0)]);
    assert_eq!(rig.cycle(), [RATED_W]);
    assert!(rig.status.contains("clock"));
    let mut rig = Rig::new(config, vec![Car::at(10.0)]);
    rig.prices(&[0.9, 0.9, 0.1, 0.1, 0.1, 0.1, 0.1]);
    rig.run(1.5);
    assert_near(rig.cars[0].soc, 20.0, 0.6);
}

#[test]
fn the_car_feeds_on_a_spike_down_to_its_least_charge_and_is_ready() {
    let mut rig = Rig::new(json!({ "vehicle_to_grid": true }), vec![Car::at(40.0)]);
    rig.prices(&[2.0, 2.0, 0.1, 0.1, 0.1, 0.1, 0.1]);
    rig.run(2.0);
    assert_near(rig.cars[0].soc, 20.5, 1.0);
    rig.run(4.6);
    assert_near(rig.cars[0].soc, 80.0, 0.6);
}

#[test]
fn a_surplus_that_nobody_forecast_is_used_when_it_is_cheaper() {
    let mut rig = Rig::new(json!({ "max_power_w": RATED_W }), vec![Car::at(50.0)]);
    rig.prices(&[0.3; 8]);
    rig.bench.set_series(EXPORT_PRICE, []);
    rig.house_w = Some(-6000.0);
    assert_near(*rig.run(0.2).last().unwrap(), 6000.0, 1.0);
}

proptest! {
    #![proptest_config(Cases { cases: 16, rng_seed: RngSeed::Fixed(6), ..Cases::default() })]

    #[test]
    fn cars_that_fit_under_one_limit_are_all_ready_and_never_exceed_it(
        socs in prop::collection::vec(55.0..79.0, 2..5),
        prices in prop::collection::vec(-0.1..0.5, 8),
        limit_w in 13_000.0..20_000.0,
    ) {
        let cars: Vec<_> = socs.into_iter().map(Car::at).collect();
        let config = json!({ "max_total_power_w": limit_w, "chargers": { "c1": { "departure": "04:00" } } });
        let mut rig = Rig::on(site(cars.len()).without_restore_check(), config, cars);
        rig.prices(&prices);
        for cycle in 1..=7 * 120 {
            prop_assert!(rig.cycle().iter().sum::<f64>() <= limit_w + 1e-6);
            prop_assert!(cycle != 4 * 120 || rig.cars[1].soc > 79.0);
        }
        prop_assert!(rig.cars.iter().all(|car| car.soc > 79.0));
    }

    #[test]
    fn no_schedule_of_whole_kilowatts_is_cheaper(
        hours in prop::collection::vec((-0.1..0.5, -0.1..0.5, -4000.0..1000.0), 4),
        kwh in 2..14,
    ) {
        let period = |(&(import_price, export_price, net_w), hour): (_, i32)| {
            let (start, limit_w) = (3600.0 * f64::from(hour), f64::INFINITY);
            Period { start, end: start + 3600.0, import_price, export_price, priced: true, net_w, limit_w }
        };
        let periods: Vec<_> = hours.iter().zip(0..).map(period).collect();
        let battery = Battery { capacity_wh: 3e4, efficiency: 1.0, cost_per_wh: 0.4, k_per_w: 0.002 };
        let need_wh = 1000.0 * f64::from(kwh);
        let cost = |watts: &[f64]| {
            let mut stored = 0.0;
            let hour = |(period, &watts): (&Period, &f64)| {
                let share = if watts > 0.0 { ((need_wh - stored) / watts).min(1.0) } else { 0.0 };
                stored += share * watts;
                let holding = battery.holding_cost_per_wh_h() * (stored - share * watts / 2.0);
                share * (period.cost(watts) + battery.heat_cost_per_h(watts, 25.0)) + holding
            };
            periods.iter().zip(watts).map(hour).sum::<f64>()
        };
        let (charger, least_w, most_w) = (String::new(), 2000.0, 4000.0);
        let car = Task { charger, ready_unix_s: None, need_wh, least_w, most_w, battery, feed: None };
        let best = optimum::cheapest(&car, &periods, 25.0, 1e6).unwrap();
        prop_assert!(best.iter().sum::<f64>() >= need_wh - 1e-6);
        for code in 0..256 {
            let other = [0, 2, 4, 6].map(|shift| [0.0, 2000.0, 3000.0, 4000.0][code >> shift & 3]);
            prop_assert!(other.iter().sum::<f64>() != need_wh || cost(&best) <= cost(&other) + 1e-9);
        }
    }
}
