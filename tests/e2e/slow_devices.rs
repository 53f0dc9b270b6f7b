//! Plugins that follow the meter, with their default settings, on slow, late and lying models.
//! The household's load by the second is from `../shared`.

use std::fmt::Write as _;
use std::fs;

use crate::harness::shared;
use crate::slow_site::{RULES, Run, battery, check, device, meter, pv};

#[test]
fn a_step_of_load_neither_overshoots_nor_lingers() {
    for (delay_s, dead_s) in [(0.0, 0.0), (1.5, 1.5), (10.0, 0.5), (0.5, 5.0), (10.0, 5.0)] {
        let site = [&meter(delay_s), &battery("battery", 3, 5000, dead_s), RULES];
        let run = Run::of(&site, "time,load_power\n0,500\n60,2500\n120,700\n180,700\n");
        let settle_s = (2.0 * (delay_s + dead_s) + 5.0) as usize;
        let case = format!("{delay_s} s late, {dead_s} s dead");
        assert!(run.range("sim.grid_power", 60..120)[0] > -200.0, "{case}");
        assert!(run.range("sim.grid_power", 120..180)[1] < 180.0, "{case}");
        for seconds in [60 + settle_s..120, 120 + settle_s..180] {
            let range = run.range("sim.grid_power", seconds);
            assert!(range.iter().all(|watts| watts.abs() < 50.0), "{case}: {range:?}");
        }
        assert_eq!(run.events(), "[]", "{case}");
    }
}

#[test]
fn a_cloud_is_answered_at_once_before_anything_is_learned() {
    let cloud = "[[simulation.events]]\nat = '5s'\nkind = 'cloud'\nramp = '3s'\n";
    for delay_s in [0.0, 1.5] {
        let site =
            [&meter(delay_s), &pv(8000, 0.0), &battery("battery", 3, 5000, delay_s), cloud, RULES];
        let run = Run::of(&site, "time,load_power,irradiance\n0,3000,800\n60,3000,800\n");
        let range = run.range("sim.grid_power", 13..60);
        assert!(range.iter().all(|watts| watts.abs() < 50.0), "{delay_s} s late: {range:?}");
    }
}

#[test]
fn two_batteries_with_a_plugin_each_neither_swing_nor_feed_each_other() {
    let rules = ["big", "small"].map(|name| {
        format!("[plugins.for-{name}]\nuse = 'battery-rules'\nbind = {{ setpoint = '{name}.power_setpoint' }}\n")
    });
    let batteries = battery("big", 3, 50_000, 1.0) + &battery("small", 4, 30_000, 2.5);
    let input = "time,load_power\n0,20000\n60,70000\n120,10000\n180,10000\n";
    let run = Run::of(&[&meter(2.0), &batteries, &rules.concat()], input);
    for seconds in [30..60, 90..120, 150..180] {
        let range = run.range("sim.grid_power", seconds);
        assert!(range.iter().all(|watts| watts.abs() < 200.0), "{range:?}");
    }
    for column in ["big.power", "small.power"] {
        assert!(run.range(column, 5..180)[0] > -500.0, "{column}: {:?}", run.range(column, 5..180));
    }
}

#[test]
fn self_consumption_lets_a_frequency_response_reach_the_grid() {
    let droop = "[plugins.droop]\nuse = 'frequency-response'\n\
        bind = { setpoint = 'pv.power_setpoint', frequency = 'grid.frequency' }\n\
        config = { deadband_hz = 0.2, droop = 0.05 }\n";
    let site = [&meter(1.5), &pv(25_000, 2.0), &battery("battery", 3, 5000, 1.0), droop, RULES];
    let input = "time,load_power,pv_available_power,frequency\n\
        0,13000,15000,50\n39,13000,15000,50\n40,13000,15000,50.5\n100,13000,15000,50.5\n";
    // 0.3 Hz past the deadband is 12 % of 25 kW.
    let range = Run::of(&site, input).range("sim.grid_power", 70..100);
    assert!(range.iter().all(|watts| (watts - 3000.0).abs() < 100.0), "{range:?}");
}

#[test]
fn a_response_at_the_meter_holds_the_exchange_while_the_load_moves() {
    let droop = "[plugins.droop]\nuse = 'frequency-response'\nconfig = { deadband_hz = 0.2 }\n\
        bind = { setpoint = 'pv.power_setpoint', frequency = 'grid.frequency', grid = 'grid.power' }\n";
    let input = "time,load_power,pv_available_power,frequency\n0,13000,15000,50\n39,13000,15000,50\n\
        40,13000,15000,50.5\n100,11000,15000,50.5\n180,11000,15000,50.5\n";
    let with_battery = battery("battery", 3, 5000, 1.0) + RULES;
    // The droop is 3 kW, from an export of 2 kW or from the none that a battery leaves.
    for (more, import_w) in [("", 1000.0), (&with_battery, 3000.0)] {
        let run = Run::of(&[&meter(1.5), &pv(25_000, 2.0), droop, more], input);
        run.assert_near("sim.grid_power", 75..100, import_w, 100.0);
        run.assert_near("sim.grid_power", 150..180, import_w, 100.0);
    }
}

