//! The client's side of one link, as a state machine with no I/O and no clock.
//!
//! One request holds the link at a time, but only for its patience (see `patience.rs`). After that
//! it is overdue: the next unit is asked, and the request stays open until its `timeout`, so a late
//! reply still reaches its caller. On TCP the transaction id says whose reply it is, and on RTU the
//! unit does. A unit never has two requests open.
//!
//! Requests that overlap can harm each other: a busy gateway may drop one, and two replies may
//! collide on a serial line. A request that timed out in such company gets a second try.

mod replies;

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use super::{
    Call, Error,
    mbap::{self, Frames, Transaction},
    patience::{GatewayWait, ReplyTimes, patience},
    turns::{FailedTry, Job, Turns},
};
use crate::modbus::{
    Endpoint, Reply,
    bus::{self, Bus},
};

/// On RTU, a unit that has become slow is heard for certain only if it has the line to itself.
const FULL_TRY_EVERY: u32 = 8;
/// How many requests past their time-out are remembered, so that their replies are no surprise.
const ABANDONED_KEPT: usize = 64;

/// What the owner of the socket is to do next.
pub(in crate::modbus) enum Step {
    /// Then call `connected` or `connect_failed`.
    Connect {
        within: Duration,
    },
    Send {
        frame: Vec<u8>,
        within: Duration,
    },
    Disconnect,
    /// For bytes, for a call, or until this time.
    Wait(Option<Instant>),
}

#[derive(PartialEq)]
enum Connection {
    Closed,
    Open,
    /// The owner has yet to be told to drop it.
    Spoiled,
}

/// One request on the wire.
#[derive(Clone, Copy)]
struct Sent {
    transaction: Transaction,
    /// Counts the link's requests.
    number: u64,
    /// When it was sent, or when the far end had answered the request before it.
    since: Instant,
}

/// A request whose caller waits for the reply.
struct Attempt {
    job: Job,
    sent: Sent,
    patience: Duration,
    times_out: Instant,
    /// It was sent while the far end was still at work on a late reply, and may have been dropped.
    excused: bool,
    /// How long after another unit's unanswered request it was sent, if there was one.
    behind: Option<Duration>,
    /// On RTU, a reply that counts at this time unless a second one comes first.
    unconfirmed: Option<(Reply, Instant)>,
}

pub(in crate::modbus) struct Master {
    connection: Connection,
    /// `None` on Modbus TCP, which uses `frames` instead.
    bus: Option<Bus>,
    frames: Frames,
    /// So many requests with no reply at all mean a dead connection. A serial port has none.
    deaf_after: Option<u64>,
    turns: Turns,
    open: Vec<Attempt>,
    /// On TCP, the requests of this connection that have timed out.
    abandoned: VecDeque<Sent>,
    requests_sent: u64,
    next_id: u16,
    /// `requests_sent` when the connection was opened, and when anything last came over it.
    sent_when_opened: u64,
    sent_when_heard: u64,
    /// The highest number of a request that has been answered.
    newest_answered: u64,
    unit_times: HashMap<u8, ReplyTimes>,
    link_times: ReplyTimes,
    gateway_wait: GatewayWait,
}

impl Attempt {
    fn unit(&self) -> u8 {
        self.job.call.unit
    }

    /// When it times out, or its unconfirmed reply counts.
    fn deadline(&self) -> Instant {
        self.unconfirmed.as_ref().map_or(self.times_out, |(_, at)| *at)
    }

    fn holds_link_until(&self, gateway_wait: Duration) -> Instant {
        let overdue = self.sent.since + self.patience.max(gateway_wait);
        self.unconfirmed.as_ref().map_or(overdue, |(_, at)| *at)
    }
}

impl Master {
    pub fn new(endpoint: &Endpoint) -> Self {
        let (bus, deaf_after) = match endpoint {
            Endpoint::Tcp(_) => (None, Some(1)),
            // A converter that has lost its power leaves a connection that never says so.
            Endpoint::RtuOverTcp(_) => (Some(Bus::new(Duration::ZERO)), Some(3)),
            Endpoint::Serial(line) => {
                let characters = Duration::from_secs_f64(38.5 / f64::from(line.baud));
                (Some(Bus::new(characters.max(Duration::from_micros(1750)))), None)
            }
        };
        Self {
            connection: Connection::Closed,
            bus,
            frames: Frames::default(),
            deaf_after,
            turns: Turns::default(),
            open: Vec::new(),
            abandoned: VecDeque::new(),
            requests_sent: 0,
            next_id: 0,
            sent_when_opened: 0,
            sent_when_heard: 0,
            newest_answered: 0,
            unit_times: HashMap::new(),
            link_times: ReplyTimes::default(),
            gateway_wait: GatewayWait::default(),
        }
    }

