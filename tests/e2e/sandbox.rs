//! Whatever a plugin does, it alone is stopped, and by name.

use std::fs;

use sitewatt_control::{PluginState, Snapshot};

use crate::harness::{Gateway, refused, sitewatt, succeed};
use crate::test_plugins::{self, SITE, unruly};

fn limit(snapshot: &Snapshot) -> Option<f64> {
    snapshot.control("pv.power_setpoint").unwrap().setpoint.value
}

#[test]
fn each_vice_fails_its_plugin_while_a_good_one_misses_no_cycle() {
    let vices = [
        ("loop", "ran out of fuel"),
        ("trap", "on purpose"),
        ("recurse", "call stack exhausted"),
        ("eat-memory", "ran out of memory (limit 32 MiB)"),
        ("nan", "not finite on pv.power_setpoint"),
        ("unbound-control", "port `unbound`, which is not bound"),
        ("flood-log", "ran out of fuel"),
        ("loop-in-job", "in its job, ran out of fuel"),
    ];
    let mut site = SITE.to_owned() + &unruly("good", "max_w = 7000", "");
    for (vice, _) in vices {
        let config = format!("vice = \"{vice}\", after_steps = 2, max_w = 1");
        site += &unruly(vice, &config, "priority = 50\nlimits.job_fuel = 100_000_000");
    }
    let gateway = Gateway::start_in(test_plugins::folder(), &site, &[]);

    let snapshot = gateway.until("each to be failed again after a restart", |snapshot| {
        let failed = |vice| {
            snapshot.plugin(vice).is_some_and(|p| p.failures >= 2 && p.state == PluginState::Failed)
        };
        vices.iter().all(|(vice, _)| failed(vice))
    });
    let log = gateway.log();
    for (vice, reason) in vices {
        let status = &snapshot.plugin(vice).unwrap().status;
        assert!(status.contains(reason), "{vice}: {status}");
        assert!(
            log.lines().any(|line| line.contains(&format!(" {vice}: ")) && line.contains(reason))
        );
    }
    assert_eq!(limit(&snapshot), Some(7000.0), "a failed plugin's request must go");
    assert!(snapshot.plugin("good").unwrap().steps >= test_plugins::least_steps(&snapshot));
    assert_eq!(snapshot.missed_cycles, 0);
    assert!(log.lines().count() < 300 && !log.contains('\x1b'), "{log}");
}

#[test]
fn a_fallback_stands_at_the_priority_of_its_failed_plugin() {
    let site = SITE.to_owned()
        + &unruly("guard", "vice = \"trap\"", "priority = 90\nfallback.limit = { max = 2000 }")
        + &unruly("low", "max_w = 7000", "")
        + &unruly("trial", "max_w = 5", "priority = 95\nshadow = true");
    let gateway = Gateway::start_in(test_plugins::folder(), &site, &[]);
    gateway.until("the fallback", |snapshot| limit(snapshot) == Some(2000.0));
    let explained = gateway.ask(&["explain", "pv.power_setpoint"]);
    for part in ["is 2000 W, set by guard", "max 2000 (fallback)", "trial (shadow)"] {
        assert!(explained.contains(part), "{explained}");
    }
}

#[test]
fn a_job_too_long_for_a_step_is_done_aside_and_its_result_outlives_a_restart() {
    let site = SITE.to_owned() + &unruly("planner", "sum_to = 20_000_000", "");
    let mut gateway = Gateway::start_in(test_plugins::folder(), &site, &[]);
    let has_plan =
        |s: &Snapshot| s.channel("planner.plan").unwrap().value == Some(200_000_010_000_000.0);
    assert_eq!(gateway.until("the plan", has_plan).missed_cycles, 0);
    gateway.terminate();
    gateway.restart();
    gateway.until("the saved plan", has_plan);
}

#[test]
fn what_cannot_be_a_plugin_is_refused_by_name() {
    let folder = test_plugins::folder();
    let whole = fs::read(folder.path().join("unruly.wasm")).unwrap();
    let files: [(&str, &[u8]); 4] = [
        ("text", b"hello"),
        ("core", b"\0asm\x01\0\0\0"),
        ("cut", &whole[..whole.len() / 2]),
        ("empty", b"\0asm\x0d\0\x01\0"),
    ];
    let mut site = SITE.to_owned();
    for (name, bytes) in files {
        fs::write(folder.path().join(format!("{name}.wasm")), bytes).unwrap();
    }
    for name in ["text", "core", "cut", "empty", "nosy", "lost"] {
        site += &format!("[plugins.{name}]\nuse = \"{name}.wasm\"\n");
    }
    site += &unruly("slow", "vice = \"loop-at-start\"", "limits.job_fuel = 50_000_000");
    site += &unruly("pinned", "", &format!("sha256 = \"{}\"", "0".repeat(64)));
    fs::write(folder.path().join("site.toml"), site).unwrap();
    let errors = refused(sitewatt().arg("check").arg(folder.path().join("site.toml")));
    for expected in [
        "plugin `text` is not WebAssembly",
        "plugin `core` is a core module",
        "plugin `cut` cannot be compiled",
        "plugin `empty` is not of the world",
        "plugin `nosy` imports `nosy:outside/clock`",
        "plugin `lost`: cannot read",
        "plugin `slow` failed to start: ran out of fuel",
        "unruly.wasm has the hash",
    ] {
        assert!(errors.contains(expected), "{expected:?} is not in:\n{errors}");
    }
}

#[test]
fn the_cache_is_used_and_a_damaged_entry_is_compiled_again() {
    let folder = test_plugins::folder();
    fs::write(folder.path().join("site.toml"), SITE.to_owned() + &unruly("a", "", "")).unwrap();
    let check = || {
        let mut command = sitewatt();
        succeed(
            command
                .current_dir(&folder)
                .env("XDG_CACHE_HOME", folder.path())
                .args(["check", "site.toml"]),
        );
        let entry = fs::read_dir(folder.path().join("sitewatt")).unwrap().next().unwrap().unwrap();
        (entry.path(), entry.metadata().unwrap().modified().unwrap())
    };
    let first = check();
    assert_eq!(check(), first);
    let whole = fs::read(&first.0).unwrap();
    let mut damaged = whole.clone();
    damaged[whole.len() / 3] ^= 0xFF;
    fs::write(&first.0, damaged).unwrap();
    assert!(fs::read(check().0).unwrap() == whole);
}
