//! The log, on standard error. A thread of its own writes it, so a full pipe stops no cycle.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use tracing_subscriber::EnvFilter;

const QUEUED_LINES: usize = 512;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

enum Entry {
    Line(Vec<u8>),
    Flush(mpsc::Sender<()>),
}

#[derive(Clone)]
pub struct Log {
    queue: SyncSender<Entry>,
    dropped: Arc<AtomicU64>,
}

/// `SITEWATT_LOG` sets another level, such as `debug`.
pub fn start(level: &str) -> Log {
    let (queue, entries) = mpsc::sync_channel(QUEUED_LINES);
    let log = Log { queue, dropped: Arc::default() };
    let dropped = log.dropped.clone();
    std::thread::spawn(move || {
        for entry in entries {
            let _ = match entry {
                Entry::Line(line) => io::stderr().write_all(&line),
                Entry::Flush(done) => done.send(()).map_err(io::Error::other),
            };
            if let lines @ 1.. = dropped.swap(0, Ordering::Relaxed) {
                let _ = writeln!(io::stderr(), "({lines} log lines dropped)");
            }
        }
    });
    let default = || EnvFilter::new(format!("error,sitewatt={level}"));
    let writer = log.clone();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_env("SITEWATT_LOG").unwrap_or_else(|_| default()))
        .with_target(false)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(move || writer.clone())
        .init();
    log
}

impl Log {
    pub fn flush(&self) {
        let (done, written) = mpsc::channel();
        if self.queue.try_send(Entry::Flush(done)).is_ok() {
            let _ = written.recv_timeout(FLUSH_TIMEOUT);
        }
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.queue.try_send(Entry::Line(line.to_vec())).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
