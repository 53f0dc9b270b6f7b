//! What an installer relies on: the watchdog, and back-ups.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;
use std::time::Duration;

use crate::harness::{Gateway, refused, sitewatt, succeed};
use crate::test_plugins::{self, SITE, unruly};

#[test]
fn systemd_is_told_of_the_start_and_its_watchdog_is_fed() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("site.toml"), SITE).unwrap();
    let systemd = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut command = sitewatt();
    command
        .current_dir(&folder)
        .args("run site.toml --state state --set http.listen=127.0.0.1:0".split(' '));
    let mut gateway = command
        .env("NOTIFY_SOCKET", folder.path().join("notify"))
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut buffer = [0; 64];
    let said = [(); 2].map(|()| {
        systemd.recv(&mut buffer).map(|size| buffer[..size].to_vec()).unwrap_or_default()
    });
    gateway.kill().and_then(|()| gateway.wait()).unwrap();
    assert_eq!(said, [&b"READY=1"[..], b"WATCHDOG=1"]);
}

#[test]
fn an_exported_state_is_taken_up_in_a_new_folder() {
    let site = SITE.to_owned() + &unruly("a", "", "");
    let mut gateway = Gateway::start_in(test_plugins::folder(), &site, &[]);
    gateway.until("a few steps", |site| site.plugin("a").unwrap().steps >= 5);
    gateway.terminate();
    let folder = gateway.path("");
    let state = |args: &str| {
        let mut command = sitewatt();
        command.current_dir(&folder).arg("state").args(args.split(' ')).args(["--state", "state"]);
        command
    };
    fs::write(gateway.path("states.json"), succeed(&mut state("export"))).unwrap();
    assert!(refused(&mut state("import states.json")).contains("holds states already"));
    fs::remove_dir_all(gateway.path("state")).unwrap();
    assert!(refused(&mut state("import site.toml")).contains("line"));
    succeed(&mut state("import states.json"));
    gateway.restart();
    let site = gateway.snapshot();
    assert!(
        site.channel("a.steps").unwrap().value.unwrap()
            >= site.plugin("a").unwrap().steps as f64 + 5.0
    );
}
