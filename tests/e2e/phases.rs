//! Limits by phase and the fuses of circuits, on slow models with default settings.

use crate::slow_site::{BROKER, Run, charger, check, device, limit, meter};

fn circuit(name: &str, fuse_a: u32, more: &str) -> String {
    format!("[devices.{name}]\nkind = 'circuit'\ndriver = 'unmetered'\nfuse_a = {fuse_a}\n{more}\n")
}

fn heater(more: &str) -> String {
    let link = "kind = 'load'\ndriver = 'mqtt'\nchannels.power.topic = 'heater'";
    format!("[devices.heater]\n{link}\nrated_power_w = 2300\n{more}\n")
}

/// A steady house, with a car at each of these chargers.
fn plugged(cars: &[&str], load_w: u32, seconds: u32) -> String {
    let columns: String = cars.iter().map(|car| format!(",{car}.plugged")).collect();
    let cells = format!("{load_w}{}", ",1".repeat(cars.len()));
    format!("time,load_power{columns}\n0,{cells}\n{seconds},{cells}\n")
}

#[test]
fn a_car_is_slowed_only_for_the_phase_that_it_is_on() {
    let cars = charger("a", 1, "wired_to = 'L1'", "") + &charger("b", 1, "wired_to = 'L2'", "");
    let site = [
        BROKER,
        &meter(2.0),
        &cars,
        &heater("wired_to = 'l1'"),
        &limit("phase_import_limit_a = 20"),
    ];
    let run = Run::of(&site, &plugged(&["a", "b"], 690, 120));
    run.assert_near("grid.current_l1", 60..120, 20.0, 0.1);
    run.assert_near("a.current_l1", 60..120, 9.0, 0.1);
    run.assert_near("b.current_l1", 60..120, 16.0, 0.01);
    run.assert_near("grid.power_l3", 60..120, 230.0, 0.01);
}

#[test]
fn pv_on_one_phase_makes_no_room_on_another_and_is_capped_for_its_own() {
    let pv = device("pv", "pv", 2, "rated_power_w = 6000\nwired_to = 'l1'", "dead_time = '2s'");
    let limit = limit("phase_import_limit_a = 12, phase_export_limit_a = 20");
    let input = "time,load_power,irradiance,car.plugged\n0,690,1000,1\n120,690,1000,1\n";
    let run = Run::of(
        &[BROKER, &meter(2.0), &pv, &charger("car", 1, "wired_to = 'l2'", ""), &limit],
        input,
    );
    run.assert_near("grid.current_l1", 60..120, -20.0, 0.1);
    run.assert_near("grid.current_l2", 60..120, 12.0, 0.1);
}

#[test]
fn cars_with_one_phase_on_rotated_chargers_each_get_a_whole_phase() {
    let rotations =
        [("a", "'l1', 'l2', 'l3'"), ("b", "'l2', 'l3', 'l1'"), ("c", "'l3', 'l1', 'l2'")];
    let cars = rotations.map(|(name, phases)| {
        charger(name, 3, &format!("wired_to = [{phases}]"), "car.phases = 1")
    });
    let site = [BROKER, &meter(2.0), &cars.concat(), &limit("phase_import_limit_a = 15")];
    let run = Run::of(&site, &plugged(&["a", "b", "c"], 690, 300));
    for column in ["grid.current_l1", "grid.current_l2", "grid.current_l3"] {
        run.assert_near(column, 240..300, 15.0, 0.1);
        assert!(run.range(column, 10..300)[1] < 15.5, "{column}: {:?}", run.range(column, 10..300));
    }
}

#[test]
fn a_car_with_one_phase_gets_its_amperes_within_a_total_limit() {
    let site = [
        BROKER,
        &meter(2.0),
        &charger("car", 3, "", "car.phases = 1"),
        &limit("import_limit_w = 5500"),
    ];
    let run = Run::of(&site, &plugged(&["car"], 1000, 120));
    run.assert_near("car.power", 80..120, 3680.0, 1.0);
}

#[test]
fn nested_circuits_each_keep_their_own_fuse() {
    let yard = device("yard", "circuit", 5, "fuse_a = 40", "report_delay = '5s'");
    let garage = circuit("garage", 16, "circuit = 'yard'\nother_load_a = 2");
    let cars = [("a", "garage"), ("b", "garage"), ("c", "yard"), ("d", "yard")]
        .map(|(name, on)| charger(name, 3, &format!("circuit = '{on}'"), ""));
    let others = charger("e", 3, "", "") + &heater("circuit = 'yard'\nwired_to = 'l3'");
    let site = [BROKER, &meter(2.0), &yard, &garage, &cars.concat(), &others, &limit("")];
    let run = Run::of(&site, &plugged(&["a", "b", "c", "d", "e"], 500, 200));
    for (car, amps) in [("a", 7.0), ("b", 7.0), ("c", 8.0), ("d", 8.0), ("e", 16.0)] {
        run.assert_near(&format!("{car}.current_l1"), 120..200, amps, 0.1);
    }
    run.assert_near("yard.current_l3", 120..200, 40.0, 0.1);
    assert_eq!(run.events(), "[]");
}

#[test]
fn the_other_load_of_an_inner_circuit_counts_on_the_outer_one() {
    let deck = circuit("deck", 25, "other_load_a = 3");
    let row = circuit("row", 20, "circuit = 'deck'\nother_load_a = 10");
    let car = charger("a", 3, "circuit = 'deck'", "");
    let site = [BROKER, &meter(2.0), &deck, &row, &car, &limit("")];
    Run::of(&site, &plugged(&["a"], 500, 120)).assert_near("a.current_l1", 60..120, 12.0, 0.1);
}

