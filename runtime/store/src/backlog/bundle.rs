//! Some letters of one kind, as one entry. Numbers are big-endian.
//!
//! | Part  | Holds                                                                             |
//! |-------|-----------------------------------------------------------------------------------|
//! | Key   | `t` for telemetry or `e` for events, the last letter's number (8), the count (2)  |
//! | Value | Deflated, for each letter: its number less the one before (8), the length (4), and |
//! |       | that many bytes of topic, a newline and payload                                   |

use std::collections::VecDeque;
use std::io::{self, Write};
use std::iter::Peekable;

use super::Letter;
use crate::deflate::{deflate, inflate};

/// By [`Letter::is_event`].
pub(super) const PREFIXES: [u8; 2] = *b"te";
/// A bundle is closed at this size before compression, which also keeps the count within a u16.
const FULL_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) struct Label {
    pub is_event: bool,
    pub last_number: u64,
    pub count: u16,
}

fn damaged() -> io::Error {
    io::Error::other("a bundle of messages is damaged")
}

impl Label {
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

/// Takes as many letters as fill a bundle. None if there are none.
pub(super) fn pack<'a>(
    letters: &mut Peekable<impl Iterator<Item = &'a Letter>>,
) -> io::Result<Option<(Label, Vec<u8>)>> {
    let Some(first) = letters.peek() else { return Ok(None) };
    let (mut label, mut plain) =
        (Label { is_event: first.is_event, last_number: 0, count: 0 }, Vec::new());
    while let Some(letter) = letters.next_if(|_| plain.len() < FULL_BYTES) {
        plain.extend(letter.number.wrapping_sub(label.last_number).to_be_bytes());
        plain.extend((letter.bytes() as u32 + 1).to_be_bytes());
        write!(plain, "{}\n{}", letter.topic, letter.payload)?;
        (label.last_number, label.count) = (letter.number, label.count + 1);
    }
    Ok(Some((label, deflate(&plain)?)))
}

pub(super) fn unpack(label: Label, packed: &[u8]) -> io::Result<VecDeque<Letter>> {
    let plain = inflate(packed)?;
    let (mut rest, mut number) = (&plain[..], 0u64);
    let mut next = || {
        let step = rest.split_off(..8)?.try_into().ok()?;
        let length = u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?) as usize;
        let (topic, payload) = str::from_utf8(rest.split_off(..length)?).ok()?.split_once('\n')?;
        number = number.wrapping_add(u64::from_be_bytes(step));
        let (topic, payload) = (topic.to_owned(), payload.to_owned());
        Some(Letter { number, is_event: label.is_event, topic, payload })
    };
    (0..label.count).map(|_| next().ok_or_else(damaged)).collect()
}
