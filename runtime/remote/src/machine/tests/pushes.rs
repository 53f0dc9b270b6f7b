use super::rig::{Rig, START, limit};
use crate::*;

/// With version 1 in force, and its probation passed.
fn proven(watts: u64) -> Rig {
    let mut rig = Rig::new();
    rig.push(&limit(1, watts));
    rig.wait(61.0);
    rig.outside.log.clear();
    rig
}

fn fail(rig: &mut Rig, plugin: &str) {
    *rig.outside.failures.entry(plugin.into()).or_default() += 1;
}

#[test]
fn a_push_is_saved_before_it_takes_over_and_called_applied_only_then() {
    let mut rig = Rig::new();
    rig.push(&limit(1, 6000));
    assert_eq!(rig.outside.log, ["received", "build", "save", "take over", "applied"]);
    assert_eq!((rig.outside.limit, rig.report().active_version), (Some(6000), Some(1)));
    rig.restart();
    assert_eq!(rig.outside.limit, Some(6000));
}

#[test]
fn a_gateway_that_dies_after_the_save_starts_with_the_push() {
    let mut rig = proven(6000);
    rig.outside.saves_hang = true;
    rig.push(&limit(2, 5000));
    rig.wait(5.0);
    assert_eq!((rig.outside.limit, rig.report().state), (Some(6000), State::Received));
    rig.restart();
    assert_eq!(rig.outside.limit, Some(5000));
}

#[test]
fn a_push_that_cannot_be_saved_changes_nothing_and_uses_up_no_version() {
    let mut rig = proven(6000);
    rig.outside.disk_is_full = true;
    rig.push(&limit(2, 5000));
    rig.assert_reported(State::Refused, "cannot be saved: the disk is full");
    assert_eq!(rig.outside.log, ["received", "build", "save", "refused"]);
    assert_eq!((rig.report().active_version, rig.report().highest_version), (Some(1), 1));
    assert!(rig.outside.alarm.is_some());
    rig.outside.disk_is_full = false;
    rig.push(&limit(2, 4000));
    assert_eq!((rig.outside.limit, &rig.outside.alarm), (Some(4000), &None));
}

#[test]
fn a_push_that_does_not_build_is_refused_unsaved() {
    let mut rig = proven(6000);
    rig.outside.builds_fail = true;
    rig.push(&limit(2, 5000));
    assert_eq!(rig.outside.log, ["received", "build", "refused"]);
}

#[test]
fn a_repeated_push_is_ignored_and_an_older_one_refused_also_after_a_restart() {
    let mut rig = proven(6000);
    rig.push(&limit(2, 5000));
    rig.restart();
    rig.push(&limit(2, 5000));
    assert!(rig.outside.log.is_empty());
    rig.push(&limit(1, 6000));
    rig.assert_reported(State::Refused, "it is old: version 2");
    assert_eq!(rig.outside.limit, Some(5000));
}

#[test]
fn what_anyone_could_send_is_refused_and_seldom_logged() {
    let (mut rig, stranger) = (Rig::new(), PrivateKey::generate().unwrap().0);
    for version in 0..20 {
        rig.deliver(&limit(version, 0).sign(&stranger));
        rig.assert_reported(State::Refused, "not signed");
        rig.push(&Push { site: "other".into(), ..limit(version, 0) });
        rig.assert_reported(State::Refused, "another site");
        rig.wait(1.0);
    }
    assert_eq!((rig.outside.audit.len(), rig.outside.limit), (2, None));
    assert!(!rig.outside.log.contains(&"save".to_owned()));
}

#[test]
fn of_pushes_that_arrive_together_only_the_newest_is_built() {
    let mut rig = Rig::new();
    rig.deliver(&limit(1, 6000).sign(&rig.key));
    rig.push(&limit(2, 5000));
    assert_eq!(rig.outside.log.iter().filter(|step| *step == "build").count(), 1);
    assert_eq!((rig.outside.limit, rig.outside.audit[0].state), (Some(5000), State::Dropped));
}

