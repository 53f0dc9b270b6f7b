//! One connection to a Modbus server or a serial line, shared by all its units.
//!
//! A task owns the socket and does what `Master` says. That state machine decides whose request
//! goes when, so that a silent unit starves neither the readings nor the writes of its neighbours.

mod master;
mod mbap;
mod patience;
mod pdu;
mod task;
#[cfg(test)]
mod tests;
mod turns;

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

#[cfg(any(test, fuzzing))]
pub(super) use master::{Master, Step};
pub(super) use pdu::Pdu;
use tokio::sync::{mpsc, oneshot};
use tokio_modbus::ExceptionCode;

use super::{Endpoint, bus::Lane};

/// Each device has at most one read and one write outstanding, and senders wait for room.
const QUEUE: usize = 64;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error("no reply within {0:?}")]
    Timeout(Duration),
    #[error("the connection was closed or garbled")]
    Broken,
    #[error("the line is never silent; is there a second master, or another baud rate?")]
    Busy,
    #[error("the reply does not fit the request")]
    Malformed,
    #[error("refused with the exception \"{0}\"")]
    Exception(ExceptionCode),
}

impl Error {
    /// The device is there and will not serve these registers; asking again will not help.
    pub fn is_refusal(&self) -> bool {
        use ExceptionCode::{IllegalDataAddress, IllegalDataValue, IllegalFunction};
        matches!(self, Self::Exception(IllegalDataAddress | IllegalDataValue | IllegalFunction))
    }
}

pub type Reply = Result<Vec<u16>, Error>;

/// A request, and the way back to its caller.
pub(super) struct Call {
    pub unit: u8,
    pub pdu: Pdu,
    pub timeout: Duration,
    /// Whether the unit goes first while the link finds out which of the others are silent.
    pub vital: bool,
    pub reply: oneshot::Sender<Reply>,
}

impl Call {
    fn lane(&self) -> Lane {
        Lane::of(self.unit, self.pdu.bytes())
    }

    fn finish(self, reply: Reply) {
        // The caller may have stopped waiting.
        let _ = self.reply.send(reply);
    }
}

/// A handle on the connection, which closes when the last handle is dropped.
#[derive(Clone)]
pub struct Link(Arc<Shared>);

struct Shared {
    endpoint: Endpoint,
    calls: mpsc::Sender<Call>,
    interruptions: Arc<AtomicU64>,
}

/// The links that are in use, so that each endpoint has one owner.
#[derive(Default)]
pub struct Links(HashMap<Endpoint, Weak<Shared>>);

impl Links {
    pub fn get(&mut self, endpoint: &Endpoint) -> Link {
        self.0.retain(|_, link| link.strong_count() > 0);
        let open = self.0.get(endpoint).and_then(Weak::upgrade);
        let link = open.map_or_else(|| Link::open(endpoint.clone()), Link);
        self.0.insert(endpoint.clone(), Arc::downgrade(&link.0));
        link
    }
}

impl Link {
    /// Connects at the first request. Must be called on a tokio runtime.
    pub fn open(endpoint: Endpoint) -> Self {
        let ((calls, inbox), interruptions) = (mpsc::channel(QUEUE), Arc::<AtomicU64>::default());
        tokio::spawn(task::run(endpoint.clone(), inbox, interruptions.clone()));
        Self(Arc::new(Shared { endpoint, calls, interruptions }))
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.0.endpoint
    }

    pub(super) fn interruptions(&self) -> u64 {
        self.0.interruptions.load(Ordering::SeqCst)
    }

    /// If the call cannot be queued it is dropped, which its caller sees.
    pub(super) async fn submit(&self, call: Call) {
        let _ = self.0.calls.send(call).await;
    }
}
