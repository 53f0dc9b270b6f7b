use std::time::Duration;

use crate::{
    device::{Fake, Mischief, model},
    rig::{Rig, inverter, pv, table},
};

/// In `inverter`, at base 40000.
const W: u16 = 40016;
const W_SF: u16 = 40017;
const WH_LOW: u16 = 40027;

fn meter(watts: i32) -> Vec<u16> {
    model(203, 105, &[(18, watts), (22, 0)])
}

#[tokio::test]
async fn a_sleeping_inverter_has_no_values_and_its_counter_no_notch() {
    let fake = Fake::start(40000, &[inverter()]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.reads("pv.energy", Some(5000.0)).await;
    rig.reads("pv.voltage", None).await;
    fake.state().registers.extend([(W, 0x8000), (WH_LOW, 0)]);
    rig.reads("pv.power", None).await;
    rig.reads("pv.energy", None).await;
    rig.reads("pv.frequency", Some(60.0)).await;
}

#[tokio::test]
async fn a_meters_currents_have_the_sign_of_their_phases_power() {
    let amps = [(3, 10), (4, 16), (5, 2), (6, 0)];
    let watts = [(22, 0), (19, -2300), (20, 3680), (21, 0x8000)];
    let fake = Fake::start(40000, &[model(203, 105, &[amps, watts].concat())]).await;
    let mut rig = Rig::start(&table("grid", "grid", &fake.url, ""));
    for (channel, amps) in [("l1", -10.0), ("l2", 16.0), ("l3", 2.0)] {
        rig.reads(&format!("grid.current_{channel}"), Some(amps)).await;
    }
}

#[tokio::test]
async fn a_scale_factor_is_read_with_its_value_and_unused_models_are_not_polled() {
    let fake = Fake::start(40000, &[inverter(), model(122, 44, &[]), model(120, 26, &[])]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.reads("pv.power", Some(8000.0)).await;
    fake.state().seen.clear();
    fake.state().registers.extend([(W, 801), (W_SF, 1)]);
    rig.reads("pv.power", Some(8010.0)).await;
    assert_eq!(rig.distinct("pv.power"), [Some(8000.0), Some(8010.0)]);
    assert!(fake.state().seen.iter().all(|seen| (seen.address, seen.count) == (40002, 31)));
}

#[tokio::test]
async fn each_base_is_tried_and_a_failure_says_what_each_did() {
    let fake = Fake::start(60000, &[inverter()]).await;
    fake.state().silent_at.push(40000);
    let mut rig = Rig::start(&pv(&fake.url, "unit = 7\ntimeout = '200ms'"));
    let problem = rig.problem("no SunSpec device").await;
    for part in [&fake.url, "unit 7", "at 40000, no reply", "at 0, refused", "at 50000, refused"] {
        assert!(problem.contains(part), "{problem}");
    }
    fake.state().load(50000, &[inverter()]);
    rig.reads("pv.power", Some(8000.0)).await;
}

#[tokio::test]
async fn zero_padding_ends_the_chain() {
    let fake = Fake::start(40000, &[inverter(), vec![0; 5000]]).await;
    Rig::start(&pv(&fake.url, "")).reads("pv.power", Some(8000.0)).await;
    assert!(fake.state().seen.iter().all(|seen| seen.address <= 40054));
}

#[tokio::test]
async fn a_model_that_cannot_be_read_leaves_the_others() {
    let fake = Fake::start(40000, &[inverter(), model(160, 28, &[])]).await;
    fake.state().registers.remove(&40060);
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.problem("model 160").await;
    rig.reads("pv.power", Some(8000.0)).await;
}

#[tokio::test]
async fn an_inverter_and_two_meters_share_one_connection() {
    let fake = Fake::start(40000, &[inverter(), meter(100), meter(200)]).await;
    let grid = table("grid", "grid", &fake.url, "unit = 2");
    let heat = table("heat", "load", &fake.url, "instance = 2\ninvert = true");
    let mut rig = Rig::start(&(pv(&fake.url, "") + &grid + &heat));
    rig.reads("pv.power", Some(8000.0)).await;
    rig.reads("grid.power", Some(100.0)).await;
    rig.reads("heat.power", Some(-200.0)).await;
    assert_eq!(fake.state().connections, 1);
}

#[tokio::test]
async fn late_short_and_missing_replies_are_never_used() {
    let fake = Fake::start(40000, &[inverter()]).await;
    let mut rig = Rig::start(&pv(&fake.url, "timeout = '200ms'"));
    let late = Mischief::Late(Duration::from_millis(350));
    for (mischief, watts) in [(late, 1), (Mischief::Short, 2), (Mischief::HangUp, 3)] {
        rig.reads("pv.frequency", Some(60.0)).await;
        let connections = fake.state().connections;
        fake.state().mischief.push_back(mischief);
        fake.state().registers.insert(W, watts);
        rig.reads("pv.power", Some(watts.into())).await;
        assert!(fake.state().connections > connections);
    }
    assert_eq!(rig.distinct("pv.power"), [8000.0, 1.0, 2.0, 3.0].map(Some));
}

#[tokio::test]
async fn models_that_move_are_found_again() {
    let fake = Fake::start(40000, &[inverter()]).await;
    let mut rig = Rig::start(&pv(&fake.url, ""));
    rig.reads("pv.power", Some(8000.0)).await;
    fake.state().load(40000, &[model(1, 65, &[]), model(101, 50, &[(14, 7000), (15, 0)])]);
    rig.reads("pv.power", Some(7000.0)).await;
    assert_eq!(rig.distinct("pv.power"), [Some(8000.0), Some(7000.0)]);
}

#[tokio::test]
async fn a_gap_is_kept_for_its_device_while_another_is_served() {
    let fake = Fake::start(40000, &[inverter(), meter(100)]).await;
    let grid = table("grid", "grid", &fake.url, "unit = 2");
    let mut rig = Rig::start(&(pv(&fake.url, "gap = '150ms'") + &grid));
    rig.reads("pv.power", Some(8000.0)).await;
    let (slow, fast): (Vec<_>, Vec<_>) = fake.state().seen.drain(..).partition(|s| s.unit == 1);
    assert!(slow.windows(2).all(|pair| pair[1].at - pair[0].at >= Duration::from_millis(150)));
    assert!(fast.len() > 2 * slow.len());
}