    pub fn submit(&mut self, call: Call, now: Instant) {
        self.turns.add(call, now);
    }

    pub fn has_waiting_calls(&self) -> bool {
        !self.turns.is_empty()
    }

    pub fn step(&mut self, now: Instant) -> Step {
        self.expire(now);
        if self.connection == Connection::Spoiled {
            self.connection = Connection::Closed;
            return Step::Disconnect;
        }
        let newest = self.open.last().filter(|newest| newest.sent.number == self.requests_sent);
        if newest.is_some_and(|newest| newest.sent.since + newest.patience <= now) {
            self.turns.let_vital_units_ahead();
        }
        let next = self.is_free(now).then(|| self.turns.next(now, |job| self.can_go(job, now)));
        let Some((place, job)) = next.flatten() else { return Step::Wait(self.next_deadline(now)) };
        let within = job.call.timeout;
        if self.connection == Connection::Closed {
            return Step::Connect { within };
        }
        match self.turns.take(place) {
            Some(job) => Step::Send { frame: self.send(job, now), within },
            None => Step::Wait(Some(now)),
        }
    }

    /// `within` is that of the step.
    pub fn connected(&mut self, within: Duration, now: Instant) {
        self.connection = Connection::Open;
        (self.sent_when_opened, self.sent_when_heard) = (self.requests_sent, self.requests_sent);
        if let Some(bus) = &mut self.bus {
            bus.opened(within, now);
        }
    }

    /// All that wait share the one failure, or each would wait for a connection of its own to fail.
    pub fn connect_failed(&mut self, error: &Error) {
        self.turns.fail(|_| Some(error.clone()));
    }

    /// The far end has closed or broken the connection.
    pub fn closed(&mut self, now: Instant) {
        // Many devices close a connection that has been idle, which is no fault.
        let had_worked = self.sent_when_heard > self.sent_when_opened;
        for attempt in self.forget_connection(Connection::Closed) {
            self.fail(attempt, Error::Broken, had_worked, now);
        }
    }

    /// Gives the open requests, the last first.
    fn forget_connection(&mut self, next: Connection) -> Vec<Attempt> {
        (self.connection, self.frames) = (next, Frames::default());
        self.abandoned.clear();
        self.open.drain(..).rev().collect()
    }

    /// Drops the connection ourselves. What was open on it is not to blame, and is asked again.
    fn spoil(&mut self, now: Instant) {
        for attempt in self.forget_connection(Connection::Spoiled) {
            if attempt.holds_link_until(self.gateway_wait.get(now)) <= now {
                let again = self.turns.misses(attempt.unit()) == 0;
                self.time_out(attempt, again, now);
            } else {
                self.leave_unanswered(&attempt);
                self.turns.put_back(attempt.job);
            }
        }
    }

    fn expire(&mut self, now: Instant) {
        while let Some(place) = self.open.iter().position(|attempt| attempt.deadline() <= now) {
            let attempt = self.open.remove(place);
            match attempt.unconfirmed {
                Some(_) => self.confirm(attempt, now),
                None => self.abandon(attempt, now),
            }
        }
        if self.open.is_empty() && self.frames.is_mid_frame() {
            self.spoil(now);
        }
        self.turns.expire(now);
        let in_use = self.bus.as_ref().and_then(|bus| bus.in_use_since(now));
        if let Some(since) = in_use.filter(|_| self.open.is_empty()) {
            // A new connection is listened to first, which may take longer than a short `timeout`.
            let waited = |job: &Job| now - since.max(job.queued);
            let too_long = |job: &Job| waited(job) > job.call.timeout + bus::BETWEEN_PIECES;
            self.turns.fail(|job| too_long(job).then_some(Error::Busy));
        }
    }

    /// The request has had its whole `timeout`.
    fn abandon(&mut self, attempt: Attempt, now: Instant) {
        let (sent, trusted) = (attempt.sent, self.turns.misses(attempt.unit()) == 0);
        let may_have_collided = self.bus.is_some() && self.requests_sent > sent.number;
        let again = trusted && (attempt.behind.is_some() || may_have_collided);
        self.time_out(attempt, again, now);
        if self.bus.is_none() {
            self.abandoned.truncate(ABANDONED_KEPT - 1);
            self.abandoned.push_front(sent);
        }
        // Devices dislike new connections, and a unit that is known to be silent proves nothing.
        let unanswered = self.requests_sent - self.sent_when_heard;
        let deaf = self.sent_when_heard < sent.number
            && self.deaf_after.is_some_and(|limit| unanswered >= limit)
            && (trusted || !self.turns.has_healthy_unit(now));
        if deaf || self.frames.is_mid_frame() {
            self.spoil(now);
        }
    }

