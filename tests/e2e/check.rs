//! `check` reports every error at its place, and reads a file however it was saved.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{refused, root, sitewatt, succeed};
use crate::test_plugins::SITE;

const DROOP: &str = "[plugins.droop]\nuse = \"frequency-response\"\n";

fn check(contents: impl AsRef<[u8]>) -> (TempDir, Command) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("site.toml"), contents).unwrap();
    let mut command = sitewatt();
    command.current_dir(&folder).args(["check", "site.toml"]);
    (folder, command)
}

#[test]
fn every_shipped_site_is_valid() {
    let files = fs::read_dir(root().join("configs")).unwrap().map(|entry| entry.unwrap().path());
    let sites: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|e| e == "toml")).collect();
    assert!(!sites.is_empty());
    for site in sites {
        assert!(succeed(sitewatt().arg("check").arg(site)).ends_with("is valid\n"));
    }
}

#[test]
fn all_errors_come_at_once_with_line_and_advice() {
    let site = SITE.replace("cycle", "cylce").replace("10000", "\"10 kW\"")
        + "[plugins.estimate]\nuse = \"mpe\"\npriority = 500\n";
    let (_folder, mut command) = check(site);
    let output = command.arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let findings = report["findings"].as_array().unwrap();
    let places: Vec<_> = findings
        .iter()
        .map(|f| (f["line"].as_u64().unwrap(), f["key"].as_str().unwrap()))
        .collect();
    let expected = [
        (8, "site.cylce"),
        (14, "devices.pv.rated_power_w"),
        (16, "plugins.estimate.use"),
        (17, "plugins.estimate.priority"),
    ];
    assert_eq!(places, expected);
    assert_eq!(findings[0]["help"], "did you mean `cycle`?");
}

#[test]
fn an_ambiguous_port_lists_its_candidates_and_an_override_settles_it() {
    let meter = "[devices.grid]\nkind = \"grid\"\ndriver = \"sunspec\"\nurl = \"tcp://127.0.0.1:1\"\nunit = 2\n";
    let (_folder, mut command) = check([SITE, meter, DROOP].concat());
    assert!(refused(&mut command).contains("fits several channels: grid.frequency, pv.frequency"));
    command.env("SITEWATT_PLUGINS__DROOP__BIND__FREQUENCY", "grid.frequency");
    assert!(succeed(&mut command).contains("grid.frequency"));
    command.args(["--set", "plugins.droop.bind.frequency=pv.voltage"]);
    assert!(refused(&mut command).contains("it is in V, and the port in Hz"));
}

#[test]
fn a_file_reads_the_same_in_any_encoding() {
    let text = format!("# 25 °C\n{SITE}{DROOP}");
    let (_folder, mut clean) = check(&text);
    let utf16: Vec<u8> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = text.chars().map(|c| c as u8).collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes();
    for bytes in [utf16, latin1, windows] {
        let (_folder, mut command) = check(bytes);
        assert_eq!(succeed(&mut command), succeed(&mut clean));
    }
}

#[test]
fn a_value_in_a_legacy_code_page_is_read_with_a_warning() {
    let device = "[devices.room]\nkind = 'load'\ndriver = 'mqtt'\n\
        channels.temperature = { topic = 'room', unit = '°C' }\n[mqtt]\nurl = 'mqtt://127.0.0.1'";
    let latin1: Vec<u8> = [SITE, device].concat().chars().map(|c| c as u8).collect();
    let (_folder, mut command) = check(latin1);
    let output = command.output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success() && said.contains("site.toml:18 is not UTF-8"), "{said}");
}

#[test]
fn a_pasted_no_break_space_is_named() {
    let (_folder, mut command) = check(SITE.replacen("= ", "=\u{a0}", 1));
    assert!(refused(&mut command).contains("invisible character U+00A0"));
}

#[test]
fn a_password_stays_out_of_error_messages() {
    for line in
        ["password = hunter2", "pasword = \"hunter2\"", "url = \"mqtt://me:hunter2@127.0.0.1\""]
    {
        let (_folder, mut command) = check(format!("{SITE}[mqtt]\n{line}\n"));
        let errors = refused(&mut command);
        assert!(errors.contains("site.toml:16") && !errors.contains("hunter2"), "{errors}");
    }
}

#[test]
fn oversized_and_deeply_nested_files_are_refused() {
    let nested = format!("a = {}{}", "[".repeat(100_000), "]".repeat(100_000));
    let dotted = format!("{}b = 1", "a.".repeat(100_000));
    for (text, reason) in
        [("#".repeat(2 << 20), "1 MiB"), (nested, "deeper than 32"), (dotted, "deeper than 32")]
    {
        let (_folder, mut command) = check(text);
        assert!(refused(&mut command).contains(reason));
    }
}
