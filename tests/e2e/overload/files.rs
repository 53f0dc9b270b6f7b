//! Site files and components, as edits to a running gateway.

use std::fs::{self, File};

use super::{nested, start};
use crate::harness::{Gateway, rounds};

fn replace(gateway: &Gateway, name: &str, bytes: &[u8], length: u64, reason: &str) {
    let new = gateway.path("new");
    fs::write(&new, bytes).unwrap();
    File::options().write(true).open(&new).unwrap().set_len(length).unwrap();
    fs::rename(new, gateway.path(name)).unwrap();
    gateway.until(reason, |site| site.alarms.iter().any(|alarm| alarm.contains(reason)));
}

/// Components within components, each of which is one section of the one around it.
fn nested_component(depth: usize) -> Vec<u8> {
    const PREAMBLE: &[u8] = b"\0asm\x0d\0\x01\0";
    const COMPONENT_SECTION: u8 = 4;
    const LEVEL_BYTES: usize = PREAMBLE.len() + 5;
    let level = |inner: usize| {
        let size = PREAMBLE.len() + inner * LEVEL_BYTES;
        let leb128 =
            [0, 7, 14, 21].map(|shift| (size >> shift) as u8 & 0x7f | u8::from(shift < 21) << 7);
        [PREAMBLE, &[COMPONENT_SECTION], &leb128].concat()
    };
    (0..depth).rev().flat_map(level).chain(PREAMBLE.iter().copied()).collect()
}

#[test]
fn an_oversized_or_deep_site_file_is_refused() {
    let (gateway, baseline) = start("");
    let site = fs::read_to_string(gateway.path("site.toml")).unwrap();
    let edit = |more: &str, reason| {
        replace(&gateway, "site.toml", site.as_bytes(), 1 << 30, "larger than 1 MiB");
        let text = site.clone() + more;
        replace(&gateway, "site.toml", text.as_bytes(), text.len() as u64, reason);
    };
    let key = |parts: usize| "a.".repeat(parts - 1) + "a";
    let both = |depth| format!("{{ {} = ", key(depth)).repeat(depth) + "1" + &"}".repeat(depth);
    for _ in 0..rounds(1, 20) {
        edit(&format!("a = {}", nested(200_000)), "deeper than 32");
        edit(&format!("a = {}", both(30)), "deeper than 32");
        edit(&format!("a = [{}]", "{a=1},".repeat(170_000)), "more than 50000 keys");
        // The deepest that passes must fit the stack.
        edit(&format!("[{}]\n{} = {}", key(32), key(7), both(5)), "unknown key");
    }
    baseline.assert_kept(&gateway);
}

#[test]
fn an_oversized_or_deep_component_is_refused() {
    let (gateway, baseline) = start("");
    let deep = nested_component(100_000);
    for _ in 0..rounds(1, 20) {
        replace(&gateway, "unruly.wasm", &deep, 1 << 30, "larger than the 64 MiB");
        replace(&gateway, "unruly.wasm", &deep, deep.len() as u64, "cannot be compiled");
    }
    baseline.assert_kept(&gateway);
}
