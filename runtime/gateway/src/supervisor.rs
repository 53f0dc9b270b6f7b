//! Notices when a thread or a task of the gateway panics, hangs, or ends before its time.
//!
//! A stop lets go of the site until the next start, so it is the last resort.
//! What can begin again from a sound state, such as telemetry or the HTTP server, is restarted with
//! an alarm. Only a thread whose state is in doubt after a panic stops the gateway.

mod activity;
#[cfg(test)]
mod tests;

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use sitewatt_control::panic_message;
use tokio::sync::mpsc::UnboundedSender;

pub use self::activity::Activity;
use crate::command::{Alarm, Command};

const BACKGROUND_NICENESS: i32 = 5;
/// Something that fails at once each time must not take a core, or flood the log.
pub const BEFORE_RESTART: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Supervisor(Arc<Shared>);

struct Shared {
    commands: UnboundedSender<Command>,
    /// The first failure of something essential. Later ones are mostly its consequences.
    failure: OnceLock<String>,
    stopping: AtomicBool,
    activities: Mutex<Vec<Activity>>,
}

impl Supervisor {
    pub fn new(commands: UnboundedSender<Command>) -> Self {
        let (failure, stopping, activities) = Default::default();
        Self(Arc::new(Shared { commands, failure, stopping, activities }))
    }

    /// Why the gateway must stop, if it must.
    pub fn failure(&self) -> Option<&str> {
        self.0.failure.get().map(String::as_str)
    }

    /// The gateway is stopping, so from now on a thread or task may end.
    pub fn expect_ends(&self) {
        self.0.stopping.store(true, Ordering::SeqCst);
    }

    pub fn is_stopping(&self) -> bool {
        self.0.stopping.load(Ordering::SeqCst) || self.failure().is_some()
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
            Ok(()) if supervisor.is_stopping() => {}
            Ok(()) => supervisor.fail(format!("its `{name}` thread ended unexpectedly")),
        })
    }

    /// Raises `alarm` whenever a piece of work that is done through the result outlasts `patience`.
    pub fn watch(&self, patience: Duration, alarm: String) -> Activity {
        let activity = Activity::new(patience, alarm);
        self.0.activities.lock().unwrap_or_else(PoisonError::into_inner).push(activity.clone());
        activity
    }

    /// To be called about once a second.
    pub fn look_for_hangs(&self, now: Instant) {
        let activities = self.0.activities.lock().unwrap_or_else(PoisonError::into_inner);
        for (index, activity) in activities.iter().enumerate() {
            if let Some(message) = activity.new_verdict(now) {
                self.set_alarm(Alarm::Hung(index), message);
            }
        }
    }

    /// Raises an alarm, or with no message clears it.
    pub fn set_alarm(&self, alarm: Alarm, message: Option<String>) {
        let _ = self.0.commands.send(Command::Alarm(alarm, message));
    }

    /// Runs the task that `start` makes, and a new one whenever that panics or ends.
    pub async fn keep_running<Task>(self, name: &'static str, mut start: impl FnMut() -> Task)
    where
        Task: Future<Output = ()>,
    {
        while !self.is_stopping() {
            match AssertUnwindSafe(async { start().await }).catch_unwind().await {
                Err(panic) => self.report_panic(name, panic),
                Ok(()) if self.is_stopping() => return,
                Ok(()) => self.raise_alarm(name, "it ended unexpectedly"),
            }
            tokio::time::sleep(BEFORE_RESTART).await;
        }
    }

    /// For a piece of work after whose panic the caller goes on. That gives `None`, and the alarm.
    pub fn survive<T>(&self, name: &'static str, work: impl FnOnce() -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(work)).map_err(|panic| self.report_panic(name, panic)).ok()
    }

    pub fn report_panic(&self, name: &'static str, panic: Box<dyn Any + Send>) {
        self.raise_alarm(name, &format!("it panicked: {}", panic_message(&*panic)));
    }

    /// It stands until the gateway is restarted: only a bug causes it, and someone should look.
    pub fn raise_alarm(&self, name: &'static str, why: &str) {
        let message = format!("the gateway's task `{name}` had to be restarted, since {why}");
        self.set_alarm(Alarm::TaskFailed(name), Some(message));
    }

    fn fail(&self, failure: String) {
        tracing::error!("the gateway must stop, since {failure}");
        let _ = self.0.failure.set(failure);
    }
}

/// The error is the panic's message.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| panic_message(&*panic))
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
