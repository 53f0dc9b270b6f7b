use super::rig::{Rig, START, limit};
use crate::*;

/// Issued now.
fn cap(rig: &Rig, id: &str, watts: f64, lasts_s: f64) -> Command {
    Command {
        site: "barn".into(),
        party: "utility".into(),
        id: id.into(),
        issued: rig.now.unix_s,
        expires: rig.now.unix_s + lasts_s,
        signal: "dso.cap".into(),
        value: Some(watts),
    }
}

fn send(rig: &mut Rig, command: &Command) {
    rig.give(Input::Command { id: command.id.clone(), message: command.sign(&rig.key).into() });
}

/// With a cap of 4000 W for a minute, sent a second ago.
fn capped() -> (Rig, Command) {
    let mut rig = Rig::new();
    let command = cap(&rig, "first", 4000.0, 60.0);
    send(&mut rig, &command);
    assert_eq!(rig.outside.log, ["signal", "save", "answer"]);
    rig.wait(1.0);
    (rig, command)
}

#[track_caller]
pub fn assert_refused(rig: &Rig, reason: &str) {
    let answer = rig.outside.answers.last().unwrap();
    let is_the_reason = answer.reason.as_ref().is_some_and(|said| said.contains(reason));
    assert!(answer.state == State::Refused && is_the_reason, "{answer:?}");
}

#[test]
fn a_signal_is_renewed_each_second_until_it_expires() {
    let (mut rig, _) = capped();
    rig.outside.log.clear();
    rig.wait(58.875);
    assert_eq!((rig.outside.signal, rig.outside.log.len()), (Some(4000.0), 58));
    rig.wait(0.125);
    assert_eq!(rig.outside.signal, None);
}

#[test]
fn a_signal_outlasts_a_restart_and_its_command_is_not_obeyed_twice() {
    let (mut rig, command) = capped();
    rig.restart();
    assert_eq!(rig.outside.signal, Some(4000.0));
    send(&mut rig, &command);
    assert_refused(&rig, "carried out already");
}

#[test]
fn a_refused_command_leaves_the_signal_as_it_is() {
    let (mut rig, _) = capped();
    let next = cap(&rig, "next", 1000.0, 60.0);
    for (command, reason) in [
        (Command { value: Some(5001.0), ..next.clone() }, "the owner allows"),
        (Command { signal: "pv.power".into(), ..next.clone() }, "may_signal"),
        (Command { signal: "dso.other".into(), ..next.clone() }, "no such signal"),
        (Command { site: "other".into(), ..next.clone() }, "another site"),
        (Command { party: "other".into(), ..next.clone() }, "not signed"),
        (Command { issued: START, ..next.clone() }, "a newer command"),
        (Command { issued: START + 302.0, ..next.clone() }, "in the future"),
        (Command { expires: START + 32.0 * 86_400.0, ..next.clone() }, "31 days"),
        (Command { expires: START, ..next.clone() }, "expired"),
    ] {
        send(&mut rig, &command);
        assert_refused(&rig, reason);
    }
    rig.wait(1.0);
    assert_eq!(rig.outside.signal, Some(4000.0));
}

#[track_caller]
fn assert_obeyed_unstored(rig: &Rig, watts: f64) {
    let answer = rig.outside.answers.last().unwrap();
    assert_eq!((answer.state, rig.outside.signal), (State::Applied, Some(watts)));
    assert!(answer.reason.as_ref().unwrap().contains("not stored"), "{answer:?}");
}

#[test]
fn a_command_that_a_full_disk_refuses_is_obeyed_and_stored_when_there_is_room() {
    let (mut rig, _) = capped();
    rig.outside.disk_is_full = true;
    let next = cap(&rig, "next", 1000.0, 60.0);
    send(&mut rig, &next);
    assert_obeyed_unstored(&rig, 1000.0);
    assert!(rig.outside.alarm.is_some());
    rig.outside.disk_is_full = false;
    rig.wait(5.0);
    assert_eq!(rig.outside.alarm, None);
    rig.restart();
    assert_eq!(rig.outside.signal, Some(1000.0));
}

