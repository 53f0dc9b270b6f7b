//! What is too large, too deep or too much is refused, while the cycle keeps time in little memory.

mod chargers;
mod files;
mod http;
mod messages;

use std::collections::VecDeque;
use std::fs;
use std::net::TcpStream;

use crate::client::{TOKEN_FILE, with_token};
use crate::harness::{Gateway, eventually, process_figure, rounds};
use crate::test_plugins::{self, SITE, unruly};
use crate::utility::limit;

/// What any of these loads may add to the gateway's resident memory, even for a moment.
const MOST_GROWTH_KIB: u64 = 24 << 10;
const MOST_LOG_LINES: usize = 200;

/// The gateway's state before the load. Its site must cap the PV at 7 kW.
struct Baseline {
    resident_kib: u64,
    missed_cycles: u64,
}

impl Baseline {
    fn of(gateway: &Gateway) -> Self {
        let site = gateway.until("a set-point", |site| limit(site) == Some(7000.0));
        // This sets the peak back to what is resident now.
        fs::write(format!("/proc/{}/clear_refs", gateway.pid()), "5").unwrap();
        let resident_kib = process_figure(gateway.pid(), "status", "VmRSS");
        Self { resident_kib, missed_cycles: site.missed_cycles }
    }

    #[track_caller]
    fn assert_kept(&self, gateway: &Gateway) {
        let cycles = gateway.snapshot().cycles;
        let site = gateway.until("another cycle", |site| site.cycles > cycles);
        assert_eq!((limit(&site), site.missed_cycles), (Some(7000.0), self.missed_cycles));
        let peak_kib = process_figure(gateway.pid(), "status", "VmHWM");
        let growth_kib = peak_kib.saturating_sub(self.resident_kib);
        eprintln!("resident memory grew by {growth_kib} KiB at its peak");
        assert!(growth_kib < MOST_GROWTH_KIB);
        assert!(gateway.log().lines().count() < MOST_LOG_LINES);
    }
}

fn start(more: &str) -> (Gateway, Baseline) {
    let site = SITE.to_owned() + &unruly("a", "max_w = 7000", "") + more;
    let gateway = Gateway::start_in(with_token(test_plugins::folder()), &site, &[TOKEN_FILE]);
    let baseline = Baseline::of(&gateway);
    (gateway, baseline)
}

fn nested(depth: usize) -> String {
    "[".repeat(depth) + &"]".repeat(depth)
}

/// The JSON that takes the most memory for its length.
fn dense(objects: usize) -> String {
    format!("[{}0]", r#"{"":0},"#.repeat(objects))
}

fn await_problem(gateway: &Gateway, device: &str, words: &str) {
    let says = |problem: &String| problem.contains(words);
    gateway.until(words, |site| site.device(device).unwrap().problem.as_ref().is_some_and(says));
}

/// The rest of the log's line after `words`.
fn logged_after(gateway: &Gateway, words: &str) -> String {
    eventually(words, || Some(gateway.log().split_once(words)?.1.split_once('\n')?.0.to_owned()))
}

/// Opens so many connections that say nothing, and gives the last of them.
fn crowd(address: &str, count: u64) -> VecDeque<TcpStream> {
    const KEPT_OPEN: usize = 200;
    let mut open = VecDeque::new();
    for _ in 0..count {
        open.truncate(KEPT_OPEN);
        open.push_front(TcpStream::connect(address).unwrap());
    }
    open
}

fn descriptors(gateway: &Gateway) -> usize {
    fs::read_dir(format!("/proc/{}/fd", gateway.pid())).unwrap().count()
}

#[test]
fn a_plugin_that_logs_in_every_step_and_job_gets_a_line_a_second() {
    let (gateway, baseline) = start(&unruly("talker", "vice = 'chatter'", ""));
    let mut site = gateway.snapshot();
    while site.plugin("talker").unwrap().steps < rounds(12, 400) {
        site = gateway.until("a step", |next| next.cycles > site.cycles);
    }
    let lines = gateway.log().matches("talker says: chatter").count();
    // It was started, and could earn lines, a little before the first cycle.
    let allowed = 20.0 + gateway.snapshot().uptime_s + 10.0;
    assert!(lines >= 20 && lines as f64 <= allowed, "{lines} lines");
    assert_eq!(site.plugin("talker").unwrap().failures, 0);
    assert!(gateway.log().lines().all(|line| line.len() < 500));
    baseline.assert_kept(&gateway);
}

#[test]
fn the_modbus_server_turns_a_crowd_away() {
    let (gateway, baseline) = start(
        "[devices.scada]\nkind = 'signals'\ndriver = 'modbus-server'\nlisten = '127.0.0.1:0'
        offer = [{ address = 0, channel = 'a.steps' }]",
    );
    let (address, before) = (logged_after(&gateway, "Modbus at "), descriptors(&gateway));
    let crowd = crowd(&address, rounds(150, 20_000));
    assert_eq!(crowd[0].peek(&mut [0]).unwrap_or(0), 0, "the last to come is hung up on");
    assert!(descriptors(&gateway) <= before + 20);
    baseline.assert_kept(&gateway);
}
