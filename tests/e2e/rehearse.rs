//! `sitewatt rehearse`: a sound site passes, a faulty one is found out, and the advice mends it.

use std::fs;
use std::path::Path;
use std::process::Output;

use serde_json::{Value, json};

use crate::desk::Desk;
use crate::harness::{root, sitewatt};

const METERED: &str = r#"
version = 1
site = { id = "barn", nominal_frequency_hz = 50, nominal_voltage_v = 230 }
mqtt = { url = "mqtt://127.0.0.1:1883" }
devices.grid = { kind = "grid", driver = "sunspec", url = "tcp://127.0.0.1:1502", unit = 2 }
"#;

const LIMITED_PV: &str = r#"
[devices.pv]
kind = "pv"
driver = "sunspec"
url = "tcp://127.0.0.1:1502"
rated_power_w = 8000
fallback = { power_setpoint = 3000 }

[plugins.limit]
use = "grid-limit"
config = { export_limit_w = 3000 }
"#;

const CHARGER: &str = r#"
[devices.wallbox]
kind = "ev-charger"
driver = "mqtt"
rated_power_w = 11040
channels.power = { topic = "wallbox/power" }
channels.plugged = { topic = "wallbox/plugged" }
controls.power_setpoint = { topic = "wallbox/limit" }

[plugins.limit]
use = "grid-limit"
"#;

const UTILITY: &str = r#"
[devices.utility]
kind = "signals"
driver = "mqtt"
channels.cap = { topic = "utility/cap", unit = "W" }
"#;

fn battery(name: &str, unit: u8) -> String {
    format!(
        r#"
[devices.{name}]
kind = "battery"
driver = "sunspec"
url = "tcp://127.0.0.1:1502"
unit = {unit}
capacity_wh = 10000
rated_power_w = 5000

[plugins.{name}-rules]
use = "battery-rules"
bind = {{ setpoint = "{name}.power_setpoint" }}
"#
    )
}

fn site(parts: &[&str]) -> Desk {
    Desk::with_site(&[METERED, &parts.concat()].concat())
}

/// `args` are split at spaces.
fn attempt(site: &Path, args: &str) -> Output {
    sitewatt().arg("rehearse").arg(site).args(args.split_whitespace()).output().unwrap()
}

#[track_caller]
fn rehearse(desk: &Desk, args: &str, code: i32) -> Value {
    let output = attempt(&desk.path("site.toml"), &format!("--json {args}"));
    let said = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert_eq!(output.status.code(), Some(code), "{}", said.concat());
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn scenario<'a>(findings: &'a Value, name: &str) -> &'a Value {
    findings["scenarios"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()
}

#[track_caller]
fn assert_found(findings: &Value, name: &str, verdict: &str, key: &str) {
    let outcome = scenario(findings, name);
    assert_eq!(outcome["verdict"], verdict, "{outcome:#}");
    assert!(outcome["advice"].to_string().contains(key), "{key} is not in {outcome:#}");
}

#[test]
fn a_sound_site_holds_though_each_step_passes_its_limit_for_a_moment() {
    let desk = site(&[LIMITED_PV]);
    let findings = rehearse(&desk, "--strict", 0);
    assert_eq!(findings["limits"][0]["value"], 3000.0);
    assert_eq!(findings["limits"][0]["from"], "plugins.limit.config.export_limit_w");
    let step = scenario(&findings, "load-step:noon");
    assert!(step["verdict"] == "holds" && step["limits"][0]["beyond_s"].as_f64() > Some(3.0));
    assert_eq!(step["alarms"], json!([]));
    for name in ["lost-meter:noon", "frozen-meter:noon"] {
        assert_eq!(scenario(&findings, name)["alarms"][0]["source"], "grid", "{name}");
    }
    assert_eq!(scenario(&findings, "cars")["why_skipped"], "the site has no charger");
    assert_eq!(findings, rehearse(&desk, "", 0), "a rehearsal repeats exactly");
}

#[test]
fn a_limit_that_nothing_holds_is_measured_in_time_and_energy() {
    let args = "--scenario restart --set plugins.limit.shadow=true";
    let desk = site(&[&LIMITED_PV.replace("fallback", "# fallback")]);
    let findings = rehearse(&desk, args, 1);
    assert_found(&findings, "restart:noon", "broken", "plugins.limit.shadow");
    // 8 kW of PV less 800 W of load is 4.2 kW too much, for nine minutes.
    let export = &scenario(&findings, "restart:noon")["limits"][0];
    assert_eq!((&export["beyond_s"], &export["beyond_wh"]), (&json!(540.0), &json!(630.0)));
    assert_eq!(export["breaches"][0]["has_alarm"], false);
    assert_eq!(findings["holds"], false);
}

#[test]
fn an_inverter_with_no_fallback_breaks_the_limit_when_it_is_lost_and_the_advice_mends_that() {
    let desk = site(&[&LIMITED_PV.replace("fallback", "# fallback")]);
    let findings = rehearse(&desk, "--scenario lost-device", 1);
    assert_found(
        &findings,
        "lost-device:pv",
        "broken",
        "`devices.pv.fallback.power_setpoint` to 3000",
    );
    assert_eq!(
        scenario(&findings, "lost-device:pv")["limits"][0]["breaches"][0]["has_alarm"],
        true
    );
    rehearse(&desk, "--scenario lost-device --set devices.pv.fallback.power_setpoint=3000", 0);
}

