//! The battery's planner and rules: against HiGHS, and on the reference home, from `../shared`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::Value;

use sitewatt_control::Input;

use crate::built_in;
use crate::desk::{Desk, assert_near, number};
use crate::harness::{root, shared};
use crate::planning::Day;

const WEAR_PER_KWH: f64 = 0.03;

/// What a published plan costs, once it is shown to be possible.
fn cost_of(day: &Day, battery_w: &[f64], grid_w: &[f64]) -> f64 {
    assert_eq!(battery_w.len(), day.slots.len());
    let within = |x: f64, low: f64, high: f64| assert!(x > low - 1e-5 && x < high + 1e-5, "{x}");
    let (mut stored, mut cost) = (day.stored_kwh, 0.0);
    for ((&[load, pv, import, export], battery), grid) in
        day.slots.iter().zip(battery_w).zip(grid_w)
    {
        let (battery, grid) = (battery / 1e3, grid / 1e3);
        stored -= day.hours * (battery * day.efficiency).max(battery / day.efficiency);
        within(stored, day.empty_kwh, day.full_kwh);
        within(battery, -day.battery_kw, day.battery_kw);
        within(grid, -day.export_limit_kw, day.import_limit_kw);
        within(load - battery - grid, 0.0, pv);
        assert!(day.grid_charging || -battery < (pv - load).max(0.0) + 1e-5);
        assert!(day.grid_discharging || battery < (load - pv).max(0.0) + 1e-5);
        cost += day.hours
            * (grid * if grid > 0.0 { import } else { export } + day.wear * battery.max(0.0));
    }
    cost
}

