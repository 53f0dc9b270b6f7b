//! The request to stop: Ctrl-C, SIGTERM, or the loss of the terminal.

use std::cell::Cell;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

pub struct StopSignal {
    signals: Receiver<()>,
    came: Cell<bool>,
}

impl StopSignal {
    /// From now on the signals no longer end the process by themselves.
    pub fn listen() -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let (sender, signals) = mpsc::channel();
        for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
            let _inside = runtime.enter();
            let (mut stream, sender) = (signal(kind)?, sender.clone());
            runtime.spawn(async move { stream.recv().await.map(|()| sender.send(())) });
        }
        // With a handler, a write past the limit on a file's size fails as on a full disk.
        let inside = runtime.enter();
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        drop(inside);
        std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
        Ok(Self { signals, came: Cell::new(false) })
    }

    /// Says whether the request has come, waiting for it that long at most.
    pub fn wait_for(&self, timeout: Duration) -> bool {
        if !self.came.get() {
            self.came.set(self.signals.recv_timeout(timeout) != Err(RecvTimeoutError::Timeout));
        }
        self.came.get()
    }
}