    fn time_out(&mut self, attempt: Attempt, again: bool, now: Instant) {
        let error = Error::Timeout(attempt.job.call.timeout);
        if !attempt.excused {
            self.turns.missed(attempt.unit(), 1, now);
        }
        self.fail(attempt, error, again, now);
    }

    fn leave_unanswered(&mut self, Attempt { job, sent, .. }: &Attempt) {
        if let Some(bus) = &mut self.bus {
            bus.fell_out_of_step(job.call.lane(), sent.since, job.call.timeout);
        }
    }

    /// Ends the call with the error, unless it deserves to go `again` and has not yet.
    fn fail(&mut self, attempt: Attempt, error: Error, again: bool, now: Instant) {
        self.leave_unanswered(&attempt);
        let Attempt { mut job, behind, .. } = attempt;
        if again && job.first_try.is_none() {
            job.first_try = Some(FailedTry { error, at: now, behind });
            self.turns.put_back(job);
        } else {
            job.call.finish(Err(error));
        }
    }

    /// The times up to which the link is held, some of them past.
    fn holds(&self, now: Instant) -> impl Iterator<Item = Instant> {
        let wait = self.gateway_wait.get(now);
        // A gateway may wait longer for a unit than we do.
        let abandoned = self.abandoned.front().filter(|sent| sent.number > self.newest_answered);
        let open = self.open.iter().map(move |attempt| attempt.holds_link_until(wait));
        open.chain(abandoned.map(|sent| sent.since + wait))
    }

    fn is_free(&self, now: Instant) -> bool {
        let speaking = self.bus.as_ref().is_some_and(|bus| bus.in_use_since(now).is_some());
        !speaking && !self.frames.is_mid_frame() && self.holds(now).all(|until| until <= now)
    }

    /// A second try need not wait for a rest: either reply answers the same request.
    fn can_go(&self, job: &Job, now: Instant) -> bool {
        let unit = job.call.unit;
        let resting = self.bus.as_ref().is_some_and(|bus| bus.is_resting(job.call.lane(), now));
        self.open.iter().all(|attempt| attempt.unit() != unit) && (job.was_sent || !resting)
    }

    fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let timeouts = self.open.iter().map(Attempt::deadline);
        if self.turns.is_empty() {
            return timeouts.min();
        }
        let line = self.bus.iter().flat_map(Bus::deadlines);
        let all = timeouts.chain(self.holds(now)).chain(line).chain(self.turns.deadlines());
        all.filter(|at| *at > now).min()
    }

    fn send(&mut self, job: Job, now: Instant) -> Vec<u8> {
        let unit = job.call.unit;
        let behind = self.open.last().map(|overdue| now - overdue.sent.since);
        let patience = self.patience_for(&job.call, behind.is_some());
        if self.turns.doubts(&job.call) {
            let held = patience.max(self.gateway_wait.get(now));
            self.turns.pause_doubted(held, now + held);
        }
        let transaction = Transaction { id: self.unused_id(), unit };
        let frame = match &mut self.bus {
            Some(bus) => {
                bus.discard_fragment();
                bus::frame(unit, job.call.pdu.bytes())
            }
            None => mbap::frame(transaction, job.call.pdu.bytes()),
        };
        self.requests_sent += 1;
        let sent = Sent { transaction, number: self.requests_sent, since: now };
        let (times_out, excused) = (now + job.call.timeout, false);
        self.open.push(Attempt {
            job,
            sent,
            patience,
            times_out,
            excused,
            behind,
            unconfirmed: None,
        });
        frame
    }

    fn unused_id(&mut self) -> u16 {
        while self.transactions().any(|open| open.id == self.next_id) {
            self.next_id = self.next_id.wrapping_add(1);
        }
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        id
    }

    /// Those that may still be answered.
    fn transactions(&self) -> impl Iterator<Item = Transaction> {
        let open = self.open.iter().map(|attempt| &attempt.sent);
        open.chain(&self.abandoned).map(|sent| sent.transaction)
    }

    fn patience_for(&self, call: &Call, behind_another: bool) -> Duration {
        let (misses, own) = (self.turns.misses(call.unit), self.unit_times.get(&call.unit));
        let full_try = match self.bus {
            Some(_) => self.turns.doubts(call) && misses % FULL_TRY_EVERY == 1,
            // If the meter is overdue as well, a gateway is probably busy with the other unit.
            // More requests would only pile up in it, ahead of the meter's next.
            None => call.vital && behind_another && !self.turns.doubts(call) && own.is_some(),
        };
        // With nothing to go by, a serial line is taken to be slow.
        let unknown = if self.bus.is_some() { call.timeout / 8 } else { Duration::ZERO };
        let expected = own.unwrap_or(&self.link_times).expected(call.pdu.traffic());
        if full_try { call.timeout } else { patience(expected.unwrap_or(unknown), call.timeout) }
    }
}