#[test]
fn the_meter_and_the_device_cannot_be_bound_in_each_others_place() {
    for plugin in ["'frequency-response'\nbind.frequency = 'grid.frequency'", "'ramp-smoothing'"] {
        for (bind, cause) in [
            ("grid = 'pv.power'", "`pv.power` is not that of a meter"),
            ("power = 'grid.power'", "bind that as `grid`"),
        ] {
            let table = format!("[plugins.it]\nuse = {plugin}\nbind.{bind}\n");
            let (said, is_valid) = check(&[&meter(0.0), &pv(5000, 0.0), &table]);
            assert!(!is_valid && said.contains(cause), "{table}: {said}");
        }
    }
}

#[test]
fn a_ramp_at_the_meter_lets_the_sun_serve_the_load_at_once_and_limits_the_export() {
    let ramp = "[plugins.ramp]\nuse = 'ramp-smoothing'\nbind.grid = 'grid.power'\n";
    let input = "time,load_power,pv_available_power\n0,30000,5000\n59,30000,5000\n60,30000,90000\n\
        600,20000,90000\n700,20000,90000\n";
    let run = Run::of(&[&meter(1.5), &pv(100_000, 2.0), ramp], input);
    let export_w = |second: usize| -run.range("sim.grid_power", second..second + 1)[0];
    assert!(export_w(70) > -500.0, "{}", export_w(70));
    let rises_w: Vec<_> =
        (70..530).map(|second| export_w(second + 60) - export_w(second)).collect();
    assert!(rises_w.iter().all(|watts| *watts < 10_500.0), "{rises_w:.0?}");
    assert!(rises_w[240] > 9000.0, "{rises_w:.0?}");
    // The load's fall is taken back as soon as the inverter can follow.
    assert!(export_w(615) - export_w(599) < 3500.0, "{} {}", export_w(599), export_w(615));
}

#[test]
fn a_battery_at_the_meter_fills_a_step_of_load_and_lets_go_at_the_ramp() {
    let ramp = "[plugins.ramp]\nuse = 'ramp-smoothing'\nconfig.recharge_to_soc = 0\n\
        bind = { grid = 'grid.power', battery = 'battery.power_setpoint' }\n";
    let input = "time,load_power,pv_available_power\n0,1000,0\n60,4000,0\n300,4000,0\n";
    let run =
        Run::of(&[&meter(1.5), &pv(10_000, 2.0), &battery("battery", 3, 5000, 1.0), ramp], input);
    // 10 % of 10 kW a minute.
    run.assert_near("sim.grid_power", 120..121, 2000.0, 150.0);
    run.assert_near("sim.grid_power", 260..300, 4000.0, 1.0);
}

#[test]
fn a_battery_hands_the_sun_over_to_a_car() {
    let rest = "[mqtt]\nurl = 'mqtt://127.0.0.1:1883'\n\
        [devices.van]\nkind = 'ev-charger'\ndriver = 'mqtt'\nrated_power_w = 11040\n\
        channels.power.topic = 'van/power'\nchannels.plugged.topic = 'van/plugged'\n\
        controls.power_setpoint.topic = 'van/limit'\n\
        [simulation.devices.van]\ndead_time = '4s'\n\
        [plugins.cars]\nuse = 'ev-charging'\nconfig = { mode = 'solar' }\n";
    let site = [&meter(1.5), &pv(8000, 2.0), &battery("battery", 3, 5000, 1.0), rest, RULES];
    let input = "time,load_power,pv_available_power,van.plugged\n0,500,5500,0\n60,500,5500,1\n600,500,5500,1\n";
    let run = Run::of(&site, input);
    assert!(run.range("sim.grid_power", 30..600)[1] < 100.0, "the car draws from the grid");
    assert!(run.range("van.power", 500..600).iter().all(|watts| (watts - 5000.0).abs() < 50.0));
}

#[test]
fn an_export_limit_settles_behind_a_late_meter() {
    let limit = "[plugins.limit]\nuse = 'grid-limit'\nconfig = { export_limit_w = 1000 }\n";
    for (delay_s, dead_s) in [(1.5, 1.5), (10.0, 5.0)] {
        let input =
            "time,load_power,pv_available_power\n0,5000,7000\n120,1000,7000\n240,1000,7000\n";
        let run = Run::of(&[&meter(delay_s), &pv(8000, dead_s), limit], input);
        let [low, high] = run.range("sim.grid_power", 160..240);
        assert!(low >= -1000.0 && high < -800.0, "{delay_s} s late: {low} to {high} W");
        assert_eq!(run.events(), "[]");
    }
}

