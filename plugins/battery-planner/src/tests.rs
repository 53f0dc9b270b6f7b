use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Answer, Bench, Slot, json};

use super::*;
use crate::job::Ahead;

fn hourly(bench: &Bench<Planner>, values: &[f64]) -> Vec<Slot> {
    let now = bench.wall().unwrap().unix_s;
    let slot = |(hour, &value)| Slot {
        start: now + 3600.0 * f64::from(hour),
        end: now + 3600.0 * f64::from(hour + 1),
        value,
    };
    (0..).zip(values).map(slot).collect()
}

/// A half-full battery of 10 kWh and 5 kW with no losses, 1 kW of load, and no sun.
fn home(settings: &[(&str, f64)], import: &[f64], export: &[f64]) -> Bench<Planner> {
    let mut config =
        json!({ "grid_charging": true, "response_time": "0s", "final_value_per_kwh": 0 });
    for (key, value) in settings {
        config[key] = json!(value);
    }
    let mut bench = (Bench::builder())
        .device("grid", "grid", json!({}))
        .device("pv", "pv", json!({ "rated_power_w": 8000 }))
        .device("battery", "battery", json!({ "capacity_wh": 10_000, "rated_power_w": 5000 }))
        .bind(IMPORT_LIMIT, &["utility"])
        .start(config)
        .unwrap();
    let flat = |value| vec![value; import.len()];
    for (port, values) in [
        (IMPORT_PRICE, import),
        (EXPORT_PRICE, export),
        (LOAD_FORECAST, &flat(1000.0)),
        (PV_FORECAST, &flat(0.0)),
    ] {
        let slots = hourly(&bench, values);
        bench.set_series(port, slots);
    }
    bench.set(SOC, 50.0).set(POWER, 0.0).set(GRID, 1000.0).set(PV_POWER.item(0), 0.0);
    bench
}

fn planned(bench: &mut Bench<Planner>) -> Answer {
    assert!(bench.step(1.0).started_job());
    bench.step(1.0).clone()
}

#[track_caller]
fn assert_target(answer: &Answer, watts: f64) {
    let target = answer.request(SETPOINT).target;
    assert!(
        target.is_some_and(|target| (target - watts).abs() < 1.0),
        "{target:?}: {}",
        answer.status()
    );
}

#[test]
fn between_plans_it_follows_the_measured_load() {
    let mut bench = home(&[], &[0.5, 0.2, 0.2], &[0.0; 3]);
    assert_target(&planned(&mut bench), 1000.0);
    bench.set(GRID, 0.0).set(POWER, 1000.0).step(20.0);
    let answer = bench.set(GRID, 2500.0).step(1.0);
    assert_target(answer, 3500.0);
    assert!(!answer.started_job() && answer.status().starts_with("serves the load"));
}

#[test]
fn it_plans_again_when_a_price_moves_and_publishes_the_plan() {
    let mut bench = home(&[("reserve_soc", 50.0)], &[0.3, 0.2, 0.1], &[0.0; 3]);
    assert_target(&planned(&mut bench), 0.0);
    assert!(!bench.step(20.0).started_job());
    let dearer = hourly(&bench, &[0.3, 0.9, 0.9]);
    let answer = planned(bench.set_series(IMPORT_PRICE, dearer));
    let fullest = answer.series(PLAN_SOC).iter().map(|slot| slot.value).fold(0.0, f64::max);
    assert!((fullest - 70.0).abs() < 0.5, "{fullest}");
    assert_eq!(answer.series(PLAN).last().unwrap().value.round(), 1000.0);
    assert!((answer.output(SAVING).unwrap() - 1.2).abs() < 0.02);
}

#[test]
fn a_negative_export_price_curtails_export_and_the_cap_goes_with_it() {
    let mut bench = home(&[], &[0.2, 0.2], &[-0.05, 0.05]);
    bench.set(SOC, 100.0).set(PV_POWER.item(0), 4000.0).set(GRID, -3000.0);
    assert_eq!(planned(&mut bench).request(PV.item(0)).max.map(f64::round), Some(1000.0));
    bench.step(3600.0);
    assert_eq!(bench.step(1.0).request(PV.item(0)), Request::NOTHING);
}

#[test]
fn a_negative_import_price_switches_the_pv_off_and_charges() {
    let mut bench = home(&[], &[-0.1, 0.2], &[-0.2, 0.0]);
    bench.set(SOC, 10.0).set(PV_POWER.item(0), 4000.0).set(GRID, -3000.0);
    let answer = planned(&mut bench);
    assert_target(&answer, -5000.0);
    assert_eq!(answer.request(PV.item(0)).max, Some(0.0));
}

#[test]
fn a_utility_limit_is_held_even_where_that_does_not_pay() {
    let mut bench = home(&[("wear_cost_per_kwh", 1.0)], &[0.1, 0.1], &[0.0; 2]);
    assert_target(&planned(bench.set(IMPORT_LIMIT, 400.0)), 600.0);
}

#[test]
fn it_stands_aside_when_prices_run_out_or_the_grid_is_lost() {
    let mut bench = home(&[], &[0.5], &[0.0]);
    assert_target(&planned(&mut bench), 1000.0);
    let answer = bench.set(CONNECTED, 0.0).step(1.0);
    assert!(answer.request(SETPOINT) == Request::NOTHING && answer.series(PLAN).is_empty());
    assert_target(&planned(bench.set(CONNECTED, 1.0)), 1000.0);
    assert_eq!(bench.step(3600.0).request(SETPOINT), Request::NOTHING);
}

