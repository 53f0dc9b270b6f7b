//! PV and a battery behind one AC stage, on slow models with default settings.

use crate::slow_site::{RULES, Run, check, device, limit, meter, pv};

fn battery(name: &str, unit: u8, pv: &str) -> String {
    let plate = format!("rated_power_w = 3000\ncapacity_wh = 200000\ncoupled_to = '{pv}'");
    device(name, "battery", unit, &plate, "dead_time = '1.5s'")
}

#[test]
fn the_two_parts_share_the_rating_and_the_battery_takes_what_would_be_clipped() {
    let input = "time,load_power,pv_available_power\n0,500,7000\n99,500,7000\n100,8000,4000\n200,8000,4000\n";
    let run = Run::of(&[&meter(2.0), &pv(5000, 2.0), &battery("battery", 3, "pv"), RULES], input);
    run.assert_near("pv.power", 60..99, 7000.0, 1.0);
    run.assert_near("battery.power", 60..99, -3000.0, 1.0);
    run.assert_near("battery.power_setpoint", 150..200, 1000.0, 1.0);
    run.assert_near("sim.grid_power", 150..200, 3000.0, 1.0);
}

#[test]
fn an_export_limit_holds_without_an_alarm_and_wastes_no_sun() {
    // With 3 kW the PV's own part passes the inverter's rating.
    for (limit_w, rules) in [(0.0, RULES), (3000.0, RULES), (3000.0, "")] {
        let limit = limit(&format!("export_limit_w = {limit_w}"));
        let input = "time,load_power,pv_available_power\n0,500,7500\n200,500,7500\n";
        let run = Run::of(
            &[&meter(2.0), &pv(5000, 2.0), &battery("battery", 3, "pv"), rules, &limit],
            input,
        );
        assert!(run.range("sim.grid_power", 20..200)[0] > -limit_w - 300.0, "{limit_w}");
        run.assert_near("sim.grid_power", 140..200, 20.0 - limit_w, 20.0);
        run.assert_near("battery.power", 140..200, -3000.0, 1.0);
        assert_eq!(run.events(), "[]");
    }
}

#[test]
fn a_battery_that_charges_on_unseen_does_not_lift_the_cap() {
    let away = "[[simulation.events]]\nat = '100s'\nkind = 'silence'\ndevice = 'battery'\n";
    let input = "time,load_power,pv_available_power\n0,500,5000\n220,500,5000\n";
    let (battery, limit) = (battery("battery", 3, "pv"), limit("export_limit_w = 0"));
    let run = Run::of(&[&meter(2.0), &pv(5000, 2.0), &battery, RULES, &limit, away], input);
    let [lowest_w, highest_w] = run.range("sim.grid_power", 90..150);
    assert!(lowest_w > -20.0 && highest_w < 200.0, "{lowest_w} {highest_w}");
    // Then its own timer stops it, which the meter must first show.
    assert!(run.range("sim.grid_power", 170..220)[0] > -20.0);
}

#[test]
fn a_low_cap_on_the_pv_does_not_keep_the_battery_from_the_load() {
    let ramp = "[plugins.ramp]\nuse = 'ramp-smoothing'\n";
    let input = "time,load_power,pv_available_power\n0,100,0\n30,2500,0\n90,2500,0\n";
    let run =
        Run::of(&[&meter(2.0), &pv(5000, 2.0), &battery("battery", 3, "pv"), RULES, ramp], input);
    run.assert_near("sim.grid_power", 60..90, 0.0, 20.0);
}

#[test]
fn a_hybrid_that_cannot_be_is_refused_with_the_cause() {
    for (batteries, cause) in [
        (battery("a", 3, "pw"), "the choices are `pv`"),
        (battery("a", 3, "grid"), "there is no pv device"),
        (battery("a", 3, "pv") + &battery("b", 4, "pv"), "has a battery already"),
    ] {
        let (said, is_valid) = check(&[&meter(0.0), &pv(5000, 0.0), &batteries]);
        assert!(!is_valid && said.contains(cause), "{said}");
    }
}
