use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{major, minor};

use crate::demo::Running;
use crate::harness::{Gateway, eventually, process_figure, root, rounds, sitewatt};
use crate::mosquitto::Mosquitto;

const SAVES_A_DAY: u64 = 720;
/// Half of what flash may be given, since whole blocks and a journal come on top.
const MOST_MB_A_DAY: f64 = 50.0;

/// All that it has written, less that of the two threads that write to sockets.
fn file_bytes(pid: u32) -> u64 {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let socket_bytes = threads.filter_map(|thread| {
        let name = fs::read_to_string(thread.path().join("comm")).ok()?;
        let place = format!("{pid}/task/{}", thread.file_name().display());
        ["cycle\n", "services\n"].contains(&&*name).then(|| process_figure(place, "io", "wchar"))
    });
    let socket_bytes: u64 = socket_bytes.sum();
    process_figure(pid, "io", "wchar") - socket_bytes
}

/// All that has been written to the block device under a path, or 0 if there is none.
fn device_bytes(path: &Path) -> u64 {
    let device = path.metadata().unwrap().dev();
    let stat = format!("/sys/dev/block/{}:{}/stat", major(device), minor(device));
    let stat = fs::read_to_string(stat).unwrap_or_default();
    stat.split_whitespace().nth(6).map_or(0, |sectors| 512 * sectors.parse::<u64>().unwrap())
}

/// The whole home, with plugins that know a whole week. The long run has the default settings;
/// the short one saves each second, and so sees no history written.
#[test]
fn a_homes_day_writes_little_enough_for_flash() {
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

    let (saves, interval) = (rounds(4, 5), Duration::from_secs(rounds(1, 120)));
    let sets = if interval.as_secs() == 1 { &["site.save_interval=1s"][..] } else { &[] };
    let gateway = Gateway::start_in(folder, &site, sets);
    gateway.until("a plan", |site| site.channel("planner.plan").unwrap().value.is_some());
    let commits = || -> u64 {
        let text = fs::read_to_string(gateway.path("state/states/sled-1/commits")).unwrap();
        text.trim().parse().unwrap()
    };
    let written_after = |count: u64| {
        let last = commits() + count;
        std::thread::sleep(interval * count as u32 - interval / 8);
        eventually("the saves", || (commits() >= last).then_some(()));
        [file_bytes(gateway.pid()), device_bytes(&gateway.path("state"))]
    };
    let (before, after) = (written_after(1), written_after(saves));
    let [own, device] = [0, 1].map(|i| ((after[i] - before[i]) * SAVES_A_DAY / saves) as f64 / 1e6);
    println!("wear: {own:.1} MB a day; its block device took {device:.1} MB a day from everyone");
    assert!(own < MOST_MB_A_DAY);
}
