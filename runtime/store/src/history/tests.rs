use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::database::bytes_in;
use crate::database::tests::{patiently, rounds};

/// A midnight in 2027.
const START_S: u64 = 20_850 * 86_400;
const CAP_BYTES: u64 = 128 << 20;

fn minute(number: u64, value: f32) -> Minute {
    let (names, means) = (["pv.power", "pv.soc"].map(String::from).into(), vec![value, f32::NAN]);
    let start_s = START_S + number * MINUTE_S;
    Minute { start_s, started_unix_s: Some(START_S), samples: 60, names, means }
}

fn read(history: &mut History, minutes: Range<u64>, step_s: u64) -> Vec<Option<f32>> {
    let span_s = START_S + minutes.start * MINUTE_S..START_S + minutes.end * MINUTE_S;
    let query = Query { names: vec!["pv.power".to_owned()], span_s, step_s, newest: None };
    history.read(&query).remove(0).unwrap()
}

fn restarted(mut history: History) -> History {
    history.write();
    let (folder, cap_bytes) = (history.home.parent().unwrap().to_owned(), history.cap_bytes);
    drop(history);
    patiently(|| {
        let mut history = History::open(&folder, cap_bytes);
        history.problem.take().map_or(Ok(history), Err)
    })
}

#[test]
fn minutes_and_their_means_outlast_a_restart_in_the_middle_of_one() {
    let folder = tempfile::tempdir().unwrap();
    let mut history = History::open(folder.path(), CAP_BYTES);
    (0..17).filter(|n| *n != 7).for_each(|number| history.add(minute(number, number as f32)));
    history.add(Minute { samples: 10, ..minute(17, 14.0) });
    let mut history = restarted(history);
    history.add(Minute { samples: 30, ..minute(17, 18.0) });
    for _ in ["in memory", "on disk"] {
        assert_eq!(read(&mut history, 6..9, 60), [Some(6.0), None, Some(8.0)]);
        assert_eq!(read(&mut history, 16..19, 60), [Some(16.0), Some(17.0), None]);
        assert_eq!(read(&mut history, 0..30, 900), [Some(7.0), Some(15.875)]);
        history.write();
    }
}

#[test]
fn a_leap_of_the_calendar_erases_nothing_and_a_repeated_minute_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let mut history = History::open(folder.path(), CAP_BYTES);
    let decade = 3650 * 1440;
    for (minutes, value) in [(0..10, 1.0), (decade..decade + 10, 2.0), (5..15, 3.0)] {
        minutes.for_each(|number| history.add(minute(number, value)));
    }
    assert_eq!(read(&mut history, 0..15, 300), [Some(1.0), Some(3.0), Some(3.0)]);
}

#[test]
fn minutes_from_before_the_calendar_was_set_are_dated_once_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let mut history = History::open(folder.path(), CAP_BYTES);
    for number in 0..10 {
        history.add(Minute { start_s: number * 60, started_unix_s: None, ..minute(0, 1.0) });
    }
    assert!(!history.home.exists());
    history.add(minute(10, 2.0));
    assert_eq!(read(&mut restarted(history), 0..15, 300), [Some(1.0), Some(1.0), Some(2.0)]);
}

#[test]
fn with_no_disk_the_last_day_waits_in_memory() {
    let mut history = History::open(Path::new("/dev/null/state"), CAP_BYTES);
    (0..1441).for_each(|number| history.add(minute(number, 1.0)));
    assert_eq!(read(&mut history, 0..2, 60), [None, Some(1.0)]);
    assert!(history.problem().is_some());
}

fn counter(file: &str, name: &str) -> u64 {
    let text = std::fs::read_to_string(file).unwrap_or_default();
    let number = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    number.map_or(0, |number| number.parse().unwrap())
}

/// Gives the most that the files ever took, as watched from outside, and the days that are kept.
fn live(days: u64, channels: usize, cap_bytes: u64) -> (u64, usize) {
    let folder = tempfile::tempdir().unwrap();
    let others = (1..channels).map(|number| format!("device{number}.power"));
    let names: Arc<[_]> = ["pv.power".to_owned()].into_iter().chain(others).collect();
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let pause = |_: &_| std::thread::sleep(std::time::Duration::from_millis(5));
            let size = || (!done.load(Ordering::Relaxed)).then(|| bytes_in(folder.path()));
            std::iter::from_fn(size).inspect(pause).max().unwrap()
        });
        let mut history = History::open(folder.path(), cap_bytes);
        for number in 0..days * 1440 {
            let means = vec![number as f32; channels];
            history.add(Minute { names: names.clone(), means, ..minute(number, 0.0) });
            if number % (30 * 1440) == 777 {
                history = restarted(history);
            }
        }
        done.store(true, Ordering::Relaxed);
        assert!(history.problem().is_none() && history.set_aside().is_none());
        let kept = read(&mut history, 0..days * 1440, 86_400).iter().flatten().count();
        let most = watcher.join().unwrap();
        println!(
            "{channels} channels, {days} days: {most} bytes at most under a cap of {cap_bytes}, \
             {kept} days kept; the process has written {} bytes, and holds {} KiB",
            counter("/proc/self/io", "wchar:"),
            counter("/proc/self/status", "RssAnon:"),
        );
        (most, kept)
    })
}

#[test]
fn a_homes_year_fits_the_usual_cap() {
    let days = rounds(2, 365);
    let (most, kept) = live(days, 50, CAP_BYTES);
    assert!(most <= CAP_BYTES && kept as u64 == days);
}

#[test]
fn the_largest_site_stays_within_the_least_cap() {
    let (most, kept) = live(rounds(6, 365), 512, 8 << 20);
    assert!(most <= 8 << 20 && kept >= 3);
}
