use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, Pending, json};

use super::*;

const CYCLE_S: f64 = 0.2;

fn site(battery: bool, cars: usize) -> BenchBuilder<GridLimit> {
    let mut site = (Bench::builder().cycle_s(CYCLE_S)).device("grid", "grid", json!({})).device(
        "pv",
        "pv",
        json!({ "rated_power_w": 10_000 }),
    );
    if battery {
        site = site.device("battery", "battery", json!({ "rated_power_w": 3000 }));
    }
    let charger = json!({ "rated_power_w": 11_000, "min_power_w": 4140 });
    (0..cars)
        .fold(site, |site, car| site.device(&format!("car{car}"), "ev-charger", charger.clone()))
}

/// A site whose PV and battery lag, with a meter that reports some cycles late.
#[derive(Default)]
struct Plant {
    load_w: f64,
    sun_w: f64,
    /// What the battery really can take.
    charge_w: f64,
    lag_s: f64,
    late: usize,
    pv_w: f64,
    battery_w: f64,
    grid_w: Vec<f64>,
}

impl Plant {
    /// Gives the range of the exchange in the last third of the time.
    fn run(&mut self, bench: &mut Bench<GridLimit>, seconds: usize) -> [f64; 2] {
        for _ in 0..5 * seconds {
            self.grid_w.push(self.load_w - self.pv_w - self.battery_w);
            let shown_w = self.grid_w[self.grid_w.len().saturating_sub(1 + self.late)];
            let answer = bench
                .set(GRID, shown_w)
                .set(PV_POWER.item(0), self.pv_w)
                .set(BATTERY_POWER.item(0), self.battery_w)
                .step(CYCLE_S);
            let follow = |now: f64, aim: f64| aim + (now - aim) * (-CYCLE_S / self.lag_s).exp();
            let Request { min, max, .. } = answer.request(BATTERIES.item(0));
            let battery_w = Pending { value: None, min, max }.or_free(0.0).max(-self.charge_w);
            (self.pv_w, self.battery_w) = (
                follow(self.pv_w, answer.request(PV.item(0)).max.unwrap_or(1e4).min(self.sun_w)),
                follow(self.battery_w, battery_w),
            );
        }
        let settled = &self.grid_w[self.grid_w.len() - 5 * seconds / 3..];
        [f64::min, f64::max].map(|pick| settled.iter().copied().reduce(pick).unwrap().round())
    }
}

#[test]
fn the_battery_is_used_before_pv_is_curtailed() {
    let mut bench = site(true, 0).start(json!({ "export_limit_w": 1000 })).unwrap();
    let mut plant =
        Plant { load_w: 500.0, sun_w: 4000.0, charge_w: 3000.0, lag_s: 0.3, ..Plant::default() };
    assert_eq!((plant.run(&mut bench, 60), plant.pv_w.round()), ([-980.0; 2], 4000.0));
    plant.sun_w = 9000.0;
    assert_eq!((plant.run(&mut bench, 60), plant.battery_w.round()), ([-980.0; 2], -3000.0));
}

#[test]
fn a_battery_that_takes_less_than_it_should_is_not_counted_on_until_it_does() {
    let mut bench = site(true, 0).start(json!({ "export_limit_w": 0 })).unwrap();
    let mut plant =
        Plant { load_w: 500.0, sun_w: 9000.0, charge_w: 700.0, lag_s: 0.3, ..Plant::default() };
    assert_eq!(plant.run(&mut bench, 30), [20.0; 2]);
    plant.charge_w = 3000.0;
    assert_eq!((plant.run(&mut bench, 60), plant.battery_w.round()), ([20.0; 2], -3000.0));
}

#[test]
fn a_step_of_a_lower_priority_is_cut_before_the_meter_sees_it() {
    let mut bench = site(true, 0)
        .start(json!({ "export_limit_w": 1000, "import_limit_w": 2000, "margin_w": 0 }))
        .unwrap();
    bench.set(GRID, 500.0).set(PV_POWER.item(0), 0.0).set(BATTERY_POWER.item(0), 0.0);
    let answer = bench.set_pending(BATTERIES.item(0), Pending::at(3000.0)).step(CYCLE_S);
    assert_eq!(answer.request(BATTERIES.item(0)), Request::between(-1500.0, 1500.0));
    assert!(answer.status().ends_with("bounds the battery"));
}