#[test]
fn check_warns_of_a_charger_on_a_circuit_that_the_limit_does_not_steer() {
    let cars = ["a", "b"].map(|name| charger(name, 3, "circuit = 'deck'", "")).concat();
    let limit = limit("") + "bind.chargers = ['a.power_setpoint']\n";
    let (said, is_valid) = check(&[BROKER, &meter(0.0), &circuit("deck", 25, ""), &cars, &limit]);
    assert!(is_valid && said.contains("no protective plugin steers `b`"), "{said}");
    assert!(!said.contains("plugin steers `a`"), "{said}");
}

#[test]
fn a_circuit_whose_meter_is_lost_stops_its_own_cars_alone() {
    let yard = device("yard", "circuit", 5, "fuse_a = 20", "");
    let away = "[[simulation.events]]\nat = '60s'\nkind = 'silence'\ndevice = 'yard'\n";
    let cars = charger("a", 3, "circuit = 'yard'", "") + &charger("b", 3, "", "");
    let site = [BROKER, &meter(2.0), &yard, &cars, away, &limit("import_limit_w = 30000")];
    let run = Run::of(&site, &plugged(&["a", "b"], 500, 120));
    run.assert_near("a.power", 30..60, 11_040.0, 1.0);
    run.assert_near("a.power", 75..120, 0.0, 0.0);
    run.assert_near("b.power", 30..120, 11_040.0, 1.0);
}

#[test]
fn a_silent_charger_keeps_its_part_of_a_circuit_that_has_no_meter() {
    let away = "[[simulation.events]]\nat = '30s'\nkind = 'silence'\ndevice = 'a'\n";
    let cars = ["a", "b"].map(|name| charger(name, 3, "circuit = 'garage'", "")).concat();
    let input = "time,load_power,a.plugged,b.plugged\n0,0,1,0\n120,0,1,1\n300,0,1,1\n";
    let run =
        Run::of(&[BROKER, &meter(2.0), &circuit("garage", 20, ""), &cars, away, &limit("")], input);
    assert!(run.range("sim.grid_power", 10..300)[1] <= 20.0 * 690.0);
}

#[test]
fn an_overloaded_fuse_raises_an_alarm_that_names_it() {
    let shed = device("shed", "circuit", 5, "fuse_a = 6\nwired_to = 'l2'", "");
    let site =
        [BROKER, &meter(2.0), &shed, &heater("circuit = 'shed'\nwired_to = 'l2'"), &limit("")];
    let events = Run::of(&site, &plugged(&[], 500, 60)).events();
    assert!(events.contains("the fuse of `shed` is overloaded by 4 A on one phase"), "{events}");
}

#[test]
fn a_hundred_chargers_on_six_circuits_fit_the_default_fuel() {
    let names: Vec<_> = (0..100).map(|car| format!("car{car}")).collect();
    let car = |(place, name): (usize, &String)| {
        let phases = [0, 1, 2].map(|own| format!("l{}", 1 + (place + own) % 3));
        let plate = format!("circuit = 'row{}'\nwired_to = {phases:?}", place % 6);
        charger(name, 3, &plate, "report_every = '10s'\nnoise.power = 10")
    };
    let noisy = "report_delay = '3s'\nnoise = { power = 50, current_l1 = 0.3, current_l2 = 0.3, current_l3 = 0.3 }";
    let rows =
        (0..6).map(|row| device(&format!("row{row}"), "circuit", 10 + row, "fuse_a = 160", noisy));
    let parts: String = names.iter().enumerate().map(car).chain(rows).collect();
    let grid = device("grid", "grid", 1, "", noisy) + "[simulation]\nstagger = true\n";
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let limit = limit("phase_import_limit_a = 800, import_limit_w = 600000");
    let run = Run::of(&[BROKER, &grid, &parts, &limit], &plugged(&names, 6900, 150));
    run.assert_near("sim.grid_power", 120..150, 794.0 * 690.0, 7.0 * 690.0);
}

#[test]
fn wiring_that_cannot_be_is_refused_with_the_cause() {
    let wired = |keys| heater(keys) + &circuit("shed", 16, "wired_to = 'l2'");
    for (parts, cause) in [
        (wired("wired_to = 'l4'"), "expected phases"),
        (wired("wired_to = ['l1', 'L1']"), "l1 is there twice"),
        (wired("wired_to = 'l1'\nphases = 3"), "`wired_to` sets `phases` to 1"),
        (wired("wired_to = 'l1'\ncircuit = 'shed'"), "`shed` has no phase l1"),
        (wired("circuit = 'shedd'"), "did you mean `shed`"),
        (
            circuit("a", 16, "circuit = 'b'") + &circuit("b", 16, "circuit = 'a'"),
            "would feed itself",
        ),
        (circuit("a", 16, "other_load_a = 16"), "must be below `fuse_a`"),
        (device("a", "circuit", 5, "", ""), "`devices.a.fuse_a` is missing"),
    ] {
        let (said, is_valid) = check(&[BROKER, &meter(0.0), &parts]);
        assert!(!is_valid && said.contains(cause), "{parts}: {said}");
    }
    let (said, is_valid) = check(&[&meter(0.0), &circuit("shed", 16, "")]);
    assert!(is_valid && said.contains("no plugin holds the circuit `shed`"), "{said}");
}

#[test]
fn an_older_site_keeps_its_own_channel_that_is_now_a_standard_one_in_another_unit() {
    let grid = "[devices.grid]\nkind = 'grid'\ndriver = 'mqtt'\nchannels.power_l1 = { topic = 'a', unit = 'kW' }\n";
    let (said, is_valid) = check(&[BROKER, grid]);
    assert!(is_valid, "{said}");
}
