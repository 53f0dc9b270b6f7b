use std::fs;
use std::net::TcpListener;
use std::time::Duration;

use crate::demo::Running;
use crate::harness::{Gateway, eventually, process_figure, root, rounds, sitewatt};
use crate::mosquitto::Mosquitto;

const SAVES_A_DAY: u64 = 1440;
const MOST_BYTES_A_DAY: u64 = 100_000_000;

/// The whole home, with plugins that have learned for days. The long run has the default settings;
/// the short one saves each second, and so sees no history written.
#[test]
fn a_homes_day_writes_less_than_100_mb() {
    let (broker, folder) = (Mosquitto::start(), tempfile::tempdir().unwrap());
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let site = fs::read_to_string(root().join("configs/home.toml")).unwrap();
    let site = site.replace(":1502", &format!(":{port}"));
    let site = site.replace(":1883", &format!(":{}", broker.port));
    let path = folder.path().join("site.toml");
    fs::write(&path, &site).unwrap();
    let models = Running::start(sitewatt().arg("serve").arg(path));
    models.line_with("serving");
    crate::stored::import_backup(&folder.path().join("state"));

    let (saves, interval) = (rounds(4, 30), Duration::from_secs(rounds(1, 60)));
    let setting = format!("site.save_interval={interval:?}");
    let gateway = Gateway::start_in(folder, &site, &[&setting]);
    gateway.until("a plan", |site| site.channel("planner.plan").unwrap().value.is_some());
    let commits = || -> u64 {
        let text = fs::read_to_string(gateway.path("state/states/sled-1/commits")).unwrap();
        text.trim().parse().unwrap()
    };
    let written_after = |count: u64| {
        let last = commits() + count;
        std::thread::sleep(interval * (count - 1) as u32 + interval / 2);
        eventually("the saves", || (commits() >= last).then_some(()));
        process_figure(gateway.pid(), "io", "write_bytes")
    };
    let before = written_after(1);
    let a_day = (written_after(saves) - before) * SAVES_A_DAY / saves;
    println!("wear: {:.1} MB a day", a_day as f64 / 1e6);
    assert!(a_day < MOST_BYTES_A_DAY);
}
