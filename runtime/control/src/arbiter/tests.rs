use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

const NOTHING: Request = Request { target: None, offset: None, min: None, max: None };
const WIDE: Limits = Limits { min: -5000.0, max: 10_000.0, min_magnitude: 0.0 };

fn target(x: f64) -> Request {
    Request { target: Some(x), ..NOTHING }
}

fn min(x: f64) -> Request {
    Request { min: Some(x), ..NOTHING }
}

fn max(x: f64) -> Request {
    Request { max: Some(x), ..NOTHING }
}

fn chain(style: Style, requests: &[Request]) -> Pending {
    requests.iter().fold(Pending::default(), |p, r| p.apply(r, style).unwrap_or(p))
}

#[test]
fn the_highest_priority_has_the_last_word() {
    let requests = [target(9000.0), max(8200.0), target(9700.0), max(9500.0)];
    let values: Vec<_> = (1..=4).map(|n| chain(Style::Cap, &requests[..n]).value).collect();
    assert_eq!(values, [9000.0, 8200.0, 9700.0, 9500.0].map(Some));
}

#[test]
fn an_offset_counts_from_zero_except_on_a_cap() {
    let offset = Request { offset: Some(-300.0), ..NOTHING };
    assert_eq!(chain(Style::Range, &[offset]).value, Some(-300.0));
    assert_eq!(Pending::default().apply(&offset, Style::Cap), Err(BadRequest::OffsetOnNoCap));
    assert_eq!(chain(Style::Cap, &[max(1000.0), offset]).value, Some(700.0));
}

#[test]
fn numbers_that_are_not_finite_are_refused() {
    let overflow = Request { offset: Some(f64::MAX), ..target(f64::MAX) };
    for request in [target(f64::NAN), min(f64::NAN), max(f64::INFINITY), overflow] {
        assert_eq!(Pending::at(1.0).apply(&request, Style::Range), Err(BadRequest::NotFinite));
    }
}

#[test]
fn bounds_on_no_value_become_limits_where_the_device_has_them() {
    let settled = |style| settle(chain(style, &[min(-100.0), max(2000.0)]), style, WIDE, &[]);
    assert_eq!(settled(Style::Cap), Setpoint::Value(2000.0));
    assert_eq!(settled(Style::Ceiling), Setpoint::Value(2000.0));
    assert_eq!(settled(Style::Range), Setpoint::Bounds { min: Some(-100.0), max: Some(2000.0) });
}

#[test]
fn a_choice_is_always_one_of_its_states() {
    let states = [("off", 0.0), ("eco", 2.0), ("boost", 5.0)];
    let states = states.map(|(name, value)| State { name: name.to_owned(), value });
    let settled =
        |r| settle(chain(Style::Choice, &[r]), Style::Choice, Limits::between(0.0, 5.0), &states);
    for (request, value) in [
        (target(2.0), 2.0),
        (target(4.9), 2.0),
        (target(-1.0), 0.0),
        (max(3.0), 2.0),
        (min(3.0), 5.0),
    ] {
        assert_eq!(settled(request), Setpoint::Value(value), "{request}");
    }
    assert_eq!(settled(max(5.0)), Setpoint::Released);
}

#[test]
fn a_charger_gets_zero_or_at_least_its_minimum() {
    let limits = Limits { min: 0.0, max: 11_000.0, min_magnitude: 4140.0 };
    let settled = |x| settle(Pending::at(x), Style::Ceiling, limits, &[]);
    assert_eq!(settled(4000.0), Setpoint::Value(0.0));
    assert_eq!(settled(4140.0), Setpoint::Value(4140.0));
}

#[test]
fn a_switch_is_forced_only_by_a_bound_that_cuts() {
    let limits = Limits { min: 0.0, max: 1.0, min_magnitude: 0.0 };
    let settled = |r| settle(chain(Style::Switch, &[r]), Style::Switch, limits, &[]);
    assert_eq!(settled(max(0.0)), Setpoint::Value(0.0));
    assert_eq!(settled(min(1.0)), Setpoint::Value(1.0));
    assert_eq!(settled(max(1.0)), Setpoint::Released);
}

fn request() -> impl Strategy<Value = Request> {
    let part = || proptest::option::weighted(0.3, -20_000.0..20_000.0);
    (part(), part(), part(), part()).prop_map(|(target, offset, min, max)| Request {
        target,
        offset,
        min,
        max,
    })
}

fn style() -> impl Strategy<Value = Style> {
    proptest::sample::select(&[Style::Cap, Style::Ceiling, Style::Range, Style::Target][..])
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn no_chain_leaves_the_device_limits(
        requests in proptest::collection::vec(request(), 0..6),
        style in style(),
    ) {
        let told = Pending::from(settle(chain(style, &requests), style, WIDE, &[]));
        for x in [told.value, told.min, told.max].into_iter().flatten() {
            prop_assert!((WIDE.min..=WIDE.max).contains(&x));
        }
        if let (Some(min), Some(max)) = (told.min, told.max) {
            prop_assert!(min <= max);
        }
    }

    #[test]
    fn the_last_upper_bound_always_holds(
        mut requests in proptest::collection::vec(request(), 0..6),
        style in style(),
        ceiling in -4000.0..9000.0,
    ) {
        requests.push(max(ceiling));
        let told = Pending::from(settle(chain(style, &requests), style, WIDE, &[]));
        prop_assert!(told.value.or(told.max).is_some_and(|x| x <= ceiling));
    }
}
