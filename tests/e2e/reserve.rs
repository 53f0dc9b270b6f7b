//! Reserve, ramp limit and droop on the reference PV plant. These tests read `../shared`.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::desk::{Desk, Row, assert_near, number};
use crate::harness::{root, shared};

const RATING_W: f64 = 12_000.0;
/// 200 % of the rating a minute.
const LIMIT_W_PER_S: f64 = 400.0;
const RAMP_ALONE: [&str; 3] = [
    "plugins.estimate.enabled=false",
    "plugins.reserve.enabled=false",
    "plugins.droop.enabled=false",
];

fn plant() -> Option<(Desk, PathBuf)> {
    let desk = Desk::with_site(&fs::read_to_string(shared("sites/pv-plant.toml")?).unwrap());
    Some((desk, shared("data/scenarios/cloudy-day.csv")?))
}

fn arguments<'a>(every: &'a str, sets: &[&'a str]) -> Vec<&'a str> {
    sets.iter().flat_map(|set| ["--set", set]).chain(["--every", every]).collect()
}

fn column(trace: &[Row], name: &str) -> Vec<f64> {
    trace.iter().map(|row| number(row, name).unwrap()).collect()
}

fn largest_rise(power: &[f64], rows: usize) -> f64 {
    power.windows(rows + 1).map(|span| span[rows] - span[0]).fold(0.0, f64::max)
}

#[test]
fn the_ramp_limit_holds_all_day_and_costs_what_an_ideal_one_does() {
    let Some((desk, day)) = plant() else { return };
    let (summary, trace) = desk.simulate(&day, &arguments("1s", &RAMP_ALONE));
    let (available, power) = (column(&trace, "sim.pv_available_power"), column(&trace, "pv.power"));
    let ideal = available.iter().scan(available[0], |output: &mut f64, &sun| {
        *output = sun.min(*output + LIMIT_W_PER_S);
        Some(*output)
    });
    let lost = |kept: f64| 100.0 * (1.0 - kept / available.iter().sum::<f64>());
    let (ours, ideal) = (lost(power.iter().sum()), lost(ideal.sum()));
    let rise =
        largest_rise(&power, 1).max(summary["pv_ramps"]["max_rise_w_per_s"].as_f64().unwrap());
    println!("largest one-second rise {rise:.1} W; lost {ours:.3} %, ideal {ideal:.3} %");
    assert!(largest_rise(&available, 1) > 2.0 * LIMIT_W_PER_S);
    assert!(rise <= 1.05 * LIMIT_W_PER_S);
    assert_near(Some(ours), ideal, 0.1);
}

#[test]
fn the_ramp_does_not_stall_behind_a_slow_inverter_or_a_slow_poll() {
    let Some((desk, _)) = plant() else { return };
    let edge = "time,pv_available_power\n0,1000\n10,12000\n40,12000\n70,12000\n";
    let input = desk.write("edge.csv", edge);
    // The ideal is 27.5 s.
    for (slowness, most_s) in
        [("simulation.lag=0s", 28.0), ("simulation.lag=2s", 40.0), ("devices.pv.poll=5s", 38.0)]
    {
        let sets = [&RAMP_ALONE[..], &[slowness]].concat();
        let (_, trace) = desk.simulate(&input, &arguments("250ms", &sets));
        let power = column(&trace, "sim.pv_power");
        let took_s = power.iter().position(|&w| w > 0.98 * RATING_W).unwrap() as f64 / 4.0 - 10.0;
        println!(
            "{slowness}: at 98 % after {took_s} s; largest rise {:.0} W",
            largest_rise(&power, 4)
        );
        assert!(took_s <= most_s && largest_rise(&power, 4) <= 1.05 * LIMIT_W_PER_S);
    }
}

#[test]
fn the_plant_follows_its_reserve_target() {
    let Some((desk, day)) = plant() else { return };
    let (summary, trace) = desk.simulate(&day, &arguments("1s", &[]));
    let error = |row: &Row| {
        let [power, target, sun] = ["pv.power", "reserve.target", "sim.pv_available_power"]
            .map(|name| number(row, name).unwrap());
        (power - target.min(sun)).powi(2)
    };
    let rms = 100.0 * (trace.iter().map(error).sum::<f64>() / trace.len() as f64).sqrt() / RATING_W;
    println!("{rms:.3} % of rating RMS from the lesser of target and available power");
    assert!(rms < 1.0);
    assert!(summary["pv_ramps"]["max_rise_w_per_s"].as_f64().unwrap() <= 1.05 * LIMIT_W_PER_S);
}

#[test]
fn a_tenth_in_reserve_at_least_halves_the_shortfall() {
    let Some((desk, day)) = plant() else { return };
    let shortfall = |reserve: &str| {
        let config =
            format!("plugins.reserve={{ use = 'curtailment-reserve', config = {{ {reserve} }} }}");
        let site = fs::read_to_string(desk.path("site.toml")).unwrap();
        let desk = Desk::with_site(&site.replace("reserve = 0.10, ", ""));
        let sets = [&config, "plugins.ramp.enabled=false", "site.cycle=500ms"];
        let (summary, trace): (Value, _) = desk.simulate(&day, &arguments("1s", &sets));
        let sun = column(&trace, "sim.pv_available_power");
        let short = column(&trace, "reserve.target")
            .into_iter()
            .zip(&sun)
            .map(|(t, sun)| (t - sun).max(0.0));
        let percent = 100.0 * short.sum::<f64>() / sun.iter().sum::<f64>();
        println!(
            "{reserve}: shortfall {percent:.2} %, curtailed {:.2} %",
            summary["curtailed_percent"].as_f64().unwrap()
        );
        percent
    };
    let [none, tenth, _, adaptive] =
        ["reserve = 0", "reserve = 0.1", "reserve = 0.15", "adaptive = {}"].map(shortfall);
    assert!(tenth <= none / 2.0 && adaptive <= none / 2.0);
}

#[test]
fn under_frequency_releases_the_reserve_past_the_ramp_limit() {
    let Some((desk, _)) = plant() else { return };
    let event = "time,frequency\n0,60\n5,60\n5,59.5\n10,59.5\n10,60\n15,60\n";
    let (_, trace) = desk.simulate(&desk.write("event.csv", event), &[]);
    let (power, sun) = (column(&trace, "pv.power"), column(&trace, "sim.pv_available_power")[0]);
    let released = power[101] - power[100];
    println!("{released:.0} W released in one cycle of 50 ms; the ramp limit allows 20 W");
    assert_near(Some(power[100] / sun), 0.9, 0.01);
    assert_near(Some(power[101] / sun), 1.0, 0.01);
    assert_near(Some(power[205] / sun), 0.9, 0.01);
}

#[test]
fn on_slow_devices_the_ramp_is_learned_once_and_the_reserve_comes_late() {
    let Some((desk, _)) = plant() else { return };
    let slow = "simulation.delays=ordinary";
    let edges = "time,pv_available_power\n0,1000\n10,12000\n120,1000\n180,12000\n240,12000\n";
    let sets = [&RAMP_ALONE[..], &[slow]].concat();
    let (_, trace) = desk.simulate(&desk.write("edges.csv", edges), &arguments("1s", &sets));
    let power = column(&trace, "sim.pv_power");
    let [first_s, later_s] =
        [10, 180].map(|at| power[at..].iter().position(|&w| w > 0.98 * RATING_W).unwrap());
    let rise_w = largest_rise(&power, 1);
    println!("at 98 % after {first_s} s, and then after {later_s} s; largest rise {rise_w:.0} W");
    assert!(first_s <= 70 && later_s <= 33 && largest_rise(&power, 10) <= 12.0 * LIMIT_W_PER_S);

    let event = "time,frequency\n0,60\n30,60\n30,59.5\n45,59.5\n";
    let (_, trace) = desk.simulate(&desk.write("event.csv", event), &arguments("100ms", &[slow]));
    let (power, sun) = (column(&trace, "pv.power"), column(&trace, "sim.pv_available_power")[0]);
    let released_s = power[300..].iter().position(|&w| w > 0.99 * sun).unwrap() as f64 / 10.0;
    println!("nine tenths of the reserve after {released_s} s");
    assert!(power[299] < 0.91 * sun && released_s < 7.0);
}

#[test]
fn a_battery_limits_falls_too() {
    let desk = Desk::with_site(&fs::read_to_string(root().join("configs/smoothing.toml")).unwrap());
    let cloud = "time,pv_available_power\n0,9000\n10,5000\n120,9000\n240,9000\n";
    let (_, trace) = desk.simulate(&desk.write("cloud.csv", cloud), &["--every", "1s"]);
    let import = column(&trace, "sim.grid_power");
    // The cloud shows for the one cycle that the battery takes to answer.
    let late = &import[11..];
    let export: Vec<_> = late.iter().map(|watts| -watts).collect();
    assert!(largest_rise(late, 1) <= 101.0 && largest_rise(&export, 1) <= 105.0);
    assert_near(Some(import[30]), -7000.0, 100.0);
    assert_near(import.last().copied(), -9000.0, 1.0);
}

#[test]
fn the_fast_reserve_example_answers_the_nordic_trip() {
    let Some(trip) = shared("data/frequency/nordic-trip-2026-06-01_100ms.csv") else { return };
    let desk = Desk::with_site(&fs::read_to_string(root().join("configs/frequency.toml")).unwrap());
    let (_, trace) = desk.simulate(&trip, &["--every", "100ms"]);
    let (hz, power) = (column(&trace, "grid.frequency"), column(&trace, "battery.power"));
    let trigger = hz.iter().position(|&hz| hz <= 49.7).unwrap();
    assert!(power[trigger - 2] < 4000.0, "{}", power[trigger - 2]);
    assert!(power[trigger + 1..trigger + 49].iter().all(|&watts| watts >= 5000.0));
    assert!(power[trigger + 110] < 4000.0);
}
