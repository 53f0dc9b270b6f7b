//! The diesel set's model, and `genset-guard` in closed loop with it.

use std::fs;

use crate::desk::{Desk, assert_near, number};
use crate::harness::root;
use crate::islanding::{column, extremes, run, trips};

const OFF_GRID: &str = "simulation.grid=diesel";
const NO_GUARD: &str = "plugins.guard.enabled=false";

fn whole() -> String {
    fs::read_to_string(root().join("configs/microgrid.toml")).unwrap()
}

/// Blackstone's own: the PV, the set and a load, with the guard at its defaults.
fn bare() -> Desk {
    let site = whole();
    let at = |table| site.find(table).unwrap();
    let rest = "[plugins.guard]\nuse = 'genset-guard'\n[simulation]\ndevices.pv.protection = {}\n";
    let diesel = &site[at("[devices.diesel]")..at("[devices.clinic]")];
    Desk::with_site(&[&site[..at("[devices.battery]")], diesel, rest].concat())
}

fn load_step(at: &str, watts: f64) -> String {
    format!("simulation.events=[{{ at = '{at}', kind = 'load-step', power_w = {watts} }}]")
}

#[test]
fn the_diesel_rejects_12_kw() {
    let sets = [OFF_GRID, NO_GUARD, "site.cycle=10ms", &load_step("1s", -12_000.0)];
    let (_, trace) = run(&bare(), [4.0, 0.0, 12_000.0], &sets);
    let percent = |name, nominal: f64| -> Vec<_> {
        column(&trace, name).iter().map(|value| 100.0 * (value / nominal - 1.0)).collect()
    };
    let (hz, volts) = (percent("sim.frequency", 60.0), percent("sim.voltage", 277.0));
    let settled_s = (hz.iter().rposition(|off| off.abs() > 0.1).unwrap() - 100) as f64 / 100.0;
    let ((dip, peak), swell) = (extremes(&hz), extremes(&volts).1);
    println!(
        "frequency {peak:+.2} % then {dip:+.2} %, within 0.1 % in {settled_s} s; voltage {swell:+.1} %"
    );
    assert!(
        (2.0..5.0).contains(&peak) && (-1.5..0.0).contains(&dip) && (8.0..20.0).contains(&swell)
    );
    assert!((0.5..2.0).contains(&settled_s) && hz[99].abs() < 1e-6 && volts[399].abs() < 0.01);
}

#[test]
fn a_set_beyond_the_meter_feels_the_site_and_recovers() {
    let site = whole();
    let desk = Desk::with_site(&site[..site.find("[devices.battery]").unwrap()]);
    let (_, trace) = run(&desk, [6.0, 8000.0, 0.0], &[OFF_GRID, &load_step("1s", 4000.0)]);
    let hz = column(&trace, "sim.frequency");
    assert!(hz[9] == 60.0 && extremes(&hz).0 < 59.5 && (hz[59] - 60.0).abs() < 0.001, "{hz:?}");
}

#[test]
fn a_load_drop_reverses_the_diesel_without_the_guard_only() {
    let drop = load_step("5s", -4000.0);
    let (summary, trace) = run(&bare(), [20.0, 10_000.0, 12_500.0], &[OFF_GRID, &drop, NO_GUARD]);
    println!("without: {} W, {:?}", extremes(&column(&trace, "diesel.power")).0, trips(&summary));
    assert!(trips(&summary)[0].ends_with("diesel: tripped on reverse power"));
    assert_near(number(trace.last().unwrap(), "sim.load_power"), 0.0, 0.0);

    let (summary, trace) = run(&bare(), [20.0, 10_000.0, 12_500.0], &[OFF_GRID, &drop]);
    let diesel = column(&trace, "diesel.power");
    println!("with: {} W", extremes(&diesel).0);
    assert!(trips(&summary).is_empty() && extremes(&diesel).0 > 0.0);
    assert_near(diesel.last().copied(), 4800.0, 1.0);
}

/// From full sun with the set at its minimum, which is the worst case.
#[test]
fn the_largest_load_drop_survived() {
    for (lag, at_least_w) in [("100ms", 8000.0), ("2s", 6000.0)] {
        let (desk, lag) = (bare(), format!("simulation.lag={lag}"));
        let survives = |drop_w: &f64| {
            let sets = [OFF_GRID, &lag, &load_step("1s", -drop_w)];
            trips(&run(&desk, [12.0, 12_000.0, 16_800.0], &sets).0).is_empty()
        };
        let drops: Vec<_> = (20..=64).map(|quarter| 250.0 * f64::from(quarter)).collect();
        let largest_w = drops[drops.partition_point(survives) - 1];
        println!("{lag}: {largest_w} W");
        assert!(largest_w >= at_least_w);
    }
}