#[test]
fn each_faulty_setting_is_named() {
    let desk = site(&[LIMITED_PV]);
    let faults = [
        ("lost-meter:noon", "plugins.limit.config.fallback_pv_w", "8000"),
        ("frozen-meter:noon", "devices.grid.alarms", "false"),
        ("lost-meter:noon", "devices.grid.max_age", "1h"),
        ("load-step:noon", "simulation.devices.pv.dead_time", "90s"),
    ];
    for (name, key, value) in faults {
        let findings = rehearse(&desk, &format!("--scenario {name} --set {key}={value}"), 1);
        assert_found(&findings, name, "broken", key);
    }
}

#[test]
fn an_inverter_that_cannot_be_steered_is_named() {
    let old = r#"
[devices.old]
kind = "pv"
driver = "mqtt"
rated_power_w = 6000
channels.power = { topic = "old/power" }
"#;
    let findings = rehearse(&site(&[LIMITED_PV, old]), "--scenario clouds", 1);
    assert_found(&findings, "clouds:noon", "broken", "devices.old.controls.power_setpoint");
}

#[test]
fn an_excursion_is_excused_for_as_long_as_a_sluggish_inverter_needs() {
    let args = "--scenario load-step --set simulation.lag=7s";
    let findings = rehearse(&site(&[LIMITED_PV]), args, 0);
    assert!(scenario(&findings, "load-step:noon")["limits"][0]["beyond_s"].as_f64() > Some(50.0));
}

#[test]
fn cars_press_on_a_limit_by_phase() {
    let desk = site(&[CHARGER, "config = { phase_import_limit_a = 25 }"]);
    let findings = rehearse(&desk, "--scenario cars", 0);
    let phase = &scenario(&findings, "cars:night")["limits"][0];
    assert!(phase["unit"] == "A" && phase["worst_excess"].as_f64() > Some(10.0), "{phase}");
    let args = "--scenario lost-meter --set plugins.limit.config.fallback_charger_w=11040";
    assert_found(&rehearse(&desk, args, 1), "lost-meter:night", "broken", "fallback_charger_w");
}

#[test]
fn a_plugin_that_overrules_the_limit_and_a_load_that_is_too_large_are_named() {
    let desk = site(&[CHARGER, "config = { import_limit_w = 17000 }"]);
    let args = "--scenario cars --set plugins.cars={use='ev-charging',priority=95}";
    assert_found(&rehearse(&desk, args, 1), "cars:night", "broken", "plugins.cars.priority");
    let oven = "{kind='load',driver='mqtt',rated_power_w=20000,channels.power.topic='oven'}";
    let findings = rehearse(&desk, &format!("--scenario load-step --set devices.oven={oven}"), 1);
    assert_found(&findings, "load-step:night", "broken", "with `oven` on");
    assert_eq!(scenario(&findings, "load-step:night")["alarms"][0]["source"], "limit");
}

#[test]
fn a_limit_of_a_utility_is_found_through_its_binding() {
    let desk = site(&[UTILITY, CHARGER, "bind = { import_signal = 'utility.cap' }"]);
    let findings = rehearse(&desk, "--scenario utility-limit,cars", 0);
    let order = scenario(&findings, "utility-limit:utility.cap");
    assert!(order["verdict"] == "holds" && order["limits"][0]["beyond_s"].as_f64() > Some(0.0));
    // This plugin takes a silent signal for a limit of 0 W, which must not count as the site's.
    assert_eq!(scenario(&findings, "cars:night")["verdict"], "settles");
    let findings = rehearse(&desk, "--scenario utility-limit --set plugins.limit.shadow=true", 1);
    assert_found(&findings, "utility-limit:utility.cap", "broken", "plugins.limit.shadow");
}

#[test]
fn a_battery_swings_behind_a_meter_that_is_far_too_late() {
    let desk = site(&[&battery("store", 3)]);
    let calm = rehearse(&desk, "--strict --scenario load-step", 0);
    assert_eq!(scenario(&calm, "load-step:night")["verdict"], "settles");
    let late = "--scenario load-step --meter-delay 20s";
    let key = "plugins.store-rules.config.response_time";
    assert_found(&rehearse(&desk, late, 0), "load-step:night", "swings", key);
    rehearse(&desk, &format!("{late} --strict"), 1);
}

#[test]
fn a_battery_that_feeds_another_is_a_fight() {
    let desk = site(&[&battery("east", 3), &battery("west", 4)]);
    rehearse(&desk, "--strict --scenario load-step", 0);
    let refill = "--set plugins.west-rules.config={reserve_soc=90,reserve_refill_w=2000}";
    let findings = rehearse(&desk, &format!("--strict --scenario load-step {refill}"), 1);
    assert_found(&findings, "load-step:night", "fights", "plugins.west-rules.config");
    assert_eq!(scenario(&findings, "load-step:night")["fights"][0]["what"], "`east` feeds `west`");
}

