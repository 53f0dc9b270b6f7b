//! The dashboard, as a user of headless Chromium sees and works it.

use std::fs;
use std::net::TcpListener;

use rustix::process::Signal;
use serde_json::json;
use sitewatt_remote::{Signed, State};

use crate::actions::CAR;
use crate::browser::Browser;
use crate::client::{TOKEN, TOKEN_FILE, with_token};
use crate::demo::Running;
use crate::harness::{Gateway, eventually, sitewatt, succeed};
use crate::mosquitto::Mosquitto;
use crate::test_plugins;
use crate::utility::{Utility, push};

const SITE: &str = r#"
version = 1
site = { id = "barn", nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = "100ms" }

[devices.pv]
kind = "pv"
driver = "mqtt"
rated_power_w = 10000
max_age = "1h"
channels.power = { topic = "pv/power", retained = true }
channels.frequency = { topic = "pv/hz", retained = true }
controls.power_setpoint = { topic = "pv/limit", release = "10000" }

[devices.meter]
kind = "grid"
driver = "sunspec"
url = "tcp://SILENT"
timeout = "100ms"

[devices.relay]
kind = "signals"
driver = "mqtt"
channels.state = { topic = "<i>device</i>", retained = true }

[plugins.droop]
use = "frequency-response"
bind = { frequency = "pv.frequency" }
config = { droop = 0.05, deadband_hz = 0, response_time = "0s" } # by the grid code

[plugins.trial]
use = "unruly.wasm"
shadow = true
priority = 90
config = { max_w = 1234, sum_to = 10, says = "<b>plugin</b>" }
"#;

const SETPOINT: &str = "#setpoints [data-name='pv.power_setpoint']";

fn start(more: &str, sets: &[&str]) -> (Gateway, Mosquitto, TcpListener) {
    let (broker, silent) = (Mosquitto::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    broker.retain("pv/power", "8000");
    broker.retain("pv/hz", "50");
    let site = SITE.replace("SILENT", &silent.local_addr().unwrap().to_string()) + more;
    let (folder, url) = (with_token(test_plugins::folder()), format!("mqtt.url={}", broker.url()));
    (Gateway::start_in(folder, &site, &[&[url.as_str()], sets].concat()), broker, silent)
}

pub fn submit(page: &mut Browser) {
    page.key("Enter", 13);
    page.await_gone("dialog");
}

#[test]
fn the_page_gives_reasons_shows_a_lost_device_and_keeps_markup_as_text() {
    let Some(mut page) = Browser::start() else { return };
    let (mut gateway, broker, _silent) = start("", &[]);
    broker.retain("<i>device</i>", "neither on nor off");
    page.open(&gateway.url);
    page.see("#flow", &["8 kW", "producing", "no reading"]);
    page.see(SETPOINT, &["released"]);
    broker.retain("pv/hz", "50.5");
    page.see(SETPOINT, &["6 kW", "droop: 50.500 Hz", "trial would give 1.23 kW"]);
    page.press(&format!("{SETPOINT} summary"));
    page.see(SETPOINT, &["Priority", "max 6 kW"]);

    page.see("details[data-name=pv]", &["ok"]);
    page.see("details[data-name=meter]", &["lost"]);
    page.see("#events", &["meter: "]);
    page.see("details[data-name=relay]", &["<i>device</i>"]);
    page.see("details[data-name=trial]", &["shadow", "<b>plugin</b>"]);
    assert_eq!(page.evaluate("document.querySelectorAll('i, b').length"), 0);
    page.see("#history", &["pv.power"]);
    page.see("#plans", &["trial.plan"]);
    page.see("footer", &["Read-only"]);
    let buttons = "[...document.querySelectorAll('button')].some(it => it.checkVisibility())";
    assert_eq!(page.evaluate(buttons), false);

    gateway.kill();
    page.see("#summary", &["No contact"]);
    assert!(page.urls.len() > 10 && page.urls.iter().all(|url| url.starts_with(&gateway.url)));
}

#[test]
fn with_the_token_the_keyboard_changes_a_setting_holds_a_set_point_and_sets_a_departure() {
    let Some(mut page) = Browser::start() else { return };
    let (gateway, broker, _silent) = start(CAR, &[TOKEN_FILE, "http.token_to_read=true"]);
    let file = || fs::read_to_string(gateway.path("site.toml")).unwrap();
    let before = file();
    page.open(&gateway.url);
    page.see("#summary", &["Locked"]);
    page.press("#lock");
    page.fill("token", "a guess");
    page.key("Enter", 13);
    page.see("#refusal", &["not the token"]);
    page.fill("token", TOKEN);
    submit(&mut page);
    page.see("#flow", &["8 kW"]);

    page.press("[data-action=settings][data-name=droop]");
    for (text, why) in [("0,1", "no comma"), ("-1", "less than the minimum")] {
        page.fill("droop", text);
        page.key("Enter", 13);
        page.see("#refusal", &[why]);
        assert_eq!(page.with("[aria-invalid]", "it.name"), "droop");
        assert_eq!(file(), before);
    }
    page.fill("droop", "0.1");
    submit(&mut page);
    assert_eq!(file(), before.replace("droop = 0.05", "droop = 0.1"));
    broker.retain("pv/hz", "50.5");
    page.see(SETPOINT, &["7 kW"]);

    page.press("#hold");
    page.fill("value", "3000");
    submit(&mut page);
    page.see("#holds", &["pv.power_setpoint at 3 kW", "15 min left"]);
    page.see(SETPOINT, &["3 kW", "held by hand"]);
    page.press("[data-action=end-hold]");
    page.see(SETPOINT, &["7 kW"]);

    page.press("[data-action=set-departure]");
    page.fill("energy", "12.5");
    submit(&mut page);
    page.see("#departures", &["wallbox: leaves", "needs 12.5 kWh"]);

    page.press("#recording");
    let recording = eventually("the download", || {
        let mut files = fs::read_dir(page.home.path()).unwrap().map(|file| file.unwrap().path());
        files.find(|file| file.extension().is_some_and(|ending| ending == "recording"))
    });
    succeed(sitewatt().arg("replay").arg(recording));
}

#[test]
fn every_built_in_schema_gives_a_form_that_reads_back_what_it_was_given() {
    let Some(mut page) = Browser::start() else { return };
    let plugins = succeed(sitewatt().args(["plugin", "list", "--json"]));
    let examples = fs::read_dir(crate::harness::root().join("configs")).unwrap();
    let sites = examples.filter_map(|file| {
        sitewatt_config::parse_toml(&fs::read_to_string(file.unwrap().path()).ok()?).ok()
    });
    let tables: Vec<_> = sites.filter_map(|mut site| site.remove("plugins")).collect();
    let gateway = Gateway::start(crate::api::SITE, &[]);
    page.open(&gateway.url);
    page.see("#site", &["barn"]);
    let script = format!(
        "import('./schema.js').then(({{ form }}) => {plugins}.flatMap(({{ name, config_schema }}) =>
            [{{}}, ...{}.flatMap(Object.values).filter(it => it.use === name).map(it => it.config ?? {{}})]
                .map(config => [config, form(config_schema, config, []).read()])))",
        json!(tables)
    );
    let pairs = page.evaluate(&script);
    assert!(pairs.as_array().unwrap().len() > 50);
    pairs.as_array().unwrap().iter().for_each(|pair| assert_eq!(pair[0], pair[1]));
}

