use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};
use sitewatt_sdk::{Bench, BenchBuilder, Slot, json};

use super::*;

fn site() -> BenchBuilder<Thermostat> {
    Bench::builder().device("pump", "load", json!({})).bind(SCARCE, &["utility"])
}

/// The set-point in the middle of each hour.
fn day(mut bench: Bench<Thermostat>, prices: &[f64]) -> Vec<f64> {
    let start = bench.wall().unwrap().unix_s - 1800.0;
    let hour = |(index, &value): (usize, &f64)| {
        let start = start + 3600.0 * (index + 1) as f64;
        Slot { start, end: start + 3600.0, value }
    };
    bench.set_series(PRICE, prices.iter().chain(prices).enumerate().map(hour));
    prices.iter().map(|_| bench.step(3600.0).request(SETPOINT).target.unwrap()).collect()
}

#[test]
fn it_cools_ahead_of_a_peak_and_gives_way_during_it() {
    let prices = [[0.1; 4], [0.4, 0.4, 0.25, 0.1], [0.1; 4]].concat();
    let setpoints = day(site().start(json!({ "mode": "cool" })).unwrap(), &prices);
    assert_eq!(setpoints[..8], [26.0, 26.0, 24.0, 24.0, 28.0, 28.0, 27.0, 26.0]);
}

#[test]
fn a_flat_or_nearly_flat_tariff_moves_nothing() {
    for prices in [[0.0, 0.0], [0.3, 0.3], [0.300, 0.305], [-0.1, -0.1]] {
        assert_eq!(day(site().start(json!({})).unwrap(), &prices), [21.0; 2]);
    }
}

#[test]
fn a_curtailment_takes_the_whole_band_at_once_and_needs_no_price() {
    let mut bench = site().start(json!({})).unwrap();
    let setpoints =
        [0.0, 1.0, 0.0].map(|on| bench.set(SCARCE.item(0), on).step(1.0).request(SETPOINT));
    assert_eq!(setpoints, [21.0, 19.0, 21.0].map(Request::target));
}

#[test]
fn auto_follows_the_season() {
    for (outdoor_c, shift_k) in
        [(Some(35.0), 2.0), (Some(0.0), -2.0), (Some(22.0), 0.0), (None, 0.0)]
    {
        let mut bench = site().start(json!({ "mode": "auto" })).unwrap();
        let answer = bench.set(SCARCE.item(0), 1.0).set(OUTDOOR, outdoor_c).step(1.0);
        assert_eq!(answer.output(SHIFT), Some(shift_k));
    }
    assert!(site().bind(OUTDOOR, &[]).start(json!({ "mode": "auto" })).is_err());
}

proptest! {
    #![proptest_config(Cases { rng_seed: RngSeed::Fixed(1), cases: 60, ..Cases::default() })]

    #[test]
    fn no_prices_leave_the_band_or_heat_at_their_peak(
        prices in proptest::collection::vec(-0.5..2.0_f64, 24),
        band_k in 0.0..4.0_f64,
    ) {
        let setpoints = day(site().start(json!({ "band_k": band_k })).unwrap(), &prices);
        let peak = prices.iter().copied().fold(f64::MIN, f64::max);
        for (price, setpoint) in prices.into_iter().zip(setpoints) {
            prop_assert!((setpoint - 21.0).abs() <= band_k + 1e-9);
            prop_assert!(price < peak || setpoint <= 21.0);
        }
    }
}
