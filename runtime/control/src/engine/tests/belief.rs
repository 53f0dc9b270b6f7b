//! Readings that cannot be true.

use serde_json::json;

use super::*;
use crate::stillness::{Behind, Giving, Stillness};

/// At each second: the meter, the inverter, the battery and the order.
type Readings<'a> = &'a dyn Fn(u32) -> [f64; 4];

/// A meter, an inverter of 1 kW that is capped at `order.power`, and a battery left to itself.
struct Bench(Engine);

impl Bench {
    fn new(is_always_believed: bool) -> Self {
        let nameplate = Nameplate(json!({ "rated_power_w": 1000 }).as_object().unwrap().clone());
        let of = |name, kind| DeviceSpec {
            kind,
            controls: Vec::new(),
            is_always_believed,
            ..device(name, &["power"])
        };
        let pv = DeviceSpec { nameplate, is_always_believed, ..device("pv", &["power"]) };
        let devices =
            [of("meter", Kind::Grid), pv, of("battery", Kind::Battery), of("order", Kind::Signals)];
        let bind = [("in".to_owned(), vec!["order.power".to_owned()])].into();
        Self(build(&devices, vec![(PluginSpec { bind, ..named("cap") }, echo())]).unwrap())
    }

    /// Gives the first second in which the meter's power is absent.
    fn run(&mut self, seconds: std::ops::Range<u32>, at: impl Fn(u32) -> [f64; 4]) -> Option<u32> {
        let absent = seconds.filter(|&t| {
            for (name, watts) in ["meter", "pv", "battery", "order"].into_iter().zip(at(t)).rev() {
                let channel = self.0.channel(name, "power").unwrap();
                set(&mut self.0, channel, watts, t.into());
            }
            cycle(&mut self.0, t);
            self.0.snapshot().channel("meter.power").unwrap().value.is_none()
        });
        absent.min()
    }
}

fn from(then: u32, t: u32, [before, after]: [f64; 2]) -> f64 {
    if t < then { before } else { after }
}

#[test]
fn a_meter_that_misses_a_followed_setpoint_or_a_cloud_is_absent_until_it_moves() {
    let fall = |then, t| from(then, t, [900.0, 200.0]);
    let capped = |t| [from(8, t, [499.0, 500.0]), fall(11, t), 0.0, fall(10, t)];
    let clouded = |t| [500.0, fall(30, t), 0.0, 1000.0];
    for (site, frozen_at) in [(&capped as Readings, 26), (&clouded, 45)] {
        let mut bench = Bench::new(false);
        assert_eq!(bench.run(0..200, site), Some(frozen_at));
        assert!(bench.0.snapshot().devices[0].problem.as_ref().unwrap().contains("at 500 W"));
        assert_eq!(bench.run(200..201, |_| [501.0, 200.0, 0.0, 200.0]), None);
        assert_eq!(bench.0.snapshot().devices[0].problem, None);
        assert_eq!(Bench::new(true).run(0..200, site), None);
    }
}

#[test]
fn a_meter_that_has_reason_to_stand_still_is_believed() {
    let swinging = |t: u32| f64::from(t / 40 % 2) * 800.0;
    let reasons: [(&str, Readings); 6] = [
        ("a steady site", &|_| [500.0, 900.0, 0.0, 1000.0]),
        ("a battery holds it", &|t| [20.0, 900.0, swinging(t), 1000.0]),
        ("it holds it and comes back", &|t| {
            [20.0, from(100, t, [900.0, 0.0]), swinging(t), 1000.0]
        }),
        ("an island", &|t| [0.0, swinging(t), 0.0, 1000.0]),
        ("it is 10 s old", &|t| [1000.0 - swinging(t.max(10) - 10), swinging(t), 0.0, 1000.0]),
        ("the inverter's reading is", &|t| [1000.0 - swinging(t + 9), swinging(t), 0.0, 1000.0]),
    ];
    for (reason, site) in reasons {
        assert_eq!(Bench::new(false).run(0..600, site), None, "{reason}");
    }
}

#[test]
fn a_hand_over_between_devices_that_are_read_at_different_moments_freezes_nothing() {
    let ramp = |t: u32| 100.0 * f64::from(t.clamp(30, 58) - 30);
    let mut stillness = Stillness::default();
    for t in 0..120 {
        let giving = |watts| Giving { watts: Some(watts), told_w: Some(watts) };
        let devices = [giving(ramp(t + 5)), giving(-ramp(t))];
        let behind =
            Behind { devices: &devices, may_balance: &|_| false, clear_w: 250.0, max_age_s: 5.0 };
        stillness.note(0.0, t.into(), &behind);
        assert!(!stillness.is_frozen, "at {t} s");
    }
}

#[test]
fn a_meter_that_reports_once_a_minute_is_doubted_only_once() {
    let site = |t: u32| [f64::from(t / 60 + 1), from(20, t % 60, [0.0, 900.0]), 0.0, 1000.0];
    let mut bench = Bench::new(false);
    assert_eq!([bench.run(0..60, site), bench.run(60..600, site)], [Some(35), None]);
}

#[test]
fn a_power_far_outside_its_nameplate_is_absent_and_one_that_is_merely_high_counts() {
    for (watts, is_believed) in [(2900.0, true), (-900.0, true), (32768.0, false), (-3100.0, false)]
    {
        let mut bench = Bench::new(false);
        bench.run(0..1, |_| [0.0, watts, 0.0, 1000.0]);
        let site = bench.0.snapshot();
        let ChannelView { value, disbelieved, .. } = *site.channel("pv.power").unwrap();
        assert_eq!([value, disbelieved], [is_believed, !is_believed].map(|it| it.then_some(watts)));
    }
}
