//! The site's own calendar: dates, months, and times of day.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::guest::wit;

pub(crate) const DAY_S: f64 = 86_400.0;

/// A day of the site's calendar. Months and days count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Date {
    pub year: i32,
    pub month: u8,
    pub day: u8,
}

/// A month of the site's calendar. Keep one in the state to tell when the next has begun.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Month {
    pub year: i32,
    /// From 1.
    pub month: u8,
}

impl Month {
    #[must_use]
    pub fn next(self) -> Self {
        Self { year: self.year + i32::from(self.month / 12), month: self.month % 12 + 1 }
    }

    /// Its first day, counted from 1 January 1970.
    fn first_day(self) -> i64 {
        const DAYS_BEFORE: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
        let leap_days_to =
            |year: i64| year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
        let (year, month) = (i64::from(self.year), usize::from(self.month.clamp(1, 12)));
        let leap_days = leap_days_to(year - i64::from(month <= 2)) - leap_days_to(1969);
        365 * (year - 1970) + leap_days + DAYS_BEFORE[month - 1]
    }
}

impl Date {
    /// `day` is counted from 1 January 1970.
    fn of(day: i64) -> Self {
        const DAYS_A_YEAR: f64 = 365.2425;
        // The mean year can be a day or two out, so the search starts a month early.
        let year = 1970 + ((day - 31) as f64 / DAYS_A_YEAR).floor() as i32;
        let mut month = Month { year: year - 1, month: 12 };
        while month.next().first_day() <= day {
            month = month.next();
        }
        Self { year: month.year, month: month.month, day: (day - month.first_day() + 1) as u8 }
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}-{:02}", self.year, self.month, self.day)
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}", self.year, self.month)
    }
}

/// Reads a local time such as "13:00" as seconds since midnight. "24:00" is the day's end.
pub fn parse_time_of_day_s(text: &str) -> Result<f64, String> {
    let parts = text.trim().split_once(':');
    let parts = parts.and_then(|(h, m)| Some((h.parse::<u8>().ok()?, m.parse::<u8>().ok()?)));
    match parts {
        Some((h @ 0..24, m @ 0..60) | (h @ 24, m @ 0)) => {
            Ok(f64::from(h) * 3600.0 + f64::from(m) * 60.0)
        }
        _ => Err(format!("{text:?} is not a time of day such as \"13:00\"")),
    }
}

/// Calendar time, with enough of the site's zone to work out local times in the days ahead.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Wall {
    pub unix_s: f64,
    pub utc_offset_s: i32,
    /// When the offset next changes; infinite if it never does.
    pub next_change_unix_s: f64,
    pub next_utc_offset_s: i32,
}

impl Wall {
    /// In a zone with no clock changes.
    pub const fn fixed(unix_s: f64, utc_offset_s: i32) -> Self {
        Self {
            unix_s,
            utc_offset_s,
            next_change_unix_s: f64::INFINITY,
            next_utc_offset_s: utc_offset_s,
        }
    }

    /// What the site's clock shows at `unix_s`, as seconds since midnight.
    pub fn time_of_day_s(&self, unix_s: f64) -> f64 {
        self.local_s(unix_s).rem_euclid(DAY_S)
    }

    /// The site's day of the week at `unix_s`: 0 is Monday.
    pub fn weekday(&self, unix_s: f64) -> u8 {
        // 1 January 1970 was a Thursday.
        ((self.local_s(unix_s) / DAY_S).floor() + 3.0).rem_euclid(7.0) as u8
    }

    /// The site's date at `unix_s`.
    pub fn date(&self, unix_s: f64) -> Date {
        // Far beyond any real date, and small enough for a year to fit.
        Date::of((self.local_s(unix_s) / DAY_S).floor().clamp(-1e8, 1e8) as i64)
    }

    pub fn month(&self, unix_s: f64) -> Month {
        let Date { year, month, .. } = self.date(unix_s);
        Month { year, month }
    }

    /// When the site's next month begins, in Unix seconds.
    pub fn next_month_unix_s(&self) -> f64 {
        self.unix_of(self.month(self.unix_s).next().first_day() as f64 * DAY_S)
    }

    /// When the interval that holds `unix_s` began, of those that divide the site's day into parts
    /// of `length_s`, as a meter's quarter hours do.
    pub fn interval_start(&self, unix_s: f64, length_s: f64) -> f64 {
        let local_s = self.local_s(unix_s);
        (local_s / length_s).floor() * length_s - (local_s - unix_s).round()
    }

