//! A thread that does its jobs on the disk in order, so that nobody else has to wait for it.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::time::{Duration, Instant};

use crate::supervisor::{Supervisor, give_way_to_the_cycle};

const QUEUED_JOBS: usize = 256;
/// An SD card can take several seconds over one write.
const HUNG_AFTER: Duration = Duration::from_secs(10);
/// What a person asks for is done and answered after so long, even if it is not yet on disk.
pub(crate) const LONGEST_WAIT_FOR_DISK: Duration = Duration::from_secs(1);
const BETWEEN_TRIES: Duration = Duration::from_millis(10);
const REPEAT_FAILED_EVERY: Duration = Duration::from_secs(5);

type Job<T> = Box<dyn FnOnce(&mut T) + Send>;
/// Says whether it has succeeded.
type Attempt<T> = Box<dyn FnMut(&mut T) -> bool + Send>;

enum Request<T> {
    Run(Job<T>),
    RunUntilDone(Attempt<T>),
    /// The sender is dropped once the thread has let go of what it holds.
    End(mpsc::Sender<()>),
}

/// `T` is what the thread holds for its jobs, such as a database.
pub struct DiskWorker<T> {
    requests: SyncSender<Request<T>>,
    /// What it writes, for messages.
    subject: &'static str,
}

impl<T> Clone for DiskWorker<T> {
    fn clone(&self) -> Self {
        Self { requests: self.requests.clone(), subject: self.subject }
    }
}

impl<T: 'static> DiskWorker<T> {
    /// `open` runs on the new thread, before the first job.
    pub fn spawn(
        name: &'static str,
        subject: &'static str,
        supervisor: &Supervisor,
        open: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<Self> {
        let (requests, inbox) = mpsc::sync_channel(QUEUED_JOBS);
        let alarm = format!("the disk hangs, so {subject} cannot be written");
        let (inner, activity) = (supervisor.clone(), supervisor.watch(HUNG_AFTER, alarm));
        supervisor.essential_thread(name, move || {
            give_way_to_the_cycle();
            serve(open(), &inbox, |job| _ = activity.during(|| inner.survive(name, job)));
        })?;
        Ok(Self { requests, subject })
    }

    /// Never waits. Says whether there was room for the job.
    pub fn post(&self, job: impl FnOnce(&mut T) + Send + 'static) -> bool {
        self.send(Request::Run(Box::new(job)))
    }

    /// The same for a job that says whether it has succeeded. It is repeated every few seconds
    /// until it has, or until a newer job of this kind takes its place.
    pub fn post_until_done(&self, job: impl FnMut(&mut T) -> bool + Send + 'static) -> bool {
        self.send(Request::RunUntilDone(Box::new(job)))
    }

    fn send(&self, request: Request<T>) -> bool {
        let posted = self.requests.try_send(request);
        if let Err(TrySendError::Full(_)) = posted {
            tracing::debug!("the disk is too slow for {}", self.subject);
        }
        posted.is_ok()
    }

    /// Waits until `deadline` at most for the jobs that are left, and ends the thread.
    pub fn finish(&self, deadline: Instant) {
        let (ended, end) = mpsc::channel();
        let mut request = Request::End(ended);
        while let Err(TrySendError::Full(again)) = self.requests.try_send(request) {
            if Instant::now() >= deadline {
                return self.give_up();
            }
            request = again;
            std::thread::sleep(BETWEEN_TRIES);
        }
        let left = deadline.saturating_duration_since(Instant::now()).max(BETWEEN_TRIES);
        if end.recv_timeout(left) == Err(RecvTimeoutError::Timeout) {
            self.give_up();
        }
    }

    fn give_up(&self) {
        tracing::error!("the disk hangs, so the gateway stops without writing {}", self.subject);
    }
}

/// Does the jobs, each through `supervised`, until it is told to end.
fn serve<T>(
    mut held: T,
    inbox: &Receiver<Request<T>>,
    supervised: impl Fn(Box<dyn FnOnce() + '_>),
) {
    let mut failed: Option<(Attempt<T>, Instant)> = None;
    loop {
        let wait = failed.as_ref().map(|(_, due)| due.saturating_duration_since(Instant::now()));
        let request = match inbox.recv_timeout(wait.unwrap_or(Duration::MAX)) {
            Err(RecvTimeoutError::Timeout) => failed.take().map(|it| Request::RunUntilDone(it.0)),
            received => received.ok(),
        };
        match request {
            Some(Request::Run(job)) => supervised(Box::new(|| job(&mut held))),
            Some(Request::RunUntilDone(mut job)) => {
                // One that panics is not repeated.
                let mut is_over = true;
                supervised(Box::new(|| is_over = job(&mut held)));
                failed = (!is_over).then(|| (job, Instant::now() + REPEAT_FAILED_EVERY));
            }
            Some(Request::End(_ended)) => return drop((failed, held)),
            None => return,
        }
    }
}
