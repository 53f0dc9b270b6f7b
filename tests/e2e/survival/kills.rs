use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use super::head;
use crate::harness::{Gateway, rounds};
use crate::test_plugins::{self, unruly};

const CYCLE: Duration = Duration::from_millis(20);
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
/// For the write itself, on a disk that other tests keep busy.
const WRITING: Duration = Duration::from_secs(1);
const STOPPING: Duration = Duration::from_millis(30);

/// The broker is away, so all three databases are in use.
#[test]
fn it_starts_after_every_kill_with_state_no_older_than_the_saving_interval() {
    let site = head(&format!("{CYCLE:?}")) + &unruly("counter", "", "");
    let sets =
        ["site.save_interval=1s", "mqtt.url=mqtt://127.0.0.1:1", "mqtt.telemetry_period=50ms"];
    let mut gateway = Gateway::start_in(test_plugins::folder(), &site, &sets);
    let (mut random, mut starting) = (fastrand::Rng::with_seed(500), Duration::from_millis(100));
    let (mut inherited, mut oldest) = (0, Duration::ZERO);
    let mut within = |span: Duration| span.mul_f64(random.f64());
    // A round kills it twice: at one of three kinds of moment, and again while it recovers.
    for round in 0..rounds(4, 250) {
        let uptime = Duration::from_secs_f64(gateway.status().uptime_s);
        let first_save = SAVE_INTERVAL.saturating_sub(uptime);
        sleep(match round % 4 {
            0 => 2 * SAVE_INTERVAL + within(SAVE_INTERVAL),
            1 => first_save + within(CYCLE),
            _ => within(SAVE_INTERVAL / 4),
        });
        let counted = test_plugins::counted(&gateway.status(), "counter");
        if round % 4 >= 2 {
            gateway.signal(Signal::TERM);
            sleep(within(STOPPING));
        }
        gateway.kill();
        gateway.respawn();
        sleep(within(starting));
        gateway.kill();

        let began = Instant::now();
        gateway.restart();
        let site = gateway.status();
        starting = began.elapsed().min(SAVE_INTERVAL / 2);
        let before = std::mem::replace(&mut inherited, test_plugins::inherited(&site, "counter"));
        oldest = oldest.max(CYCLE * counted.saturating_sub(inherited) as u32);
        assert!(inherited >= before, "round {round}: from {before} back to {inherited}");
        assert!(oldest <= SAVE_INTERVAL + WRITING, "round {round}: {oldest:?} old");
        assert_eq!(site.alarms, [""; 0], "round {round}");
    }
    assert!(gateway.terminate().success());
    let files = std::fs::read_dir(gateway.path("state")).unwrap().flatten();
    let names: Vec<_> = files.map(|file| file.file_name().into_string().unwrap()).collect();
    assert!(!names.concat().contains("damaged"), "{names:?}");
    println!("kills: the oldest state was {oldest:?} old");
}
