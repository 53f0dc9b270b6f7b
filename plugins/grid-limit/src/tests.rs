use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, Outcome, Pending, json};

use super::*;
use crate::dimming::dim_floor_w;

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
    bench.set_outcome(CHARGERS.item(0), Outcome::at(11_000.0));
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
    let reported = [(); 2].map(|()| granted(bench.set(GRID, 0.0).set(CHARGER_POWER.item(0), 0.0)));
    assert_eq!(reported, [11_000.0, 8000.0], "its own reading may be a poll behind");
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
    let after = bench.set(BATTERY_POWER.item(0), 3000.0).step(0.002).request(PV.item(0));
    // Any change of the meter counts a little towards its flicker, and so towards the PV's lead.
    assert!((after.max.unwrap() - before.max.unwrap()).abs() < 10.0, "{before:?} {after:?}");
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

/// Cars that draw what they are granted, beside a steady house. Gives the grants and the most import.
fn charge(bench: &mut Bench<GridLimit>, drawn_w: &mut [f64], seconds: u32) -> f64 {
    let mut most_w: f64 = 0.0;
    for _ in 0..seconds {
        let grid_w = 1000.0 + drawn_w.iter().sum::<f64>();
        bench.set(GRID, grid_w).set(PV_POWER.item(0), 0.0);
        for (car, watts) in drawn_w.iter().enumerate() {
            bench.set(CHARGER_POWER.item(car), *watts).set(PLUGGED.item(car), 1.0);
        }
        let answer = bench.step(1.0);
        for (car, watts) in drawn_w.iter_mut().enumerate() {
            *watts = answer.request(CHARGERS.item(car)).max.unwrap().round();
        }
        most_w = most_w.max(grid_w);
    }
    most_w
}

#[test]
fn cars_take_turns_when_their_floors_do_not_all_fit() {
    let config = json!({ "import_limit_w": 11_000, "margin_w": 0 });
    let (mut bench, mut drawn_w) = (site(false, 3).start(config).unwrap(), [0.0; 3]);
    let mut has_waited = [false; 3];
    for seconds in [900, 1800, 1800] {
        assert!(charge(&mut bench, &mut drawn_w, seconds) <= 11_001.0);
        assert_eq!(drawn_w.iter().filter(|watts| **watts == 5000.0).count(), 2, "{drawn_w:?}");
        has_waited[drawn_w.iter().position(|watts| *watts == 0.0).unwrap()] = true;
    }
    assert_eq!(has_waited, [true; 3]);
}

#[test]
fn a_charger_that_is_named_first_gets_all_it_wants() {
    let config = json!({ "import_limit_w": 17_000, "margin_w": 0, "charger_order": ["car1"] });
    let (mut bench, mut drawn_w) = (site(false, 2).start(config).unwrap(), [0.0; 2]);
    charge(&mut bench, &mut drawn_w, 60);
    assert_eq!(drawn_w, [5000.0, 11_000.0]);
    let unknown = json!({ "import_limit_w": 17_000, "charger_order": ["van"] });
    assert!(site(false, 2).start(unknown).err().unwrap().to_string().contains("\"van\""));
}

#[test]
fn the_meter_corrects_an_inverter_that_gives_more_than_its_cap() {
    let mut bench = site(false, 0).start(json!({ "export_limit_w": 3000 })).unwrap();
    let mut pv_w = 9000.0;
    for _ in 0..600 {
        let answer = bench.set(GRID, 500.0 - pv_w).set(PV_POWER.item(0), pv_w).step(CYCLE_S);
        pv_w = (1.2 * answer.request(PV.item(0)).max.unwrap()).min(9000.0);
    }
    assert!((2800.0..=3000.0).contains(&(pv_w - 500.0)), "{pv_w}");
}

