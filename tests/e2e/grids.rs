//! The grids that the site can move, events and sensor noise.

use std::path::Path;

use serde_json::Value;

use crate::desk::{Desk, Row, assert_near, number};
use crate::harness::shared;

const STEAM: &str = include_str!("../../configs/steam-grid.toml");
const HYDRO: &str = include_str!("../../configs/hydro-grid.toml");
const DEMO: &str = include_str!("../../configs/demo.toml");

fn run(desk: &Desk, input: &Path, sets: &[&str]) -> (Value, Vec<Row>) {
    let sets = sets.iter().flat_map(|set| ["--set", set]);
    desk.simulate(input, &sets.chain(["--every", "1s"]).collect::<Vec<_>>())
}

fn hz(summary: &Value, extreme: &str) -> f64 {
    summary[extreme]["hz"].as_f64().unwrap()
}

/// The expected values are those of an independent model of the thesis's tables.
#[test]
fn a_reserve_lifts_the_nadir_of_the_steam_grid() {
    let desk = Desk::with_site(STEAM);
    let input = desk.write("sun.csv", "time,irradiance\n0,820\n55,820\n");
    for (case, set, expected) in [
        ("no reserve", "plugins.reserve.enabled=false", 59.66),
        ("droop on the plant's rating", "plugins.droop.config.droop=0.05", 59.77),
        ("droop on the system's base", "plugins.reserve.enabled=true", 59.82),
    ] {
        let (summary, trace) = run(&desk, &input, &[set]);
        let nadir = hz(&summary, "lowest_frequency");
        println!("steam, {case}: nadir {nadir:.3} Hz");
        assert_near(Some(nadir), expected, 0.01);
        assert_near(number(&trace[4], "pv.frequency"), 60.0, 1e-4);
    }
}

#[test]
fn smoothing_tames_the_hydro_grid() {
    let desk = Desk::with_site(HYDRO);
    let input = desk.write("shade.csv", "time,irradiance\n0,18\n70,18\n");
    for (smoothed, expected) in [(false, 51.70), (true, 50.49)] {
        let (summary, _) = run(&desk, &input, &[&format!("plugins.ramp.enabled={smoothed}")]);
        let peak = hz(&summary, "highest_frequency");
        println!("hydro, smoothed {smoothed}: peak {peak:.3} Hz");
        assert_near(Some(peak), expected, 0.02);
    }
    let (_, trace) = run(&desk, &input, &["simulation.system.integral_gain_per_s=3.4"]);
    assert_near(number(&trace[69], "sim.frequency"), 50.0, 0.02);
}

#[test]
fn slow_inverters_help_the_grids_less() {
    let slow = "simulation.delays=ordinary";
    let desk = Desk::with_site(STEAM);
    let input = desk.write("sun.csv", "time,irradiance\n0,820\n55,820\n");
    for droop in ["0.05", "0.00485"] {
        let (summary, _) =
            run(&desk, &input, &[slow, &format!("plugins.droop.config.droop={droop}")]);
        let nadir = hz(&summary, "lowest_frequency");
        println!("steam, a droop of {droop}: nadir {nadir:.3} Hz");
        assert!(nadir > 59.7);
    }
    let desk = Desk::with_site(HYDRO);
    let (summary, trace) =
        run(&desk, &desk.write("shade.csv", "time,irradiance\n0,18\n120,18\n"), &[slow]);
    let peak = hz(&summary, "highest_frequency");
    println!("hydro: peak {peak:.3} Hz");
    assert!(peak < 50.55 && number(&trace[119], "pv.power").unwrap() > 11_900.0);
}

#[test]
#[ignore = "two whole days at 100 ms"]
fn smoothing_tames_the_hydro_grid_through_a_cloudy_day() {
    let Some(input) = shared("data/scenarios/cloudy-day.csv") else { return };
    let desk = Desk::with_site(HYDRO.split("system.").next().unwrap());
    let limit = "plugins.ramp.config.max_rise_percent_per_minute=200";
    let [raw, smoothed] = ["plugins.ramp.enabled=false", "plugins.ramp.enabled=true"]
        .map(|set| run(&desk, &input, &[limit, set, "site.cycle=100ms"]).0)
        .map(|summary| hz(&summary, "highest_frequency"));
    println!("hydro, cloudy day: peak {raw:.3} Hz raw, {smoothed:.3} Hz smoothed");
    assert_near(Some(raw), 50.535, 0.03);
    assert_near(Some(smoothed), 50.405, 0.03);
}

