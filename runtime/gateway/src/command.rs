//! What other threads can ask of the cycle.

use sitewatt_control::{Call, Engine, Event, EventKind, Finished, Hold, Trial};
use sitewatt_drivers::Report;
use sitewatt_recorder::Recording;
use sitewatt_store::Contents;
use sitewatt_uplink::Broker;
use tokio::sync::oneshot;

use crate::site::Built;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Alarm {
    EditRefused,
    LastGoodRuns,
    LastGoodNotKept,
    Remote,
    /// With the name of the database.
    StoreUnusable(&'static str),
    StoreDamaged(&'static str),
    /// With the number of the activity.
    Hung(usize),
    PortTaken,
    DeparturesUnreadable,
    /// With the name of the task.
    TaskFailed(&'static str),
}

impl Alarm {
    /// The event that announces it.
    pub fn event(self, unix_s: f64, message: String) -> Event {
        let (kind, subject) = match self {
            Self::EditRefused => (EventKind::ConfigRefused, "site file"),
            Self::LastGoodRuns => (EventKind::ServiceProblem, "site file"),
            Self::PortTaken => (EventKind::ServiceProblem, "HTTP server"),
            Self::Remote => (EventKind::StoreProblem, "remote"),
            Self::StoreUnusable(_)
            | Self::StoreDamaged(_)
            | Self::LastGoodNotKept
            | Self::Hung(_) => (EventKind::StoreProblem, "store"),
            Self::DeparturesUnreadable => (EventKind::StoreProblem, "departures"),
            Self::TaskFailed(name) => (EventKind::TaskFailed, name),
        };
        Event::new(kind, Some(unix_s), subject, message)
    }
}

pub enum Command {
    /// The old engine is sent back, to be dropped on another thread.
    Swap {
        next: Box<Built>,
        broker: Option<Broker>,
        old: oneshot::Sender<Engine>,
    },
    Finished(Finished),
    Report(Report),
    /// By the name of the party.
    BeginTrial(String, Box<Trial>),
    EndTrial(String, oneshot::Sender<Box<Trial>>),
    /// Notes on disk that this control is about to be held, and answers or hangs up once that
    /// is written.
    ExpectHold(String, oneshot::Sender<()>),
    /// Answers with why it is refused, if it is.
    Hold(Hold, oneshot::Sender<Result<(), String>>),
    /// Answers with what the plugin says, or why it has not obeyed.
    Call(Call, oneshot::Sender<Result<String, String>>),
    /// Answers with the store's contents, but with the running plugins' states as they are now.
    States(oneshot::Sender<Contents>),
    Record(oneshot::Sender<Recording>),
    /// Raises an alarm, or with no message clears it.
    Alarm(Alarm, Option<String>),
    Stop,
}