#[test]
fn many_inverters_soon_meet_the_limit_behind_a_meter_at_the_end_of_its_range() {
    for range_w in [32_000.0_f64, 1e6] {
        let mut site = Bench::<GridLimit>::builder().device("grid", "grid", json!({}));
        for pv in 0..30 {
            site = site.device(&format!("pv{pv}"), "pv", json!({ "rated_power_w": 10_000 }));
        }
        let mut bench = site.without_restore_check().start(json!({ "export_limit_w": 0 })).unwrap();
        let mut pv_w = [8000.0; 30];
        (0..30).for_each(|pv| _ = bench.set(PV_POWER.item(pv), pv_w[pv]));
        // Each second the meter and then the inverters are polled in turn, and obey at once.
        for (second, polled) in (0..40).flat_map(|second| (0..31).map(move |it| (second, it))) {
            let export_w = pv_w.iter().sum::<f64>() - 30_000.0;
            assert!(second < 10 || (-1000.0..=100.0).contains(&export_w), "{second} s: {export_w}");
            match polled {
                0 => bench.set(GRID, -export_w.min(range_w)),
                _ => bench.set(PV_POWER.item(polled - 1), pv_w[polled - 1]),
            };
            let answer = bench.step(if polled == 30 { 0.94 } else { 0.002 }).clone();
            for (pv, watts) in pv_w.iter_mut().enumerate() {
                let cap_w = answer.request(PV.item(pv)).max.unwrap();
                bench.set_outcome(PV.item(pv), Outcome::at(cap_w));
                *watts = cap_w.min(8000.0);
            }
        }
    }
}

#[test]
fn only_devices_above_the_floor_raise_it_and_the_status_shows_it() {
    let site = site(true, 1).bind(DIM, &["operator"]);
    let mut bench = site.start(json!({})).unwrap();
    bench.set(DIM, 1.0).set(BATTERY_POWER.item(0), 0.0);
    let mut drawn_w = [0.0];
    charge(&mut bench, &mut drawn_w, 60);
    assert!((4140.0..=4200.0).contains(&drawn_w[0]), "{drawn_w:?}");
    assert!(bench.step(1.0).status().contains("4200 W"), "{}", bench.step(1.0).status());
}

/// Ten cars behind 200 A. Four have three phases, and of the others three are on the first. They
/// report and are written to every 10 s, and follow 4 s later. Gives the first phase each second.
fn car_park(house_a: impl Fn(usize) -> f64, seconds: usize) -> Vec<f64> {
    let on = [7, 7, 7, 7, 1, 1, 1, 2, 2, 4_u8];
    let watts_an_amp = on.map(|mask| 230.0 * f64::from(mask.count_ones()));
    let mut site = Bench::<GridLimit>::builder().cycle_s(1.0).device("grid", "grid", json!({}));
    for (car, mask) in on.iter().enumerate() {
        let plate =
            json!({ "rated_power_w": 32.0 * watts_an_amp[car], "phases": mask.count_ones() });
        site = site.device(&format!("car{car}"), "ev-charger", plate);
    }
    let mut bench =
        site.start(json!({ "phase_import_limit_a": 200, "meter_delay": "2s" })).unwrap();
    let (mut written_a, mut drawn_a, mut phases_a) = ([0.0; 10], [0.0; 10], Vec::new());
    for second in 0..seconds {
        drawn_a = if second % 10 == 4 { written_a } else { drawn_a };
        let cars_a = |phase: usize| (0..10).filter(move |car| on[*car] >> phase & 1 == 1);
        let amps = |phase| house_a(second) + cars_a(phase).map(|car| drawn_a[car]).sum::<f64>();
        phases_a.push([0, 1, 2].map(amps));
        let shown_a = phases_a[second.saturating_sub(2)];
        bench.set(GRID, 230.0 * shown_a.iter().sum::<f64>());
        for (port, amps) in CURRENTS.into_iter().zip(shown_a) {
            bench.set(port, amps);
        }
        for car in (0..10).filter(|car| second == 0 || second % 10 == *car) {
            bench.set(CHARGER_POWER.item(car), drawn_a[car] * watts_an_amp[car]);
        }
        let answer = bench.step(1.0).clone();
        for car in 0..10 {
            let watts = answer.request(CHARGERS.item(car)).max.unwrap();
            bench.set_outcome(CHARGERS.item(car), Outcome::at(watts));
            if second % 10 == 0 {
                written_a[car] = watts / watts_an_amp[car];
            }
        }
    }
    phases_a.iter().map(|amps| amps[0]).collect()
}

#[test]
fn cars_on_mixed_phases_soon_fill_the_room_that_a_building_leaves() {
    let first_a = car_park(|second| if (150..220).contains(&second) { 110.0 } else { 60.0 }, 330);
    assert!(first_a[165..].iter().all(|amps| *amps <= 1.01 * 200.0));
    assert!(first_a[220..].iter().all(|amps| *amps > first_a[220] - 1.0));
    assert!(first_a[255] > 185.0);
}
