//! The writer on a fake clock, against a device that refuses, goes silent and restarts.

mod bench;
mod bounds;
mod budget;
mod seeded;

use std::time::Duration;

use self::bench::{Bench, Mood, cap, flash};
use crate::Setpoint::{Released, Value};
use crate::{ControlSpec, Feedback, Limits, Purpose, RaiseGap, Style, Upkeep, Write, WriteRules};

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn a_control_that_nobody_steers_is_left_alone_but_for_its_fallback_at_a_stop() {
    let mut bench = Bench::new(cap(WriteRules::default()));
    bench.run_for(100.0).stop();
    assert_eq!(bench.device.taken, []);
    let mut bench = Bench::new(ControlSpec { fallback: Some(500.0), ..cap(WriteRules::default()) });
    bench.run_for(100.0).stop();
    assert_eq!(bench.device.taken, [(100.0, Value(500.0))]);
}

#[test]
fn a_change_is_written_at_once_and_refreshed_while_it_stands() {
    let mut bench =
        Bench::new(cap(WriteRules { refresh: Some(seconds(30)), ..Default::default() }));
    bench.ask(Value(2000.0)).run_for(70.0).ask(Released).run_for(100.0);
    let cap = Value(2000.0);
    assert_eq!(bench.device.taken, [(0.0, cap), (30.0, cap), (60.0, cap), (70.0, Released)]);
}

#[test]
fn a_change_too_small_to_be_sent_does_not_put_off_the_refresh() {
    let mut bench =
        Bench::new(cap(WriteRules { refresh: Some(seconds(30)), ..Default::default() }));
    for step in 0..40 {
        bench.ask(Value(2000.0 + 0.001 * f64::from(step))).run_for(1.0);
    }
    assert_eq!(bench.times(), [0.0, 30.0]);
}

#[test]
fn a_refused_write_is_tried_ever_more_slowly_and_is_a_problem_until_it_is_taken() {
    let mut bench = Bench::new(cap(WriteRules::default()));
    bench.device.mood = Mood::Refusing;
    bench.ask(Value(2000.0)).run_for(15.0);
    assert_eq!(bench.device.asked_s, [0.0, 0.5, 1.5, 3.5, 7.5, 12.5]);
    assert_eq!(bench.problem(), Some("cannot write power_setpoint: no"));
    bench.device.mood = Mood::Willing;
    bench.run_for(5.0);
    assert_eq!((bench.device.has, bench.problem()), (Value(2000.0), None));
}

#[test]
fn a_device_that_may_have_restarted_gets_everything_again_but_flash_does_not() {
    for (rules, writes) in [(WriteRules::default(), 2), (flash(100), 1)] {
        let mut bench = Bench::new(cap(rules));
        bench.ask(Value(2000.0)).run_for(10.0).reconnect().run_for(10.0);
        assert_eq!(bench.device.taken.len(), writes);
    }
}

#[test]
fn a_device_that_hangs_up_after_each_request_is_not_written_to_without_a_pause() {
    let mut bench = Bench::new(cap(WriteRules::default()));
    bench.ask(Value(2000.0));
    for _ in 0..100 {
        bench.reconnect().run_for(0.1);
    }
    assert!((5..=7).contains(&bench.device.taken.len()), "{:?}", bench.times());
}

#[test]
fn a_write_that_is_undone_is_repeated_and_is_a_problem_for_two_minutes() {
    let mut bench = Bench::new(cap(WriteRules::default()));
    bench.ask(Value(2000.0)).run_for(10.0).device.has = Released;
    bench.hear(Feedback::Undone { control: "power_setpoint".into() }).run_for(119.0);
    assert_eq!(bench.device.has, Value(2000.0));
    assert!(bench.problem().unwrap().contains("undone"));
    assert_eq!(bench.run_for(2.0).problem(), None);
}

#[test]
fn only_the_raising_of_a_running_limit_waits() {
    let raise_gap = Some(RaiseGap { gap: seconds(10), stopped_below: 1400.0 });
    let mut bench = Bench::new(cap(WriteRules { raise_gap, ..Default::default() }));
    for watts in [0.0, 3000.0, 2000.0, 5000.0] {
        bench.ask(Value(watts)).run_for(1.0);
    }
    assert_eq!(bench.run_for(20.0).times(), [0.0, 1.0, 2.0, 12.0]);
}

#[test]
fn the_start_comes_first_and_the_heartbeat_only_while_the_device_is_steered() {
    let upkeep = Upkeep { start: true, heartbeat: Some(seconds(10)) };
    let mut bench = Bench::with_upkeep(cap(WriteRules::default()), upkeep);
    assert_eq!(bench.run_for(50.0).device.writes, []);
    bench.ask(Value(2000.0)).run_for(15.0).reconnect().run_for(1.0).stop();
    let name = |write: &Write| match write {
        Write::Start => "start".to_owned(),
        Write::Heartbeat(count) => format!("beat {count}"),
        Write::Setpoint(write) if write.parks => "park".to_owned(),
        Write::Setpoint(write) => format!("{:?}", write.purpose),
    };
    let names: Vec<_> = bench.device.writes.iter().map(name).collect();
    assert_eq!(names, ["start", "Restore", "beat 1", "beat 2", "start", "Restore", "park"]);
}

#[test]
fn a_heartbeat_that_a_slow_device_cannot_keep_up_with_shuts_out_no_set_point() {
    let upkeep = Upkeep { start: false, heartbeat: Some(seconds(1)) };
    let mut bench = Bench::with_upkeep(cap(WriteRules::default()), upkeep);
    bench.device.takes_s = 2.0;
    bench.ask(Value(2000.0)).run_for(20.0).ask(Value(100.0)).run_for(5.0);
    assert_eq!(bench.device.has, Value(100.0));
}

#[test]
fn a_stop_gives_up_on_a_silent_device_and_says_why() {
    let mut bench = Bench::new(cap(WriteRules::default()));
    bench.ask(Value(2000.0)).run_for(10.0).device.mood = Mood::Silent;
    assert!(bench.stop().unwrap().contains("no reply"));
    assert_eq!(bench.now_s, 13.0);
}

#[test]
fn a_release_knows_whether_the_gateway_itself_has_switched_the_device_off() {
    let switch = ControlSpec::new("enabled", "", Style::Switch, Limits::between(0.0, 1.0));
    let mut bench = Bench::new(switch);
    bench.ask(Released).run_for(1.0).ask(Value(0.0)).run_for(1.0).restart_driver();
    bench.ask(Released).run_for(5.0).reconnect().run_for(5.0);
    let releases = bench.device.writes.iter().filter_map(|write| match write {
        Write::Setpoint(write) if write.setpoint == Released => {
            Some((write.purpose, write.was_switched_off))
        }
        _ => None,
    });
    let expected = [(Purpose::Restore, false), (Purpose::Change, true), (Purpose::Restore, false)];
    assert_eq!(releases.collect::<Vec<_>>(), expected);
}