#[test]
fn commands_are_obeyed_at_once_and_answered_within_a_second_while_the_disk_hangs() {
    let mut rig = Rig::new();
    rig.outside.saves_hang = true;
    for (id, watts) in [("first", 3000.0), ("second", 2000.0)] {
        let command = cap(&rig, id, watts, 60.0);
        send(&mut rig, &command);
        assert_eq!(rig.outside.signal, Some(watts));
        rig.wait(1.0);
        assert_obeyed_unstored(&rig, watts);
    }
    rig.give(Input::Saved(Ok(())));
    rig.restart();
    assert_eq!(rig.outside.signal, Some(2000.0));
}

#[test]
fn with_a_damaged_ledger_a_new_command_is_obeyed_and_an_old_one_is_not() {
    let (mut rig, old) = capped();
    rig.outside.ledger_is_damaged = true;
    rig.restart();
    send(&mut rig, &old);
    assert_refused(&rig, "before the gateway's start");
    let new = cap(&rig, "new", 1000.0, 60.0);
    send(&mut rig, &new);
    assert_obeyed_unstored(&rig, 1000.0);
}

#[test]
fn a_command_that_is_repeated_during_its_save_is_obeyed_once() {
    let mut rig = Rig::new();
    let command = cap(&rig, "first", 4000.0, 60.0);
    rig.outside.saves_hang = true;
    send(&mut rig, &command);
    send(&mut rig, &command);
    assert_refused(&rig, "carried out already");
    rig.give(Input::Saved(Ok(())));
    assert_eq!(
        rig.outside.answers[1],
        Outcome { state: State::Applied, reason: None, answer: None }
    );
}

#[test]
fn a_command_does_not_wait_for_a_build_and_the_push_does_not_undo_it() {
    let mut rig = Rig::new();
    rig.outside.builds_hang = true;
    rig.push(&limit(1, 6000));
    let command = cap(&rig, "first", 4000.0, 60.0);
    rig.outside.saves_hang = true;
    send(&mut rig, &command);
    rig.give(Input::Built(Ok(())));
    assert_eq!(rig.outside.limit, None);
    rig.outside.saves_hang = false;
    rig.give(Input::Saved(Ok(())));
    assert_eq!((rig.outside.limit, rig.outside.signal), (Some(6000), Some(4000.0)));
    rig.restart();
    assert_eq!((rig.outside.limit, rig.outside.signal), (Some(6000), Some(4000.0)));
}

#[test]
fn signals_are_renewed_and_end_on_time_during_a_build() {
    let (mut rig, _) = capped();
    rig.outside.builds_hang = true;
    rig.push(&limit(1, 6000));
    rig.outside.signal = None;
    rig.wait(1.0);
    assert_eq!(rig.outside.signal, Some(4000.0));
    rig.wait(58.0);
    assert_eq!(rig.outside.signal, None);
}

#[test]
fn the_owner_ends_a_signal_by_a_drop_or_by_narrower_bounds() {
    let (mut rig, _) = capped();
    rig.edit("[0, 5000]", "[0, 3000]");
    rig.wait(1.0);
    assert_eq!(rig.outside.signal, None);

    let (mut rig, _) = capped();
    rig.give(Input::Owner(OwnerRequest::Drop("utility".into())));
    assert_eq!(rig.outside.signal, None);
    rig.restart();
    assert_eq!(rig.outside.signal, None);
}

#[test]
fn a_clock_that_is_behind_does_not_lengthen_a_signal() {
    let (mut rig, _) = capped();
    rig.now.unix_s -= 86_400.0;
    rig.restart();
    rig.wait(59.875);
    assert_eq!(rig.outside.signal, Some(4000.0));
    rig.wait(0.125);
    assert_eq!(rig.outside.signal, None);
}

#[test]
fn a_command_waits_until_the_clock_is_set() {
    let mut rig = Rig::new();
    let command = cap(&rig, "first", 4000.0, 60.0);
    (rig.now.unix_s, rig.now.clock_is_set) = (40.0, false);
    send(&mut rig, &command);
    rig.wait(5.0);
    assert_eq!((rig.outside.signal, rig.outside.answers.len()), (None, 0));
    (rig.now.unix_s, rig.now.clock_is_set) = (START + 5.0, true);
    rig.give(Input::Tick);
    assert_eq!(rig.outside.signal, Some(4000.0));
}
