//! The rows on disk.
//!
//! | Key                                        | Value                            |
//! |--------------------------------------------|----------------------------------|
//! | `c`, a channel's name                      | Its column, as a big-endian u16  |
//! | `m`, Unix time in minutes (big-endian u32) | A [`Row`]                        |
//! | `q`, the same                              | The mean of 15 of those          |
//!
//! A tier keeps a number of rows and not a span of time, so a leap of the calendar erases nothing.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::row::Row;
use super::{MINUTE_S, QUARTER_S};
use crate::database::{Database, Entry, capacity};

/// What a key and sled's own lengths add to a row.
const OVERHEAD_BYTES: u64 = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tier {
    Minutes,
    Quarters,
}

impl Tier {
    fn prefix(self) -> u8 {
        b"mq"[self as usize]
    }

    fn key(self, unix_s: u64) -> Vec<u8> {
        let minute = u32::try_from(unix_s / MINUTE_S).unwrap_or(u32::MAX);
        [self.prefix()].into_iter().chain(minute.to_be_bytes()).collect()
    }

    /// The most rows and bytes: 7 and 400 days, in a quarter and three quarters of the room.
    fn allowance(self, cap_bytes: u64) -> TierSize {
        match self {
            Self::Minutes => TierSize { rows: 7 * 1440, bytes: capacity(cap_bytes) / 4 },
            Self::Quarters => TierSize { rows: 400 * 96, bytes: capacity(cap_bytes) / 4 * 3 },
        }
    }
}

#[derive(Clone, Copy, Default)]
struct TierSize {
    rows: u64,
    bytes: u64,
}

impl TierSize {
    fn add(&mut self, row: &[u8]) {
        (self.rows, self.bytes) = (self.rows + 1, self.bytes + row.len() as u64 + OVERHEAD_BYTES);
    }

    fn take(&mut self, row: &[u8]) {
        (self.rows, self.bytes) = (self.rows - 1, self.bytes - row.len() as u64 - OVERHEAD_BYTES);
    }
}

pub(super) struct Tiers {
    database: Database,
    /// The channels' names, by column.
    pub names: Vec<String>,
    tallies: [TierSize; 2],
}

fn start_s(key: &[u8]) -> u64 {
    key.last_chunk().map_or(0, |minute| u64::from(u32::from_be_bytes(*minute)) * MINUTE_S)
}

impl Tiers {
    pub fn open(home: &Path, set_aside: &mut Option<PathBuf>) -> io::Result<Self> {
        let database = Database::open(home, set_aside)?;
        let (mut names, mut tallies) = (Vec::new(), [TierSize::default(); 2]);
        for entry in database.scan(b"c") {
            let (key, column) = entry?;
            let column = usize::from(column.first_chunk().copied().map_or(0, u16::from_be_bytes));
            names.resize(names.len().max(column + 1), String::new());
            names[column] = String::from_utf8_lossy(&key[1..]).into_owned();
        }
        for tier in [Tier::Minutes, Tier::Quarters] {
            for entry in database.scan(&[tier.prefix()]) {
                let bytes = entry?.1;
                tallies[tier as usize].add(&bytes);
                // A column whose name was lost to damage must not go to another channel.
                let last = Row::decode(&bytes).and_then(|row| Some(row.means.last()?.0));
                let columns = last.map_or(0, |column| usize::from(column) + 1);
                names.resize(names.len().max(columns), String::new());
            }
        }
        Ok(Self { database, names, tallies })
    }

    /// Gives a channel a column if it has none and one is left.
    pub fn column(&mut self, name: &str) -> io::Result<Option<u16>> {
        const MOST_COLUMNS: usize = 4096;
        let column = self.names.iter().position(|known| known == name).unwrap_or(self.names.len());
        if column == self.names.len() && column < MOST_COLUMNS {
            self.database.insert(format!("c{name}").as_bytes(), &(column as u16).to_be_bytes())?;
            self.names.push(name.to_owned());
        }
        Ok((column < MOST_COLUMNS).then_some(column as u16))
    }

    pub fn rows(
        &self,
        tier: Tier,
        span_s: Range<u64>,
    ) -> impl Iterator<Item = io::Result<(u64, Row)>> + use<> {
        let decode = |(key, row): Entry| (start_s(&key), Row::decode(&row).unwrap_or_default());
        let entries = self.database.range(&tier.key(span_s.start), &tier.key(span_s.end));
        entries.map(move |entry| entry.map(decode))
    }

    /// A minute that a restart has split is joined. One that the calendar repeats is replaced.
    pub fn put_minute(&mut self, start_s: u64, row: Row) -> io::Result<()> {
        let before = self.database.get(&Tier::Minutes.key(start_s))?;
        let row = match before.and_then(|bytes| Row::decode(&bytes)) {
            Some(before) if u64::from(before.samples) + u64::from(row.samples) <= MINUTE_S + 1 => {
                Row::mean_of(&[before, row])
            }
            _ => row,
        };
        self.put(Tier::Minutes, start_s, &row)
    }

    pub fn sum_up_quarter(&mut self, start_s: u64) -> io::Result<()> {
        let minutes = self.rows(Tier::Minutes, start_s..start_s + QUARTER_S);
        let minutes = minutes.map(|row| Ok(row?.1)).collect::<io::Result<Vec<_>>>()?;
        self.put(Tier::Quarters, start_s, &Row::mean_of(&minutes))
    }

    fn put(&mut self, tier: Tier, start_s: u64, row: &Row) -> io::Result<()> {
        let (bytes, tally) = (row.encode(), &mut self.tallies[tier as usize]);
        self.database.insert(&tier.key(start_s), &bytes)?.inspect(|before| tally.take(before));
        tally.add(&bytes);
        Ok(())
    }

    /// Drops the rows that are furthest from now until the rest fit, and makes all of it safe.
    pub fn commit(&mut self, now_s: u64, cap_bytes: u64) -> io::Result<()> {
        for tier in [Tier::Minutes, Tier::Quarters] {
            let (most, tally) = (tier.allowance(cap_bytes), &mut self.tallies[tier as usize]);
            while tally.rows > most.rows || tally.bytes > most.bytes {
                let mut rows = self.database.scan(&[tier.prefix()]);
                let ends = [rows.next().transpose()?, rows.next_back().transpose()?];
                let distance = |(key, _): &Entry| start_s(key).abs_diff(now_s);
                let Some((key, row)) = ends.into_iter().flatten().max_by_key(distance) else {
                    break;
                };
                self.database.remove(&key)?;
                tally.take(&row);
            }
        }
        self.database.commit(sled::Batch::default())?;
        self.database.hold_within(cap_bytes)
    }
}