#[test]
fn relays_step_the_export_and_a_lost_one_counts_as_closed() {
    let site =
        || site(false, 0).bind(RELAY_60, &["box"]).bind(RELAY_30, &["box"]).bind(RELAY_0, &["box"]);
    for (lost, expected) in [("strictest", Some(0.0)), ("last", Some(3000.0)), ("ignore", None)] {
        let mut bench = site().start(json!({ "lost_signal": lost })).unwrap();
        let mut limit = |relays: [Option<f64>; 3]| {
            bench.set(RELAY_60, relays[0]).set(RELAY_30, relays[1]).set(RELAY_0, relays[2]);
            bench.set(GRID, 0.0).step(CYCLE_S).output(EXPORT_LIMIT)
        };
        let steps = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [1.0, 1.0, 0.0]]
            .map(|relays| limit(relays.map(Some)));
        assert_eq!(steps, [None, Some(6000.0), Some(0.0), Some(3000.0)]);
        assert_eq!(limit([None; 3]), expected);
    }
}

#[test]
fn section_14a_spares_the_household_and_adds_the_spare_pv() {
    assert_eq!(
        [1, 2, 9, 10].map(|devices| dim_floor_w(devices).round()),
        [4200.0, 7560.0, 19_320.0, 21_210.0]
    );
    for (pv_w, allowed_w) in [(0.0, 4200.0), (5000.0, 6200.0)] {
        let mut bench = site(false, 1).bind(DIM, &["box"]).start(json!({})).unwrap();
        bench
            .set(DIM, 1.0)
            .set(GRID, 14_000.0 - pv_w)
            .set(PV_POWER.item(0), pv_w)
            .set(CHARGER_POWER.item(0), 11_000.0);
        assert_eq!(bench.step(CYCLE_S).request(CHARGERS.item(0)), Request::max(allowed_w));
    }
}

#[test]
fn cars_share_the_import_and_one_that_had_to_stop_waits() {
    let mut bench = site(false, 2)
        .start(json!({ "import_limit_w": 12_000, "margin_w": 0, "recovery_time": "0s" }))
        .unwrap();
    let mut granted = |load_w: f64, after_s: f64| {
        let answer = bench.set(GRID, load_w).step(after_s);
        [0, 1].map(|item| answer.request(CHARGERS.item(item)).max.unwrap())
    };
    assert_eq!(granted(2000.0, 1.0), [5000.0, 5000.0]);
    assert_eq!(granted(5000.0, 1.0), [7000.0, 0.0]);
    assert_eq!(granted(2000.0, 60.0), [10_000.0, 0.0]);
    assert_eq!(granted(2000.0, 61.0), [5000.0, 5000.0]);
}

#[test]
fn the_fullest_phase_sets_the_limit_and_a_lost_current_is_a_lost_meter() {
    let mut bench = site(false, 1)
        .start(json!({ "phase_import_limit_a": 25, "margin_w": 0, "fallback_charger_w": 4140 }))
        .unwrap();
    bench.set(GRID, 14_260.0).set(CHARGER_POWER.item(0), 11_040.0);
    for (port, amps) in CURRENTS.into_iter().zip([16.0, 30.0, 16.0]) {
        bench.set(port, amps);
    }
    assert_eq!(bench.step(CYCLE_S).request(CHARGERS.item(0)), Request::max(11.0 * 690.0));
    assert_eq!(
        bench.set(CURRENTS[2], None).step(CYCLE_S).request(CHARGERS.item(0)),
        Request::max(4140.0)
    );
}

#[test]
fn without_a_meter_pv_falls_to_the_limit_but_not_in_an_island() {
    let mut bench = site(true, 0).start(json!({ "export_limit_w": 2500 })).unwrap();
    let answer = bench.step(CYCLE_S).clone();
    assert_eq!(
        [answer.request(PV.item(0)), bench.fallback(PV.item(0)), answer.request(BATTERIES.item(0))],
        [2500.0, 2500.0, 0.0].map(Request::max)
    );
    assert_eq!(bench.set(CONNECTED, 0.0).step(CYCLE_S).request(PV.item(0)), Request::NOTHING);
}

