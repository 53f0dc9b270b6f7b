//! The log, on standard error. A thread of its own writes it, so a full pipe stops no cycle.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sitewatt_simulator::input::TimeForm;
use sitewatt_simulator::time::Micros;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};

const QUEUED_LINES: usize = 512;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// Set once a simulation has begun: how it writes times, and the time that it has reached.
static SIMULATED: OnceLock<(TimeForm, AtomicI64)> = OnceLock::new();

struct LineTime;

impl FormatTime for LineTime {
    fn format_time(&self, out: &mut Writer<'_>) -> std::fmt::Result {
        match SIMULATED.get() {
            Some((form, time)) => write!(out, "at {}", form.show(time.load(Ordering::Relaxed))),
            None => SystemTime.format_time(out),
        }
    }
}

/// From now on lines have this time, and not the clock's.
pub fn set_simulated_time(form: &TimeForm, time: Micros) {
    SIMULATED.get_or_init(|| (form.clone(), time.into())).1.store(time, Ordering::Relaxed);
}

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
        .with_timer(LineTime)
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
