//! The times of a table's rows: where they stand, and which instants they mean.

use jiff::civil::{DateTime, datetime};
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use sitewatt_table::dates::{self, DateOrder, Stamp};

use super::{Options, excerpt};

const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];
const DAY_S: f64 = 86_400.0;
const DAY_ZERO: DateTime = datetime(1899, 12, 30, 0, 0, 0, 0);
/// From 2000 to 2100.
const DAY_NUMBERS: std::ops::Range<f64> = 36_526.0..73_051.0;

/// A row's line in the file, and its cells.
pub type Line = (u64, Vec<String>);

/// The columns that hold a row's time.
#[derive(Clone, Copy)]
pub struct TimeColumns {
    first: usize,
    /// Whether the first column holds only the date, and the next the time of day.
    split: bool,
    has_end: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct Moment {
    local: DateTime,
    offset: Option<Offset>,
    /// Worked out from local times, so it is wrong for a slot that spans a clock change.
    length_s: Option<f64>,
}

/// Splits `a - b` into its start and its end. A single time has no end.
fn split_range(text: &str) -> (&str, Option<&str>) {
    let clocks = text
        .split_once('-')
        .filter(|(a, b)| text.len() <= 11 && a.contains(':') && b.contains(':'));
    let halves = text.split_once(" - ").or(text.split_once(" – ")).or(clocks);
    halves.map_or((text, None), |(start, end)| (start, Some(end)))
}

fn stamp(text: &str, order: DateOrder) -> Option<Stamp> {
    let unix_s = match text.parse::<f64>() {
        Ok(count @ 1e9..7e9) => count,
        Ok(count @ 1e12..7e12) => count / 1e3,
        Ok(_) if text.contains('.') => return None,
        _ => return dates::parse(text.trim(), order),
    };
    Some(Stamp::Dated(
        Offset::UTC.to_datetime(Timestamp::from_second(unix_s as i64).ok()?),
        Some(Offset::UTC),
    ))
}

/// Rewrites a spreadsheet's day numbers at the start of a row as dates, to the minute. False if
/// the row starts with any other number, for then the column holds something else.
pub fn day_numbers_to_dates(cells: &mut [String]) -> bool {
    let number = |cell: &str| cell.replace(',', ".").parse::<f64>().ok();
    let Some(start) = cells.first().and_then(|cell| number(cell)) else { return true };
    let is_end = |day: &f64| start < *day && *day <= start + 1.0 && cells.len() > 2;
    let end = cells.get(1).and_then(|cell| number(cell)).filter(is_end);
    if !DAY_NUMBERS.contains(&start) {
        return false;
    }
    for (cell, day) in cells.iter_mut().zip([start].into_iter().chain(end)) {
        let since = SignedDuration::from_mins((day * DAY_S / 60.0).round() as i64);
        *cell = DAY_ZERO.saturating_add(since).to_string();
    }
    true
}

impl TimeColumns {
    pub fn find(cells: &[String]) -> Option<Self> {
        let any = |index: usize| {
            let text = split_range(cells.get(index)?).0;
            ORDERS.into_iter().find_map(|order| stamp(text, order))
        };
        let first =
            (0..cells.len().min(8)).find(|&index| matches!(any(index), Some(Stamp::Dated(..))))?;
        let split = !cells[first].contains(':') && matches!(any(first + 1), Some(Stamp::Clock(_)));
        Some(Self { first, split, has_end: any(first + 1 + usize::from(split)).is_some() })
    }

    pub fn includes(self, column: usize) -> bool {
        (self.first..=self.first + usize::from(self.split) + usize::from(self.has_end))
            .contains(&column)
    }

    /// The columns of the two times of day.
    pub fn start_and_end(self) -> (usize, Option<usize>) {
        let start = self.first + usize::from(self.split);
        (start, self.has_end.then_some(start + 1))
    }

