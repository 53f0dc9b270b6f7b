//! The spellings of a date and a time of day.
//!
//! The text is cut at its clock (`14:05:30`). What stands before is the date; what follows is
//! AM or PM and a zone. No fixed list of formats covers what spreadsheets write.

use std::str::FromStr;

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime};
use jiff::tz::{Offset, TimeZone};

type Micros = i64;
const SECOND: Micros = 1_000_000;
const HOUR: Micros = 3600 * SECOND;

/// How to read `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            "ymd" => Ok(Self::YearFirst),
            _ => Err("write dmy, mdy or ymd".into()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stamp {
    /// A time of day, or hours, minutes and seconds elapsed.
    Clock(Micros),
    Dated(DateTime, Option<Offset>),
}

impl Stamp {
    /// In microseconds of Unix time, if it has a date. `zone` counts where it has no offset.
    pub fn instant(self, zone: &TimeZone) -> Option<Micros> {
        let Self::Dated(time, offset) = self else { return None };
        let instant = offset.map_or_else(|| zone.to_timestamp(time), |own| own.to_timestamp(time));
        Some(instant.ok()?.as_microsecond())
    }
}

const MONTHS: [&[&str]; 12] = [
    &["jan", "jän"],
    &["feb", "fév"],
    &["mar", "mär", "mrz"],
    &["apr", "avr"],
    &["may", "mai"],
    &["jun", "juin"],
    &["jul", "juil"],
    &["aug", "aoû"],
    &["sep"],
    &["oct", "okt"],
    &["nov"],
    &["dec", "dez", "déc"],
];
/// Words in a date that say nothing of which day it is.
const IGNORED_WORDS: [&str; 13] =
    ["mon", "tue", "wed", "thu", "fri", "sat", "sun", "st", "nd", "rd", "th", "at", "of"];

/// The offset of a zone's abbreviation. An ambiguous one, such as CST, means North America's.
pub fn named_offset(name: &str) -> Option<Offset> {
    let hours = match name.to_ascii_uppercase().as_str() {
        "Z" | "UTC" | "GMT" | "WET" => 0,
        "CET" | "MEZ" | "BST" | "WEST" => 1,
        "CEST" | "MESZ" | "EET" => 2,
        "EEST" => 3,
        "EDT" => -4,
        "EST" | "CDT" => -5,
        "CST" | "MDT" => -6,
        "MST" | "PDT" => -7,
        "PST" => -8,
        "HST" => -10,
        _ => return None,
    };
    Offset::from_hours(hours).ok()
}

pub fn parse(text: &str, order: DateOrder) -> Option<Stamp> {
    let Some(colon) = text.find(':').filter(|_| !has_compact_clock(text)) else {
        return without_colons(text, order);
    };
    let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let clock = &text[day.len()..];
    let length = clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c));
    let (clock, rest) = clock.split_at(length.unwrap_or(clock.len()));
    let (clock, zone) = apply_half_day(parse_clock(clock)?, rest.trim())?;
    if day.is_empty() {
        return zone.is_empty().then_some(Stamp::Clock(clock));
    }
    // The C library's own format puts the year last: `Mon Jan 15 12:00:00 2024`.
    if zone.len() == 4 && zone.bytes().all(|byte| byte.is_ascii_digit()) {
        return dated(parse_date(&format!("{day} {zone}"), order)?, clock, "");
    }
    dated(parse_date(day.strip_suffix('T').unwrap_or(day), order)?, clock, zone)
}

/// Whether the text starts like `20240115T1200`, so that any colon belongs to its offset.
fn has_compact_clock(text: &str) -> bool {
    let digits = |range| text.get(range).is_some_and(|s: &str| s.parse::<u32>().is_ok());
    digits(0..8) && digits(9..13)
}

/// A date alone, `20240115T120000Z`, `202401151200` or `15 Jan 2024 3 PM`.
fn without_colons(text: &str, order: DateOrder) -> Option<Stamp> {
    if let Some(date) = parse_date(text, order) {
        return dated(date, 0, "");
    }
    if let Some(date) = text.get(..8).filter(|day| day.parse::<u32>().is_ok()) {
        let rest = text[8..].trim_start_matches(['T', ' ', '_', '-']);
        let digits = rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len());
        let seconds = if digits == 6 { &rest[4..6] } else { "0" };
        let clock = format!("{}:{}:{seconds}", rest.get(..2)?, rest.get(2..4)?);
        let clock = parse_clock(&clock).filter(|_| digits == 4 || digits == 6)?;
        return dated(parse_date(date, order)?, clock, &rest[digits..]);
    }
    let lower = text.to_lowercase();
    let half = ["am", "pm"].into_iter().find(|half| lower.ends_with(half))?;
    parse(&format!("{}:00 {half}", lower.strip_suffix(half)?.trim_end()), order)
}

