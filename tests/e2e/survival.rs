//! The gateway while everything goes wrong. `make soak` runs these at the lengths of
//! `docs/survival.md`, and they print its figures.

mod clocks;
mod disks;
mod kills;
mod power_cuts;
mod soak;
mod swaps;
mod wear;

use crate::harness::{Gateway, eventually, process_figure};
use crate::peer::Peer;

/// A PV inverter with a droop, in a site whose head is given.
fn droop(url: &str) -> String {
    format!(
        "[devices.pv]
        kind = 'pv'
        driver = 'sunspec'
        url = '{url}'
        rated_power_w = 10000
        [plugins.droop]
        use = 'frequency-response'
        bind = {{ setpoint = 'pv.power_setpoint', frequency = 'pv.frequency' }}
        config = {{ droop = 0.05, deadband_hz = 0, response_time = '0s' }}\n"
    )
}

fn head(cycle: &str) -> String {
    format!(
        "version = 1
        site = {{ id = 'test', nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = '{cycle}' }}
        "
    )
}

/// Shows that the loop is closed: each 0.3 Hz takes a tenth of the rating off the peer's 80 %.
fn answers_the_frequency(inverter: &mut Peer) {
    for (frequency, percent) in [(60.3, 70.0), (60.6, 60.0)] {
        inverter.set("103.Hz", frequency);
        eventually(&format!("a limit of {percent} %"), || {
            let limit = ["123.WMaxLimPct", "123.WMaxLim_Ena"].map(|point| inverter.get(point));
            (limit == [Some(percent), Some(1.0)]).then_some(())
        });
    }
}

/// Resident memory that no file backs. The rest is the program's code.
fn heap_kib(gateway: &Gateway) -> u64 {
    process_figure(gateway.pid(), "status", "RssAnon")
}

/// The medians of the second and the last fifth of some samples. The first is for warming up.
fn early_and_late(samples: &[u64]) -> [u64; 2] {
    let fifth = samples.len() / 5;
    [&samples[fifth..2 * fifth], &samples[samples.len() - fifth..]].map(|part| {
        let mut sorted = part.to_vec();
        sorted.sort_unstable();
        sorted[sorted.len() / 2]
    })
}
