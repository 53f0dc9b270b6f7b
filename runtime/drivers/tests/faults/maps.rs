//! Writing through a register map: controls of the site's own, and set-points that are undone.

use std::time::Duration;

use sitewatt_control::Setpoint::Value;

use crate::{
    device::Fake,
    rig::{Rig, errors},
};

/// Registers 0 to 9, all at 0.
async fn registers() -> Fake {
    let fake = Fake::start(0, &[]).await;
    fake.state().registers = (0..10).map(|address| (address, 0)).collect();
    fake
}

fn mapped(kind: &str, url: &str, more: &str) -> String {
    format!(
        "[devices.it]\nkind = '{kind}'\ndriver = 'modbus'\nurl = '{url}'\nrated_power_w = 5000
        channels.power.address = 0\n{more}\n"
    )
}

const SG_READY: &str = "fallback.mode = 'normal'
[devices.it.controls.mode]
states = ['blocked', 'normal', 'boost']
set = [
    { address = 1, by_state = { blocked = 1, normal = 0, boost = 0 } },
    { address = 2, by_state = { blocked = 0, normal = 0, boost = 1 } },
    { address = 3 },
]
release = [{ address = 1, value = 0 }, { address = 2, value = 0 }]";

const CAP: &str = "[devices.it.controls.power_setpoint]
set = [{ address = 5, value = 0x55 }, { address = 1 }, { address = 2, value = 1 }]
release = [{ address = 5, value = 0x55 }, { address = 2, value = 0 }]";

#[tokio::test]
async fn a_control_with_named_states_is_written_by_state_and_parked_at_its_fallback() {
    let fake = registers().await;
    let mut rig = Rig::start(&mapped("load", &fake.url, SG_READY));
    let relays = || [1, 2, 3].map(|address| fake.register(address));
    for (state, wanted) in [(0.0, [1, 0, 0]), (2.0, [0, 1, 2])] {
        rig.hold("it.mode", Some(state));
        rig.until(|_| relays() == wanted).await;
    }
    rig.stop().await;
    assert_eq!(relays(), [0, 0, 1]);
}

#[tokio::test]
async fn a_control_of_its_own_is_scaled_like_any_other() {
    let fake = registers().await;
    let current = "[devices.it.controls.current_limit]\nunit = 'A'\ntakes = 'limit'\nmin = 0
        max = 32\nset = [{ address = 4, scale = 0.1 }]\nrelease = [{ address = 4, scale = 0.1 }]";
    let mut rig = Rig::start(&mapped("load", &fake.url, current));
    rig.hold("it.current_limit", Some(6.5));
    rig.until(|_| fake.register(4) == 65).await;
    rig.hold("it.current_limit", None);
    rig.until(|_| fake.register(4) == 320).await;
}

#[test]
fn a_slip_in_a_control_of_its_own_is_named() {
    let said = |from: &str, to: &str| {
        assert!(SG_READY.contains(from), "{from}");
        errors(&mapped("load", "tcp://127.0.0.1:1", &SG_READY.replacen(from, to, 1))).join("\n")
    };
    assert_eq!(said("mode", "mode"), "");
    let states = "states = ['blocked', 'normal', 'boost']";
    for (from, to, words) in [
        ("= 'normal'", "= 'nromal'", "did you mean `normal`"),
        ("= 'normal'", "= 7", "no state \"7\""),
        (states, "", "has no control `mode`"),
        (states, "states = ['a']", "2 to 64 states"),
        (states, "states = ['a', 'A']", "`A` is there twice"),
        (states, "states = { a = 1, b = 1 }", "have the same number"),
        (states, "states = 'a, b'", "expected names"),
        (states, "unit = 'A'", "`devices.it.controls.mode.min` is missing"),
        (states, "unit = 'A'\nmin = 2\nmax = 1", "`min` must be below `max`"),
        (states, "unit = 'A'\nmin = 0\nmax = 9\nmeasured = 'power'", "`power` is in \"W\""),
        (", boost = 0 }", ", boost = 70000 }", "70000 does not fit"),
        (", boost = 0 }", " }", "by_state.boost` is missing"),
        ("{ address = 1, value = 0 }", "{ address = 1 }", "needs a number as its `value`"),
        ("controls.mode]", "controls.power]", "`power` is a reading"),
        ("controls.mode]", "controls.enabled]", "`states` is for a control of your own"),
    ] {
        assert!(said(from, to).contains(words), "{to}: {}", said(from, to));
    }
    assert!(!said(states, "states = ['a']").contains("fallback"), "one slip is one error");
}

#[tokio::test]
async fn a_set_point_that_is_undone_is_written_again_with_an_alarm() {
    let fake = registers().await;
    let mut rig = Rig::start(&mapped("pv", &fake.url, CAP));
    rig.steer("it", Value(2000.0));
    rig.until(|_| fake.register(2) == 1).await;
    // The key clears itself, which is no fault.
    fake.state().registers.insert(5, 0);
    rig.pass(Duration::from_millis(6500)).await;
    assert_eq!((fake.writes(), rig.problems.len()), (3, 0));
    fake.state().registers.insert(2, 0);
    rig.problem("power_setpoint was undone").await;
    rig.until(|_| fake.register(2) == 1).await;
}

#[tokio::test]
async fn refused_writes_spend_nothing_of_the_budget() {
    let fake = registers().await;
    fake.state().registers.remove(&5);
    let mut rig = Rig::start(&mapped("pv", &fake.url, &format!("{CAP}\nwrites_per_day = 2")));
    rig.steer("it", Value(2000.0));
    rig.until(|_| fake.writes() >= 3).await;
    fake.state().registers.insert(5, 0);
    rig.until(|_| fake.register(1) == 2000).await;
}
