//! `simulate` with real plugins, on devices that are slow, forget, or take only some writes.

use serde_json::Value;

use crate::desk::{Desk, Row, assert_near, number};

const HEAD: &str = "version = 1
    site = { id = 'test', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '1s' }
    devices.grid = { kind = 'grid', driver = 'sunspec', url = 'tcp://127.0.0.1:1', unit = 2 }\n";
const PV: &str = "[devices.pv]
    kind = 'pv'
    driver = 'sunspec'
    url = 'tcp://127.0.0.1:1'
    rated_power_w = 10000\n";
const SUNSPEC_BATTERY: &str = "[devices.battery]
    kind = 'battery'
    driver = 'sunspec'
    url = 'tcp://127.0.0.1:1'
    rated_power_w = 5000
    capacity_wh = 10000\n";
const MAPPED_BATTERY: &str = "[devices.battery]
    kind = 'battery'
    driver = 'modbus'
    url = 'tcp://127.0.0.1:1'
    rated_power_w = 5000
    capacity_wh = 10000
    channels.power = { address = 0, type = 'i32' }
    channels.soc.address = 2
    controls.power_setpoint.set = [{ address = 100, type = 'i32' }, { address = 102, value = 1 }]
    controls.power_setpoint.release = [{ address = 102, value = 0 }]\n";
const WITH_BMS: &str = "bms = 'pack'
    [devices.pack]
    kind = 'signals'
    driver = 'can'
    url = 'socketcan://can0'
    protocol = 'pylontech'\n";
const MQTT_PV: &str = "[mqtt]
    url = 'mqtt://127.0.0.1:1'
    [devices.pv]
    kind = 'pv'
    driver = 'mqtt'
    rated_power_w = 10000
    channels.power.topic = 'pv'
    controls.power_setpoint = { topic = 'pv/cap', refresh = '20s' }\n";
/// With no load, this asks for the same cap throughout, so only the writer can renew it.
const NO_EXPORT: &str = "[plugins.limit]\nuse = 'grid-limit'\nconfig.export_limit_w = 0\n";
const SELF_CONSUMPTION: &str = "[simulation]\nbattery_mode = 'self-consumption'\n";
const SUN: &str = "time,irradiance\n0,800\n300,800\n";

/// Runs the site made of `parts`. The trace has a row for each second.
fn simulate(parts: &[&str], input: &str, sets: &[&str]) -> (Value, Vec<Row>) {
    let desk = Desk::with_site(&format!("{HEAD}{}", parts.concat()));
    let sets = sets.iter().flat_map(|set| ["--set", set]);
    let arguments: Vec<_> = ["--every", "1s"].into_iter().chain(sets).collect();
    desk.simulate(&desk.write("input.csv", input), &arguments)
}

/// The seconds in which `column` is above `limit`.
fn seconds_above(trace: &[Row], column: &str, limit: f64) -> Vec<usize> {
    (0..trace.len()).filter(|&second| number(&trace[second], column) > Some(limit)).collect()
}

fn event(kind: &str, at: &str, duration: &str) -> String {
    let event = format!("kind = '{kind}', device = 'pv', at = '{at}', duration = '{duration}'");
    format!("simulation.events=[{{ {event} }}]")
}

#[test]
fn a_battery_that_takes_no_bounds_is_left_to_itself_within_them() {
    let limit = "[plugins.limit]\nuse = 'grid-limit'\nconfig.import_limit_w = 4000\n";
    let input = "time,load_power\n0,780\n60,780\n";
    for (cause, source) in [(WITH_BMS, "pack"), (limit, "grid")] {
        // The first cycles may run before the battery or the source of its bounds is heard.
        for (late, settled_s) in [(None, 0), (Some("battery"), 3), (Some(source), 3)] {
            let set =
                late.map(|name| format!("simulation.devices.{name}.first_answer_after=1500ms"));
            let sets = Vec::from_iter(set.as_deref());
            let (_, trace) = simulate(&[MAPPED_BATTERY, cause, SELF_CONSUMPTION], input, &sets);
            for row in &trace[settled_s..] {
                assert_near(number(row, "sim.battery_power"), 780.0, 1e-6);
                assert_eq!(number(row, "battery.power_setpoint"), None, "{cause}{set:?}");
            }
        }
    }
}