#[test]
fn a_push_shows_with_its_outcome() {
    let Some(mut page) = Browser::start() else { return };
    let utility = Utility::start("may_set = ['plugins.a.config']");
    page.open(&utility.gateway.url);
    page.see("#pushes", &["utility", "no push yet"]);
    utility.apply(&push(1, "plugins.a.config.max_w = 5000"));
    page.see("#pushes", &["applied", "Version 1 is in force, on probation"]);
    utility.send(&push(2, "site.cycle = '1s'").sign(&utility.key), State::Refused);
    page.see("#pushes", &["version 2", "refused", "site.cycle: ", "Version 1 is in force"]);
    page.see("#events", &["utility: applied", "utility: version 2 refused"]);
}

#[test]
fn in_the_demo_a_tripped_generator_brings_the_battery_in() {
    let Some(mut page) = Browser::start() else { return };
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("still.csv");
    fs::write(&input, "time,frequency\n0,60\n600,60\n").unwrap();
    let mut demo = Running::start(sitewatt().args(["demo", "--input"]).arg(&input));
    page.open(demo.line_with("The dashboard is at").rsplit(' ').next().unwrap());
    page.see("#flow .battery", &["60 %"]);
    page.see("#demo button", &["Trip a generator"]);
    page.press("#demo button");
    page.see("[data-name='battery.power_setpoint']", &["support: 59."]);
    page.see("#flow .battery", &["discharging"]);
    page.press("#demo button:nth-of-type(2)");
    page.see("#played", &["Send a cloud: done"]);
    assert!(demo.stop(Signal::INT));
}

#[test]
fn the_home_demos_link_unlocks_it_and_both_plans_fit_a_phone() {
    let Some(mut page) = Browser::start() else { return };
    let mut demo = Running::start(sitewatt().args(["demo", "home"]));
    page.open(demo.line_with("#token=").rsplit(' ').next().unwrap());
    page.be_a_dark_phone();
    page.see("#lock", &["Lock"]);
    assert_eq!(page.evaluate("location.hash"), "");
    page.see("#plans", &["planner.plan", "car.plan"]);
    page.press("[data-action=settings][data-name=car]");
    assert_eq!(page.with("select[name=mode]", "it.selectedOptions[0].text"), "optimal");
    for part in ["html", "#fields"] {
        assert_eq!(page.with(part, "it.scrollWidth - it.clientWidth"), 0, "{part}");
    }
    assert_eq!(page.with("body", "getComputedStyle(it).backgroundColor"), "rgb(15, 20, 26)");
    assert!(demo.stop(Signal::INT));
}
