//! Set-points in flash.

use super::bench::{Bench, Mood, battery, cap, flash};
use crate::Setpoint::{Released, Value};

#[test]
fn the_last_writes_go_to_the_safe_side_and_reach_its_end() {
    let mut bench = Bench::new(cap(flash(8)));
    for watts in [5000.0, 6000.0, 7000.0, 8000.0] {
        bench.ask(Value(watts)).run_for(1.0);
    }
    let mut written = |watts| bench.ask(Value(watts)).run_for(1.0).device.has;
    let caps = [7900.0, 6500.0, 1000.0, 900.0, 400.0].map(&mut written);
    assert_eq!(caps, [6000.0, 6000.0, 1000.0, 500.0, 0.0].map(Value));
    assert!(bench.problem().unwrap().contains("8 writes_per_day"));
    bench.run_for(86_400.0 + 120.0);
    assert_eq!((bench.device.has, bench.problem()), (Value(400.0), None));
}

#[test]
fn a_move_to_the_safe_side_stays_within_the_range() {
    let mut bench = Bench::new(crate::ControlSpec { min: 6.0, max: 32.0, ..cap(flash(2)) });
    assert_eq!(bench.ask(Value(20.0)).ask(Value(16.0)).device.has, Value(6.0));
}

#[test]
fn a_scarce_budget_still_raises_a_cap_now_and_then() {
    let mut bench = Bench::new(cap(flash(48)));
    for second in 0..8 * 3600 {
        bench.ask(Value(1000.0 + 0.2 * f64::from(second))).run_for(1.0);
    }
    let late: Vec<_> = bench.times().into_iter().filter(|at_s| *at_s > 600.0).collect();
    assert_eq!(late.len(), 7, "one an hour: {late:?}");
}

#[test]
fn failed_writes_spend_nothing() {
    for mood in [Mood::Refusing, Mood::Silent] {
        let mut bench = Bench::new(cap(flash(4)));
        bench.device.mood = mood;
        bench.ask(Value(3000.0)).run_for(20.0).device.mood = Mood::Willing;
        assert!(bench.device.asked_s.len() > 4);
        assert_eq!(bench.run_for(20.0).device.has, Value(3000.0));
        assert_eq!(bench.ask(Value(4000.0)).device.has, Value(4000.0));
    }
}

#[test]
fn writes_that_may_have_reached_the_flash_become_rare() {
    let mut bench = Bench::new(cap(flash(4)));
    bench.device.mood = Mood::Mute;
    for second in 0..3600 {
        bench.ask(Value(f64::from(second))).run_for(1.0);
    }
    assert!(bench.device.taken.len() < 20, "{:?}", bench.times());
}

#[test]
fn a_battery_is_not_left_forced_when_its_release_has_to_wait() {
    let mut bench = Bench::new(battery(flash(4)));
    bench.ask(Value(1000.0)).run_for(1.0).ask(Value(3000.0)).run_for(1.0).ask(Released);
    assert_eq!(bench.device.has, Value(0.0));
}

#[test]
fn an_edit_does_not_renew_the_budget_and_a_stop_needs_none() {
    let mut bench = Bench::new(cap(flash(2)));
    bench.ask(Value(3000.0)).ask(Value(2000.0)).restart_driver().ask(Value(9000.0));
    assert_eq!(bench.run_for(60.0).device.has, Value(0.0));
    assert_eq!((bench.stop(), bench.device.has), (None, Released));
}

#[test]
fn an_edit_spends_a_write_only_if_the_setpoint_is_now_written_differently() {
    let mut bench = Bench::new(cap(flash(8)));
    bench.ask(Value(3000.0)).run_for(1.0);
    for _ in 0..10 {
        bench.restart_driver().ask(Value(3000.0)).run_for(10.0);
    }
    assert_eq!(bench.device.taken, [(0.0, Value(3000.0))]);

    let elsewhere = Some(crate::FlashBudget::new(8, false, "another register"));
    bench.edit_rules(crate::WriteRules { flash: elsewhere, ..flash(8) }).run_for(10.0);
    assert_eq!(bench.device.taken.len(), 2);
}

#[test]
fn a_change_that_waits_is_shown_and_an_edit_does_not_give_it_a_turn() {
    let mut bench = Bench::new(cap(flash(8)));
    for watts in [6000.0, 5000.0, 4000.0, 3000.0] {
        assert_eq!(bench.ask(Value(watts)).run_for(1.0).rationed(), None);
    }
    bench.ask(Value(3500.0)).run_for(1.0).restart_driver().run_for(10.0);
    assert_eq!((bench.device.has, bench.rationed()), (Value(3000.0), Some(Value(3000.0))));
}

#[test]
fn a_device_that_was_seen_to_go_may_forget_once_with_no_alarm() {
    let undone = || crate::Feedback::Undone { control: "power_setpoint".into() };
    let mut bench = Bench::new(cap(flash(50)));
    bench.ask(Value(3000.0)).run_for(10.0).hear(crate::Feedback::Lost).device.has = Released;
    bench.reconnect().hear(undone()).run_for(10.0);
    assert_eq!((bench.device.has, bench.problem()), (Value(3000.0), None));
    assert!(bench.hear(undone()).problem().unwrap().contains("undone"));
}

#[test]
fn a_switch_that_toggles_keeps_its_last_write_for_switching_off() {
    for writes_per_day in [7, 8] {
        let rules = cap(flash(writes_per_day));
        let mut bench =
            Bench::new(crate::ControlSpec { style: crate::Style::Switch, max: 1.0, ..rules });
        for _ in 0..10 {
            bench.ask(Released).run_for(1.0);
            assert_eq!(bench.ask(Value(0.0)).run_for(1.0).device.has, Value(0.0));
        }
    }
}