#[test]
fn a_flag_wins_over_the_site_file_and_that_over_an_ordinary_delay() {
    let own = "[simulation.devices]\ngrid.report_delay = '4s'\npv.dead_time = '200ms'";
    let findings = rehearse(&site(&[LIMITED_PV, own]), "--scenario clouds --meter-delay 3s", 0);
    let delay = |device, key, seconds: f64, from| -> Value {
        json!({ "device": device, "key": key, "seconds": seconds, "from": from })
    };
    let expected = [
        delay("grid", "report_every", 1.0, "assumed"),
        delay("grid", "report_delay", 3.0, "flag"),
        delay("pv", "dead_time", 0.2, "site-file"),
        delay("pv", "lag", 1.0, "assumed"),
    ];
    assert_eq!(findings["delays"], json!(expected));
    // With a poll and a cycle of a second each, and three lags, the delays add up to 9.2 s.
    assert_eq!(findings["allowance_s"], 24.0);
}

#[test]
fn the_table_and_the_page_tell_the_same() {
    let desk = site(&[&LIMITED_PV.replace("fallback", "# fallback")]);
    let page = desk.path("page.html");
    let output = attempt(&desk.path("site.toml"), &format!("--report {}", page.display()));
    assert_eq!(output.status.code(), Some(1));
    let (text, page) =
        (String::from_utf8(output.stdout).unwrap(), fs::read_to_string(page).unwrap());
    let row = text.lines().find(|line| line.starts_with("lost-device:pv ")).unwrap();
    assert!(row.contains("BROKEN"), "{text}");
    for words in ["A limit is broken in", "devices.pv.fallback.power_setpoint", "has no charger"] {
        assert!(text.contains(words) && page.contains(words), "{words}");
    }
    assert!(page.contains("<svg") && !page.contains("<script"));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let (desk, unrated) = (site(&[LIMITED_PV]), LIMITED_PV.split("rated_power_w").next().unwrap());
    let overwrite = format!("--report {}", desk.path("site.toml").display());
    let cases = [
        (&desk, "--scenario cluods", "did you mean `clouds`?"),
        (&desk, "--dead-time 11m", "the most is 10m"),
        (&desk, "--set devices.pv.rated_power_w=-1", "rated_power_w"),
        (&desk, &overwrite, "would overwrite an input"),
        (&site(&[unrated]), "", "the model of `pv` needs `rated_power_w`"),
    ];
    for (desk, args, cause) in cases {
        let output = attempt(&desk.path("site.toml"), args);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(cause), "{args}: {said}");
    }
}

#[test]
fn every_example_can_be_rehearsed_and_each_fault_has_advice() {
    let files = fs::read_dir(root().join("configs")).unwrap().map(|entry| entry.unwrap().path());
    for file in files.filter(|path| path.extension().is_some_and(|it| it == "toml")) {
        // All scenarios of the sites with the shortest cycles would take minutes.
        let is_home = file.ends_with("home.toml");
        let output = attempt(&file, if is_home { "--json" } else { "--json --scenario restart" });
        let findings: Value = serde_json::from_slice(&output.stdout).expect("findings");
        assert_eq!(output.status.code(), Some(i32::from(findings["holds"] == false)));
        assert!(!is_home || findings["holds"] == true, "{findings:#}");
        assert!(!findings["notes"].to_string().contains("`planner` has not been tried"));
        for outcome in findings["scenarios"].as_array().unwrap() {
            let is_fine =
                ["holds", "settles", "skipped"].iter().any(|it| outcome["verdict"] == *it);
            assert_eq!(is_fine, outcome["advice"] == json!([]), "{}: {outcome:#}", file.display());
            assert_eq!(outcome["failures"], json!([]), "{}", file.display());
        }
    }
}

#[test]
fn a_site_with_a_group_a_hybrid_and_a_circuit_holds() {
    use crate::slow_site::{BROKER, RULES, charger, desk, device, limit, meter};
    let battery = |name, unit, more| {
        device(
            name,
            "battery",
            unit,
            &format!("rated_power_w = 3000\ncapacity_wh = 20000\n{more}"),
            "",
        )
    };
    let parts = [
        device("pv", "pv", 2, "rated_power_w = 8000\nfallback.power_setpoint = 3000", ""),
        battery("east", 3, "coupled_to = 'pv'") + &battery("west", 4, ""),
        "[devices.store]\ndriver = 'group'\nmembers = ['east', 'west']\n".to_owned(),
        device("yard", "circuit", 5, "fuse_a = 12", ""),
        charger("car", 3, "circuit = 'yard'\nfallback.power_setpoint = 0", ""),
    ];
    let limit = limit("export_limit_w = 3000");
    let desk = desk(&[BROKER, &meter(1.5), &parts.concat(), RULES, &limit]);
    let findings = rehearse(&desk, "--scenario load-step,clouds,cars", 0);
    assert!(findings["limits"].to_string().contains("yard"), "{findings:#}");
}
