use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, json};

use super::*;

fn site() -> BenchBuilder<HvacCompensation> {
    let fan = json!({ "rated_power_w": 8000, "min_speed": 20, "max_speed": 110 });
    Bench::builder().device("pv", "pv", json!({})).device("fan", "load", fan)
}

fn settled(mut bench: Bench<HvacCompensation>) -> Bench<HvacCompensation> {
    bench.set(PV.item(0), 5000.0).set(SPEED, 100.0).step(1.0);
    bench
}

fn speed(bench: &mut Bench<HvacCompensation>) -> Option<f64> {
    bench.step(1.0).request(SETPOINT).target
}

#[test]
fn a_fall_is_absorbed_by_the_fan_law_and_then_handed_to_the_grid() {
    let mut bench = settled(site().start(json!({ "cutoff_period": "60s" })).unwrap());
    assert_eq!(speed(&mut bench), None);
    let slowed = speed(bench.set(PV.item(0), 3000.0)).unwrap();
    let expected_w = 8000.0 - 2000.0 * (-TAU / 60.0).exp();
    assert!((8000.0 * (slowed / 100.0).powi(3) - expected_w).abs() < 0.1, "{slowed}");
    // Its own request, read back, is not taken for a new base.
    bench.set(SPEED, slowed);
    let later: Vec<_> = (0..70).map(|_| speed(&mut bench)).collect();
    assert!(later[30] > Some(99.0) && later[69].is_none(), "{later:?}");
}

#[test]
fn a_lower_priority_gives_the_base_and_a_stopped_fan_stays_stopped() {
    let mut bench = settled(site().start(json!({ "max_swing_percent": 10 })).unwrap());
    assert_eq!(
        speed(bench.set_pending(SETPOINT, Pending::at(50.0)).set(PV.item(0), 9000.0)),
        Some(55.0)
    );
    assert_eq!(speed(bench.set(SPEED, 0.0)), None);
}

#[test]
fn a_warm_room_or_a_silent_sensor_gives_the_fan_back() {
    let site = site().bind(ROOM, &["fan"]);
    let mut bench = settled(site.start(json!({ "max_temperature_c": 25 })).unwrap());
    bench.set(PV.item(0), 4000.0);
    let steered = [Some(24.9), Some(25.1), Some(24.9), Some(24.6), None]
        .map(|room| speed(bench.set(ROOM, room)).is_some());
    assert_eq!(steered, [true, false, false, true, false]);
    assert_eq!(speed(bench.set(ROOM, 22.0).set(PV.item(0), None)), None);
}

#[test]
fn settings_that_cannot_work_are_refused_by_key() {
    for (config, cause) in [
        (json!({ "power_curve": [1, 0, 0, -0.5] }), "rise with speed"),
        (json!({ "power_curve": [0, 0, 0, 0] }), "rise with speed"),
        (json!({ "max_temperature_c": 25 }), "thermometer"),
        (json!({ "base_speed": 150 }), "max_speed"),
        (json!({ "cutoff_period": "0s" }), "a second"),
    ] {
        assert!(site().start(config).err().unwrap().message().contains(cause), "{cause}");
    }
}

proptest! {
    #![proptest_config(Cases { rng_seed: RngSeed::Fixed(1), cases: 40, ..Cases::default() })]

    #[test]
    fn no_sky_breaks_a_limit(sky in proptest::collection::vec((1..90_usize, 0.0..3e4_f64), 1..12)) {
        let config = json!({
            "cutoff_period": "30m", "max_ramp_percent_per_second": 2, "max_airflow_debt": "10s",
        });
        let mut bench = settled(site().start(config).unwrap());
        let mut last = 100.0;
        for watts in sky.into_iter().flat_map(|(seconds, watts)| vec![watts; seconds]) {
            let now = speed(bench.set(PV.item(0), watts)).unwrap_or(100.0);
            prop_assert!((83.29..=110.0).contains(&now) && (now - last).abs() < 2.001, "{now}");
            prop_assert!(bench.state().debt_s.abs() <= 10.1);
            last = now;
        }
    }
}
