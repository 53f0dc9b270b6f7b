//! A library for `LD_PRELOAD` that takes the place of the disk's side of `fsync`.
//!
//! `POWER_CUT` names the folder of the [record](synced). While that has a file `hang`, no sync
//! ends. If it has a file `cut-at` with a number, the process is killed in place of that sync.

#[expect(dead_code, reason = "only the test falls back to the record")]
mod synced;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

const SIGKILL: i32 = 9;

static SYNCS: AtomicU64 = AtomicU64::new(0);

unsafe extern "C" {
    safe fn raise(signal: i32) -> i32;
}

#[unsafe(no_mangle)]
extern "C" fn fsync(descriptor: i32) -> i32 {
    let Some(record) = std::env::var_os("POWER_CUT").map(PathBuf::from) else { return 0 };
    while record.join("hang").exists() {
        std::thread::sleep(Duration::from_millis(20));
    }
    let count = SYNCS.fetch_add(1, Ordering::SeqCst);
    if std::fs::read_to_string(record.join("cut-at")).is_ok_and(|at| at == count.to_string()) {
        raise(SIGKILL);
    }
    let path = PathBuf::from(format!("/proc/self/fd/{descriptor}"));
    if synced::note(&path, &record).is_ok() { 0 } else { -1 }
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(descriptor: i32) -> i32 {
    fsync(descriptor)
}