fn dated(date: Date, clock: Micros, zone: &str) -> Option<Stamp> {
    if clock > 24 * HOUR {
        return None;
    }
    let time = date.at(0, 0, 0, 0).checked_add(SignedDuration::from_micros(clock)).ok()?;
    let zone = zone.split(['[', '(']).next().unwrap_or_default().trim();
    let offset = if zone.is_empty() { None } else { Some(parse_offset(zone)?) };
    Some(Stamp::Dated(time, offset))
}

fn parse_clock(text: &str) -> Option<Micros> {
    let mut parts = text.splitn(3, ':');
    let hours: u32 = parts.next()?.parse().ok().filter(|hours| *hours < 1_000_000)?;
    let minutes: u32 = parts.next()?.parse().ok().filter(|minutes| *minutes < 60)?;
    let seconds: f64 = match parts.next() {
        Some(text) => text.parse().or_else(|_| text.replace(',', ".").parse()).ok()?,
        None => 0.0,
    };
    let whole = (i64::from(hours) * 60 + i64::from(minutes)) * 60 * SECOND;
    (seconds < 61.0).then(|| whole + (seconds * 1e6).round() as Micros)
}

/// Applies an AM or PM at the start of `rest`. Gives the time of day, and the text that is left.
fn apply_half_day(clock: Micros, rest: &str) -> Option<(Micros, &str)> {
    for (word, added) in [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)] {
        if rest.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word)) {
            let of_day = clock % (12 * HOUR) + added * HOUR;
            return (clock < 13 * HOUR).then(|| (of_day, rest[word.len()..].trim()));
        }
    }
    Some((clock, rest.strip_suffix("Uhr").unwrap_or(rest)))
}

pub fn parse_offset(text: &str) -> Option<Offset> {
    let Some(at) = text.find(['+', '-']) else { return named_offset(text) };
    if !matches!(text[..at].trim(), "" | "UTC" | "GMT") {
        return None;
    }
    let digits = text[at + 1..].split(' ').next()?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let minutes = minutes.parse::<u8>().ok().filter(|minutes| *minutes < 60)?;
    let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes) * 60;
    Offset::from_seconds(if text[at..].starts_with('-') { -seconds } else { seconds }).ok()
}

fn parse_date(text: &str, order: DateOrder) -> Option<Date> {
    let mut month = None;
    for word in text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()) {
        let word = word.to_lowercase();
        let starts = |names: &[&str]| names.iter().any(|name| word.starts_with(name));
        match MONTHS.iter().position(|names| starts(names)) {
            Some(index) => month = Some(index as i8 + 1),
            None if starts(&IGNORED_WORDS) || ["年", "月", "日"].contains(&word.as_str()) => {}
            None => return None,
        }
    }
    let mut numbers = text.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty());
    let numbers = [numbers.next(), numbers.next(), numbers.next(), numbers.next()];
    let year_first = |first: &str| first.len() == 4 || order == DateOrder::YearFirst;
    let (year, month, day) = match (numbers, month) {
        ([Some(a), Some(b), None, _], Some(month)) if year_first(a) => (a, month, b),
        ([Some(a), Some(b), None, _], Some(month)) => (b, month, a),
        ([Some(a), None, ..], None) if a.len() == 8 => (&a[..4], a[4..6].parse().ok()?, &a[6..]),
        ([Some(a), Some(b), Some(c), None], None) => {
            // Nobody who writes dates with dots puts the month first.
            let (year, month, day) = match order {
                _ if year_first(a) => (a, b, c),
                DateOrder::MonthFirst if !text.contains('.') => (c, a, b),
                _ => (c, b, a),
            };
            (year, month.parse().ok()?, day)
        }
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, year @ 0..70) => 2000 + year,
        (2, year) => 1900 + year,
        (4, year @ 1900..2200) => year,
        _ => return None,
    };
    Date::new(year, month, day.parse().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_time() {
        let expected = Stamp::Dated(jiff::civil::date(2024, 3, 5).at(15, 0, 0, 0), None);
        for text in [
            "2024-03-05T15:00:00",
            "2024/3/5 15:00",
            "05.03.2024 15:00:00,000",
            "3/5/24 3:00 PM",
            "5-Mar-2024 15:00",
            "Tuesday, March 5th, 2024 at 3:00 p.m.",
            "Tue Mar  5 15:00:00 2024",
            "5. März 2024 15:00 Uhr",
            "20240305T150000",
            "202403051500",
            "5 Mar 2024 3 PM",
        ] {
            assert_eq!(parse(text, DateOrder::MonthFirst), Some(expected), "{text}");
        }
    }

    proptest::proptest! {
        #[test]
        fn no_text_panics(text in "[0-9]{0,9}[0-9:./ TZ+ä,apm-]{0,24}") {
            parse(&text, DateOrder::DayFirst);
        }
    }
}
