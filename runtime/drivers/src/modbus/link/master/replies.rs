//! Gives each reply to the request that it answers, or to none, and learns from how long it took.

use std::time::{Duration, Instant};

use tokio_modbus::ExceptionCode::{GatewayPathUnavailable, GatewayTargetDevice, ServerDeviceBusy};

use super::{Attempt, Master, Sent};
use crate::modbus::{
    Error, Reply,
    bus::Heard,
    link::mbap::{Garbled, Transaction},
};

/// How long a second reply is waited for on RTU, at most.
const SECOND_REPLY: Duration = Duration::from_millis(150);

/// A gateway speaks for a unit that it cannot reach.
fn is_unreachable(reply: &Reply) -> bool {
    matches!(reply, Err(Error::Exception(GatewayTargetDevice | GatewayPathUnavailable)))
}

impl Master {
    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        self.sent_when_heard = self.requests_sent;
        match self.bus.as_mut().map(|bus| bus.receive(bytes, now)) {
            Some(heard) => heard.into_iter().for_each(|heard| self.receive_rtu(heard, now)),
            None => {
                if let Err(Garbled) = self.receive_tcp(bytes, now) {
                    // With several requests open, there is no telling whose reply it was.
                    let shared = self.open.len() > 1;
                    for attempt in std::mem::take(&mut self.open) {
                        self.fail(attempt, Error::Malformed, shared, now);
                    }
                    self.spoil(now);
                }
            }
        }
    }

    fn receive_tcp(&mut self, bytes: &[u8], now: Instant) -> Result<(), Garbled> {
        self.frames.extend(bytes);
        loop {
            let open: Vec<_> = self.transactions().collect();
            let Some((transaction, pdu)) = self.frames.take(&open)? else { return Ok(()) };
            let is_its = |attempt: &Attempt| attempt.sent.transaction == transaction;
            let Some(place) = self.open.iter().position(is_its) else {
                self.receive_abandoned(transaction, &pdu, now);
                continue;
            };
            let reply = self.open[place].job.call.pdu.accept(&pdu).ok_or(Garbled)?;
            let attempt = self.open.remove(place);
            let turned_away = reply == Err(Error::Exception(ServerDeviceBusy));
            if let Some(after) = attempt.behind.filter(|_| turned_away) {
                self.gateway_wait.refused_request(after, attempt.job.call.timeout, now);
                self.fail(attempt, Error::Exception(ServerDeviceBusy), true, now);
            } else {
                self.note_order(attempt.sent, !is_unreachable(&reply), now);
                self.learn(&attempt, &reply, now);
                self.finish(attempt, reply, now);
            }
        }
    }

    /// The reply is too late to be used, but may tell how long a gateway waits.
    fn receive_abandoned(&mut self, transaction: Transaction, pdu: &[u8], now: Instant) {
        let place = self.abandoned.iter().position(|sent| sent.transaction == transaction);
        let Some(sent) = place.and_then(|place| self.abandoned.remove(place)) else { return };
        self.note_order(sent, false, now);
        if matches!(*pdu, [0x80..=0xFF, code] if code == u8::from(GatewayTargetDevice)) {
            self.gateway_wait.reported(now - sent.since);
        }
    }

    /// A gateway with a queue starts on the later requests only now, so their time runs from here.
    /// `by_unit` tells a unit's own late reply from the end of a gateway's wait.
    fn note_order(&mut self, answered: Sent, by_unit: bool, now: Instant) {
        if answered.number < self.newest_answered {
            self.gateway_wait.answered_out_of_order();
        }
        self.newest_answered = self.newest_answered.max(answered.number);
        if self.gateway_wait.serves_in_parallel() {
            return;
        }
        let is_later = |sent: &Sent| sent.number > answered.number;
        self.abandoned.iter_mut().filter(|sent| is_later(sent)).for_each(|sent| sent.since = now);
        for attempt in self.open.iter_mut().filter(|attempt| is_later(&attempt.sent)) {
            // One that has a second try left should get it soon, in case it was dropped.
            attempt.excused = by_unit
                && attempt.behind.is_some()
                && attempt.job.first_try.is_none()
                && self.turns.misses(attempt.unit()) == 0;
            let more = if attempt.excused { attempt.patience } else { attempt.job.call.timeout };
            (attempt.sent.since, attempt.times_out) = (now, attempt.times_out.max(now + more));
        }
    }

    fn receive_rtu(&mut self, heard: Heard, now: Instant) {
        let concerns = |attempt: &Attempt| match heard {
            Heard::Frame { lane, .. } => attempt.job.call.lane() == lane,
            // It may have been a second reply.
            Heard::Noise => attempt.unconfirmed.is_some(),
        };
        let Some(place) = self.open.iter().position(concerns) else { return };
        let mut attempt = self.open.remove(place);
        let reply = match (&heard, &attempt.unconfirmed) {
            (Heard::Frame { pdu, .. }, None) => attempt.job.call.pdu.accept(pdu),
            _ => None,
        };
        let Some(reply) = reply else { return self.fail(attempt, Error::Malformed, true, now) };
        self.learn(&attempt, &reply, now);
        if self.bus.as_ref().is_some_and(|bus| bus.is_out_of_step(attempt.job.call.lane(), now)) {
            attempt.unconfirmed = Some((reply, now + SECOND_REPLY.min(attempt.job.call.timeout)));
            self.open.insert(place, attempt);
        } else {
            self.finish(attempt, reply, now);
        }
    }

    /// No second reply has come, unless the start of one lies on the line.
    pub(super) fn confirm(&mut self, mut attempt: Attempt, now: Instant) {
        let Some((bus, (reply, _))) = self.bus.as_mut().zip(attempt.unconfirmed.take()) else {
            return;
        };
        if bus.discard_fragment() {
            return self.fail(attempt, Error::Malformed, true, now);
        }
        if attempt.job.was_sent {
            // This may have been the reply to the first try, and the other is still to come.
            self.leave_unanswered(&attempt);
        } else {
            bus.came_into_step(attempt.job.call.lane());
        }
        self.finish(attempt, reply, now);
    }

    fn learn(&mut self, attempt: &Attempt, reply: &Reply, now: Instant) {
        let (took, bytes) = (now - attempt.sent.since, attempt.job.call.pdu.traffic());
        match reply {
            Err(Error::Exception(GatewayTargetDevice)) => self.gateway_wait.reported(took),
            // An exception is short, and says nothing of how long the registers would take.
            Err(_) => {}
            Ok(_) => {
                self.unit_times.entry(attempt.unit()).or_default().add(bytes, took);
                self.link_times.add(bytes, took);
                // On RTU the first try was lost in a collision, not in a gateway.
                let first_try = attempt.job.first_try.as_ref().filter(|_| self.bus.is_none());
                if let Some(after) = first_try.and_then(|first_try| first_try.behind) {
                    self.gateway_wait.dropped_request(after, now);
                }
            }
        }
    }

    fn finish(&mut self, attempt: Attempt, reply: Reply, now: Instant) {
        if is_unreachable(&reply) {
            // The gateway has asked the unit for certain, so this was no chance.
            self.turns.missed(attempt.unit(), 2, now);
            self.turns.pause_doubted(now - attempt.sent.since, now);
        } else {
            self.turns.answered(attempt.unit(), now);
        }
        attempt.job.call.finish(reply);
    }
}
