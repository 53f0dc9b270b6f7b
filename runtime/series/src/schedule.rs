//! Time-of-use periods, on the site's clock.
//!
//! Each minute of UTC is looked up by its local time, so a day of 23 or 25 hours needs no rule.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use sitewatt_config::Section;
use sitewatt_control::Slot;

const MAX_PERIODS: usize = 500;
const DAY_MINUTES: i32 = 1440;
const DAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

pub struct Schedule {
    zone: TimeZone,
    base: f64,
    periods: Vec<Period>,
}

/// A range may wrap round the end of the week or the year. Dates are `100 * month + day`.
struct Period {
    from_minute: i32,
    minutes: i32,
    days: Vec<RangeInclusive<i32>>,
    dates: Vec<RangeInclusive<i32>>,
    value: f64,
}

/// Whether `x` is in any of the ranges, which may wrap round. With no ranges, everything is.
fn within(ranges: &[RangeInclusive<i32>], x: i32) -> bool {
    let wraps = |range: &RangeInclusive<i32>| {
        range.is_empty() && (x >= *range.start() || x <= *range.end())
    };
    ranges.is_empty() || ranges.iter().any(|range| range.contains(&x) || wraps(range))
}

/// The index of the name that `word` starts with.
fn index_of(word: &str, names: &[&str]) -> Option<i32> {
    (0..).zip(names).find(|(_, name)| word.trim().starts_with(**name)).map(|(index, _)| index)
}

fn minute_of_day(text: &str) -> Option<i32> {
    let (hour, minute) = text.trim().split_once(':')?;
    match (hour.parse().ok()?, minute.strip_suffix(":00").unwrap_or(minute).parse().ok()?) {
        (hour @ 0..24, minute @ 0..60) | (hour @ 24, minute @ 0) => Some(60 * hour + minute),
        _ => None,
    }
}

fn days(text: &str) -> Option<RangeInclusive<i32>> {
    let (first, last) = text.split_once("..").or(text.split_once('-')).unwrap_or((text, text));
    Some(index_of(first, &DAYS)?..=index_of(last, &DAYS)?)
}

/// `jun-sep`, `dec`, `06-15..09-15` or `12-25`.
fn dates(text: &str) -> Option<RangeInclusive<i32>> {
    let date = |text: &str, day_of_month: i32| match index_of(text, &MONTHS) {
        Some(month) => {
            text.trim().chars().all(char::is_alphabetic).then_some(100 * (month + 1) + day_of_month)
        }
        None => {
            let (month, day) = text.trim().split_once('-')?;
            let date = Date::new(2024, month.parse().ok()?, day.parse().ok()?).ok()?;
            Some(100 * i32::from(date.month()) + i32::from(date.day()))
        }
    };
    let by_name = text.split_once('-').filter(|(first, _)| index_of(first, &MONTHS).is_some());
    let (first, last) = text.split_once("..").or(by_name).unwrap_or((text, text));
    Some(date(first, 1)?..=date(last, 31)?)
}

impl Period {
    fn read(mut section: Section<'_>, key: &str) -> Option<Self> {
        let mut minute = |key| {
            let form = "expected a time of day in quotes, such as \"16:30\"";
            section.convert(key, |value| value.as_str().and_then(minute_of_day).ok_or(form.into()))
        };
        let (from, to) = (minute("from").unwrap_or(0), minute("to").unwrap_or(0));
        let mut ranges = |key, read: fn(&str) -> Option<RangeInclusive<i32>>, form: &str| {
            let ranges = section.convert(key, |value| {
                let items = value.as_array().cloned().unwrap_or(vec![value]);
                let words: Option<Vec<_>> = items.iter().map(|item| item.as_str()).collect();
                let text = words.unwrap_or_default().join(",").to_lowercase().replace('–', "-");
                text.split(',').map(read).collect::<Option<_>>().ok_or(format!("expected {form}"))
            });
            ranges.unwrap_or_default()
        };
        let days = ranges("days", days, "days such as \"mon-fri\" or \"sat,sun\"");
        let dates = ranges("season", dates, "\"jun-sep\", or month and day: \"06-15..09-15\"");
        let value = section.need(key, "0.25").number(key, -1e9..=1e9);
        section.finish();
        let minutes = DAY_MINUTES - (from - to).rem_euclid(DAY_MINUTES);
        Some(Self { from_minute: from % DAY_MINUTES, minutes, days, dates, value: value? })
    }

    /// Hours past midnight belong to the day on which the period began.
    fn contains(&self, time: DateTime) -> bool {
        let since = 60 * i32::from(time.hour()) + i32::from(time.minute()) - self.from_minute;
        let began =
            if since < 0 { time.date().yesterday().unwrap_or(Date::MIN) } else { time.date() };
        since.rem_euclid(DAY_MINUTES) < self.minutes
            && within(&self.days, began.weekday().to_monday_zero_offset().into())
            && within(&self.dates, 100 * i32::from(began.month()) + i32::from(began.day()))
    }
}

impl Schedule {
    /// Each of the entry's `periods` gives its value under `key`; `base` holds outside them.
    pub fn read(entry: &mut Section<'_>, key: &str, base: f64, zone: &TimeZone) -> Self {
        let periods = entry.list("periods");
        if periods.len() > MAX_PERIODS {
            entry.error("periods", format!("there may be {MAX_PERIODS} periods at most"));
        }
        let periods = periods.into_iter().take(MAX_PERIODS).filter_map(|p| Period::read(p, key));
        Self { zone: zone.clone(), base, periods: periods.collect() }
    }

    pub fn plus(mut self, amount: f64) -> Self {
        self.base += amount;
        self.periods.iter_mut().for_each(|period| period.value += amount);
        self
    }

    pub fn varies(&self) -> bool {
        !self.periods.is_empty()
    }

    /// The last period that fits wins, so a holiday goes below the rule that it breaks.
    fn at(&self, unix_s: f64) -> f64 {
        let time = self.zone.to_datetime(Timestamp::from_second(unix_s as i64).unwrap_or_default());
        self.periods
            .iter()
            .rev()
            .find(|period| period.contains(time))
            .map_or(self.base, |p| p.value)
    }

    /// The values from `start` to `end`. A slot ends where the value changes and, if
    /// `by_the_hour`, at each full hour.
    pub fn slots(&self, mut start: f64, end: f64, by_the_hour: bool) -> Vec<Slot> {
        let step_s = match (self.varies(), by_the_hour) {
            (true, _) => 60.0,
            (false, true) => 3600.0,
            (false, false) => return vec![Slot { start, end, value: self.base }],
        };
        let mut slots: Vec<Slot> = Vec::new();
        while start < end {
            let (value, until) =
                (self.at(start), end.min(((start / step_s).floor() + 1.0) * step_s));
            match slots.last_mut() {
                Some(last) if last.value == value && !(by_the_hour && start % 3600.0 == 0.0) => {
                    last.end = until
                }
                _ => slots.push(Slot { start, end: until, value }),
            }
            start = until;
        }
        slots
    }
}