#[test]
fn a_limit_of_the_bms_holds_and_never_becomes_a_forced_discharge() {
    let input =
        "time,load_power,pack.max_discharge_power\n0,2000,1000\n60,300,1000\n120,300,1000\n";
    for (battery, takes_bounds) in
        [(MAPPED_BATTERY, true), (SUNSPEC_BATTERY, false), (SUNSPEC_BATTERY, true)]
    {
        let set = format!("simulation.devices.battery.takes_bounds={takes_bounds}");
        let (_, trace) = simulate(&[battery, WITH_BMS, SELF_CONSUMPTION], input, &[&set]);
        assert_eq!(seconds_above(&trace, "sim.battery_power", 1000.0), [0], "{battery}{set}");
        assert_near(number(&trace[50], "sim.battery_power"), 1000.0, 1e-6);
        let is_held = number(&trace[50], "battery.power_setpoint").is_some();
        assert_eq!(is_held, battery == MAPPED_BATTERY || !takes_bounds);
        for row in &trace[70..] {
            assert_near(number(row, "sim.battery_power"), 300.0, 1e-6);
        }
    }
}

#[test]
fn fifty_writes_a_day_keep_an_export_limit_all_day() {
    // A clear day with a cloud in every tenth minute, and a load that never rests.
    let rows = (0..=1440).map(|minute| {
        let sun = 1000.0 * (std::f64::consts::PI * (f64::from(minute) - 360.0) / 720.0).sin();
        let clear = if minute % 10 == 0 { 0.4 } else { 1.0 };
        format!("{},{:.0},{}\n", 60 * minute, clear * sun.max(0.0), 300 + 170 * (minute * 7 % 11))
    });
    let input = format!("time,irradiance,load_power\n{}", rows.collect::<String>());
    let sets = ["devices.pv.writes_per_day=50", "plugins.limit.config.export_limit_w=3000"];
    let (summary, trace) = simulate(&[PV, NO_EXPORT], &input, &sets);
    let too_much = |row: &Row| number(row, "sim.grid_power") < Some(-3050.0);
    // A step of the load passes the limit until the next cycle, whatever the budget.
    let lasting = trace.windows(3).position(|rows| rows.iter().all(too_much));
    assert_eq!(lasting, None);
    assert!(summary["energy_kwh"]["pv"].as_f64() > Some(15.0), "{summary}");
    assert!(summary["events"].to_string().contains("50 writes_per_day"), "{summary}");
}

#[test]
fn a_restarted_inverter_gets_its_cap_again() {
    let restart = event("restart", "100s", "20s");
    let (summary, trace) = simulate(&[PV, NO_EXPORT], SUN, &[&restart]);
    assert_eq!(seconds_above(&trace, "sim.pv_power", 0.0), [0, 120]);
    assert_eq!(number(&trace[110], "pv.power"), None);
    assert_eq!(summary["events"][0], "at 100, pv: it does not answer");

    // No poll fails in a restart this short, so only reading the cap back shows it.
    let restart = event("restart", "100200ms", "300ms");
    let (summary, trace) = simulate(&[PV, NO_EXPORT], SUN, &[&restart]);
    assert_eq!(seconds_above(&trace, "sim.pv_power", 0.0), [0, 100, 101]);
    assert!(summary["events"].to_string().contains("was undone"), "{summary}");
}

#[test]
fn a_cap_in_flash_outlasts_a_restart() {
    let sets = [&event("restart", "100s", "20s"), "devices.pv.writes_per_day=50"];
    let (_, trace) = simulate(&[PV, NO_EXPORT], SUN, &sets);
    assert_eq!(seconds_above(&trace, "sim.pv_power", 0.0), [0]);
}

