//! Modbus TCP frames. Each has a header (MBAP) whose transaction id pairs a reply with its request.

const HEADER: usize = 7;
/// Of the unit and the PDU.
const LENGTHS: std::ops::RangeInclusive<usize> = 2..=254;

/// What a reply repeats of its request.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Transaction {
    pub id: u16,
    pub unit: u8,
}

/// The stream is out of step, and nothing more on this connection can be believed.
pub(super) struct Garbled;

/// The bytes that have come and are not yet a whole frame.
#[derive(Default)]
pub(super) struct Frames(Vec<u8>);

pub(super) fn frame(Transaction { id, unit }: Transaction, pdu: &[u8]) -> Vec<u8> {
    let [id, length] = [id, pdu.len() as u16 + 1].map(u16::to_be_bytes);
    [&id[..], &[0, 0], &length, &[unit], pdu].concat()
}

/// The transaction and the whole length of the frame that these bytes begin, if they begin one.
fn header(bytes: &[u8]) -> Option<(Transaction, usize)> {
    let [high, low, 0, 0, 0, length, unit, ..] = *bytes else { return None };
    let transaction = Transaction { id: u16::from_be_bytes([high, low]), unit };
    LENGTHS.contains(&length.into()).then(|| (transaction, HEADER - 1 + usize::from(length)))
}

impl Frames {
    pub fn extend(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn is_mid_frame(&self) -> bool {
        !self.0.is_empty()
    }

    /// Takes the next whole frame. `open` lists the requests that may still be answered.
    pub fn take(
        &mut self,
        open: &[Transaction],
    ) -> Result<Option<(Transaction, Vec<u8>)>, Garbled> {
        if self.0.len() < HEADER {
            return Ok(None);
        }
        let known = |bytes: &[u8]| header(bytes).filter(|(found, _)| open.contains(found));
        let (transaction, length) = known(&self.0).ok_or(Garbled)?;
        if self.0.len() < length {
            return Ok(None);
        }
        // There is no checksum, so a frame that was cut short would be completed by the next one.
        let another_begins =
            |at| known(&self.0[at..]).is_some_and(|(other, _)| other != transaction);
        if open.len() > 1 && (1..length).any(another_begins) {
            return Err(Garbled);
        }
        let pdu = self.0.drain(..length).skip(HEADER).collect();
        // Some devices pad their replies.
        let begins_reply = |other: &Transaction| {
            let [high, low] = other.id.to_be_bytes();
            *other != transaction && self.0.iter().zip([high, low, 0, 0, 0]).all(|(a, b)| *a == b)
        };
        if !open.iter().any(begins_reply) {
            self.0.clear();
        }
        Ok(Some((transaction, pdu)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: [Transaction; 2] = [Transaction { id: 7, unit: 1 }, Transaction { id: 8, unit: 2 }];
    const PDU: [u8; 6] = [3, 4, 1, 2, 3, 4];

    #[test]
    fn replies_are_found_however_the_stream_is_cut() {
        let stream = [frame(OPEN[1], &PDU), frame(OPEN[0], &PDU)].concat();
        for size in 1..=stream.len() {
            let (mut frames, mut found) = (Frames::default(), Vec::new());
            for piece in stream.chunks(size) {
                frames.extend(piece);
                while let Ok(Some((transaction, pdu))) = frames.take(&OPEN) {
                    found.push((transaction.id, pdu));
                }
            }
            assert_eq!(found, [(8, PDU.to_vec()), (7, PDU.to_vec())], "{size}");
        }
    }

    #[test]
    fn a_reply_that_is_cut_short_is_not_completed_by_the_next() {
        let whole = frame(OPEN[0], &PDU);
        for kept in 2..whole.len() {
            let mut frames = Frames::default();
            frames.extend(&[&whole[..kept], &frame(OPEN[1], &PDU)].concat());
            assert!(frames.take(&OPEN).is_err(), "{kept}");
        }
    }

    #[test]
    fn padding_after_a_reply_is_passed_over() {
        let mut frames = Frames::default();
        frames.extend(&[frame(OPEN[0], &PDU), vec![0; 3]].concat());
        assert!(matches!(frames.take(&OPEN), Ok(Some(_))) && !frames.is_mid_frame());
    }
}
