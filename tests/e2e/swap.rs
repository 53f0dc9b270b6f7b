//! Edits take effect between two cycles, whole or not at all, and state is handed on.

use std::fs;

use sitewatt_control::Snapshot;

use crate::harness::{Gateway, eventually, sitewatt};
use crate::test_plugins::{self, SITE, counted, inherited, least_steps, unruly};

fn limit(snapshot: &Snapshot) -> Option<f64> {
    snapshot.control("pv.power_setpoint").unwrap().setpoint.value
}

fn start(sets: &[&str]) -> Gateway {
    let site = SITE.to_owned() + &unruly("a", "max_w = 7000", "") + &unruly("b", "", "");
    let gateway = Gateway::start_in(test_plugins::folder(), &site, sets);
    gateway.until("a few steps", |snapshot| snapshot.plugin("a").unwrap().steps >= 3);
    gateway
}

#[test]
fn an_edit_changes_just_what_differs_and_hands_state_over() {
    let gateway = start(&[]);
    let before = counted(&gateway.snapshot(), "a");
    gateway.edit("max_w = 7000", "max_w = 6000");
    let after = gateway.until("the new limit", |snapshot| limit(snapshot) == Some(6000.0));
    assert!(counted(&after, "a").min(counted(&after, "b")) >= least_steps(&after));
    assert!(inherited(&after, "a") >= before, "a is a new instance");
    assert_eq!(inherited(&after, "b"), 0, "b is the same instance");
    assert_eq!(after.missed_cycles, 0);
    eventually("the report", || gateway.log().find("applied: plugin a changed\n"));
}

#[test]
fn a_broken_edit_is_reported_and_changes_nothing() {
    let gateway = start(&[]);
    let edits = [
        ("max_w = 7000", "max_w = 6000, vice = \"lop\"", "did you mean `loop`"),
        ("vice = \"lop\"", "vice = ", "not valid TOML"),
    ];
    for (from, to, reason) in edits {
        gateway.edit(from, to);
        let refused = gateway.until(reason, |snapshot| snapshot.alarms.join("").contains(reason));
        assert!(refused.alarms[0].contains("site.toml:17"), "{:?}", refused.alarms);
        assert_eq!((limit(&refused), inherited(&refused, "a")), (Some(7000.0), 0));
        assert!(counted(&refused, "a") >= least_steps(&refused));
    }
    gateway.edit(", vice = ", "");
    gateway.until("the mended edit", |s| limit(s) == Some(6000.0) && s.alarms.is_empty());
}

#[test]
fn a_replaced_file_is_compiled_aside_and_migrates_the_state() {
    let gateway = start(&[]);
    // A custom section that no cache has seen, so that it really is compiled now.
    let mut successor = fs::read(gateway.path("successor.wasm")).unwrap();
    successor.extend([0, 10, 1, b'x'].into_iter().chain(fastrand::u64(..).to_le_bytes()));
    fs::write(gateway.path("unruly.wasm"), successor).unwrap();
    let after = gateway.until("version 2", |snapshot| snapshot.plugin("a").unwrap().version == "2");
    assert!(after.channel("a.inherited_steps").unwrap().value.unwrap() >= 3.0);
    assert_eq!((limit(&after), after.missed_cycles), (None, 0));
}

#[test]
fn a_plugin_that_is_switched_off_releases_its_control_and_keeps_its_state() {
    let gateway = start(&[]);
    gateway.edit("[plugins.a]\n", "[plugins.a]\nenabled = false\n");
    gateway.until("the release", |s| s.plugin("a").is_none() && limit(s).is_none());
    gateway.edit("enabled = false", "enabled = true");
    let back = gateway.until("its return", |snapshot| limit(snapshot) == Some(7000.0));
    assert!(inherited(&back, "a") >= 3);
}

#[test]
fn state_outlives_a_stop_and_a_kill() {
    let mut gateway = start(&["site.save_interval=1s"]);
    let before = counted(&gateway.snapshot(), "a");
    assert!(gateway.terminate().success());
    gateway.restart();
    let after_stop = inherited(&gateway.snapshot(), "a");
    assert!(after_stop >= before);

    gateway.until("some periodic saves", |snapshot| snapshot.uptime_s > 4.0);
    gateway.kill();
    gateway.restart();
    assert!(inherited(&gateway.snapshot(), "a") > after_stop);
}

#[test]
fn a_second_gateway_on_the_same_state_is_refused() {
    let gateway = start(&[]);
    let mut second = sitewatt();
    second.arg("run").arg(gateway.path("site.toml")).arg("--state").arg(gateway.path("state"));
    let output = second.output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("in use by another gateway"));
}