#[test]
fn an_early_push_waits_for_its_time() {
    let mut rig = Rig::new();
    rig.push(&Push { valid_from: START + 100.0, ..limit(1, 6000) });
    rig.wait(99.875);
    rig.assert_reported(State::Received, "not valid yet");
    assert_eq!((rig.outside.limit, rig.outside.reports.len()), (None, 2));
    rig.wait(0.125);
    assert_eq!(rig.outside.limit, Some(6000));
}

#[test]
fn a_waiting_push_is_checked_again_against_what_the_owner_now_allows() {
    let mut rig = Rig::new();
    rig.push(&Push { valid_from: START + 10.0, ..limit(1, 6000) });
    rig.edit("['plugins.limit']", "[]");
    rig.wait(10.0);
    rig.assert_reported(State::Refused, "outside `may_set`");
}

#[test]
fn an_expired_push_is_refused() {
    for push in [
        Push { valid_until: START, ..limit(1, 6000) },
        Push { lapses_at: Some(START), ..limit(1, 6000) },
    ] {
        let mut rig = Rig::new();
        rig.push(&push);
        rig.assert_reported(State::Refused, "expired");
    }
}

#[test]
fn a_push_waits_for_its_components_until_it_expires() {
    let plugins = vec![Component { sha256: "a".repeat(64), bytes: 4 }];
    let mut rig = Rig::new();
    rig.push(&Push { plugins: plugins.clone(), valid_until: START + 30.0, ..limit(1, 6000) });
    rig.wait(29.0);
    assert!(rig.outside.fetching);
    rig.wait(1.0);
    rig.assert_reported(State::Refused, "expired");
    assert_eq!((rig.outside.fetching, &rig.outside.components), (false, &Some([].into())));

    rig.push(&Push { plugins, ..limit(2, 5000) });
    rig.give(Input::Fetched { party: "utility".into(), outcome: Ok(()) });
    assert_eq!(rig.outside.limit, Some(5000));
    assert_eq!(rig.outside.components, Some(["a".repeat(64)].into()));
}

#[test]
fn an_overlay_lapses_on_time_to_the_owners_file() {
    let mut rig = proven(6000);
    rig.push(&Push { lapses_at: Some(rig.now.unix_s + 30.0), ..limit(2, 5000) });
    rig.wait(29.875);
    assert_eq!(rig.outside.limit, Some(5000));
    rig.outside.log.clear();
    rig.wait(0.125);
    rig.outside.log.retain(|step| step != "signal");
    assert_eq!(rig.outside.log, ["save", "take over", "lapsed"]);
    assert_eq!(rig.outside.limit, None);
}

#[test]
fn an_overlay_that_lapsed_while_the_gateway_was_off_is_not_started() {
    let mut rig = Rig::new();
    rig.push(&Push { lapses_at: Some(START + 30.0), ..limit(1, 6000) });
    rig.now.unix_s += 30.0;
    rig.restart();
    assert_eq!((rig.outside.limit, rig.report().state), (None, State::Lapsed));
}

#[test]
fn an_overlay_lapses_on_a_full_disk_too() {
    let mut rig = Rig::new();
    rig.push(&Push { lapses_at: Some(START + 30.0), ..limit(1, 6000) });
    rig.outside.disk_is_full = true;
    rig.wait(30.0);
    assert_eq!(rig.outside.limit, None);
    assert!(rig.outside.alarm.unwrap().contains("cannot be saved"));
}

#[test]
fn an_ended_overlay_that_cannot_be_taken_off_raises_an_alarm_until_it_is() {
    let mut rig = proven(6000);
    rig.outside.builds_fail = true;
    rig.give(Input::Owner(OwnerRequest::Drop("utility".into())));
    rig.wait(7.0);
    assert!(rig.outside.alarm.as_ref().unwrap().contains("still in force"));
    assert_eq!(rig.outside.limit, Some(6000));
    rig.outside.builds_fail = false;
    rig.wait(3.0);
    assert_eq!((rig.outside.limit, rig.outside.alarm), (None, None));
}

