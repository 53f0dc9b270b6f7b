use std::f64::consts::PI;

use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Answer, Bench, json};

use super::*;

const STEP_S: f64 = 300.0;

fn site(wall: Wall) -> Bench<Forecast> {
    (Bench::builder().cycle_s(STEP_S).wall(Some(wall)))
        .device("grid", "grid", json!({}))
        .device("pv", "pv", json!({ "rated_power_w": 5000 }))
        .device("car", "ev-charger", json!({}))
        .start(json!({}))
        .unwrap()
}

/// Monday, 1 June 2026.
fn monday() -> Bench<Forecast> {
    site(Wall::fixed(1_780_272_000.0, 0))
}

fn clear_w(unix_s: f64) -> f64 {
    (-4000.0 * (2.0 * PI * unix_s / DAY_S).cos()).max(0.0)
}

/// Runs whole hours with a share of the clear sky's PV, and a load by local hour and weekday.
fn run(
    bench: &mut Bench<Forecast>,
    hours: u32,
    sky: f64,
    cap_w: Option<f64>,
    load_w: impl Fn(f64, u8) -> f64,
) -> Answer {
    let mut answer = Answer::default();
    for _ in 0..hours * 12 {
        let wall = bench.wall().unwrap();
        let now = wall.unix_s + STEP_S;
        let pv_w = (sky * clear_w(now)).min(cap_w.unwrap_or(f64::MAX));
        let load_w = load_w(wall.time_of_day_s(now) / 3600.0, wall.weekday(now));
        bench
            .set(GRID, load_w + 7000.0 - pv_w)
            .set(CHARGER_POWER.item(0), 7000.0)
            .set(PV_POWER.item(0), pv_w)
            .set(CAP.item(0), cap_w);
        answer = bench.step(STEP_S).clone();
    }
    answer
}

#[track_caller]
fn assert_forecast(
    bench: &Bench<Forecast>,
    answer: &Answer,
    port: SeriesOutput,
    in_hours: f64,
    range: std::ops::Range<f64>,
) {
    let watts = answer.series(port).at(bench.wall().unwrap().unix_s + 3600.0 * in_hours);
    assert!(watts.is_some_and(|watts| range.contains(&watts)), "{watts:?} is not in {range:?}");
}

#[test]
fn it_is_silent_until_it_has_seen_a_day_and_leaves_the_car_out() {
    let mut bench = monday();
    assert!(run(&mut bench, 20, 1.0, None, |_, _| 500.0).series(LOAD_FORECAST).is_empty());
    let answer = run(&mut bench, 4, 1.0, None, |_, _| 500.0);
    assert_forecast(&bench, &answer, LOAD_FORECAST, 30.0, 499.0..501.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 12.0, 3950.0..4001.0);
}

#[test]
fn days_of_curtailment_do_not_teach_it_a_weak_sun() {
    let mut bench = monday();
    run(&mut bench, 48, 1.0, None, |_, _| 500.0);
    let answer = run(&mut bench, 5 * 24 + 11, 1.0, Some(600.0), |_, _| 500.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 1.0, 3900.0..4100.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 25.0, 3900.0..4100.0);
}

#[test]
fn an_estimate_teaches_it_the_sun_of_a_plant_that_is_always_curtailed() {
    let mut bench = monday();
    let answer = run(bench.set(AVAILABLE.item(0), 3000.0), 24, 1.0, Some(600.0), |_, _| 500.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 12.0, 2999.0..3001.0);
}

#[test]
fn a_dull_morning_lowers_the_afternoon_more_than_tomorrow() {
    let mut bench = monday();
    run(&mut bench, 7 * 24, 1.0, None, |_, _| 500.0);
    let answer = run(&mut bench, 11, 0.2, None, |_, _| 500.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 1.0, 800.0..1600.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 25.0, 3700.0..4000.0);
}

#[test]
fn a_weekend_is_not_a_working_day() {
    let mut bench = monday();
    let answer =
        run(&mut bench, 25 * 24 + 8, 0.0, None, |_, day| if day < 5 { 2000.0 } else { 200.0 });
    assert_forecast(&bench, &answer, LOAD_FORECAST, 8.0, 1800.0..2001.0);
    assert_forecast(&bench, &answer, LOAD_FORECAST, 28.0, 200.0..600.0);
}

#[test]
fn load_moves_with_a_clock_change_and_the_sun_does_not() {
    let unix_s = 1_780_272_000.0;
    let wall = Wall {
        next_change_unix_s: unix_s + 49.0 * 3600.0,
        next_utc_offset_s: 3600,
        ..Wall::fixed(unix_s, 0)
    };
    let mut bench = site(wall);
    let answer =
        run(
            &mut bench,
            48,
            1.0,
            None,
            |hour, _| if (18.0..19.0).contains(&hour) { 3000.0 } else { 0.0 },
        );
    assert_forecast(&bench, &answer, LOAD_FORECAST, 17.5, 2900.0..3001.0);
    assert_forecast(&bench, &answer, PV_FORECAST, 6.6, 600.0..700.0);
}

proptest! {
    #![proptest_config(Cases { cases: 6, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn a_forecast_stays_near_what_has_been_seen(spells in prop::collection::vec((1..20u32, 0.0..1.0, 0.0..3000.0, 0.0..1e5), 8)) {
        let mut bench = monday();
        run(&mut bench, 24, 0.5, None, |_, _| 500.0);
        for (hours, sky, load_w, away_s) in spells {
            bench.step(away_s);
            let answer = run(&mut bench, hours, sky, None, |_, _| load_w);
            prop_assert!(answer.series(PV_FORECAST).iter().all(|slot| (0.0..=4200.0).contains(&slot.value)));
            prop_assert!(answer.series(LOAD_FORECAST).iter().all(|slot| (0.0..=6000.0).contains(&slot.value)));
            prop_assert_eq!(answer.series(LOAD_FORECAST).len(), 145);
        }
    }
}
