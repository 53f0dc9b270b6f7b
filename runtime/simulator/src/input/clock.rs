//! From a row's time cells to an instant, and back to text for the trace.

use std::borrow::Cow;

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::dates::{self, DateOrder, Stamp};
use super::header::TimeColumns;
use super::mapping::excerpt;
use super::numbers::DecimalMark;
use super::table::Rows;
use super::units::Conversion;
use crate::time::{DAY, HOUR, Micros, seconds};

/// Plain seconds from here on (September 2001) are Unix time.
const UNIX_TIME_FROM_S: f64 = 1e9;

/// How the input writes its times, so that the trace can do the same.
#[derive(Clone, Debug)]
pub enum TimeForm {
    Seconds { origin: Micros },
    Local(TimeZone),
    WithOffset(TimeZone),
}

impl TimeForm {
    pub fn show(&self, time: Micros) -> String {
        let instant = Timestamp::from_microsecond(time).unwrap_or_default();
        match self {
            Self::Seconds { origin } => seconds(time - origin).to_string(),
            Self::Local(zone) => zone.to_datetime(instant).to_string(),
            Self::WithOffset(zone) if *zone == TimeZone::UTC => instant.to_string(),
            Self::WithOffset(zone) => {
                instant.display_with_offset(zone.to_offset(instant)).to_string()
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeKind {
    Relative,
    Unix,
    Local,
    WithOffset(Offset),
}

/// Reads the times of one pass over a file. It remembers the last, because only the order of
/// the rows tells the two 02:30s of a clock change apart.
#[derive(Clone)]
pub struct Clock {
    pub columns: TimeColumns,
    pub zone: TimeZone,
    pub order: DateOrder,
    pub mark: DecimalMark,
    last: Option<Micros>,
    step: Micros,
}

impl Clock {
    pub fn new(columns: TimeColumns, zone: TimeZone, order: DateOrder, mark: DecimalMark) -> Self {
        Self { columns, zone, order, mark, last: None, step: 0 }
    }

    pub fn read(&mut self, row: &Rows) -> Result<(Micros, TimeKind), String> {
        let text = self.columns.text(row);
        let (time, kind) = match self.number(&text) {
            Some(number) => self.place_number(number)?,
            None => match dates::parse(&text, self.order) {
                Some(Stamp::Clock(clock)) => (self.past_midnight(clock), TimeKind::Relative),
                Some(Stamp::Dated(time, None)) => (self.place_local(time)?, TimeKind::Local),
                Some(Stamp::Dated(time, Some(offset))) => {
                    (instant(time, offset)?, TimeKind::WithOffset(offset))
                }
                None if text.is_empty() => return Err("the row has values but no time".into()),
                None => {
                    return Err(format!(
                        "{} is not a time; write seconds, or a date like 2024-03-15 14:30:00",
                        excerpt(&text)
                    ));
                }
            },
        };
        if let Some(last) = self.last.replace(time).filter(|last| *last != time) {
            self.step = time - last;
        }
        Ok((time, kind))
    }

    /// Digits alone can also be a date, as in `202403051500`.
    fn number(&self, text: &str) -> Option<f64> {
        if text.contains(':') {
            return None;
        }
        let compact = matches!(text.len(), 12 | 14) || (text.len() == 8 && self.columns.is_date);
        if compact && !text.contains(['.', ',']) && dates::parse(text, self.order).is_some() {
            return None;
        }
        self.mark.parse(text)
    }

    fn place_number(&self, number: f64) -> Result<(Micros, TimeKind), String> {
        let unit = self.columns.unit.unwrap_or(Conversion::NONE);
        let mut seconds = unit.apply(number);
        // Unix time is also written in milli-, micro- and nanoseconds.
        while (1e12..1e19).contains(&seconds) {
            seconds /= 1e3;
        }
        if !(-UNIX_TIME_FROM_S..7e9).contains(&seconds) {
            return Err(format!("the time {number:e} is out of range"));
        }
        if unit.offset != 0.0 {
            // A spreadsheet's day number is a local time, good to about a millisecond.
            let since = SignedDuration::from_millis((seconds * 1e3).round() as i64);
            let time = jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).saturating_add(since);
            return Ok((self.place_local(time)?, TimeKind::Local));
        }
        let kind = if seconds < UNIX_TIME_FROM_S { TimeKind::Relative } else { TimeKind::Unix };
        Ok(((seconds * 1e6).round() as Micros, kind))
    }

    /// Adds whole days to a time of day that has wrapped round since the row before.
    fn past_midnight(&self, clock: Micros) -> Micros {
        let behind = self.last.map_or(0, |last| last - clock);
        if self.step < 0 { clock } else { clock + (behind + DAY / 2 - 1).max(0) / DAY * DAY }
    }

    fn place_local(&self, time: DateTime) -> Result<Micros, String> {
        match self.zone.to_ambiguous_timestamp(time).offset() {
            AmbiguousOffset::Unambiguous { offset } => instant(time, offset),
            AmbiguousOffset::Gap { .. } => Err(format!(
                "{time} does not exist in {}, where the clocks went forward; if the file ignores \
                 summer time, give its offset, such as --timezone +01:00",
                self.zone.iana_name().unwrap_or("this zone")
            )),
            AmbiguousOffset::Fold { before, after } => {
                let (first, second) = (instant(time, before)?, instant(time, after)?);
                let hourly = self.step == 0 || self.step.abs() >= HOUR;
                let passed = |ahead: Micros| ahead < 0 || (ahead == 0 && hourly);
                Ok(match self.last {
                    Some(last) if self.step < 0 && passed(last - second) => first,
                    Some(last) if self.step < 0 || passed(first - last) => second,
                    _ => first,
                })
            }
        }
    }
}

fn instant(time: DateTime, offset: Offset) -> Result<Micros, String> {
    offset.to_timestamp(time).map(|time| time.as_microsecond()).map_err(|error| error.to_string())
}

impl TimeColumns {
    /// The row's time as one text, whichever way it is split.
    pub fn text<'a>(&self, row: &'a Rows) -> Cow<'a, str> {
        if let [only] = self.columns[..] {
            return row.cell(only).into();
        }
        let cells: Vec<_> = self.columns.iter().map(|column| row.cell(*column)).collect();
        let joined = match cells[..] {
            // A spreadsheet may write `00:00:00` after a date, although the clock is beside it.
            [date, clock] => {
                let date = date.strip_suffix("00:00:00").unwrap_or(date);
                Some(format!("{} {}", date.trim_end_matches(['T', ' ']), with_colon(clock)))
            }
            [year, day, clock] => {
                day_of_year(year, day).map(|date| format!("{date} {}", with_colon(clock)))
            }
            [year, month, day, ref clock @ ..] => {
                Some(format!("{year}-{month}-{day} {}", with_colon(&clock.join(":"))))
                    .filter(|_| clock.len() > 1 || clock[0].contains(':'))
                    .or_else(|| Some(format!("{year}-{month}-{day} {}:00", clock[0])))
            }
            _ => None,
        };
        joined.unwrap_or_else(|| cells.join(" ")).trim().to_owned().into()
    }
}

/// Loggers write 09:05 as `905`.
fn with_colon(clock: &str) -> String {
    match clock.parse::<u32>() {
        Ok(n) if clock.len() <= 4 => format!("{}:{:02}", n / 100, n % 100),
        Ok(n) => format!("{}:{:02}:{:02}", n / 10_000, n / 100 % 100, n % 100),
        Err(_) => clock.into(),
    }
}

fn day_of_year(year: &str, day: &str) -> Option<Date> {
    let first = Date::new(year.parse().ok()?, 1, 1).ok()?;
    first.with().day_of_year(day.parse().ok()?).build().ok()
}
