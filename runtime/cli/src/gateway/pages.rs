//! Lets go of the pages that only starting needed.
//!
//! Parsing, checking and starting run through most of the program and of each plugin, once, and
//! the kernel keeps all of it mapped. Unmapped, it stays in the file cache until memory is short,
//! so a page that is needed again comes back without a disk read.

#![allow(unsafe_code, reason = "only `madvise` can do this")]

use std::ops::Range;
use std::time::{Duration, Instant};

use sitewatt_sandbox::Sandbox;

/// The pages in use come back by faults, which a run of edits should cause only once.
const QUIET_FOR: Duration = Duration::from_secs(3);

/// Waits for loading to end.
pub struct Sweeper {
    loads: u64,
    due: Option<Instant>,
}

impl Sweeper {
    pub fn new() -> Self {
        Self { loads: 0, due: Some(Instant::now() + QUIET_FOR) }
    }

    pub fn tick(&mut self, sandbox: &Sandbox) {
        if std::mem::replace(&mut self.loads, sandbox.loads()) != self.loads {
            self.due = Some(Instant::now() + QUIET_FOR);
        }
        if self.due.take_if(|due| *due <= Instant::now()).is_some() {
            sweep(sandbox);
        }
    }
}

fn sweep(sandbox: &Sandbox) {
    let images = sandbox.images();
    let Ok(smaps) = std::fs::read_to_string("/proc/self/smaps") else { return };
    let mappings = unchanged_file_mappings(&smaps);
    let here = sweep as *const () as usize;
    let program = mappings.iter().find(|(range, _)| range.contains(&here)).map(|(_, file)| file);
    for (range, file) in &mappings {
        if Some(file) == program || images.iter().any(|image| image.contains(range.start)) {
            // SAFETY: the range is read-only and equal to its file, so nothing can tell that it was
            // dropped. The program is never unmapped, nor is a plugin's code while `images` lives.
            unsafe { libc::madvise(range.start as *mut _, range.len(), libc::MADV_DONTNEED) };
        }
    }
}

/// Those that are read-only and were never written, each with its file's device and inode.
fn unchanged_file_mappings(smaps: &str) -> Vec<(Range<usize>, [&str; 2])> {
    let (mut found, mut candidate) = (Vec::new(), None);
    let address = |text| usize::from_str_radix(text, 16).ok();
    for line in smaps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [range, "r--p" | "r-xp", _, device, inode, ..] if inode != "0" => {
                let range = range.split_once('-').and_then(|(a, b)| Some(address(a)?..address(b)?));
                candidate = range.zip(Some([device, inode]));
            }
            ["Anonymous:", written, _] => found.extend(candidate.take().filter(|_| written == "0")),
            _ => {}
        }
    }
    found
}
