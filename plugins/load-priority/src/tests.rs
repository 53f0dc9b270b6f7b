use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, json};

use super::*;

fn site() -> BenchBuilder<LoadPriority> {
    let site = Bench::builder().bind(SPARE, &["island"]).bind(SHED, &["guard"]);
    ["a", "b", "c"].into_iter().fold(site, |site, name| site.device(name, "load", json!({})))
}

/// Three loads behind a meter; `a` is the most important.
struct House {
    bench: Bench<LoadPriority>,
    demand_w: [f64; 3],
    on: [bool; 3],
    battery_w: f64,
}

impl House {
    fn new(site: BenchBuilder<LoadPriority>, sag_below_v: Option<f64>) -> Self {
        let config = json!({
            "order": ["a", "b", "c"], "min_on": "30s", "min_off": "20s", "settle": "2s",
            "restore_delay": "3s", "shed_delay": "1s", "sag_below_v": sag_below_v,
        });
        let bench = site.start(config).unwrap();
        Self { bench, demand_w: [500.0, 1000.0, 2000.0], on: [true; 3], battery_w: 0.0 }
    }

    /// Gives the import during that second.
    fn step(&mut self) -> f64 {
        let drawn_w = [0, 1, 2].map(|item| f64::from(self.on[item]) * self.demand_w[item]);
        for (item, watts) in drawn_w.into_iter().enumerate() {
            self.bench.set(POWER.item(item), watts);
        }
        let import_w = drawn_w.iter().sum::<f64>() - self.battery_w;
        let answer = self.bench.set(GRID, import_w).set(BATTERY_POWER, self.battery_w).step(1.0);
        self.on = [0, 1, 2].map(|item| answer.request(LOADS.item(item)).target.is_none());
        import_w
    }

    fn after(&mut self, seconds: usize) -> [bool; 3] {
        (0..seconds).for_each(|_| _ = self.step());
        self.on
    }
}

#[test]
fn a_sag_takes_one_working_load_at_a_time_but_a_ripple_takes_none() {
    let mut house = House::new(site().bind(VOLTAGE, &["bus"]), Some(35.0));
    house.demand_w[2] = 0.0;
    let mut at = |volts: Option<f64>, seconds| {
        for _ in 0..seconds {
            house.bench.set(VOLTAGE, volts);
            house.step();
        }
        house.on
    };
    assert_eq!([at(Some(30.0), 1), at(Some(36.0), 1)], [[true; 3]; 2]);
    assert_eq!([31.0, 32.0, 33.0, 36.0].map(|rising| at(Some(rising), 1)), [[true; 3]; 4]);
    assert_eq!([at(Some(30.0), 4), at(Some(30.0), 1)], [[true, false, false], [false; 3]]);
    assert_eq!(at(None, 60), [false; 3]);
    assert_eq!([at(Some(36.0), 5), at(Some(36.0), 15)], [[true, false, false], [true; 3]]);
}

#[test]
fn another_plugin_can_have_so_many_watts_shed_and_restored() {
    let mut house = House::new(site(), None);
    let asked = [(Some(2500.0), 2), (Some(-500.0), 60), (Some(-1500.0), 60), (None, 60)];
    let on = asked.map(|(watts, seconds)| {
        house.bench.set(SHED.item(0), watts);
        house.after(seconds).iter().filter(|on| **on).count()
    });
    assert_eq!(on, [1, 1, 2, 3]);
}

#[test]
fn a_stale_lack_of_power_does_not_take_a_second_load() {
    let mut house = House::new(site(), None);
    house.bench.set(SPARE.item(0), -800.0);
    assert_eq!(house.after(3), [true, true, false]);
    house.bench.set(SPARE.item(0), 2100.0);
    assert_eq!(house.after(60), [true, true, false]);
    house.bench.set(SPARE.item(0), None);
    assert_eq!(house.after(5), [true; 3]);
}

#[test]
fn the_battery_goes_first_and_loads_go_if_it_does_not_deliver() {
    let site = || site().device("battery", "battery", json!({ "max_discharge_power_w": 2000 }));
    let mut house = House::new(site(), None);
    house.bench.set(LIMIT, 2000.0);
    house.battery_w = 1540.0;
    assert_eq!(house.after(100), [true; 3]);
    assert_eq!(house.bench.step(0.0).request(BATTERY), Request::min(1540.0));
    house.battery_w = 0.0;
    assert_eq!(house.after(6), [true, true, false]);
}

#[test]
fn a_silent_meter_freezes_the_loads_and_the_end_of_the_period_frees_them() {
    let mut house = House::new(site(), None);
    house.bench.set(LIMIT, 2000.0);
    assert_eq!(house.after(2), [true, true, false]);
    house.bench.set(GRID, None);
    assert!((0..300).all(|_| house.bench.step(1.0).output(SHED_COUNT) == Some(1.0)));
    house.bench.set(LIMIT, None);
    assert_eq!(house.after(5), [true; 3]);
}

#[test]
fn the_order_must_name_real_loads_once() {
    for (order, cause) in [
        (json!([]), "the most important first"),
        (json!(["a", "d"]), "\"d\" is none"),
        (json!(["a", "a"]), "twice"),
    ] {
        assert!(site().start(json!({ "order": order })).err().unwrap().message().contains(cause));
    }
}

proptest! {
    #![proptest_config(Cases { rng_seed: RngSeed::Fixed(1), cases: 25, ..Cases::default() })]

    #[test]
    fn the_average_the_order_and_the_dwell_times_hold(
        demand_w in proptest::array::uniform3(100.0..2500.0_f64),
        limit_w in 800.0..4000.0_f64,
    ) {
        let mut house = House { demand_w, ..House::new(site(), None) };
        house.bench.set(LIMIT, limit_w);
        let (mut imported_ws, mut switched) = (0.0, [-1000; 3]);
        for second in 1..=900 {
            let before = house.on;
            imported_ws += house.step();
            prop_assert!(house.on[0] >= house.on[1] && house.on[1] >= house.on[2]);
            prop_assert!(second < 450 || imported_ws / f64::from(second) <= limit_w);
            for item in (0..3).filter(|&item| before[item] != house.on[item]) {
                let least = if before[item] { 30 } else { 20 };
                prop_assert!(second - switched[item] >= least);
                switched[item] = second;
            }
        }
        let least_w = limit_w.min(demand_w.iter().sum());
        prop_assert!(imported_ws / 900.0 > 0.6 * least_w, "it shed more than it had to");
    }
}