#[test]
fn behind_a_broker_a_restart_goes_unseen_until_the_next_refresh() {
    let (summary, trace) = simulate(&[MQTT_PV, NO_EXPORT], SUN, &[&event("restart", "95s", "10s")]);
    let uncapped: Vec<_> = [0].into_iter().chain(105..=120).collect();
    assert_eq!(seconds_above(&trace, "sim.pv_power", 0.0), uncapped);
    assert!(!summary["events"].to_string().contains("answer"), "{summary}");
}

#[test]
fn a_revert_timer_never_lapses_while_the_gateway_reaches_the_device() {
    for cycle in [1, 7, 60] {
        let sets = [&format!("site.cycle={cycle}s"), "devices.pv.revert_after=2s"];
        let (summary, trace) = simulate(&[PV, NO_EXPORT], SUN, &sets);
        let uncapped = seconds_above(&trace, "sim.pv_power", 0.0);
        assert!(uncapped.last() < Some(&cycle.min(10)), "{uncapped:?} at {cycle} s");
        assert_eq!(summary["events"].as_array().unwrap().len(), 0, "{summary}");
    }
}

#[test]
fn a_revert_timer_lapses_to_the_fallback_while_the_device_is_silent() {
    let silence = event("silence", "101s", "49s");
    let sets = [&silence, "devices.pv.revert_after=20s", "devices.pv.fallback.power_setpoint=500"];
    let (_, trace) = simulate(&[PV, NO_EXPORT], SUN, &sets);
    // The last refresh got through at 100 s.
    let lapsed: Vec<_> = [0].into_iter().chain(120..=150).collect();
    assert_eq!(seconds_above(&trace, "sim.pv_power", 0.0), lapsed);
    assert_near(number(&trace[130], "sim.pv_power"), 500.0, 1e-6);
}

#[test]
fn a_dead_time_is_kept_to_the_fraction_of_a_cycle() {
    for (dead_time, row, share) in [("300ms", 0, 0.3), ("2450ms", 2, 0.45)] {
        let set = format!("simulation.devices.pv.dead_time={dead_time}");
        let (_, trace) = simulate(&[PV, NO_EXPORT], SUN, &[&set]);
        assert_near(number(&trace[row], "sim.pv_power"), share * 8000.0, 0.1);
    }
}

#[test]
fn a_late_meter_shows_a_step_at_the_first_poll_after_its_delay() {
    let slow = "[simulation.devices.grid]\npoll_offset = '250ms'\nreport_delay = '1500ms'\n";
    let (_, trace) = simulate(&[slow], "time,load_power\n0,0\n10,1000\n20,1000\n", &[]);
    // The poll at 11.25 s shows 9.75 s, and the one at 12.25 s shows 10.75 s.
    assert_eq!([11, 12].map(|row| number(&trace[row], "grid.power")), [Some(0.0), Some(750.0)]);
}

#[test]
fn a_pushed_reading_expires_between_reports_and_a_polled_one_does_not() {
    let slow = "[simulation.devices.pv]\nreport_every = '10s'\nreport_delay = '2s'\n";
    for (inverter, heard) in [(MQTT_PV, vec![2, 3, 4, 12, 13, 14]), (PV, (0..20).collect())] {
        let (_, trace) = simulate(&[inverter, slow], SUN, &["devices.pv.max_age=2500ms"]);
        assert_eq!(seconds_above(&trace[..20], "pv.power", 0.0), heard);
    }
}

#[test]
fn staggered_polls_do_not_coincide_and_repeat_with_their_seed() {
    let run = |seed: &str| simulate(&[PV], SUN, &["simulation.stagger=true", seed]).0;
    assert_eq!(simulate(&[PV], SUN, &[]).0["cycles"], 300);
    assert_eq!(run("simulation.seed=1")["cycles"], 601);
    assert_eq!(run("simulation.seed=1"), run("simulation.seed=1"));
}
