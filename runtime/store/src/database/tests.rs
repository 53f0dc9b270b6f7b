use std::time::Duration;

use super::*;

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
fn what_a_log_that_was_cut_short_still_holds_is_carried_over() {
    let folder = tempfile::tempdir().unwrap();
    let (home, mut aside) = (folder.path().join("test"), None);
    written(&home);
    fs::write(home.join("sled-1").join(COUNT_FILE), "301").unwrap();
    let database = patiently(|| Database::open(&home, &mut aside));
    assert_eq!(
        (values(&database), aside),
        (vec![2; 100], Some(home.with_file_name("test-damaged-1")))
    );
}

#[test]
fn a_copy_that_was_cut_short_is_thrown_away() {
    let folder = tempfile::tempdir().unwrap();
    written(folder.path());
    fs::create_dir(folder.path().join("sled-2")).unwrap();
    assert_eq!(values(&patiently(|| Database::open(folder.path(), &mut None))), [2; 100]);
    assert!(!folder.path().join("sled-2").exists());
}

#[test]
fn a_snapshot_that_was_cut_short_is_no_damage() {
    let (folder, mut aside) = (tempfile::tempdir().unwrap(), None);
    let home = folder.path().join("test");
    written(&home);
    fs::write(home.join("sled-1/snap.00000000FFFFFFFF.generating"), "").unwrap();
    let database = patiently(|| Database::open(&home, &mut aside));
    assert_eq!((values(&database), aside), (vec![2; 100], None));
}