#[test]
fn charge_is_kept_for_the_load_that_follows_the_last_price() {
    let mut bench = home(&[], &[0.3], &[0.1]);
    let (load, night) = (hourly(&bench, &[1000.0; 4]), hourly(&bench, &[0.0; 4]));
    bench.set_series(LOAD_FORECAST, load).set_series(PV_FORECAST, night);
    bench.reconfigure(json!({ "grid_discharging": true })).unwrap();
    assert_eq!(planned(&mut bench).series(PLAN_SOC).last().unwrap().value.round(), 30.0);
}

#[test]
fn new_settings_discard_the_old_plan() {
    let mut bench = home(&[], &[0.5, 0.2], &[0.0; 2]);
    planned(&mut bench);
    bench.reconfigure(json!({ "reserve_soc": 60 })).unwrap();
    assert_eq!(bench.step(1.0).request(SETPOINT), Request::NOTHING);
    assert_target(bench.step(1.0), 0.0);
}

#[test]
fn intervals_are_cut_where_a_price_changes_on_any_minute() {
    let series = |slots: &[(f64, f64)]| {
        slots.iter().map(|&(start, end)| Slot { start, end, value: start }).collect()
    };
    let ahead = Ahead {
        import_price: series(&[(0.0, 420.0), (420.0, 2000.0)]),
        export_price: None,
        load: series(&[(0.0, 9000.0)]),
        planned_loads: Vec::new(),
        pv: None,
    };
    let cut = ahead.intervals(400.0, 86_400.0, 900.0);
    let cut: Vec<_> = cut.iter().map(|it| ((it.hours * 3600.0).round(), it.import_price)).collect();
    assert_eq!(cut, [(20.0, 0.0), (480.0, 420.0), (900.0, 420.0), (200.0, 420.0)]);
}

fn any_job() -> impl Strategy<Value = Job> {
    let interval = (0.1..1.0, 0.0..4.0, -4.0..8.0f64, -0.2..0.5, -0.3..0.5).prop_map(
        |(hours, load, pv, import, export)| {
            Interval::from([hours, load, pv.max(0.0), import, export])
        },
    );
    let limit = || prop::option::of(0.0..5.0);
    let model =
        (any::<[bool; 3]>(), limit(), limit(), prop::option::of(3.0..9.9), 0.7..=1.0, 0.0..0.1)
            .prop_map(
                |(
                    allowed,
                    import_limit_kw,
                    export_limit_kw,
                    taper_kwh,
                    efficiency,
                    wear_per_kwh,
                )| Model {
                    empty_kwh: 1.0,
                    full_kwh: 10.0,
                    taper_kwh,
                    max_charge_kw: 4.0,
                    max_discharge_kw: 5.0,
                    efficiency,
                    wear_per_kwh,
                    grid_charging: allowed[0],
                    grid_discharging: allowed[1],
                    curtailment: allowed[2],
                    import_limit_kw,
                    export_limit_kw,
                    penalty_per_kwh: 0.0,
                },
            );
    (model, prop::collection::vec(interval, 1..12), 1.0..10.0).prop_map(
        |(model, intervals, stored_kwh)| Job {
            model,
            start_unix_s: 0.0,
            stored_kwh,
            intervals,
            final_value_per_kwh: Some(0.0),
            needed_kwh: 0.0,
        },
    )
}

/// The least cost on a grid of states, which no optimum exceeds.
fn cost_by_search(job: &Job, model: &Model) -> f64 {
    let states = (-90..=90).map(|index| job.stored_kwh + 0.1 * f64::from(index));
    let states: Vec<_> =
        states.filter(|kwh| (model.empty_kwh..=model.full_kwh).contains(kwh)).collect();
    let mut costs = vec![0.0; states.len()];
    for interval in job.intervals.iter().rev() {
        let [low, high] = model.power_range(interval);
        let least = |&from: &f64| {
            let top = model.taper_line(interval.hours).map_or(f64::INFINITY, |[a, b]| a + b * from);
            let option = |(&to, later): (&f64, &f64)| {
                let kw = model.battery_kw(to - from, interval.hours);
                ((low..=high).contains(&kw) && to <= top)
                    .then(|| interval.hours * model.settle(interval, kw).0 + later)
            };
            states.iter().zip(&costs).filter_map(option).fold(f64::INFINITY, f64::min)
        };
        costs = states.iter().map(least).collect();
    }
    costs[states.iter().position(|&kwh| kwh == job.stored_kwh).unwrap()]
}

proptest! {
    #![proptest_config(Cases { cases: 300, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn a_plan_is_possible_and_no_search_finds_a_cheaper_one(job in any_job()) {
        let Plan { guide: Guide { model, .. }, rows } = job.solve().unwrap();
        let (mut cost, mut before) = (0.0, job.stored_kwh);
        for (interval, &[_, battery_kw, _, kwh]) in job.intervals.iter().zip(&rows) {
            let [low, high] = model.power_range(interval);
            let top = model.taper_line(interval.hours).map_or(10.0, |[a, b]| (a + b * before).min(10.0));
            prop_assert!((low - 1e-6..=high + 1e-6).contains(&battery_kw));
            prop_assert!((1.0 - 1e-6..=top + 1e-6).contains(&kwh));
            cost += interval.hours * model.settle(interval, battery_kw).0;
            before = kwh;
        }
        prop_assert!(cost <= cost_by_search(&job, &model) + 1e-3);
    }
}