#[test]
fn the_owners_edit_of_a_pushed_key_drops_the_overlay() {
    let mut rig = proven(6000);
    rig.edit("'60s'", "'30s'");
    assert_eq!(rig.outside.limit, Some(6000));
    rig.outside.log.clear();
    rig.edit("7000", "7100");
    assert_eq!(rig.outside.log, ["save", "take over", "dropped"]);
    assert_eq!(rig.outside.limit, None);
    rig.write_whole();
    assert_eq!(rig.outside.limit, None);
}

#[test]
fn an_overlay_returns_when_a_half_written_file_is_whole_also_after_a_restart() {
    for cut_before in ["plugins.limit =", "[remote.utility]", "may_set"] {
        let mut rig = proven(6000);
        rig.write_up_to(cut_before);
        assert_eq!(rig.outside.limit, None);
        rig.restart();
        rig.edit("'60s'", "'30s'");
        assert_eq!((rig.outside.limit, rig.report().state), (Some(6000), State::Applied));
        rig.restart();
        assert_eq!(rig.outside.limit, Some(6000));
    }
}

#[test]
fn an_overlay_that_the_owner_drops_while_it_is_set_aside_does_not_return() {
    let mut rig = proven(6000);
    rig.write_up_to("[remote.utility]");
    rig.give(Input::Owner(OwnerRequest::Drop("utility".into())));
    rig.write_whole();
    assert_eq!(rig.outside.limit, None);
}

#[test]
fn a_push_that_a_half_written_file_refuses_is_judged_again() {
    let mut rig = Rig::new();
    rig.write_up_to("may_set");
    rig.push(&limit(1, 6000));
    rig.assert_reported(State::Refused, "outside `may_set`");
    rig.write_whole();
    assert!(rig.outside.log.contains(&"resubscribe".to_owned()));
    rig.push(&limit(1, 6000));
    assert_eq!(rig.outside.limit, Some(6000));
}

#[test]
fn a_refused_push_is_judged_again_though_the_one_before_it_returns() {
    let mut rig = proven(6000);
    rig.write_up_to("may_set");
    rig.push(&limit(2, 5000));
    rig.assert_reported(State::Refused, "outside `may_set`");
    rig.write_whole();
    assert_eq!(rig.outside.limit, Some(6000));
    assert!(rig.outside.log.contains(&"resubscribe".to_owned()));
    rig.push(&limit(2, 5000));
    assert_eq!(rig.outside.limit, Some(5000));
}

#[test]
fn a_push_whose_save_hangs_is_refused_and_written_over() {
    let mut rig = proven(6000);
    rig.outside.saves_hang = true;
    rig.push(&limit(2, 5000));
    rig.wait(10.0);
    rig.assert_reported(State::Refused, "does not answer");
    rig.give(Input::Saved(Ok(())));
    rig.restart();
    assert_eq!(rig.outside.limit, Some(6000));
}

#[test]
fn a_push_takes_over_after_its_shadow_run_even_if_its_window_has_closed() {
    let mut rig = Rig::new();
    rig.push(&Push { shadow_s: Some(20.0), valid_until: START + 5.0, ..limit(1, 6000) });
    fail(&mut rig, "droop");
    rig.wait(19.875);
    assert_eq!((rig.outside.limit, rig.outside.limit_in_shadow), (None, Some(6000)));
    rig.wait(0.125);
    assert_eq!((rig.outside.limit, rig.outside.limit_in_shadow), (Some(6000), None));
    let states: Vec<_> = rig.outside.reports.iter().map(|report| report.state).collect();
    assert_eq!(states, [State::Received, State::Shadowing, State::Applied]);
    assert!(rig.report().shadow.is_some());
}

#[test]
fn a_push_whose_plugin_fails_in_shadow_is_refused() {
    let mut rig = Rig::new();
    rig.push(&Push { shadow_s: Some(20.0), ..limit(1, 6000) });
    fail(&mut rig, "limit");
    rig.wait(20.0);
    rig.assert_reported(State::Refused, "it failed: trapped");
    assert_eq!((rig.outside.limit, rig.report().shadow.is_some()), (None, true));
}

