//! Bounds on a battery that takes only a value, and follows the house when left to itself.

use std::collections::VecDeque;

use super::bench::{Bench, battery};
use crate::Setpoint::{Bounds, Released, Value};
use crate::writer::Observed;
use crate::{ControlSpec, Feedback, Sample, Setpoint, Style, WriteRules};

pub struct House {
    pub bench: Bench,
    pub load_w: f64,
    /// What the battery does by itself, if that is not to follow the house.
    pub own_w: Option<f64>,
    pub has_meter: bool,
    /// Is added to the battery's reading.
    pub error_w: f64,
    /// The battery's power now, and in the seconds of its dead time.
    pub powers_w: VecDeque<f64>,
}

pub const fn at_most(max: f64) -> Setpoint {
    Bounds { min: None, max: Some(max) }
}

impl House {
    pub fn new(load_w: f64, dead_time_s: usize, has_meter: bool) -> Self {
        let (bench, powers_w) =
            (Bench::new(battery(WriteRules::default())), vec![load_w; dead_time_s + 1]);
        Self { bench, load_w, own_w: None, has_meter, error_w: 0.0, powers_w: powers_w.into() }
    }

    /// One cycle a second. Gives the battery's power in each.
    pub fn run(&mut self, asked: Setpoint, seconds: usize) -> Vec<f64> {
        (0..seconds).map(|_| self.second(asked)).collect()
    }

    fn second(&mut self, asked: Setpoint) -> f64 {
        let power_w = self.powers_w.pop_front().unwrap();
        let reading = Sample { value: power_w + self.error_w, sampled_s: self.bench.now_s };
        let import_w = self.has_meter.then_some(self.load_w - power_w);
        self.bench.seen = Observed { device: Some(reading), import_w };
        self.bench.ask(asked).run_for(1.0);
        let own_w = self.own_w.unwrap_or(self.load_w);
        self.powers_w.push_back(self.bench.device.has.value().unwrap_or(own_w));
        power_w
    }
}

fn count(powers: &[f64], watts: f64) -> usize {
    powers.iter().filter(|power| **power == watts).count()
}

#[test]
fn a_battery_within_its_bounds_is_left_to_itself() {
    let mut house = House::new(780.0, 0, true);
    assert_eq!(house.run(Bounds { min: Some(-3000.0), max: Some(3000.0) }, 100), [780.0; 100]);
    assert_eq!(house.bench.device.taken, [(0.0, Released)]);
}

#[test]
fn with_no_meter_a_bound_ends_within_one_look_of_its_load() {
    let mut house = House::new(2000.0, 0, false);
    assert_eq!(
        count(&house.run(at_most(1000.0), 95), 2000.0),
        4,
        "the first second, and three looks"
    );
    house.load_w = 0.0;
    assert_eq!(house.run(at_most(1000.0), 60)[31..], [0.0; 29]);
}

#[test]
fn with_a_meter_there_is_hardly_a_look_and_a_bound_ends_within_seconds_of_its_load() {
    let mut house = House::new(2000.0, 0, true);
    assert_eq!(count(&house.run(at_most(1000.0), 500), 2000.0), 2);
    house.load_w = 300.0;
    assert_eq!(house.run(at_most(1000.0), 20)[5..], [300.0; 15]);
}

#[test]
fn the_meter_is_not_believed_of_a_battery_that_charges_by_its_own_timetable() {
    let mut house = House::new(400.0, 0, true);
    house.own_w = Some(-4000.0);
    let powers = house.run(Bounds { min: Some(-1000.0), max: None }, 95);
    assert_eq!(count(&powers, -4000.0), 4);
}

#[test]
fn a_bound_that_rises_past_the_load_does_not_take_the_battery_with_it() {
    let mut house = House::new(2000.0, 0, false);
    house.run(at_most(1000.0), 5);
    assert_eq!(house.run(at_most(4000.0), 5), [1000.0, 2000.0, 2000.0, 2000.0, 2000.0]);
}

#[test]
fn a_flow_that_a_bound_forces_is_never_paused_for_a_look() {
    let mut house = House::new(0.0, 0, false);
    assert_eq!(house.run(at_most(-1500.0), 1000)[1..], [-1500.0; 999]);
}

#[test]
fn bounds_are_not_sent_to_a_device_that_turns_out_to_take_none() {
    let mut bench =
        Bench::new(ControlSpec { style: Style::Range, ..battery(WriteRules::default()) });
    bench.hear(Feedback::Connected { takes_bounds: true }).hear(Feedback::Lost);
    assert_eq!(bench.ask(at_most(1000.0)).reconnect().device.writes, []);
    assert_eq!(bench.ask(at_most(1000.0)).device.has, Value(0.0));
}

#[test]
fn with_no_reading_it_is_held_nearest_to_zero_and_let_go_when_the_reading_is_back() {
    let mut house = House::new(780.0, 0, false);
    assert_eq!(house.bench.ask(at_most(1000.0)).device.has, Value(0.0));
    house.run(at_most(1000.0), 1);
    assert_eq!(house.bench.device.has, Released);
}

#[test]
fn a_bound_on_the_other_side_is_kept_at_once() {
    let at_least = |min| Bounds { min: Some(min), max: None };
    for (first, second, ends_at_w) in [
        (at_most(-2000.0), at_least(3000.0), 3000.0),
        (at_least(2000.0), at_most(-3000.0), -3000.0),
    ] {
        let mut house = House::new(0.0, 2, false);
        house.run(first, 10);
        assert_eq!(house.run(second, 20)[3..], [ends_at_w; 17], "after its dead time");
    }
}
