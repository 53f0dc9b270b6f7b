//! What goes wrong on real sites.

use sitewatt_sdk::{Health, Request};

use super::*;

/// The lengths in seconds of the stretches on and off, but for the first and the last.
fn stretches(offers: &[f64]) -> Vec<f64> {
    let runs: Vec<_> = offers.chunk_by(|a, b| (*a > 0.0) == (*b > 0.0)).collect();
    runs.iter().skip(1).rev().skip(1).map(|run| run.len() as f64 * CYCLE_S).collect()
}

#[test]
fn the_home_battery_is_bounded_only_while_the_car_really_draws() {
    let site = site(1).device("battery", "battery", json!({}));
    let mut bench = site.start(json!({ "mode": "now" })).unwrap();
    let mut bound = |car_w: f64, battery_w: f64, connected: f64| {
        bench
            .set(POWER.item(0), car_w)
            .set(BATTERY_POWER.item(0), battery_w)
            .set(CONNECTED, connected);
        bench.set(GRID, 700.0 + car_w - battery_w).step(1.0).request(BATTERIES.item(0))
    };
    assert_eq!(bound(0.0, 700.0, 1.0), Request::NOTHING);
    assert_eq!(bound(7000.0, 5000.0, 1.0), Request::max(700.0));
    assert_eq!(bound(-7000.0, -5000.0, 1.0), Request::min(0.0));
    assert_eq!(bound(7000.0, 7700.0, 0.0), Request::NOTHING);
    assert_eq!(bound(20.0, 700.0, 1.0), Request::NOTHING);
}

#[test]
fn a_lost_charger_keeps_its_offer_and_the_other_yields_for_both() {
    let config = json!({ "mode": "now", "import_limit_w": 17_000 });
    let mut bench = site(2).start(config).unwrap();
    let offers = |bench: &mut Bench<EvCharging>| {
        let answer = bench.step(1.0);
        [0, 1].map(|car| answer.request(CHARGERS.item(car)).target.unwrap())
    };
    bench.set(GRID, 17_000.0).set(POWER.item(0), 8000.0).set(POWER.item(1), 8000.0);
    assert_eq!(offers(&mut bench), [8000.0; 2]);
    let lost = Health { reading_problem: Some("it is not connected".into()), ..Health::default() };
    bench.set_health("c0", lost).set(POWER.item(0), None).set(GRID, 20_000.0);
    assert_eq!(offers(&mut bench), [8000.0, 5000.0]);
}

#[test]
fn clouds_do_not_make_a_charger_chatter() {
    for (cloud_cycles, switches) in [(8, false), (12, true)] {
        let mut rig = Rig::new(json!({ "mode": "solar" }), vec![Car::at(30.0)]);
        rig.house_w = Some(-7000.0);
        rig.run(0.1);
        let cycle = |cycle: usize| {
            rig.house_w =
                Some(if (cycle / cloud_cycles).is_multiple_of(2) { -7000.0 } else { 0.0 });
            rig.cycle()[0]
        };
        let offers: Vec<_> = (0..240).map(cycle).collect();
        assert_eq!(offers.contains(&0.0), switches);
        assert!(stretches(&offers).iter().all(|&seconds| seconds >= 300.0));
    }
}

#[test]
fn a_surplus_below_six_amps_starts_nothing_and_stops_nothing_within_the_hysteresis() {
    let mut rig = Rig::new(json!({ "mode": "solar" }), vec![Car::at(30.0)]);
    for (surplus_w, offer_w) in [(4000.0, 0.0), (5000.0, 5000.0), (4000.0, FLOOR_W), (3700.0, 0.0)]
    {
        rig.house_w = Some(-surplus_w);
        assert_near(*rig.run(0.25).last().unwrap(), offer_w, 1.0);
    }
}

#[test]
fn a_single_phase_car_goes_on_while_the_surplus_covers_what_it_really_takes() {
    let car = Car { takes: |offer| offer / 3.0, ..Car::at(30.0) };
    let mut rig = Rig::new(json!({ "mode": "solar" }), vec![car]);
    rig.house_w = Some(-4500.0);
    rig.run(0.25);
    rig.house_w = Some(-2000.0);
    assert!(!rig.run(0.5).contains(&0.0));
    assert_near(rig.cars[0].power_w, 2000.0, 10.0);
}

#[test]
fn solar_mode_tops_up_from_the_grid_only_for_a_stated_departure() {
    for (config, soc) in [
        (json!({ "mode": "solar" }), 50.0),
        (json!({ "mode": "solar", "departure": "05:00" }), 80.0),
    ] {
        let mut rig = Rig::new(config, vec![Car::at(50.0)]);
        rig.run(4.6);
        assert_near(rig.cars[0].soc, soc, 0.6);
    }
}

#[test]
fn cars_take_turns_where_the_limit_has_no_floor_for_each() {
    let silent = || Car { reports_soc: false, ..Car::at(0.0) };
    let config = json!({ "mode": "now", "max_total_power_w": 9000 });
    let mut rig = Rig::new(config, vec![silent(), silent(), silent()]);
    assert!(stretches(&rig.run(3.0)).iter().all(|&seconds| seconds >= 300.0));
    rig.cars.iter().for_each(|car| assert_near(car.delivered_wh, 8500.0, 700.0));
    let fallbacks = [0, 1, 2].map(|i| rig.bench.fallback(CHARGERS.item(i)).max);
    assert_eq!(fallbacks, [FLOOR_W, FLOOR_W, 0.0].map(Some));
}

#[test]
fn a_full_car_leaves_its_share_to_the_next() {
    let full = Car { takes: |_| 0.0, ..Car::at(50.0) };
    let config = json!({ "mode": "now", "max_total_power_w": RATED_W });
    let mut rig = Rig::new(config, vec![Car::at(30.0), full]);
    assert_eq!(rig.run(0.25).last(), Some(&RATED_W));
    assert!(rig.status.contains("c1: 0 W, the car takes nothing"), "{}", rig.status);
}

#[test]
fn the_connection_and_a_utilitys_signal_cut_at_once_and_a_lost_meter_stops_it() {
    let site = site(1).bind(LIMIT, &["grid"]);
    let mut rig =
        Rig::on(site, json!({ "mode": "now", "import_limit_w": 10_000 }), vec![Car::at(30.0)]);
    assert_eq!(rig.cycle(), [9500.0]);
    rig.house_w = Some(4000.0);
    assert_eq!(rig.cycle(), [6000.0]);
    rig.bench.set(LIMIT, 4200.0);
    assert_eq!(rig.cycle(), [4200.0]);
    rig.house_w = None;
    assert_eq!(rig.cycle(), [0.0]);
    assert!(rig.status.contains("no meter reading"));
}

#[test]
fn a_reading_that_is_wrong_for_a_few_seconds_teaches_nothing() {
    let mut bench = site(1).cycle_s(1.0).start(json!({ "mode": "now" })).unwrap();
    bench.set(PLUGGED.item(0), 1.0);
    for (seconds, power_w) in [(120, RATED_W), (8, 1500.0), (60, RATED_W)] {
        for _ in 0..seconds {
            let answer = bench.set(POWER.item(0), power_w).set(GRID, 500.0 + RATED_W).step(1.0);
            assert_eq!(answer.request(CHARGERS.item(0)).target, Some(RATED_W), "at {power_w} W");
        }
    }
}
