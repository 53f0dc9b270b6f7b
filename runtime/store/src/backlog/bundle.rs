//! Some messages of one kind, as one entry. Numbers are big-endian.
//!
//! The key is `t` for telemetry or `e` for events, the last message's number (8 bytes), and the
//! count (2). The value is deflated. For each message it holds its number less the one before (8),
//! a length (4), and that many bytes of topic, a newline and payload.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::iter::Peekable;

use super::QueuedMessage;
use crate::deflate::{deflate, inflate};

/// By [`QueuedMessage::is_event`].
pub(super) const PREFIXES: [u8; 2] = *b"te";
/// A bundle is closed at this size before compression, which also keeps the count within a u16.
const FULL_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) struct BundleLabel {
    pub is_event: bool,
    pub last_number: u64,
    pub count: u16,
}

fn damaged() -> io::Error {
    io::Error::other("a bundle of messages is damaged")
}

impl BundleLabel {
    pub fn key(self) -> Vec<u8> {
        let prefix = [PREFIXES[usize::from(self.is_event)]];
        [&prefix[..], &self.last_number.to_be_bytes(), &self.count.to_be_bytes()].concat()
    }

    pub fn of_key(key: &[u8]) -> io::Result<Self> {
        let [prefix, number @ .., high, low] = <[u8; 11]>::try_from(key).map_err(|_| damaged())?;
        let (last_number, count) = (u64::from_be_bytes(number), u16::from_be_bytes([high, low]));
        Ok(Self { is_event: prefix == PREFIXES[1], last_number, count })
    }
}

/// Takes as many messages as fill a bundle. None if there are none.
pub(super) fn pack<'a>(
    messages: &mut Peekable<impl Iterator<Item = &'a QueuedMessage>>,
) -> io::Result<Option<(BundleLabel, Vec<u8>)>> {
    let Some(first) = messages.peek() else { return Ok(None) };
    let (mut label, mut plain) =
        (BundleLabel { is_event: first.is_event, last_number: 0, count: 0 }, Vec::new());
    while let Some(message) = messages.next_if(|_| plain.len() < FULL_BYTES) {
        plain.extend(message.number.wrapping_sub(label.last_number).to_be_bytes());
        plain.extend((message.bytes() as u32 + 1).to_be_bytes());
        write!(plain, "{}\n{}", message.topic, message.payload)?;
        (label.last_number, label.count) = (message.number, label.count + 1);
    }
    Ok(Some((label, deflate(&plain)?)))
}

pub(super) fn unpack(label: BundleLabel, packed: &[u8]) -> io::Result<VecDeque<QueuedMessage>> {
    let plain = inflate(packed)?;
    let (mut rest, mut number) = (&plain[..], 0u64);
    let mut next = || {
        let step = rest.split_off(..8)?.try_into().ok()?;
        let length = u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?) as usize;
        let (topic, payload) = str::from_utf8(rest.split_off(..length)?).ok()?.split_once('\n')?;
        number = number.wrapping_add(u64::from_be_bytes(step));
        let (topic, payload) = (topic.to_owned(), payload.to_owned());
        Some(QueuedMessage { number, is_event: label.is_event, topic, payload })
    };
    (0..label.count).map(|_| next().ok_or_else(damaged)).collect()
}
