use std::time::Duration;

use super::*;

/// `long` under `make soak`.
pub(crate) fn rounds(short: u64, long: u64) -> u64 {
    if std::env::var_os("SOAK").is_some() { long } else { short }
}

/// Waits for sled to let go of its lock.
pub(crate) fn patiently<T, E: std::fmt::Debug>(mut open: impl FnMut() -> Result<T, E>) -> T {
    let pause = |_| std::thread::sleep(Duration::from_millis(10));
    (0..3000).find_map(|_| open().map_err(pause).ok()).unwrap_or_else(|| open().unwrap())
}

/// Each commit sets one of 100 keys. Some are made before a restart, when sled takes a snapshot.
fn written(home: &Path) {
    for commits in [0..150, 150..300] {
        let mut database = patiently(|| Database::open(home, &mut None));
        for number in commits {
            database.insert(&[b'k', (number % 100) as u8], &[(number / 100) as u8; 700]).unwrap();
            database.commit(sled::Batch::default()).unwrap();
        }
    }
    drop(patiently(|| Database::open_generation(home, 1)));
}

fn values(database: &Database) -> Vec<u8> {
    database.scan(b"k").map(|entry| entry.unwrap().1[0]).collect()
}

#[test]
fn damage_anywhere_is_harmless_or_noticed_and_never_stops_the_opening() {
    let sound = tempfile::tempdir().unwrap();
    written(sound.path());
    let files = fs::read_dir(sound.path().join("sled-1")).unwrap().map(|file| file.unwrap());
    let names: Vec<_> = files.filter(|f| f.path().is_file()).map(|f| f.file_name()).collect();
    let (mut random, mut noticed) = (fastrand::Rng::with_seed(9), 0);
    for round in 0..rounds(24, 2000) {
        let folder = tempfile::tempdir().unwrap();
        let home = folder.path().join("test");
        copy_tree(sound.path(), &home).unwrap();
        let name = if round % 3 == 0 { random.choice(&names).unwrap() } else { &"db".into() };
        let mut bytes = fs::read(home.join("sled-1").join(name)).unwrap();
        let at = random.usize(..bytes.len());
        let end = bytes.len().min(at + random.usize(1..8192));
        match round % 4 {
            0 => bytes.truncate(at),
            1 => bytes[at] ^= 1 << random.u8(..8),
            2 => bytes[at..end].fill(0),
            _ => random.fill(&mut bytes[at..end]),
        }
        fs::write(home.join("sled-1").join(name), bytes).unwrap();

        let mut aside = None;
        let mut database = Database::open(&home, &mut aside).unwrap();
        match aside {
            Some(aside) => noticed += u64::from(aside.join("db").exists()),
            None => assert_eq!(values(&database), [2; 100], "round {round}: {name:?} at {at}"),
        }
        database.commit(sled::Batch::default()).unwrap();
    }
    println!("{noticed} were set aside");
    assert!(noticed > 5);
}

#[test]
fn what_a_log_that_was_cut_short_still_holds_is_carried_over() {
    let folder = tempfile::tempdir().unwrap();
    let (home, mut aside) = (folder.path().join("test"), None);
    written(&home);
    fs::write(home.join("sled-1").join(COUNT_FILE), "301").unwrap();
    let database = patiently(|| Database::open(&home, &mut aside));
    assert_eq!((values(&database), aside), (vec![2; 100], Some(home.with_file_name("test-damaged-1"))));
}

#[test]
fn a_copy_that_was_cut_short_is_thrown_away() {
    let folder = tempfile::tempdir().unwrap();
    written(folder.path());
    fs::create_dir(folder.path().join("sled-2")).unwrap();
    assert_eq!(values(&patiently(|| Database::open(folder.path(), &mut None))), [2; 100]);
    assert!(!folder.path().join("sled-2").exists());
}
