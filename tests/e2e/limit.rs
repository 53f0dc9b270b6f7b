//! `grid-limit` in closed loop. The cloudy day is from `../shared`.

use std::fmt::Write as _;
use std::fs;

use crate::desk::{Desk, assert_near, number};
use crate::harness::{root, shared};

fn home(battery: bool) -> Desk {
    let site = fs::read_to_string(root().join("configs/zero-export.toml")).unwrap();
    let (from, to) =
        (site.find("[devices.battery]").unwrap(), site.find("[plugins.limit]").unwrap());
    Desk::with_site(&if battery { site } else { site[..from].to_owned() + &site[to..] })
}

/// Twelve hours of a measured home by the quarter hour, with a 2 kW appliance on top that runs
/// for two minutes about twice an hour.
fn household() -> Option<String> {
    let measured = fs::read_to_string(shared("data/scenarios/home-spring.csv")?).unwrap();
    let base = measured
        .lines()
        .skip(1 + 28)
        .map(|line| line.split(',').nth(1).unwrap().parse::<f64>().unwrap());
    let (base, mut random): (Vec<_>, _) = (base.take(48).collect(), fastrand::Rng::with_seed(5));
    let mut rows = "time,load_power\n".to_owned();
    for minute in (0..720).step_by(2) {
        let appliance_w = if random.u8(..15) == 0 { 2000.0 } else { 0.0 };
        writeln!(rows, "{},{}", 60 * minute, base[minute / 15] + appliance_w).unwrap();
    }
    Some(rows)
}

#[test]
fn zero_export_holds_through_a_cloudy_day() {
    let Some((day, load)) = shared("data/scenarios/cloudy-day.csv").zip(household()) else {
        return;
    };
    let (quick, lagging, slow) =
        ("simulation.lag=0s", "simulation.lag=2s", "simulation.delays=ordinary");
    for (battery, models, most_percent) in
        [(false, quick, 0.5), (false, lagging, 0.5), (true, lagging, 0.5), (true, slow, 1.0)]
    {
        let desk = home(battery);
        desk.write("load.csv", &load);
        let (summary, _) = desk.simulate(&day, &["load.csv", "--set", models, "--every", "1h"]);
        let kwh = |name: &str| summary["energy_kwh"][name].as_f64().unwrap();
        let percent = 100.0 * kwh("export") / kwh("pv");
        println!("battery {battery}, {models}: {percent:.3} % of {:.1} kWh exported", kwh("pv"));
        assert!(percent < most_percent && kwh("pv") > 0.8 * kwh("load"));
    }
}

#[test]
fn a_slow_inverter_does_not_swing_and_a_lost_meter_stops_it() {
    let desk = home(false);
    let input = desk.write("step.csv", "time,load_power\n0,5000\n60,1000\n120,1000\n");
    let lost = "simulation.events=[{ at = '120s', kind = 'set', quantity = 'grid.power', value = 'absent' }]";
    let sets =
        ["simulation.lag=2s", "devices.grid.poll=1s", lost].map(|set| ["--set", set]).concat();
    let (_, trace) = desk.simulate(&input, &sets);
    let grid: Vec<_> = trace.iter().map(|row| number(row, "sim.grid_power").unwrap()).collect();
    assert!(grid[300..600].windows(2).all(|pair| pair[1] >= pair[0] - 1e-3), "it must only rise");
    assert_near(Some(grid[599]), 20.0, 0.1);
    assert_near(number(trace.last().unwrap(), "sim.pv_power"), 0.0, 0.1);
}
