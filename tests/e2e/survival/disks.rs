use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use sitewatt_control::Snapshot;

use super::{answers_the_frequency, droop, head};
use crate::client::Client;
use crate::harness::{Gateway, eventually, sitewatt, succeed};
use crate::peer::Peer;
use crate::test_plugins::{self, unruly};

const NOT_KEPT: &str = "plugin state is not kept";

/// A small file system of the test's own, mounted where only a shell of its own sees it.
struct Disk {
    shell: Child,
    mount_point: tempfile::TempDir,
}

impl Disk {
    /// Without user namespaces a test skips, except in CI.
    fn new() -> Option<Self> {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh"]).stdin(Stdio::piped());
        let shell = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut disk = Self { shell, mount_point: tempfile::tempdir().unwrap() };
        if !disk.mount("-t tmpfs -o size=8m disk") {
            assert!(std::env::var_os("CI").is_none(), "CI needs user namespaces");
            eprintln!("skipped: this test needs user namespaces");
            return None;
        }
        Some(disk)
    }

    fn mount(&mut self, options: &str) -> bool {
        let (mut status, place) = (String::new(), self.mount_point.path().display());
        let _ = writeln!(self.shell.stdin.as_mut().unwrap(), "mount {options} '{place}'; echo $?");
        let _ = BufReader::new(self.shell.stdout.as_mut().unwrap()).read_line(&mut status);
        status == "0\n"
    }

    fn path(&self) -> PathBuf {
        format!("/proc/{}/root{}", self.shell.id(), self.mount_point.path().display()).into()
    }

    fn fill(&self) {
        let mut file = File::options().create(true).append(true).open(self.filling()).unwrap();
        let error = io::copy(&mut io::repeat(1).take(9 << 20), &mut file).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    }

    fn filling(&self) -> PathBuf {
        self.path().join("filling")
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = self.shell.kill().and_then(|()| self.shell.wait());
    }
}

/// The broker is away, so the outbox wants the disk too.
fn start(inverter: &Peer, disk: Option<&Disk>) -> Gateway {
    let folder = test_plugins::folder();
    if let Some(disk) = disk {
        std::os::unix::fs::symlink(disk.path(), folder.path().join("state")).unwrap();
    }
    let site = head("20ms") + &droop(&inverter.url()) + &unruly("counter", "", "");
    Gateway::start_in(folder, &site, &["site.save_interval=1s", "mqtt.url=mqtt://127.0.0.1:1"])
}

fn says(site: &Snapshot, text: &str) -> bool {
    site.alarms.iter().any(|alarm| alarm.contains(text))
}

/// Gives the steps that it has saved at least.
fn run_and_stop(gateway: &mut Gateway) -> u64 {
    let site = gateway.until("some steps", |site| test_plugins::counted(site, "counter") >= 10);
    let counted = test_plugins::counted(&site, "counter");
    assert!(gateway.terminate().success());
    counted
}

fn saves_again(gateway: &mut Gateway) {
    let counted = test_plugins::counted(&gateway.status(), "counter");
    gateway.until("the alarm to end", |site| !says(site, NOT_KEPT));
    gateway.kill();
    gateway.restart();
    assert!(test_plugins::inherited(&gateway.status(), "counter") + 50 >= counted);
}

#[test]
fn control_goes_on_when_the_disk_fills_and_saving_resumes_when_there_is_room() {
    let Some(disk) = Disk::new() else { return };
    let mut inverter = Peer::start(&[]);
    let mut gateway = start(&inverter, Some(&disk));
    let saved = run_and_stop(&mut gateway);
    gateway.restart();
    // Their states soon fill the last block of the file.
    let more: String = (0..20).map(|number| unruly(&format!("{number:064}"), "", "")).collect();
    disk.fill();
    gateway.edit("[plugins.counter]", &(more + "[plugins.counter]"));
    eventually("the alarm", || {
        disk.fill();
        says(&gateway.status(), NOT_KEPT).then_some(())
    });
    answers_the_frequency(&mut inverter);

    assert!(gateway.terminate().success());
    disk.fill();
    gateway.restart();
    assert!(test_plugins::inherited(&gateway.status(), "counter") >= saved);
    answers_the_frequency(&mut inverter);
    gateway.until("the alarm", |site| says(site, "No space left"));
    fs::remove_file(disk.filling()).unwrap();
    saves_again(&mut gateway);
}

#[test]
fn control_starts_on_a_read_only_disk_with_the_state_that_is_there() {
    let Some(mut disk) = Disk::new() else { return };
    let mut inverter = Peer::start(&[]);
    let mut gateway = start(&inverter, Some(&disk));
    let saved = run_and_stop(&mut gateway);
    assert!(disk.mount("--options-mode ignore -o remount,ro"));
    gateway.restart();
    let site = gateway.until("the alarm", |site| says(site, NOT_KEPT));
    assert!(says(&site, "Read-only") && test_plugins::inherited(&site, "counter") >= saved);
    answers_the_frequency(&mut inverter);
    assert!(disk.mount("--options-mode ignore -o remount,rw"));
    saves_again(&mut gateway);
}

#[test]
fn control_goes_on_with_a_store_that_is_cut_short_or_corrupt_and_that_is_kept_aside() {
    let mut inverter = Peer::start(&[]);
    let mut gateway = start(&inverter, None);
    let damages: [fn(&mut Vec<u8>); 2] = [|bytes| bytes.truncate(100), |bytes| bytes.fill(0xA5)];
    for (generation, damage) in (1..).zip(damages) {
        eventually("some history", || {
            Client::of(&gateway.url).get("/api/v1/history", 200).find("counter")
        });
        run_and_stop(&mut gateway);
        for name in ["states", "history"] {
            let file = gateway.path(&format!("state/{name}/sled-{generation}/db"));
            let mut bytes = fs::read(&file).unwrap();
            damage(&mut bytes);
            fs::write(file, bytes).unwrap();
        }
        gateway.restart();
        for aside in ["states", "history"].map(|name| format!("{name}-damaged-{generation}")) {
            gateway.until("the alarm", |site| says(site, &aside));
            assert!(gateway.path("state").join(aside).join("db").exists());
        }
        answers_the_frequency(&mut inverter);
    }
    let saved = run_and_stop(&mut gateway);
    gateway.restart();
    let site = gateway.status();
    assert!(test_plugins::inherited(&site, "counter") >= saved && !says(&site, "damaged"));
}

#[test]
fn a_store_from_a_newer_version_is_refused_untouched_and_no_device_is_written() {
    let mut inverter = Peer::start(&["103.Hz=61"]);
    let mut gateway = start(&inverter, None);
    run_and_stop(&mut gateway);
    fs::write(gateway.path("state/FORMAT"), "2\n").unwrap();
    let listing = |folder: &Path| {
        succeed(Command::new("find").arg(folder).args(["-printf", "%p %s %T@ %C@\n"]))
    };
    let before = (listing(&gateway.path("state")), inverter.writes());
    for arguments in [&["run", "site.toml"][..], &["state", "export"]] {
        let mut command = sitewatt();
        command.current_dir(gateway.path("")).args(arguments).args(["--state", "state"]);
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("written by a newer sitewatt"));
    }
    assert_eq!((listing(&gateway.path("state")), inverter.writes()), before);
}