    /// The next time that the site's clock shows `time_of_day_s`, in Unix seconds. A time that a
    /// clock change skips comes as late as the change is long.
    pub fn next_at(&self, time_of_day_s: f64) -> f64 {
        let ahead = (time_of_day_s - self.time_of_day_s(self.unix_s)).rem_euclid(DAY_S);
        self.across_change(self.unix_s + if ahead > 0.0 { ahead } else { DAY_S })
    }

    fn unix_of(&self, local_s: f64) -> f64 {
        let has_changed = self.unix_s >= self.next_change_unix_s;
        match has_changed {
            true => local_s - f64::from(self.next_utc_offset_s),
            false => self.across_change(local_s - f64::from(self.utc_offset_s)),
        }
    }

    /// When the clock shows what it would show at `unchanged` if it did not change.
    fn across_change(&self, unchanged: f64) -> f64 {
        let changed = unchanged - f64::from(self.next_utc_offset_s - self.utc_offset_s);
        if unchanged.min(changed) >= self.next_change_unix_s { changed } else { unchanged }
    }

    /// A zone that keeps the offset which this one has at `unix_s`.
    pub(crate) fn without_change_at(&self, unix_s: f64) -> Self {
        let changed = unix_s >= self.next_change_unix_s;
        Self::fixed(unix_s, if changed { self.next_utc_offset_s } else { self.utc_offset_s })
    }

    fn local_s(&self, unix_s: f64) -> f64 {
        unix_s + f64::from(self.without_change_at(unix_s).utc_offset_s)
    }

    pub(crate) fn from_wit(wall: wit::Wall) -> Self {
        let wit::Wall { unix_s, utc_offset_s, next_change_unix_s, next_utc_offset_s } = wall;
        Self { unix_s, utc_offset_s, next_change_unix_s, next_utc_offset_s }
    }

    pub(crate) fn to_wit(self) -> wit::Wall {
        let Self { unix_s, utc_offset_s, next_change_unix_s, next_utc_offset_s } = self;
        wit::Wall { unix_s, utc_offset_s, next_change_unix_s, next_utc_offset_s }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_day_of_four_centuries_follows_the_one_before() {
        let mut date = Date { year: 1900, month: 1, day: 1 };
        for day in -25_567..120_530 {
            assert_eq!(Date::of(day), date);
            let is_leap = date.year % 4 == 0 && (date.year % 100 != 0 || date.year % 400 == 0);
            let length = match date.month {
                2 => 28 + u8::from(is_leap),
                4 | 6 | 9 | 11 => 30,
                _ => 31,
            };
            let Month { year, month } = Month { year: date.year, month: date.month }.next();
            date = if date.day < length {
                Date { day: date.day + 1, ..date }
            } else {
                Date { year, month, day: 1 }
            };
        }
        assert_eq!(date.to_string(), "2300-01-01");
    }

    #[test]
    fn a_month_ends_at_local_midnight_also_after_a_clock_change() {
        // Vienna, 2025-10-25 at 20:00. November begins on 31 October at 23:00 UTC.
        let wall = Wall {
            next_change_unix_s: 1_761_440_400.0,
            next_utc_offset_s: 3600,
            ..Wall::fixed(1_761_415_200.0, 7200)
        };
        let end = wall.next_month_unix_s();
        assert_eq!(end, 1_761_951_600.0);
        assert_eq!([end - 1.0, end].map(|at| wall.month(at).to_string()), ["2025-10", "2025-11"]);
    }

    #[test]
    fn intervals_go_by_the_local_clock() {
        // Adelaide is nine and a half hours ahead, so its hours begin at half past in UTC.
        let wall = Wall::fixed(1_780_272_000.3, 34_200);
        let starts = [900.0, 3600.0].map(|length_s| wall.interval_start(wall.unix_s, length_s));
        assert_eq!(starts, [1_780_272_000.0, 1_780_270_200.0]);
    }

    #[test]
    fn a_departure_after_a_clock_change_keeps_its_local_time() {
        // Vienna, Saturday 2025-10-25 at 20:00; the clocks go back at 01:00 UTC.
        let wall = Wall {
            unix_s: 1_761_415_200.0,
            utc_offset_s: 7200,
            next_change_unix_s: 1_761_440_400.0,
            next_utc_offset_s: 3600,
        };
        let departure = wall.next_at(7.0 * 3600.0);
        assert_eq!(departure - wall.unix_s, 12.0 * 3600.0);
        assert_eq!((wall.time_of_day_s(departure), wall.weekday(departure)), (7.0 * 3600.0, 6));
    }
}
