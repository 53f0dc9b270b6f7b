use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Answer, Bench, BenchBuilder, Pending, json};

use super::*;

fn site(battery: bool) -> BenchBuilder<Guard> {
    let site = (Bench::builder().device("grid", "grid", json!({})))
        .device("pv", "pv", json!({ "rated_power_w": 12_000 }))
        .device("diesel", "genset", json!({ "rated_power_w": 16_000 }));
    if battery { site.device("battery", "battery", json!({ "rated_power_w": 5000 })) } else { site }
}

/// The powers of the PV, the battery and the set in an island, after a minute.
fn island(bench: &mut Bench<Guard>, load_w: f64, sun_w: f64, battery_w: f64) -> ([f64; 3], Answer) {
    let (mut pv, mut battery, mut answer) = (sun_w, 0.0, Answer::default());
    for _ in 0..120 {
        bench.set(CONNECTED, 0.0).set(RUNNING, 1.0).set(POWER, load_w - pv - battery);
        answer = bench.set(PV_POWER.item(0), pv).set(BATTERY_POWER, battery).step(0.5).clone();
        let Request { target, min, max, .. } = answer.request(BATTERY);
        battery = Pending { value: target, min, max }.or_free(0.0).clamp(-battery_w, battery_w);
        pv = answer.request(PV.item(0)).max.unwrap_or(sun_w).min(sun_w);
    }
    ([pv, battery, load_w - pv - battery].map(f64::round), answer)
}

#[test]
fn the_table_in_the_module_comment_holds() {
    let mut bench = site(false).start(json!({})).unwrap();
    for (load_w, pv_w, shed_w) in
        [(14_000.0, 8000.0, -2000.0), (7000.0, 2200.0, -7840.0), (18_000.0, 8000.0, 2000.0)]
    {
        let (powers, answer) = island(&mut bench, load_w, 8000.0, 0.0);
        assert_eq!((powers[0], answer.output(SHED).map(f64::round)), (pv_w, Some(shed_w)));
    }
}

#[test]
fn the_battery_takes_spare_pv_and_relieves_an_overload() {
    let mut bench = site(true).start(json!({})).unwrap();
    assert_eq!(island(bench.set(SOC, 50.0), 9000.0, 6000.0, 5000.0).0, [6000.0, -2600.0, 5600.0]);
    assert_eq!(island(&mut bench, 9000.0, 12_000.0, 5000.0).0, [9200.0, -5000.0, 4800.0]);
    assert_eq!(island(&mut bench, 17_000.0, 0.0, 5000.0).0, [0.0, 2600.0, 14_400.0]);
}

#[test]
fn the_set_keeps_its_minimum_run_and_rest() {
    let mut bench = site(true).start(json!({ "battery_forms_grid": true })).unwrap();
    bench.set(CONNECTED, 0.0).set(RUNNING, 0.0).set(POWER, 0.0).set(BATTERY_POWER, 2000.0);
    let spells = [
        (50.0, 1.0),
        (29.0, 1.0),
        (79.0, 600.0),
        (81.0, 600.0),
        (81.0, 601.0),
        (29.0, 100.0),
        (29.0, 201.0),
    ];
    let orders =
        spells.map(|(soc, after_s)| bench.set(SOC, soc).step(after_s).request(GENSET).target);
    assert_eq!(orders, [0.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1.0].map(Some));
}

#[test]
fn a_set_that_does_not_start_raises_an_alarm_and_the_battery_is_rationed() {
    let plate = json!({ "rated_power_w": 5000, "capacity_wh": 40_000, "min_soc": 9 });
    let site = site(false).device("battery", "battery", plate);
    let mut bench = site.start(json!({ "battery_forms_grid": true })).unwrap();
    bench.set(CONNECTED, 0.0).set(RUNNING, 0.0).set(POWER, 0.0);
    bench.set(BATTERY_POWER, 3000.0).set(SOC, 29.0);
    let mut after = |seconds: u32, running: f64| {
        let answer = (0..seconds).map(|_| bench.set(RUNNING, running).step(1.0).clone()).last();
        answer.map(|it| (it.alarm("set-failed").is_some(), it.output(SHED).unwrap())).unwrap()
    };
    assert!(matches!(after(115, 0.0), (false, ..0.0)));
    // 8 kWh are left for 8 h.
    assert!(matches!(after(10, 0.0), (true, 1999.0..2001.0)));
    assert!(matches!(after(1, 1.0), (false, ..0.0)));
}

#[test]
fn the_set_starts_when_a_cloud_would_be_too_much_for_the_battery() {
    let mut bench = site(true).start(json!({ "battery_forms_grid": true })).unwrap();
    bench
        .set(CONNECTED, 0.0)
        .set(RUNNING, 0.0)
        .set(POWER, 0.0)
        .set(BATTERY_POWER, 0.0)
        .set(SOC, 90.0);
    let orders = [5000.0, 6000.0]
        .map(|pv_w| bench.set(PV_POWER.item(0), pv_w).step(1.0).request(GENSET).target);
    assert_eq!(orders, [Some(0.0), Some(1.0)]);
}

#[test]
fn on_the_grid_it_rests_or_holds_the_exchange() {
    for (hold, cap_w, base_load_w) in [(false, None, None), (true, Some(5200.0), Some(4800.0))] {
        let mut bench =
            site(false).start(json!({ "hold_exchange": hold, "run_on_grid": true })).unwrap();
        bench
            .set(CONNECTED, 1.0)
            .set(RUNNING, 1.0)
            .set(POWER, 6000.0)
            .set(PV_POWER.item(0), 8000.0)
            .set(GRID, -4000.0);
        let answer = bench.step(1.0);
        assert_eq!(
            (answer.request(PV.item(0)).max, answer.request(BASE_LOAD).target, answer.output(SHED)),
            (cap_w, base_load_w, None)
        );
    }
}

#[test]
fn when_readings_are_lost_the_set_runs_on_and_pv_stops() {
    let mut bench = site(false).start(json!({})).unwrap();
    island(&mut bench, 14_000.0, 8000.0, 0.0);
    bench.set(CONNECTED, None).set(POWER, None).set(RUNNING, None).step(7200.0);
    let answer = bench.step(7200.0);
    assert_eq!(
        (answer.request(GENSET).target, answer.request(PV.item(0)).max),
        (Some(1.0), Some(0.0))
    );
}

proptest! {
    #![proptest_config(Cases { cases: 32, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn the_set_settles_within_its_range(
        spells in prop::collection::vec((4800.0..14_400.0, 0.0..12_000.0, 0.0..5000.0), 3), forms: bool,
    ) {
        let mut bench = site(true).start(json!({ "battery_forms_grid": forms })).unwrap();
        for (load_w, sun_w, battery_w) in spells {
            let ([_, _, genset_w], _) = island(bench.set(SOC, 50.0), load_w, sun_w, battery_w);
            prop_assert!((4799.0..=14_401.0).contains(&genset_w), "{genset_w}");
        }
    }
}
