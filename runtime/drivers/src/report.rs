//! What drivers tell the gateway.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use sitewatt_control::{DriverId, Engine, Feedback, Input, Slot, WriteOutcome};
use tokio::sync::mpsc;

/// Readings wait when so many have not been taken.
const QUEUED_READINGS: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// `None` is a quantity that the device has just said it does not know.
    Readings {
        device: Arc<str>,
        sampled: Instant,
        values: Vec<(Arc<str>, Option<f64>)>,
    },
    Series {
        device: Arc<str>,
        quantity: Arc<str>,
        slots: Vec<Slot>,
    },
    /// Sent when a driver first knows, and then on change.
    Health {
        device: Arc<str>,
        problem: Option<String>,
    },
    /// For the writer.
    Feedback {
        driver: DriverId,
        feedback: Feedback,
    },
}

impl Report {
    /// Whether plugins may have something new to act on.
    pub fn needs_cycle(&self) -> bool {
        match self {
            Self::Readings { .. } | Self::Series { .. } => true,
            Self::Health { .. } => false,
            // The device may take bounds otherwise than was thought.
            Self::Feedback { feedback, .. } => matches!(feedback, Feedback::Connected { .. }),
        }
    }

    /// The same, as `engine` takes it. `seconds` puts an instant on the engine's monotonic clock.
    pub fn into_inputs(
        self,
        engine: &Engine,
        now_s: f64,
        seconds: impl Fn(Instant) -> f64,
    ) -> Vec<Input> {
        match self {
            Self::Readings { device, sampled, values } => {
                let sampled_s = seconds(sampled);
                let input = |(quantity, value): (Arc<str>, _)| {
                    let channel = engine.channel(&device, &quantity)?;
                    Some(Input::Reading { channel, value, sampled_s })
                };
                values.into_iter().filter_map(input).collect()
            }
            Self::Series { device, quantity, slots } => {
                let input = |channel| Input::Series { channel, slots, sampled_s: now_s };
                engine.channel(&device, &quantity).map(input).into_iter().collect()
            }
            Self::Health { device, problem } => {
                vec![Input::Problem { device: device.to_string(), problem }]
            }
            Self::Feedback { driver, feedback } => {
                vec![Input::Driver { driver, feedback, at_s: now_s }]
            }
        }
    }
}

/// Where a problem is. Of several, the first is shown.
#[derive(Clone, Copy)]
pub enum Side {
    Reading,
    /// Settings that are kept in the device.
    Loading,
}

/// How a device is reached.
#[derive(Clone, Copy, PartialEq)]
pub struct Connection {
    /// Any number that changes when the device may have restarted.
    pub session: u64,
    pub takes_bounds: bool,
}

/// The gateway's end of all reports.
pub(crate) struct Inbox {
    senders: Senders,
    readings: mpsc::Receiver<Report>,
    feedback: mpsc::UnboundedReceiver<Report>,
}

#[derive(Clone)]
struct Senders {
    readings: mpsc::Sender<Report>,
    /// The writer must miss none. It needs no bound, as each follows a write or a poll.
    feedback: mpsc::UnboundedSender<Report>,
}

impl Inbox {
    pub fn new() -> Self {
        let (readings_sender, readings) = mpsc::channel(QUEUED_READINGS);
        let (feedback_sender, feedback) = mpsc::unbounded_channel();
        let senders = Senders { readings: readings_sender, feedback: feedback_sender };
        Self { senders, readings, feedback }
    }

    pub fn reporter(&self, device: &str, driver: DriverId) -> Reporter {
        let (senders, told) = (self.senders.clone(), Mutex::default());
        Reporter(Arc::new(Line { device: device.into(), driver, senders, told }))
    }

    pub async fn next(&mut self) -> Report {
        tokio::select! {
            biased;
            Some(report) = self.feedback.recv() => report,
            Some(report) = self.readings.recv() => report,
            else => std::future::pending().await,
        }
    }

    pub fn try_next(&mut self) -> Option<Report> {
        self.feedback.try_recv().or_else(|_| self.readings.try_recv()).ok()
    }
}

/// One driver's end. It passes on a health or a connection only when that has changed.
#[derive(Clone)]
pub struct Reporter(Arc<Line>);

struct Line {
    device: Arc<str>,
    driver: DriverId,
    senders: Senders,
    told: Mutex<Told>,
}

#[derive(Default)]
struct Told {
    /// By `Side`.
    problems: [Option<String>; 2],
    /// Whether the driver has said how its reading goes.
    has_read: bool,
    health: Option<Report>,
    connection: Option<Connection>,
    /// The device has left the site, and another may have its name.
    is_muted: bool,
}

impl Reporter {
    pub fn device(&self) -> &str {
        &self.0.device
    }

    pub async fn readings(&self, sampled: Instant, values: Vec<(Arc<str>, Option<f64>)>) {
        self.send(Report::Readings { device: self.0.device.clone(), sampled, values }).await;
    }

    pub async fn series(&self, quantity: Arc<str>, slots: Vec<Slot>) {
        self.send(Report::Series { device: self.0.device.clone(), quantity, slots }).await;
    }

    async fn send(&self, report: Report) {
        if let Ok(place) = self.0.senders.readings.reserve().await
            && !self.told().is_muted
        {
            place.send(report);
        }
    }

    pub fn health(&self, side: Side, problem: Option<String>) {
        let mut told = self.told();
        told.problems[side as usize] = problem;
        told.has_read |= matches!(side, Side::Reading);
        let problem = told.problems.iter().flatten().next().cloned();
        let is_known = problem.is_some() || told.has_read;
        let health = Report::Health { device: self.0.device.clone(), problem };
        // A change that finds the queue full is told at the next call.
        if is_known
            && !told.is_muted
            && told.health.as_ref() != Some(&health)
            && self.0.senders.readings.try_send(health.clone()).is_ok()
        {
            told.health = Some(health);
        }
    }

    /// Nothing is written to a device before this.
    pub fn connected(&self, connection: Connection) {
        if self.told().connection.replace(connection) != Some(connection) {
            self.feedback(Feedback::Connected { takes_bounds: connection.takes_bounds });
        }
    }

    pub fn lost(&self) {
        if self.told().connection.take().is_some() {
            self.feedback(Feedback::Lost);
        }
    }

    /// The device no longer has what was written to `control`.
    pub fn undone(&self, control: Arc<str>) {
        self.feedback(Feedback::Undone { control });
    }

    pub(crate) fn written(&self, outcome: WriteOutcome) {
        self.feedback(Feedback::Written(outcome));
    }

    /// From now on only the writer hears of this driver.
    pub(crate) fn mute(&self) {
        self.told().is_muted = true;
    }

    fn feedback(&self, feedback: Feedback) {
        let _ = self.0.senders.feedback.send(Report::Feedback { driver: self.0.driver, feedback });
    }

    fn told(&self) -> MutexGuard<'_, Told> {
        self.0.told.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