#[test]
fn a_push_for_shadow_only_uses_up_its_version_and_steers_nothing() {
    let mut rig = Rig::new();
    rig.push(&Push { shadow_s: Some(1.0), shadow_only: true, ..limit(4, 6000) });
    rig.wait(1.0);
    assert_eq!((rig.outside.limit, rig.report().state), (None, State::Shadowed));
    assert_eq!(rig.outside.disk.accounts["utility"].highest_version, 4);
}

#[test]
fn a_newer_push_ends_a_shadow_run() {
    let mut rig = Rig::new();
    rig.push(&Push { shadow_s: Some(20.0), ..limit(1, 6000) });
    rig.push(&limit(2, 5000));
    rig.wait(30.0);
    assert_eq!((rig.outside.limit, rig.outside.limit_in_shadow), (Some(5000), None));
}

#[test]
fn a_failure_on_probation_rolls_back_to_the_last_overlay_that_passed() {
    let mut rig = proven(6000);
    rig.push(&limit(2, 5000));
    rig.push(&limit(3, 4000));
    rig.wait(59.0);
    fail(&mut rig, "limit");
    rig.wait(0.25);
    rig.assert_reported(State::RolledBack, "it failed");
    assert_eq!((rig.outside.limit, rig.report().active_version), (Some(6000), Some(1)));
}

#[test]
fn failures_before_beside_or_after_a_probation_do_not_count() {
    let mut rig = Rig::new();
    fail(&mut rig, "limit");
    rig.outside.earlier_failures = rig.outside.failures.clone();
    rig.push(&limit(1, 6000));
    fail(&mut rig, "droop");
    rig.wait(59.75);
    assert!(rig.report().on_probation);
    rig.wait(0.25);
    fail(&mut rig, "limit");
    rig.wait(5.0);
    assert_eq!((rig.outside.limit, rig.report().on_probation), (Some(6000), false));
}

#[test]
fn a_restart_begins_a_probation_again() {
    let mut rig = Rig::new();
    rig.push(&limit(1, 6000));
    rig.wait(50.0);
    rig.restart();
    rig.wait(50.0);
    fail(&mut rig, "limit");
    rig.wait(0.25);
    assert_eq!((rig.outside.limit, rig.report().state), (None, State::RolledBack));
}

#[test]
fn a_clock_that_is_behind_does_not_lengthen_an_overlay() {
    let mut rig = Rig::new();
    rig.push(&Push { lapses_at: Some(START + 30.0), ..limit(1, 6000) });
    rig.now.unix_s -= 86_400.0;
    rig.restart();
    rig.wait(29.875);
    assert_eq!(rig.outside.limit, Some(6000));
    rig.wait(0.125);
    assert_eq!(rig.outside.limit, None);
}

#[test]
fn no_push_is_taken_while_the_clock_is_behind_until_the_owner_trusts_it() {
    let mut rig = proven(6000);
    rig.now.unix_s -= 30.0;
    rig.push(&limit(2, 5000));
    rig.assert_reported(State::Received, "clock is behind");
    assert_eq!(rig.outside.limit, Some(6000));
    rig.give(Input::Owner(OwnerRequest::TrustClock));
    assert_eq!(rig.outside.limit, Some(5000));
}

#[test]
fn with_a_damaged_ledger_nothing_is_taken_saved_or_removed() {
    let mut rig = proven(6000);
    rig.outside.ledger_is_damaged = true;
    rig.restart();
    rig.push(&limit(2, 5000));
    rig.assert_reported(State::Refused, "damaged");
    assert_eq!(rig.outside.log, ["refused"]);
    assert_eq!(rig.outside.components, None);
    assert!(rig.outside.alarm.unwrap().starts_with("no push is accepted"));
}

#[test]
fn the_report_is_published_again_to_a_broker_that_is_back() {
    let mut rig = proven(6000);
    rig.give(Input::Connected);
    assert_eq!(rig.outside.log, ["applied"]);
}
