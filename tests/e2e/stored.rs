//! `tests/stored` holds what released versions wrote. Its files are never written again, and every
//! later version must open them whole.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use sitewatt_control::InForce;
use sitewatt_store::{Contents, Stamp};

use crate::client::Client;
use crate::harness::{Gateway, eventually, root, sitewatt, succeed};
use crate::peer::Peer;
use crate::store::{
    USUAL_CAP_BYTES, channels, deliver_all, means, message, open_backlog, open_history, open_store,
};

fn stored(name: &str) -> PathBuf {
    root().join("tests/stored").join(name)
}

/// The states of the plugins of `configs/home.toml`, with a forecast that knows a whole week.
pub fn import_backup(state_folder: &Path) -> String {
    let mut import = sitewatt();
    import.args(["state", "import"]).arg(stored("backup-1.json")).arg("--state");
    succeed(import.arg(state_folder))
}

#[test]
fn the_three_databases_of_format_1_are_read_whole() {
    let folder = tempfile::tempdir().unwrap();
    let owner = ("droop".to_owned(), "frequency-response".to_owned());
    let expected = Contents {
        stamp: Some(Stamp { monotonic_s: 12.5, unix_s: 1.8e9 }),
        states: [(owner.clone(), b"latched"[..].into())].into(),
        aside: [((owner, 1), b"older"[..].into())].into(),
        in_force: None,
    };
    let (names, messages) = (channels(10), (1..=20).map(message).collect::<Vec<_>>());
    succeed(Command::new("tar").current_dir(&folder).arg("-xzf").arg(stored("store-1.tar.gz")));
    let (store, contents) = open_store(folder.path());
    assert_eq!((store.set_aside(), &contents), (None, &expected));
    let mut history = open_history(folder.path(), USUAL_CAP_BYTES);
    for name in names.iter() {
        assert!(means(&mut history, name, 30, 60).into_iter().eq((0..30u8).map(f32::from)));
        assert_eq!(means(&mut history, name, 2, 900), [7.0, 22.0]);
    }
    assert_eq!(deliver_all(&mut open_backlog(folder.path())), messages);
}

#[test]
fn a_site_of_version_1_starts_with_its_backup_its_ledger_and_its_audit_log() {
    let folder = tempfile::tempdir().unwrap();
    succeed(Command::new("cp").arg("-R").arg(stored("home-1/.")).arg(folder.path()));
    assert_eq!(import_backup(&folder.path().join("state")), "Imported 8 states.\n");
    let site = fs::read_to_string(folder.path().join("site.toml")).unwrap();
    let gateway = Gateway::start_in(folder, &site, &[]);
    let site = gateway.status();
    assert_eq!((site.plugins.len(), &site.alarms), (8, &Vec::new()));
    assert!(!gateway.log().contains("set aside"));
    assert_eq!(site.plugin("comfort").unwrap().priority, 31, "the push is in force");
    let pushes = Client::of(&gateway.url).get("/api/v1/pushes", 200);
    assert!(pushes.contains("applied"), "{pushes}");

    let mut log = sitewatt();
    let log = succeed(log.args(["remote", "log", "--json", "--state"]).arg(gateway.path("state")));
    for name in ["pushes.jsonl", "commands.jsonl"] {
        let lines = fs::read_to_string(stored("home-1/state/remote").join(name)).unwrap();
        for line in lines.trim().lines() {
            let entry: Value = serde_json::from_str(line).unwrap();
            assert!(log.contains(&entry["unix_s"].to_string()), "{line}");
        }
    }
}

#[test]
fn a_backup_with_a_state_that_was_set_aside_comes_back_whole() {
    let (folder, file) = (tempfile::tempdir().unwrap(), stored("backup-1-aside.json"));
    succeed(sitewatt().args(["state", "import"]).arg(&file).arg("--state").arg(folder.path()));
    let again = succeed(sitewatt().args(["state", "export", "--state"]).arg(folder.path()));
    let [before, after] = [fs::read_to_string(file).unwrap(), again]
        .map(|it| serde_json::from_str::<Value>(&it).unwrap());
    assert!(before["set_aside"][0]["number"] == 1);
    assert_within(&before, &after);
}

/// A gateway was killed with its inverter tripped, a hold, a signal and writes to flash.
#[test]
fn what_was_in_force_and_the_last_good_configuration_of_format_1_are_taken_up() {
    let folder = tempfile::tempdir().unwrap();
    succeed(Command::new("tar").current_dir(&folder).arg("-xzf").arg(stored("crashed-1.tar.gz")));
    let bytes = open_store(&folder.path().join("state")).1.in_force.unwrap();
    let again = InForce::from_bytes(&bytes).unwrap().to_bytes();
    let [before, after] = [&bytes[..], &again].map(|it| serde_json::from_slice(it).unwrap());
    assert_within(&before, &after);

    let index = folder.path().join("state/last-good/site.json");
    let site_file = folder.path().canonicalize().unwrap().join("site.toml");
    let text = fs::read_to_string(&index).unwrap();
    fs::write(index, text.replace("/etc/sitewatt/site.toml", site_file.to_str().unwrap())).unwrap();
    let mut inverter = Peer::start(&["--models", "1,701,121,123", "701.Hz=50", "701.LNV=230"]);
    inverter.set("123.Conn", 0.0);
    let url = format!("devices.pv.url={}", inverter.url());
    let gateway = Gateway::start_in(folder, "[site", &[&url]);
    let site = gateway.status();
    assert!(site.alarms[0].starts_with("the last good configuration runs"), "{:?}", site.alarms);
    assert!(site.channel("grid.power").is_some(), "its map is kept too");
    // Only an inverter that the gateway knows it has switched off is connected again.
    eventually("the return", || inverter.get("123.Conn").filter(|state| *state == 1.0));
}

/// A later version may add fields.
fn assert_within(old: &Value, new: &Value) {
    match old.as_object() {
        Some(table) => table.iter().for_each(|(key, value)| assert_within(value, &new[key])),
        None => assert_eq!(old, new),
    }
}
