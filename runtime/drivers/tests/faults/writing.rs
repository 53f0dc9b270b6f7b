use std::time::Duration;

use sitewatt_control::Setpoint::{Bounds, Released, Value};

use crate::{
    device::{Fake, Mischief, model},
    rig::{Rig, inverter, pv, table},
};

/// In `controllable`.
const LIMIT: u16 = 40059;
const TIMER: u16 = 40061;
const ENABLE: u16 = 40063;

async fn controllable(more: &[Vec<u16>]) -> Fake {
    let controls = model(123, 24, &[(5, 10000), (6, 0), (7, 0), (8, 0), (9, 0), (23, -2)]);
    Fake::start(40000, &[&[inverter(), controls], more].concat()).await
}

#[tokio::test]
async fn without_a_control_model_reading_works_and_control_is_refused_by_name() {
    let fake = Fake::start(40000, &[inverter()]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.steer("pv", Value(1000.0));
    let problem = rig.problem("power_setpoint").await;
    assert!(problem.contains("704") && problem.contains("123"), "{problem}");
    rig.reads("pv.power", Some(8000.0)).await;
    rig.stop().await;
    assert_eq!(fake.writes(), 0);
}

#[tokio::test]
async fn a_control_that_the_driver_lacks_is_refused_and_one_never_commanded_is_left_alone() {
    let fake = controllable(&[]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.reads("pv.power", Some(8000.0)).await;
    rig.hold("pv.dc_voltage_setpoint", Some(400.0));
    rig.problem("cannot write dc_voltage_setpoint").await;
    rig.stop().await;
    assert_eq!(fake.writes(), 0);
}

#[tokio::test]
async fn a_limit_is_a_share_of_the_devices_own_maximum_and_is_written_once() {
    let fake = controllable(&[model(121, 30, &[(2, 800), (22, 1)])]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.steer("pv", Value(2000.0));
    rig.until(|_| fake.register(ENABLE) == 1).await;
    assert_eq!((fake.register(LIMIT), fake.register(TIMER)), (2500, 60));
    rig.steer("pv", Value(2000.01));
    rig.polls(5).await;
    assert_eq!(fake.writes(), 1);
}

#[tokio::test]
async fn points_that_are_not_implemented_are_not_written() {
    let fake = Fake::start(40000, &[inverter(), model(123, 24, &[(9, 0), (23, 0)])]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.steer("pv", Value(2000.0));
    rig.until(|_| fake.register(ENABLE) == 1).await;
    assert_eq!((fake.register(LIMIT), fake.register(TIMER)), (20, 0xFFFF));
}

#[tokio::test]
async fn a_stop_leaves_the_fallback_with_no_timer() {
    let fake = controllable(&[]).await;
    let mut rig = Rig::start(&pv(&fake.url, "fallback = { power_setpoint = 500 }"));
    rig.steer("pv", Value(2000.0));
    rig.until(|_| fake.register(LIMIT) == 2000).await;
    rig.stop().await;
    assert_eq!([LIMIT, ENABLE, TIMER].map(|address| fake.register(address)), [500, 1, 0]);
}

#[tokio::test]
async fn a_device_that_hangs_up_between_two_polls_is_told_its_limit_again_with_no_alarm() {
    let fake = controllable(&[]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.steer("pv", Value(2000.0));
    rig.until(|_| fake.register(ENABLE) == 1).await;
    rig.polls(5).await;
    fake.state().registers.insert(ENABLE, 0);
    fake.state().mischief.push_back(Mischief::HangUp);
    rig.until(|_| fake.register(ENABLE) == 1).await;
    assert!(rig.problems.iter().all(|problem| !problem.contains("undone")), "{:?}", rig.problems);
}

#[tokio::test]
async fn two_gateways_on_one_inverter_both_raise_an_alarm() {
    let fake = controllable(&[]).await;
    let steer = async |watts, delay| {
        let mut rig = Rig::start(&pv(&fake.url, ""));
        rig.pass(Duration::from_millis(delay)).await;
        rig.steer("pv", Value(watts));
        rig.problem("power_setpoint was undone").await;
        // It goes on writing, as the other must see.
        rig.pass(Duration::from_secs(1)).await;
    };
    tokio::join!(steer(2000.0, 0), steer(7000.0, 1500));
}

#[tokio::test]
async fn a_restarted_driver_holds_its_limit_and_a_removed_one_releases_it() {
    let fake = controllable(&[]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.steer("pv", Value(2000.0));
    rig.until(|_| fake.register(ENABLE) == 1).await;
    rig.apply(&pv(&fake.url, "revert_after = '30s'"));
    rig.until(|_| fake.register(TIMER) == 30).await;
    assert_eq!((fake.writes(), fake.register(LIMIT)), (2, 2000));
    assert_eq!(fake.state().connections, 1);
    rig.apply("");
    rig.until(|_| fake.register(ENABLE) == 0).await;
}

#[tokio::test]
async fn a_device_that_restarts_is_told_its_limit_again() {
    let fake = controllable(&[]).await;
    let mut rig = Rig::start(&pv(&fake.url, "timeout = '200ms'"));
    rig.steer("pv", Value(2000.0));
    rig.until(|_| fake.register(ENABLE) == 1).await;
    fake.state().silent_at.push(40002);
    rig.problem("no reply").await;
    fake.state().registers.insert(ENABLE, 0);
    fake.state().silent_at.clear();
    rig.until(|_| fake.register(ENABLE) == 1).await;
}

#[tokio::test]
async fn flash_gets_no_timer_and_no_more_than_its_budget_but_is_still_released() {
    let fake = controllable(&[]).await;
    let mut rig = Rig::start(&pv(&fake.url, "writes_per_day = 3"));
    for watts in [1000, 2000] {
        rig.steer("pv", Value(watts.into()));
        rig.until(|_| fake.register(LIMIT) == watts).await;
    }
    rig.steer("pv", Value(3000.0));
    rig.problem("writes_per_day").await;
    assert_eq!((fake.writes(), fake.register(TIMER)), (2, 0));
    // The last write is kept for the safe side, and must go all the way.
    rig.steer("pv", Value(1500.0));
    rig.until(|_| fake.register(LIMIT) == 0).await;
    rig.stop().await;
    assert_eq!(fake.register(ENABLE), 0);
}

#[tokio::test]
async fn a_restless_set_point_does_not_starve_the_polls_of_a_slow_device() {
    let fake = controllable(&[]).await;
    fake.state().delay = Duration::from_millis(30);
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.reads("pv.power", Some(8000.0)).await;
    fake.state().seen.clear();
    let mut watts = 0.0;
    rig.until(|rig| {
        watts += 2.0;
        rig.steer("pv", Value(watts));
        fake.state().seen.len() > 20
    })
    .await;
    let writes = fake.writes();
    assert!((10..=18).contains(&writes), "{writes} writes");
}

#[tokio::test]
async fn a_battery_without_rate_limits_is_held_at_the_bound_that_it_crosses() {
    let (enable, watts) = (40054 + 22, 40054 + 25);
    let control = model(704, 65, &[(22, 0), (23, 0), (24, 0), (25, 0), (55, 0)]);
    let fake = Fake::start(40000, &[inverter(), control, model(713, 7, &[])]).await;
    let mut rig = Rig::start(&table("battery", "battery", &fake.url, crate::rig::BATTERY));
    rig.steer("battery", Bounds { min: None, max: Some(9000.0) });
    rig.polls(5).await;
    rig.until(|_| fake.register(enable) == 0).await;
    rig.steer("battery", Bounds { min: None, max: Some(3000.0) });
    rig.until(|_| (fake.register(enable), fake.register(watts)) == (1, 3000)).await;
    rig.steer("battery", Released);
    rig.until(|_| fake.register(enable) == 0).await;
}

#[tokio::test]
async fn a_value_pins_both_rates_of_model_124() {
    let storage = model(124, 24, &[(2, 4000), (5, 0), (12, 100), (13, 100), (18, 0), (25, 0)]);
    let fake = Fake::start(40000, &[storage]).await;
    let mut rig = Rig::start(&table("battery", "battery", &fake.url, crate::rig::BATTERY));
    rig.steer("battery", Value(-1000.0));
    rig.until(|_| fake.register(40002 + 5) == 3).await;
    assert_eq!([12, 13].map(|offset| fake.register(40002 + offset).cast_signed()), [-25, 25]);
}
