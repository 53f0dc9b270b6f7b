//! Only the gateway's own calendar is set, by a preloaded library.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use super::{answers_the_frequency, droop, head};
use crate::client::Client;
use crate::harness::{Gateway, eventually, root, succeed};
use crate::peer::Peer;

const YEAR_S: i64 = 365 * 86_400;
const TARIFF: &str = "[devices.tariff]
kind = 'tariff'
driver = 'series'
channels.import_price = { price = 1 }
";

fn to_1970_s() -> i64 {
    60 - SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64
}

fn shift(link: &Path, seconds: i64) {
    let next = link.with_extension("next");
    std::os::unix::fs::symlink(seconds.to_string(), &next).unwrap();
    fs::rename(next, link).unwrap();
}

fn start(site: &str, shift_s: i64) -> Gateway {
    let folder = tempfile::tempdir().unwrap();
    let (library, link) = (folder.path().join("clock.so"), folder.path().join("shift"));
    let source = root().join("tests/peers/wrong_clock.c");
    succeed(Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]));
    shift(&link, shift_s);
    Gateway::start_with(folder, site, &[], vec![("LD_PRELOAD", library), ("WRONG_CLOCK", link)])
}

#[test]
fn control_runs_in_1970_and_schedules_wait_for_the_date() {
    let mut inverter = Peer::start(&[]);
    let gateway = start(&(head("50ms") + &droop(&inverter.url()) + TARIFF), to_1970_s());
    answers_the_frequency(&mut inverter);
    let early = gateway.status();
    assert_eq!((early.unix_s, early.channel("tariff.import_price").unwrap().value), (None, None));
    shift(&gateway.path("shift"), 0);
    gateway.await_value("tariff.import_price", 1.0);
}

/// The inverter obeys, so its limit stays only if the droop keeps the 8 kW that it latched.
#[test]
fn jumps_either_way_move_no_setpoint_age_no_reading_and_miss_no_cycle() {
    let mut inverter = Peer::start(&[]);
    let site = head("250ms") + &droop(&inverter.url()) + TARIFF;
    let mut gateway = start(&site, 0);
    answers_the_frequency(&mut inverter);
    inverter.set("103.W", 6000.0);
    let (writes, before) = (inverter.writes().len(), gateway.status());
    for shift_s in [3600, -3600, 10 * YEAR_S, to_1970_s(), 30, -30, YEAR_S] {
        shift(&gateway.path("shift"), shift_s);
        let expected_s = (shift_s + 60 - to_1970_s()) as f64;
        let jumped = gateway.until("the jump", |site| match site.unix_s {
            Some(unix_s) => (unix_s - expected_s).abs() < 20.0,
            None => expected_s < 1000.0,
        });
        gateway.until("more cycles", |site| site.cycles > jumped.cycles + 3);
        Client::of(&gateway.url).get("/api/v1/history?seconds=86400", 200);
    }
    gateway.await_value("tariff.import_price", 1.0);
    let after = gateway.status();
    assert!(after.uptime_s < 600.0 && after.missed_cycles == before.missed_cycles);
    let refreshes = &inverter.writes()[writes - 1..];
    assert!(refreshes.iter().all(|write| *write == refreshes[0]), "{refreshes:?}");

    // Saved in the future, and taken up in the present.
    assert!(gateway.terminate().success());
    shift(&gateway.path("shift"), 0);
    inverter.set("103.W", 8000.0);
    gateway.restart();
    answers_the_frequency(&mut inverter);
    eventually("health", || {
        (Client::of(&gateway.url).send("GET /health", "Host: localhost").0 == 200).then_some(())
    });
}