    fn moment(self, cells: &[String], order: DateOrder) -> Option<Moment> {
        let (last, end_column) = self.start_and_end();
        let (start, end) = split_range(cells.get(last)?);
        let start = if self.split { &format!("{} {start}", cells[self.first]) } else { start };
        let Stamp::Dated(local, offset) = stamp(start, order)? else { return None };
        let end = end.or(end_column.and_then(|column| cells.get(column)).map(String::as_str));
        let length_s = end.and_then(|end| stamp(end, order)).map(|end| match end {
            Stamp::Dated(end, end_offset) => {
                let shift = offset.zip(end_offset).map_or(0, |(a, b)| a.seconds() - b.seconds());
                end.duration_since(local).as_secs_f64() + f64::from(shift)
            }
            Stamp::Clock(micros) => {
                let of_day_s = local.duration_since(local.start_of_day()).as_secs_f64();
                (micros as f64 / 1e6 - of_day_s).rem_euclid(DAY_S)
            }
        });
        Some(Moment { local, offset, length_s: length_s.filter(|&length_s| length_s > 0.0) })
    }

    fn moments(self, lines: &[Line], options: &Options) -> Result<Vec<Moment>, String> {
        let all = |order| {
            let moment = |(line, cells): &Line| {
                let cell = || excerpt(cells.get(self.first).map_or("", String::as_str));
                self.moment(cells, order).ok_or_else(|| (*line, cell()))
            };
            lines.iter().map(moment).collect::<Result<Vec<_>, _>>()
        };
        let span = |moments: &[Moment]| {
            let times = || moments.iter().map(|moment| moment.local);
            times().max().zip(times().min()).map(|(last, first)| last.duration_since(first))
        };
        let wrong = |(line, cell)| format!("line {line}: {cell} is not a date and time");
        if let Some(order) = options.date_order {
            return all(order).map_err(wrong);
        }
        match ORDERS.map(all) {
            [Ok(a), Ok(b)] if a != b && span(&a) == span(&b) => {
                Err("the dates may have the day or the month first; \
                     set date_order = \"dmy\" or \"mdy\""
                    .into())
            }
            // Days that follow each other in one reading are a month apart in the other.
            [Ok(a), Ok(b)] => Ok(if span(&a) <= span(&b) { a } else { b }),
            [Ok(moments), _] | [_, Ok(moments)] => Ok(moments),
            [Err(a), Err(b)] => Err(wrong(a.max(b))),
        }
    }

    /// Each row's start, and its end if it states one that can be trusted.
    pub fn times(
        self,
        lines: &[Line],
        zone: &TimeZone,
        options: &Options,
    ) -> Result<Vec<(f64, Option<f64>)>, String> {
        let moments = self.moments(lines, options)?;
        let falling =
            moments.first().map(|first| first.local) > moments.last().map(|last| last.local);
        let mut seen = std::collections::HashSet::new();
        let time = |(&Moment { local, offset, length_s }, (line, _)): (&Moment, &Line)| {
            let zone = offset.map_or_else(|| zone.clone(), TimeZone::fixed);
            let choices = zone.to_ambiguous_timestamp(local);
            // An hour that the clock shows twice is told apart by the order of the rows.
            let again = choices.is_ambiguous() && !seen.insert(local);
            let start = if again == falling { choices.earlier() } else { choices.later() };
            let start =
                start.ok().filter(|start| zone.to_datetime(*start) == local).ok_or_else(|| {
                    format!(
                        "line {line}: a clock change skips {local}; \
                         if the file has another zone, set `timezone`"
                    )
                })?;
            let end = length_s.map(|length_s| start.as_second() as f64 + length_s).filter(|&end| {
                let at_end = Timestamp::from_second(end as i64).map(|end| zone.to_offset(end));
                at_end.is_ok_and(|at_end| at_end == zone.to_offset(start))
            });
            Ok((start.as_second() as f64, end))
        };
        moments.iter().zip(lines).map(time).collect()
    }
}