#[test]
fn an_overloaded_set_trips() {
    for (load_w, cause) in [(17_200.0, "overload"), (24_000.0, "underspeed")] {
        let sets = [OFF_GRID, NO_GUARD, &load_step("1s", load_w - 8000.0)];
        let (summary, _) = run(&bare(), [14.0, 0.0, 8000.0], &sets);
        assert!(trips(&summary).iter().any(|trip| trip.ends_with(cause)), "{summary}");
    }
}

#[test]
fn holding_the_exchange_makes_an_outage_survivable() {
    for hold in [false, true] {
        let config =
            format!("plugins.guard.config={{ run_on_grid = true, hold_exchange = {hold} }}");
        let sets =
            [&config, "simulation.lag=2s", "simulation.events=[{ at = '40s', kind = 'outage' }]"];
        let (summary, trace) = run(&bare(), [50.0, 12_000.0, 7000.0], &sets);
        let (exchange_w, hz) =
            (column(&trace, "grid.power")[399], &summary["highest_frequency"]["hz"]);
        println!("hold {hold}: {exchange_w:.0} W before, up to {hz} Hz, {:?}", trips(&summary));
        assert_eq!(trips(&summary).is_empty(), hold);
        assert_eq!(exchange_w.abs() < 100.0, hold);
    }
}

#[test]
fn the_microgrid_passes_from_the_battery_to_the_set_and_back_to_the_grid() {
    let outage = "simulation.events=[{ at = '10s', duration = '60s', kind = 'outage' }]";
    let days = [(0.0, 60), (9000.0, 60), (12_000.0, 100)].into_iter();
    for ((sun_w, soc), delays) in days.flat_map(|day| [(day, "none"), (day, "ordinary")]) {
        let (soc, delays) =
            (format!("simulation.initial_soc={soc}"), format!("simulation.delays={delays}"));
        let (summary, trace) =
            run(&Desk::with_site(&whole()), [100.0, sun_w, 0.0], &[outage, &soc, &delays]);
        println!("{sun_w} W of sun: {} {}", summary["outage"], summary["events"]);
        // A load that returns while a slow battery still charges can dip the frequency past the PV's trip.
        let may_trip =
            |trip: &str| delays.ends_with("ordinary") && trip.contains("pv: tripped on under-freq");
        assert!(
            trips(&summary).iter().all(|trip| may_trip(trip)) && summary["outage"]["dark_s"] == 0.0
        );
        assert!(extremes(&column(&trace, "diesel.power")).0 >= 0.0);
        let (island, after) = (&trace[690], &trace[999]);
        assert_near(number(island, "sim.load_power"), 16_000.0, 0.0);
        assert!((4790.0..=14_410.0).contains(&number(island, "diesel.power").unwrap()));
        assert_near(number(after, "diesel.running"), 0.0, 0.0);
    }
}

#[test]
fn a_full_battery_that_forms_the_island_is_not_overcharged() {
    let sets = [
        "simulation.initial_soc=100",
        "simulation.events=[{ at = '0s', kind = 'outage' }]",
        "devices.clinic.rated_power_w=1000",
        "devices.pump.rated_power_w=1000",
        "devices.workshop.rated_power_w=1000",
    ];
    let (summary, trace) = run(&Desk::with_site(&whole()), [60.0, 4200.0, 0.0], &sets);
    assert_eq!(summary["outage"]["dark_s"], 0.0);
    assert_near(number(&trace[599], "sim.voltage"), 277.0, 0.01);
    assert_near(number(&trace[599], "pv.power"), 2750.0, 1.0);
}

#[test]
fn a_set_that_fails_again_and_again_restarts_each_time() {
    let fault =
        "simulation.events=[{ at = '5s', duration = '1s', every = '20s', kind = 'genset-trip' }]";
    let (summary, _) = run(&bare(), [40.0, 0.0, 8000.0], &[OFF_GRID, fault]);
    let faults: Vec<_> =
        trips(&summary).into_iter().filter(|trip| trip.contains("diesel")).collect();
    assert_eq!(faults, ["at 5, diesel: tripped on a fault", "at 25, diesel: tripped on a fault"]);
    assert_near(summary["outage"]["dark_s"].as_f64(), 22.0, 0.3);
}