/// A home with 6 kW of PV and a car, whose meter and charger report when they are told to.
fn home_at_rest(car_w: f64) -> Bench<GridLimit> {
    let limits = json!({ "import_limit_w": 8000, "export_limit_w": 5600, "margin_w": 0 });
    let mut bench = site(false, 1).start(limits).unwrap();
    bench
        .set(GRID, car_w - 5000.0)
        .set(PV_POWER.item(0), 6000.0)
        .set(CHARGER_POWER.item(0), car_w)
        .step(CYCLE_S);
    bench
}

#[test]
fn a_cars_step_cuts_neither_car_nor_pv_whichever_reading_shows_it_first() {
    for (from_w, to_w) in [(0.0, 11_000.0), (11_000.0, 0.0)] {
        for (meter_first, gap_s) in [(true, 0.01), (true, 8.0), (false, 0.01), (false, 0.9)] {
            let mut bench = home_at_rest(from_w);
            let (meter, charger) = ((GRID, to_w - 5000.0), (CHARGER_POWER.item(0), to_w));
            let (first, second) = if meter_first { (meter, charger) } else { (charger, meter) };
            let polls = [(meter, 1.0), (charger, 0.3), (meter, 0.7)];
            let before = ((GRID, from_w - 5000.0), 1.0);
            for ((port, watts), after_s) in
                [before, (first, 0.05), (second, gap_s)].into_iter().chain(polls)
            {
                let answer = bench.set(port, watts).step(after_s);
                let case = format!("to {to_w} W, meter first: {meter_first}, {gap_s} s apart");
                assert_eq!(answer.request(CHARGERS.item(0)), Request::max(11_000.0), "{case}");
                assert!(
                    answer.request(PV.item(0)).max.is_none_or(|cap_w| cap_w >= 6600.0),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn a_step_of_the_load_counts_once_the_charger_has_reported_and_an_overload_at_once() {
    let granted =
        |bench: &mut Bench<GridLimit>| bench.step(1.0).request(CHARGERS.item(0)).max.unwrap();
    let mut bench = home_at_rest(0.0);
    assert_eq!(granted(bench.set(GRID, 0.0)), 11_000.0);
    assert_eq!(granted(bench.set(GRID, 0.0).set(CHARGER_POWER.item(0), 0.0)), 8000.0);
    // This car takes less than it may, so a limit just below its grant would do nothing.
    assert_eq!(granted(home_at_rest(7000.0).set(GRID, 9000.0)), 6000.0);
    let mut silent = home_at_rest(0.0);
    assert_eq!((0..17).map(|_| granted(silent.set(GRID, 0.0))).last(), Some(8000.0));
}

#[test]
fn a_batterys_step_is_forgotten_when_its_reading_follows_the_meters() {
    let mut bench = site(true, 0).start(json!({ "export_limit_w": 1000, "margin_w": 0 })).unwrap();
    bench
        .set(GRID, 4000.0)
        .set(PV_POWER.item(0), 0.0)
        .set(BATTERY_POWER.item(0), 0.0)
        .step(CYCLE_S);
    let before = bench.step(CYCLE_S).request(PV.item(0));
    bench.set(GRID, 1000.0).step(CYCLE_S);
    assert_eq!(bench.set(BATTERY_POWER.item(0), 3000.0).step(0.002).request(PV.item(0)), before);
}

proptest! {
    #![proptest_config(Cases { cases: 32, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn zero_export_settles_whatever_lags(
        lag_s in 0.01..4.0, late in 0..6usize, battery: bool, loads in prop::collection::vec(100.0..5000.0, 2),
    ) {
        let mut bench = site(battery, 0).without_restore_check().start(json!({ "export_limit_w": 0 })).unwrap();
        let mut plant = Plant { sun_w: 9000.0, charge_w: 3000.0, lag_s, late, ..Plant::default() };
        for load_w in loads {
            plant.load_w = load_w;
            let [lowest, highest] = plant.run(&mut bench, 300);
            prop_assert!(lowest >= 0.0 && highest <= 40.0, "{lowest} to {highest}");
        }
    }
}
