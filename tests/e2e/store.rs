//! The store by itself: under damage, and over a year in virtual time.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sitewatt_store::history::{Minute, Query};
use sitewatt_store::{Backlog, Contents, History, QueuedMessage, Store};

use crate::harness::{eventually, rounds, succeed};

/// A midnight in 2027.
const START_S: u64 = 20_850 * 86_400;
pub const USUAL_CAP_BYTES: u64 = 128 << 20;
const LEAST_CAP_BYTES: u64 = 8 << 20;

fn copy(from: &Path, to: &Path) {
    succeed(Command::new("cp").arg("-R").arg(from.join(".")).arg(to));
}

fn bytes_in(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(children) => children.flatten().map(|child| bytes_in(&child.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

/// The most that a folder's files take during some work, as watched from outside.
fn most_bytes(folder: &Path, work: impl FnOnce()) -> u64 {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let size = || (!done.load(Ordering::Relaxed)).then(|| bytes_in(folder));
            let pause = |_: &_| std::thread::sleep(Duration::from_millis(5));
            std::iter::from_fn(size).inspect(pause).max().unwrap()
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        done.store(true, Ordering::Relaxed);
        outcome.map(|()| watcher.join().unwrap()).unwrap()
    })
}

/// sled lets go of its lock a moment after it is dropped, so opening is tried until it works.
pub fn open_store(folder: &Path) -> (Store, Contents) {
    let mut store = eventually("the folder", || Store::claim(folder).ok());
    let contents = eventually("the states", || store.read().ok());
    (store, contents)
}

pub fn open_history(folder: &Path, cap_bytes: u64) -> History {
    let open = || Some(History::open(folder, cap_bytes)).filter(|h| h.problem().is_none());
    eventually("the history", open)
}

pub fn open_backlog(folder: &Path) -> Backlog {
    eventually("the outbox", || Backlog::open(folder).ok())
}

fn minute(number: u64, names: &Arc<[String]>) -> Minute {
    let (start_s, means) = (START_S + 60 * number, vec![number as f32; names.len()]);
    Minute { start_s, started_unix_s: Some(START_S), samples: 60, names: names.clone(), means }
}

pub fn channels(count: usize) -> Arc<[String]> {
    (0..count).map(|number| format!("device{number}.power")).collect()
}

pub fn means(history: &mut History, name: &str, steps: u64, step_s: u64) -> Vec<f32> {
    let (names, span_s) = (vec![name.to_owned()], START_S..START_S + steps * step_s);
    let column = history.read(&Query { names, span_s, step_s, newest: None }).remove(0);
    column.unwrap().into_iter().flatten().collect()
}

/// Its payload hardly compresses.
pub fn message(number: u64) -> QueuedMessage {
    let mut random = fastrand::Rng::with_seed(number);
    let payload = "é\n".chars().chain((0..200).map(|_| random.alphanumeric())).collect();
    QueuedMessage { number, is_event: number.is_multiple_of(7), topic: "topic".to_owned(), payload }
}

fn deliver(backlog: &mut Backlog, most: usize) -> Vec<QueuedMessage> {
    let messages = backlog.oldest(most).unwrap();
    messages.iter().for_each(|message| backlog.remove(message).unwrap());
    messages
}

pub fn deliver_all(backlog: &mut Backlog) -> Vec<QueuedMessage> {
    let windows = std::iter::repeat_with(|| deliver(backlog, 12));
    windows.take_while(|messages| !messages.is_empty()).flatten().collect()
}

#[test]
fn damage_anywhere_is_harmless_or_noticed_and_never_stops_the_opening() {
    let (sound, mut saved) = (tempfile::tempdir().unwrap(), Contents::default());
    // sled takes a snapshot at a restart.
    for saves in [0..60u8, 60..120] {
        let (mut store, _) = open_store(sound.path());
        for number in saves {
            let owner = (format!("plugin{}", number % 40), "program".to_owned());
            saved.states.insert(owner, [number; 700].into());
            store.save(saved.clone()).unwrap();
        }
    }
    drop(open_store(sound.path()));
    let files = fs::read_dir(sound.path().join("states/sled-1")).unwrap().flatten();
    let mut names: Vec<_> = files.filter(|f| f.path().is_file()).map(|f| f.file_name()).collect();
    names.sort();
    let (mut random, mut noticed) = (fastrand::Rng::with_seed(9), 0);
    for round in 0..rounds(24, 2000) {
        let folder = tempfile::tempdir().unwrap();
        copy(sound.path(), folder.path());
        let name = if round % 3 == 0 { random.choice(&names).unwrap() } else { &"db".into() };
        let file = folder.path().join("states/sled-1").join(name);
        let mut bytes = fs::read(&file).unwrap();
        let at = random.usize(..bytes.len());
        let end = bytes.len().min(at + random.usize(1..8192));
        match round % 4 {
            0 => bytes.truncate(at),
            1 => bytes[at] ^= 1 << random.u8(..8),
            2 => bytes[at..end].fill(0),
            _ => random.fill(&mut bytes[at..end]),
        }
        fs::write(file, bytes).unwrap();

        let (mut store, found) = open_store(folder.path());
        match store.set_aside() {
            Some(aside) => noticed += u64::from(aside.join("db").exists()),
            None => assert!(found == saved, "round {round}: {name:?} at {at}"),
        }
        store.save(saved.clone()).unwrap();
    }
    println!("{noticed} were set aside");
    assert!(noticed > 3);
}

/// Gives the days that are kept.
fn live(days: u64, count: usize, cap_bytes: u64) -> u64 {
    let (folder, names, mut kept) = (tempfile::tempdir().unwrap(), channels(count), 0);
    let most = most_bytes(folder.path(), || {
        let mut history = open_history(folder.path(), cap_bytes);
        for number in 0..days * 1440 {
            history.add(minute(number, &names));
            if number % (30 * 1440) == 779 {
                drop(history);
                history = open_history(folder.path(), cap_bytes);
            }
        }
        assert!(history.problem().is_none() && history.set_aside().is_none());
        kept = means(&mut history, &names[0], days, 86_400).len() as u64;
    });
    println!(
        "{count} channels, {days} days: at most {most} of {cap_bytes} bytes, {kept} days kept"
    );
    assert!(most <= cap_bytes);
    kept
}

#[test]
fn a_homes_year_fits_the_usual_cap() {
    let days = rounds(1, 365);
    assert_eq!(live(days, 55, USUAL_CAP_BYTES), days);
}

#[test]
fn the_largest_sites_year_stays_within_the_least_cap() {
    assert!(live(rounds(4, 365), 512, LEAST_CAP_BYTES) >= 3);
}

#[test]
fn letters_come_back_once_and_in_order_whenever_they_were_stored() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(3));
    let (mut backlog, mut delivered) = (open_backlog(folder.path()), Vec::new());
    let mut messages = Vec::new();
    for _ in 0..40 {
        let first = messages.len();
        messages.extend((first..first + random.usize(..500)).map(|n| message(n as u64)));
        backlog.append(&messages[first..]).unwrap();
        (0..random.u8(..60)).for_each(|_| delivered.extend(deliver(&mut backlog, 12)));
        if random.bool() {
            assert_eq!(backlog.commit(u64::MAX).unwrap(), 0);
            drop(backlog);
            backlog = open_backlog(folder.path());
        }
        assert_eq!(backlog.count() as usize, messages.len() - delivered.len());
    }
    delivered.extend(deliver_all(&mut backlog));
    assert!(delivered == messages && backlog.bytes() == 0);
}

#[test]
fn a_long_outage_keeps_the_outbox_within_its_cap_and_drops_telemetry_first() {
    let (folder, count) = (tempfile::tempdir().unwrap(), rounds(30_000, 1_000_000));
    let (mut backlog, mut dropped) = (open_backlog(folder.path()), 0);
    let most = most_bytes(folder.path(), || {
        for first in (0..count).step_by(200) {
            backlog.append(&(first..first + 200).map(message).collect::<Vec<_>>()).unwrap();
            dropped += backlog.commit(LEAST_CAP_BYTES).unwrap();
        }
    });
    println!("at most {most} of {LEAST_CAP_BYTES} bytes");
    let kept = deliver_all(&mut backlog);
    assert!(most <= LEAST_CAP_BYTES && kept.len() as u64 + dropped == count);
    let events = kept.iter().filter(|message| message.is_event).count();
    assert!(kept[0].is_event && (2000..3000).contains(&events), "{events} of {}", kept.len());
    assert_eq!(kept.last(), Some(&message(count - 1)));
}
