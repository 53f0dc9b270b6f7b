//! Starts a driver's work again after a panic, so that a bug in one leaves no device unwatched.

use std::{panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;
use sitewatt_control::panic_message;
use tokio::{
    task::JoinHandle,
    time::{Instant, sleep},
};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// Work that has lasted this long gets the first pause again.
const RECOVERED_AFTER: Duration = Duration::from_secs(60);

/// A task that ends when this is dropped, and not before.
pub(crate) struct Supervised(JoinHandle<()>);

impl Supervised {
    /// `start` is called at once, and again after a pause each time that its work panics or ends.
    /// `failed` is told why.
    pub fn spawn<W: Future<Output = ()> + Send + 'static>(
        mut start: impl FnMut() -> W + Send + 'static,
        mut failed: impl FnMut(String) + Send + 'static,
    ) -> Self {
        let mut try_start = move || std::panic::catch_unwind(AssertUnwindSafe(&mut start));
        let mut work = try_start();
        Self(tokio::spawn(async move {
            let mut pause = FIRST_PAUSE;
            loop {
                let began = Instant::now();
                let ended = async { AssertUnwindSafe(work?).catch_unwind().await }.await;
                if began.elapsed() >= RECOVERED_AFTER {
                    pause = FIRST_PAUSE;
                }
                let why = ended.map_or_else(|panic| panic_message(&*panic), |()| "it ended".into());
                failed(format!("its driver has failed, and is started again: {why}"));
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(2 * pause);
                work = try_start();
            }
        }))
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Passes on the panic of a task that a driver has spawned, so that the driver is started again.
pub(crate) fn rethrow<T>(joined: Result<T, tokio::task::JoinError>) -> Option<T> {
    match joined.map_err(tokio::task::JoinError::try_into_panic) {
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        joined => joined.ok(),
    }
}
