//! Notices when a thread or a task of the gateway panics, or ends before its time.

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};

const BACKGROUND_NICENESS: i32 = 5;

#[derive(Clone, Default)]
pub struct Supervisor(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// The first failure of something essential. Later ones are mostly its consequences.
    failure: OnceLock<String>,
    stopping: AtomicBool,
}

impl Supervisor {
    /// Why the gateway must stop, if it must.
    pub fn failure(&self) -> Option<&str> {
        self.0.failure.get().map(String::as_str)
    }

    /// The gateway is stopping, so from now on a thread or task may end.
    pub fn expect_ends(&self) {
        self.0.stopping.store(true, Ordering::SeqCst);
    }

    /// Starts a thread that the gateway cannot do without.
    pub fn essential_thread(
        &self,
        name: &'static str,
        work: impl FnOnce() + Send + 'static,
    ) -> io::Result<JoinHandle<()>> {
        let supervisor = self.clone();
        thread::Builder::new().name(name.into()).spawn(move || match catch_panic(work) {
            Err(why) => supervisor.fail(format!("its `{name}` thread panicked: {why}")),
            Ok(()) if supervisor.0.stopping.load(Ordering::SeqCst) => {}
            Ok(()) => supervisor.fail(format!("its `{name}` thread ended unexpectedly")),
        })
    }

    fn fail(&self, failure: String) {
        tracing::error!("the gateway must stop, since {failure}");
        let _ = self.0.failure.set(failure);
    }
}

/// The error is the panic's message.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(panic_message)
}

fn panic_message(panic: Box<dyn Any + Send>) -> String {
    let literal = panic.downcast_ref::<&str>().copied();
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    literal.or(formatted).unwrap_or("no reason was given").to_owned()
}

/// Starts a thread that gives way to the cycle. `work` must catch its own panics.
pub fn background(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(move || {
        give_way_to_the_cycle();
        work();
    })
}

pub fn give_way_to_the_cycle() {
    // On Linux this concerns the calling thread alone.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(BACKGROUND_NICENESS);
}
