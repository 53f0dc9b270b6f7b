use std::fs;

use sitewatt_control::Snapshot;

use super::{early_and_late, head, heap_kib};
use crate::harness::{Gateway, eventually, rounds};
use crate::test_plugins::{self, unruly};

const INVERTER: &str = "[devices.pv]
kind = 'pv'
driver = 'sunspec'
url = 'tcp://127.0.0.1:1'
rated_power_w = 10000
";
/// A leak of 1 KiB a swap would pass this in the long run.
const MOST_GROWTH_KIB: u64 = 512;

/// Each swap makes a new instance. Every twentieth brings code that has not been seen before.
#[test]
fn swaps_miss_no_cycle_lose_no_state_and_leak_nothing() {
    let cycle = format!("{}ms", rounds(250, 50));
    let site = head(&cycle) + INVERTER + &unruly("counter", "max_w = 0", "");
    // The recorder is then full before the first sample that counts.
    let gateway = Gateway::start_in(test_plugins::folder(), &site, &["recorder.before=1s"]);
    let (code, mut heaps) = (fs::read(gateway.path("unruly.wasm")).unwrap(), Vec::new());
    let cycles_with_no_step =
        |site: &Snapshot| site.cycles - test_plugins::counted(site, "counter");
    let at_first = cycles_with_no_step(&gateway.status());
    for swap in 1..=rounds(10, 1000) {
        let counted = test_plugins::counted(&gateway.status(), "counter");
        if swap % 20 == 1 {
            let custom_section = [0, 10, 1, b'x'].into_iter().chain(swap.to_le_bytes());
            let changed: Vec<_> = code.iter().copied().chain(custom_section).collect();
            fs::write(gateway.path("unruly.wasm"), changed).unwrap();
        }
        gateway.edit(&format!("max_w = {} ", swap - 1), &format!("max_w = {swap} "));
        let site = eventually("the new limit", || {
            let site = gateway.status();
            (site.control("pv.power_setpoint")?.setpoint.value == Some(swap as f64)).then_some(site)
        });
        assert_eq!(site.missed_cycles, 0, "swap {swap}");
        assert!(test_plugins::inherited(&site, "counter") >= counted, "swap {swap}");
        // An edit ends with a cycle in which no step is due. Any other gap is a step that was lost.
        assert!(cycles_with_no_step(&site) <= at_first + swap, "swap {swap}");
        heaps.push(heap_kib(&gateway));
    }
    let [early, late] = early_and_late(&heaps);
    println!("swaps: {} cycles, heap from {early} to {late} KiB", gateway.status().cycles);
    assert!(late <= early + MOST_GROWTH_KIB, "{heaps:?}");
}