#[test]
fn a_limit_that_nothing_can_hold_raises_an_alarm_within_a_minute() {
    let limit = "[plugins.limit]\nuse = 'grid-limit'\nconfig = { import_limit_w = 4000 }\n";
    let site = [&meter(3.0), &battery("battery", 3, 2000, 2.0), limit];
    let run = Run::of(&site, "time,load_power\n0,1000\n30,9000\n89,9000\n");
    assert!(run.events().contains("the import limit is broken by 3000 W"), "{}", run.events());
}

#[test]
fn the_alarm_names_a_charger_that_has_fallen_silent() {
    let rest = "[mqtt]\nurl = 'mqtt://127.0.0.1:1883'\n\
        [devices.van]\nkind = 'ev-charger'\ndriver = 'mqtt'\nrated_power_w = 11040\n\
        channels.power.topic = 'van/power'\nchannels.plugged.topic = 'van/plugged'\n\
        controls.power_setpoint.topic = 'van/limit'\n\
        [[simulation.events]]\nat = '50s'\nkind = 'silence'\ndevice = 'van'\n\
        [plugins.limit]\nuse = 'grid-limit'\nconfig = { import_limit_w = 11000 }\n";
    let input = "time,load_power,van.plugged\n0,1000,1\n200,8000,1\n300,8000,1\n";
    let events = Run::of(&[&meter(3.0), rest], input).events();
    assert!(events.contains("the import limit is broken") && events.contains("`van`"), "{events}");
}

#[test]
fn dimming_switches_off_a_large_heat_pump_with_or_without_a_power_reading() {
    for (channel, bind) in [
        ("channels.power.topic = 'pump/power'", "dimmed_loads = ['pump.power']"),
        ("", "dimmed_unmetered = ['pump.enabled']"),
    ] {
        let rest = format!(
            "[mqtt]\nurl = 'mqtt://127.0.0.1:1883'\n\
            [devices.pump]\nkind = 'load'\ndriver = 'mqtt'\nrated_power_w = 6000\n{channel}\n\
            controls.enabled.topic = 'pump/set'\n\
            [devices.operator]\nkind = 'signals'\ndriver = 'mqtt'\nchannels.dim.topic = 'dim'\n\
            [plugins.limit]\nuse = 'grid-limit'\nbind = {{ dim = 'operator.dim', {bind} }}\n"
        );
        let input = "time,load_power,operator.dim\n0,500,0\n60,500,1\n600,500,0\n660,500,0\n";
        let run = Run::of(&[&meter(3.0), &rest], input);
        let drawn_w = [30..60, 90..600, 630..660].map(|it| run.range("sim.grid_power", it));
        assert_eq!(drawn_w, [[6500.0; 2], [500.0; 2], [6500.0; 2]], "{bind}");
    }
}

#[test]
fn self_consumption_loses_little_more_than_the_delays_force() {
    const DELAYS_S: usize = 3;
    let Some(file) = shared("data/load-1s/uk-house-2-days_1s.csv") else { return };
    let measured = fs::read_to_string(file).unwrap();
    let watts = |line: &str| line.split(',').nth(1).unwrap().parse::<f64>().unwrap();
    let load_w: Vec<f64> = measured.lines().skip(1).map(watts).collect();
    let mut input = "time,load_power\n".to_owned();
    load_w.iter().enumerate().for_each(|(second, w)| writeln!(input, "{second},{w}").unwrap());
    let run = Run::every("1h", &[&meter(1.5), &battery("battery", 3, 8000, 1.5), RULES], &input);
    let kwh = |name: &str| run.summary["energy_kwh"][name].as_f64().unwrap();
    // What a battery leaves that gives exactly the load of three seconds before.
    let missed_w = load_w.windows(DELAYS_S + 1).map(|it| (it[DELAYS_S] - it[0]).abs());
    let (exchanged, least) = (kwh("import") + kwh("export"), missed_w.sum::<f64>() / 3.6e6);
    println!("{exchanged:.3} kWh exchanged, {:.2} times the least", exchanged / least);
    assert!(exchanged <= 1.3 * least);
    assert_eq!(run.events(), "[]");
}

#[test]
fn a_set_without_a_meter_is_not_put_on_a_grid_in_silence() {
    let set = device("diesel", "genset", 1, "rated_power_w = 16000", "");
    let run = Run::of(&[&set], "time,load_power\n0,5000\n5,5000\n");
    assert!(run.summary["warnings"].to_string().contains("is simulated on a grid"));
}
