//! Several devices as one, on slow models with default settings.

use crate::slow_site::{BROKER, RULES, Run, charger, check, device, limit, meter};

const STORE: &str = "[devices.store]\ndriver = 'group'\nmembers = ['east', 'west']\n";

/// The first has three times the capacity, and the second more power.
fn batteries(of_east: &str) -> String {
    let east = format!("rated_power_w = 3000\ncapacity_wh = 30000\n{of_east}");
    device("east", "battery", 3, &east, "dead_time = '1s'")
        + &device(
            "west",
            "battery",
            4,
            "rated_power_w = 5000\ncapacity_wh = 10000",
            "dead_time = '3s'",
        )
}

#[test]
fn batteries_share_by_their_charge_and_then_by_their_power() {
    let input = "time,load_power\n0,2000\n60,6000\n120,6000\n";
    let run = Run::of(&[&meter(2.0), &batteries(""), STORE, RULES], input);
    run.assert_near("east.power", 30..60, 1500.0, 20.0);
    run.assert_near("west.power", 30..60, 500.0, 20.0);
    for column in ["east.power", "west.power"] {
        run.assert_near(column, 90..120, 3000.0, 20.0);
    }
    run.assert_near("store.power", 90..120, 6000.0, 20.0);
    assert!(run.range("sim.grid_power", 10..120)[0] > -400.0, "it overshoots");
    assert_eq!(run.events(), "[]");
}

#[test]
fn the_group_goes_on_when_a_member_is_lost_and_takes_it_back() {
    let away =
        "[[simulation.events]]\nat = '60s'\nduration = '120s'\nkind = 'restart'\ndevice = 'east'\n";
    let input = "time,load_power\n0,2000\n300,2000\n";
    let run = Run::of(&[&meter(2.0), &batteries(""), STORE, RULES, away], input);
    run.assert_near("west.power", 100..180, 2000.0, 20.0);
    run.assert_near("store.max_discharge_power", 100..180, 5000.0, 0.0);
    run.assert_near("east.power", 240..300, 1500.0, 40.0);
    run.assert_near("sim.grid_power", 240..300, 0.0, 20.0);
    assert!(run.range("west.power", 0..300)[0] >= 0.0, "one charges from the other");
    assert!(run.events().contains("store: goes on without `east`"), "{}", run.events());
}

#[test]
fn the_others_make_up_for_a_members_bms_but_not_for_its_grid_service() {
    let pack = "[devices.pack]\nkind = 'signals'\ndriver = 'mqtt'\n\
        channels.max_charge_power = { topic = 'in', unit = 'W' }\n\
        channels.max_discharge_power = { topic = 'out', unit = 'W' }\n";
    let droop = "[plugins.droop]\nuse = 'frequency-response'\nconfig = { deadband_hz = 0.2 }\n\
        bind = { setpoint = 'west.power_setpoint', frequency = 'grid.frequency' }\n";
    let input = "time,load_power,pack.max_discharge_power,frequency\n\
        0,2000,400,50\n59,2000,400,50\n60,2000,400,49.3\n120,2000,400,49.3\n";
    let run = Run::of(
        &[BROKER, &meter(2.0), &batteries("bms = 'pack'"), pack, STORE, RULES, droop],
        input,
    );
    run.assert_near("east.power", 30..120, 400.0, 1.0);
    run.assert_near("west.power", 30..59, 1600.0, 20.0);
    // 0.5 Hz past the deadband is a fifth of 5 kW.
    run.assert_near("sim.grid_power", 100..120, -1000.0, 30.0);
}

#[test]
fn a_shaded_array_leaves_its_part_of_an_export_limit_to_the_other() {
    let arrays =
        device("east", "pv", 3, "rated_power_w = 8000", "soiling_percent = 90\ndead_time = '2s'")
            + &device("west", "pv", 4, "rated_power_w = 8000", "dead_time = '4s'");
    let roof = "[devices.roof]\nkind = 'pv'\ndriver = 'group'\nmembers = ['east', 'west']\n";
    let input = "time,load_power,irradiance\n0,1000,1000\n200,1000,1000\n";
    let run = Run::of(&[&meter(2.0), &arrays, roof, &limit("export_limit_w = 4000")], input);
    run.assert_near("sim.grid_power", 120..200, -3950.0, 50.0);
    assert_eq!(run.events(), "[]");
}

#[test]
fn chargers_in_a_group_get_their_least_current_or_nothing() {
    let cars = ["a", "b", "c"].map(|name| charger(name, 3, "", "")).concat();
    let park = "[devices.park]\ndriver = 'group'\nmembers = ['a', 'b', 'c']\n";
    let input = "time,load_power,a.plugged,b.plugged,c.plugged\n0,1000,1,1,1\n100,1000,0,1,1\n200,1000,0,1,1\n";
    let limit = limit("import_limit_w = 11000, margin_w = 0");
    let run = Run::of(&[BROKER, &meter(2.0), &cars, park, &limit], input);
    for (seconds, drawn_w) in [(70..100, [5000.0, 5000.0, 0.0]), (170..200, [0.0, 5000.0, 5000.0])]
    {
        for (column, watts) in ["a.power", "b.power", "c.power"].into_iter().zip(drawn_w) {
            run.assert_near(column, seconds.clone(), watts, 30.0);
        }
    }
}

#[test]
fn check_shows_the_group_bound_and_what_becomes_of_each_member() {
    let (said, is_valid) = check(&[&meter(0.0), &batteries(""), STORE, RULES]);
    assert!(is_valid && said.contains("steers   store.power_setpoint"), "{said}");
    let unattended = said.split("With no gateway").nth(1).unwrap();
    assert!(unattended.contains("east.power_setpoint") && !unattended.contains("store."), "{said}");
}

#[test]
fn one_plugin_cannot_steer_both_a_group_and_its_member() {
    let both = "bind.batteries = ['store.power_setpoint', 'east.power_setpoint']\n";
    let limit = limit("import_limit_w = 5000") + both;
    let (said, is_valid) = check(&[&meter(0.0), &batteries(""), STORE, &limit]);
    assert!(!is_valid && said.contains("both the group `store` and its member `east`"), "{said}");
}

#[test]
fn a_group_that_cannot_be_is_refused_with_the_cause() {
    let others = device("pv", "pv", 2, "", "") + &batteries("") + STORE;
    for (keys, cause) in [
        ("kind = 'battery'", "`devices.unit.members` is missing"),
        ("kind = 'battery'\nmembers = []", "1 to 256 members"),
        ("members = []", "`members` must list devices"),
        ("members = ['pv']\nrated_power_w = 100", "is the sum of its members'"),
        ("kind = 'battery'\nmembers = ['eest']", "did you mean `east`"),
        ("members = ['east']", "is in the group `store` already"),
        ("members = ['store']", "is a group itself"),
        ("kind = 'battery'\nmembers = ['pv']", "is of the kind pv"),
        ("members = ['pv']", "needs `rated_power_w`"),
        ("members = ['grid']", "grid devices cannot be a group"),
        ("members = ['pv']\nfallback.power_setpoint = 0", "give that to each member"),
    ] {
        let group = format!("[devices.unit]\ndriver = 'group'\n{keys}\n");
        let (said, is_valid) = check(&[&meter(0.0), &others, &group]);
        assert!(!is_valid && said.contains(cause), "{keys}: {said}");
    }
}