#[test]
fn plans_reach_the_mixed_integer_optimum_on_200_days() {
    let mut highs = Command::new(root().join(".venv/bin/python"));
    highs.arg(root().join("tests/peers/optimum.py")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut highs = highs.spawn().unwrap();
    let (mut questions, mut answers) =
        (highs.stdin.take().unwrap(), BufReader::new(highs.stdout.take().unwrap()).lines());
    let (planner, mut worst) = (built_in::program("battery-planner"), 0.0_f64);
    for seed in 0..200 {
        let day = Day::seeded(seed);
        writeln!(questions, "{}", serde_json::to_string(&day).unwrap()).unwrap();
        let (mut engine, now) = day.engine(&planner);
        engine.apply(Input::Cycle(now)).unwrap();
        engine.run_tasks();
        engine.apply(Input::Cycle(now)).unwrap();
        let site = engine.snapshot();
        let series = |name| {
            site.channel(name)
                .unwrap()
                .series
                .iter()
                .flatten()
                .map(|slot| slot.value)
                .collect::<Vec<_>>()
        };
        let cost = cost_of(&day, &series("planner.plan"), &series("planner.plan_grid"));
        let bound: f64 = answers.next().unwrap().unwrap().parse().unwrap();
        let saving = site.channel("planner.saving").unwrap().value.unwrap();
        assert!(
            (-1e-4..=(0.005 * saving).max(0.01)).contains(&(cost - bound)),
            "day {seed}: {cost} against {bound}"
        );
        worst = worst.max(cost - bound);
    }
    println!("at most {worst:.4} above HiGHS's lower bound");
    drop(questions);
    assert!(highs.wait().unwrap().success());
}

/// The bill with wear for four weeks of the reference home, and the reference results.
fn four_weeks(season: &str, sets: &[&str]) -> Option<(f64, Value)> {
    let desk = Desk::with_site(&fs::read_to_string(shared("sites/home.toml")?).unwrap());
    let references = fs::read_to_string(shared("data/scenarios/references.json")?).unwrap();
    let references: Value = serde_json::from_str(&references).unwrap();
    let name = format!("home-{season}.csv");
    let more: Vec<_> =
        sets.iter().flat_map(|set| ["--set", set]).chain(["--every", "1d"]).collect();
    let (summary, _) = desk.simulate(&shared(&format!("data/scenarios/{name}"))?, &more);
    let wear = WEAR_PER_KWH * summary["energy_kwh"]["battery_discharge"].as_f64().unwrap();
    let cost = summary["cost"]["net"].as_f64().unwrap() + wear;
    println!("{season} {sets:?}: {cost:.2}");
    Some((cost, references[&name].clone()))
}

#[test]
fn with_perfect_forecasts_the_bill_is_that_of_the_reference() {
    for season in ["autumn", "spring"] {
        let Some((cost, reference)) = four_weeks(season, &["simulation.forecast=perfect"]) else {
            return;
        };
        assert!(cost <= reference["rolling_24h_perfect_forecast"].as_f64().unwrap() + 0.30);
        assert!(cost >= reference["optimum"].as_f64().unwrap());
    }
}

#[test]
fn with_learned_forecasts_the_planner_beats_self_consumption() {
    for season in ["autumn", "spring"] {
        let Some((cost, reference)) = four_weeks(season, &[]) else { return };
        assert!(cost < reference["self_consumption"].as_f64().unwrap());
        assert!(cost <= reference["rolling_24h_week_mean_forecast"].as_f64().unwrap() + 1.50);
    }
}

#[test]
fn self_consumption_reproduces_its_reference() {
    for season in ["autumn", "spring"] {
        let sets = ["plugins.planner.enabled=false", "plugins.forecast.enabled=false"];
        let Some((cost, reference)) = four_weeks(season, &sets) else { return };
        assert_near(Some(cost), reference["self_consumption"].as_f64().unwrap(), 0.1);
    }
}

#[test]
fn the_rules_take_over_when_prices_run_out_and_export_returns_after_a_negative_price() {
    let Some(site) = shared("sites/home.toml") else { return };
    let desk = Desk::with_site(&fs::read_to_string(site).unwrap());
    let day = "time,load_power,pv_available_power,import_price,export_price\n\
               0,500,3000,0.1,-0.05\n3600,500,3000,0.2,0.05\n7200,500,0,,\n";
    let sets = [
        "simulation.forecast=perfect",
        "simulation.initial_soc=100",
        "plugins.planner.config.grid_discharging=false",
    ];
    let more: Vec<_> =
        sets.iter().flat_map(|set| ["--set", set]).chain(["--every", "30m"]).collect();
    let (_, trace) = desk.simulate(&desk.write("day.csv", day), &more);
    for (row, grid_w, battery_w) in [(1, 0.0, 0.0), (3, -2500.0, 0.0), (5, 0.0, 500.0)] {
        assert_near(number(&trace[row], "grid.power"), grid_w, 1.0);
        assert_near(number(&trace[row], "battery.power"), battery_w, 1.0);
    }
    assert_eq!(number(&trace[5], "planner.plan"), None);
}

#[test]
fn a_time_of_use_tariff_gives_the_right_plan_and_bill_on_days_of_23_and_25_hours() {
    let site = fs::read_to_string(root().join("configs/time-of-use.toml")).unwrap();
    // Its night, from 22:00 to 06:10, costs 0.12, and Sunday's day 0.28.
    for (day, next, night_hours) in
        [("2026-03-29", "2026-03-30", 7.0), ("2026-10-25", "2026-10-26", 9.0)]
    {
        let desk = Desk::with_site(&site);
        let rows = format!(
            "time,load_power,pv_available_power\n{day} 00:00,500,0\n{day} 23:00,500,0\n{next} 00:00,500,0\n"
        );
        let sets = ["simulation.forecast=perfect", "simulation.initial_soc=10"];
        let more: Vec<_> =
            sets.iter().flat_map(|set| ["--set", set]).chain(["--every", "1h"]).collect();
        let input = desk.write("day.csv", &rows);
        let bill = |more: &[&str]| desk.simulate(&input, more).0["cost"]["net"].as_f64();
        // The last row holds for one more hour of night.
        let (night_kwh, day_kwh) =
            (0.5 * (night_hours + 1.0 + 1.0 / 6.0), 0.5 * (16.0 - 1.0 / 6.0));
        let idle = [&more[..], &["--set", "plugins.planner.enabled=false"]].concat();
        assert_near(bill(&idle), 0.12 * night_kwh + 0.28 * day_kwh, 1e-3);
        assert_near(bill(&more), 0.12 * (night_kwh + day_kwh / 0.9), 0.01);
    }
}

#[test]
#[ignore = "prints figures for the manual"]
fn xus_rules_on_the_reference_home() {
    for (season, strategy) in
        ["autumn", "spring"].into_iter().flat_map(|s| [(s, "general"), (s, "economic")])
    {
        let config =
            format!("plugins.rules.config={{ strategy = '{strategy}', wear_cost_per_kwh = 0.03 }}");
        let Some((cost, reference)) =
            four_weeks(season, &["plugins.planner.enabled=false", &config])
        else {
            return;
        };
        assert!(cost > reference["optimum"].as_f64().unwrap());
    }
}

#[test]
#[ignore = "prints figures for the manual"]
fn with_no_worth_left_at_the_end_learned_forecasts_beat_the_weeks_mean() {
    for season in ["autumn", "spring"] {
        let sets = ["plugins.planner.config.final_value_per_kwh=0"];
        let Some((cost, reference)) = four_weeks(season, &sets) else { return };
        assert!(cost < reference["rolling_24h_week_mean_forecast"].as_f64().unwrap());
    }
}
