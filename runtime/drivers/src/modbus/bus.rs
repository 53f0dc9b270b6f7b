//! Modbus RTU frames, where a reply names its unit but not the request that it answers.
//!
//! So a unit has one request open at most, and the line must be silent before each request. A unit
//! that has left a request unanswered may still speak. It rests before it is asked anything
//! that such a reply could pass for, and its next reply counts only if no second one follows.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

/// USB adapters and converters hand a frame over in pieces that are this far apart at most.
pub(super) const BETWEEN_PIECES: Duration = Duration::from_millis(40);
const CRC_BYTES: usize = 2;

/// What a reply tells of its request. The reply to a read cannot pass for that to a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Lane {
    unit: u8,
    is_read: bool,
}

impl Lane {
    /// Of a request, a reply or an exception.
    pub fn of(unit: u8, pdu: &[u8]) -> Self {
        Self { unit, is_read: matches!(pdu.first(), Some(1..=4 | 0x81..=0x84)) }
    }
}

pub(super) enum Heard {
    Frame { lane: Lane, pdu: Vec<u8> },
    Noise,
}

pub(super) struct Bus {
    /// Three and a half characters.
    between_frames: Duration,
    /// What has come and is not yet a whole frame.
    bytes: Vec<u8>,
    /// From when the line has been in use without a break, and when it counts as silent again.
    in_use: Option<(Instant, Instant)>,
    /// Until then, a converter may still pass on replies to whoever used the line before us.
    inherited_until: Option<Instant>,
    /// Those that have given a reply with no second one after it.
    in_step: HashSet<Lane>,
    /// Those that may yet answer a request that we have given up.
    out_of_step: HashSet<Lane>,
    resting_until: HashMap<Lane, Instant>,
}

pub(super) fn frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut frame = [&[unit], pdu].concat();
    frame.extend(crc(&frame));
    frame
}

fn crc(bytes: &[u8]) -> [u8; CRC_BYTES] {
    let shift = |crc: u16, _| crc >> 1 ^ if crc & 1 == 1 { 0xA001 } else { 0 };
    bytes.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift)).to_le_bytes()
}

impl Bus {
    pub fn new(between_frames: Duration) -> Self {
        let (bytes, in_use, inherited_until, in_step, out_of_step, resting_until) =
            Default::default();
        Self { between_frames, bytes, in_use, inherited_until, in_step, out_of_step, resting_until }
    }

    /// The line may have been opened in the middle of a frame.
    pub fn opened(&mut self, timeout: Duration, now: Instant) {
        self.bytes.clear();
        self.in_use = Some((now, now + BETWEEN_PIECES + self.between_frames));
        self.inherited_until.get_or_insert(now + BETWEEN_PIECES + timeout);
    }

    pub fn receive(&mut self, bytes: &[u8], now: Instant) -> Vec<Heard> {
        self.bytes.extend_from_slice(bytes);
        let heard: Vec<_> = std::iter::from_fn(|| self.take()).collect();
        let clean = self.bytes.is_empty() && matches!(heard.last(), Some(Heard::Frame { .. }));
        let silence = self.between_frames + if clean { Duration::ZERO } else { BETWEEN_PIECES };
        self.in_use = Some((self.in_use_since(now).unwrap_or(now), now + silence));
        heard
    }

    /// Takes a frame, or one byte that begins none.
    fn take(&mut self) -> Option<Heard> {
        let length = match *self.bytes {
            [_, 1..=4, count, ..] => Some(3 + usize::from(count)),
            [_, 5 | 6 | 16, ..] => Some(6),
            [_, 0x81..=0x90, ..] => Some(3),
            [_, _, _, ..] => None,
            _ => return None,
        };
        if let Some(length) = length {
            let (frame, sum) = self.bytes.get(..length + CRC_BYTES)?.split_at(length);
            if crc(frame) == sum {
                let pdu = frame[1..].to_vec();
                let heard = Heard::Frame { lane: Lane::of(frame[0], &pdu), pdu };
                self.bytes.drain(..length + CRC_BYTES);
                return Some(heard);
            }
        }
        self.bytes.remove(0);
        Some(Heard::Noise)
    }

    /// `None` if the line is silent.
    pub fn in_use_since(&self, now: Instant) -> Option<Instant> {
        self.in_use.filter(|(_, until)| now < *until).map(|(since, _)| since)
    }

    /// Forgets the start of a frame that never ended, and says whether there was one.
    pub fn discard_fragment(&mut self) -> bool {
        self.bytes.drain(..).count() > 0
    }

    /// A request that was sent at this time may still be answered, even after its time-out.
    pub fn fell_out_of_step(&mut self, lane: Lane, sent: Instant, timeout: Duration) {
        self.out_of_step.insert(lane);
        self.resting_until.insert(lane, sent + 2 * timeout);
    }

    pub fn came_into_step(&mut self, lane: Lane) {
        self.out_of_step.remove(&lane);
        self.in_step.insert(lane);
    }

    /// Whether a reply could be the answer to an earlier request.
    pub fn is_out_of_step(&self, lane: Lane, now: Instant) -> bool {
        let inherited = self.inherited_until.is_some_and(|until| now < until);
        self.out_of_step.contains(&lane) || (inherited && !self.in_step.contains(&lane))
    }

    pub fn is_resting(&self, lane: Lane, now: Instant) -> bool {
        self.resting_until.get(&lane).is_some_and(|until| now < *until)
    }

    /// The times at which the line or a unit becomes free.
    pub fn deadlines(&self) -> impl Iterator<Item = Instant> {
        self.in_use.map(|(_, until)| until).into_iter().chain(self.resting_until.values().copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_ends_in_its_checksum_with_the_low_byte_first() {
        assert_eq!(frame(1, &[3, 0, 0, 0, 10]), [1, 3, 0, 0, 0, 10, 0xC5, 0xCD]);
    }

    #[test]
    fn a_frame_is_found_after_noise_and_in_pieces() {
        let (mut bus, now) = (Bus::new(Duration::ZERO), Instant::now());
        let stream = [vec![0, 0xFF], frame(9, &[3, 2, 0, 7])].concat();
        let heard: Vec<_> = stream.chunks(2).flat_map(|piece| bus.receive(piece, now)).collect();
        let [Heard::Noise, Heard::Noise, Heard::Frame { lane: Lane { unit: 9, .. }, pdu }] =
            &heard[..]
        else {
            panic!("the frame was missed");
        };
        assert_eq!((&pdu[..], bus.in_use_since(now)), (&[3, 2, 0, 7][..], None));
    }
}
