use super::*;
use crate::database::tests::patiently;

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