fn devices_with(more: &str) -> Desk {
    let others = "[devices.utility]\nkind = 'signals'\ndriver = 'mqtt'\n\
                  channels.limit = { topic = 'limit' }\n\
                  [devices.tariff]\nkind = 'tariff'\ndriver = 'mqtt'\n\
                  channels.import_price = { topic = 'price' }\n";
    Desk::with_site(&format!("{}{others}{more}", DEMO.split("# How much").next().unwrap()))
}

#[test]
fn events_come_and_go_at_their_times() {
    let desk = devices_with(
        "[simulation]\nevents = [
          { at = '2s', kind = 'cloud', depth = 0.5, ramp = '2s', duration = '4s' },
          { at = '1500ms', kind = 'load-step', power_w = 1000, duration = '1s' },
          { at = '2025-06-21 00:00:03', kind = 'set', quantity = 'utility.limit', value = 7 },
          { at = '5s', kind = 'set', quantity = 'utility.limit', value='absent', duration = '1s' },
          { at = '4s', kind = 'set', quantity = 'import_price', value = 2, duration = '2s' },
          { at = '1h', kind = 'cloud' },
        ]",
    );
    let input = desk.write("in.csv", "time,irradiance\n0,1000\n9,1000\n");
    let (summary, trace) = run(&desk, &input, &["site.cycle=1s"]);
    let column = |name| trace.iter().map(|row| row[name].as_str()).collect::<Vec<_>>().join(" ");
    assert_eq!(column("weather.irradiance"), "1000 1000 1000 750 500 500 500 750 1000");
    assert_eq!(column("sim.load_power"), "0 500 500 0 0 0 0 0 0");
    assert_eq!(column("utility.limit"), "   7 7  7 7 7");
    assert_eq!(column("tariff.import_price"), "0.3 0.3 0.3 0.3 2 2 0.3 0.3 0.3");
    assert_eq!(column("sim.import_price"), column("tariff.import_price"));
    assert_eq!(summary["warnings"][0], "an event starts at 3600, outside the input");
}

#[test]
fn a_bad_event_or_noise_is_refused_at_its_key() {
    for (table, cause) in [
        ("events = [{ at = '1s', kind = 'generator-trip' }]", "stiff grid"),
        ("events = [{ at = 5, kind = 'cloud' }]", "the time since the start"),
        ("events = [{ at = '1s', kind = 'clod' }]", "did you mean `cloud`"),
        ("events = [{ at = '1s', kind = 'set', quantity = 'voltag', value = 1 }]", "`voltage`"),
        ("events = [{ at = '1s', kind = 'set', quantity = 'voltage', value = -1 }]", "between"),
        ("noise = { irradience = 5 }", "did you mean `irradiance`"),
        ("grid = 'steam'\nsystem.water_time = '1s'", "unknown key"),
    ] {
        let desk = devices_with(&format!("[simulation]\n{table}"));
        let output = desk.attempt(&desk.write("in.csv", "time,voltage\n0,277\n1,277\n"), &[]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(cause), "{message}");
    }
}

#[test]
fn noise_has_its_size_repeats_with_its_seed_and_leaves_the_truth_alone() {
    let desk = devices_with("[simulation]\nnoise.irradiance = 5");
    let input = desk.write("in.csv", "time,irradiance\n0,500\n2000,500\n");
    let errors = |set| {
        let (_, trace) = run(&desk, &input, &["site.cycle=1s", set]);
        assert!(trace.iter().all(|row| row["sim.irradiance"] == "500"));
        let error = |row: &Row| number(row, "weather.irradiance").unwrap() - 500.0;
        trace.iter().map(error).collect::<Vec<_>>()
    };
    let first = errors("simulation.seed=0");
    assert_near(Some(first.iter().sum::<f64>() / 2000.0), 0.0, 0.4);
    assert_near(Some((first.iter().map(|e| e * e).sum::<f64>() / 2000.0).sqrt()), 5.0, 0.3);
    assert_eq!(first, errors("simulation.devices.pv.noise.power=50"));
    assert_ne!(first, errors("simulation.seed=1"));
}
