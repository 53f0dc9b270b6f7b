//! A stretch of the site's calendar: hours of the day, days of the week, and months.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::calendar::DAY_S;
use crate::{Refusal, Wall, parse_time_of_day_s};

const DAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// What is left out is not restricted. Hours that pass midnight belong to the day they start on.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WindowConfig {
    /// Local time, such as "13:00".
    pub from: Option<String>,
    /// Local time. If it is the same as `from`, the window lasts the whole day.
    pub to: Option<String>,
    /// Such as "mon-fri" or "sat,sun".
    pub days: Option<String>,
    /// Months, such as "jun-sep" or "oct-may".
    pub season: Option<String>,
}

/// A [`WindowConfig`] that has been checked.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Window {
    from_s: f64,
    length_s: f64,
    /// A bit for each.
    days: u16,
    months: u16,
}

/// Names and ranges of names, which may go round the end of the list.
fn set_of(text: &str, names: &[&str]) -> Result<u16, String> {
    let place = |word: &str| {
        let word = word.trim().to_lowercase();
        let place = names.iter().position(|name| word.starts_with(name));
        place.ok_or_else(|| format!("{word:?} is not one of {}", names.join(", ")))
    };
    text.split(',').try_fold(0, |set, part| {
        let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
        let (first, count) = (place(first)?, names.len());
        let steps = (place(last)? + count - first) % count;
        Ok((0..=steps).fold(set, |set, step| set | 1 << ((first + step) % count)))
    })
}

impl Window {
    /// `key` is where the window stands in the configuration, for a refusal.
    pub fn new(key: &str, config: &WindowConfig) -> Result<Self, Refusal> {
        let at = |part: &'static str| move |why: String| Refusal::at(&format!("{key}.{part}"), why);
        let time = |text: &Option<String>| text.as_deref().map_or(Ok(0.0), parse_time_of_day_s);
        let set = |text: &Option<String>, names| {
            text.as_deref().map_or(Ok(u16::MAX), |t| set_of(t, names))
        };
        let (from_s, to_s) =
            (time(&config.from).map_err(at("from"))?, time(&config.to).map_err(at("to"))?);
        Ok(Self {
            from_s: from_s % DAY_S,
            length_s: DAY_S - (from_s - to_s).rem_euclid(DAY_S),
            days: set(&config.days, &DAYS).map_err(at("days"))?,
            months: set(&config.season, &MONTHS).map_err(at("season"))?,
        })
    }

    /// Whether this is one of its months.
    pub fn in_season(&self, wall: &Wall) -> bool {
        self.has_month(wall, wall.unix_s)
    }

    /// Whether it is open now.
    pub fn contains(&self, wall: &Wall) -> bool {
        self.contains_at(wall, wall.unix_s)
    }

    /// Whether it is open at a time of the days ahead.
    pub fn contains_at(&self, wall: &Wall, unix_s: f64) -> bool {
        let since_s = (wall.time_of_day_s(unix_s) - self.from_s).rem_euclid(DAY_S);
        // With one offset throughout, so that a change of the clock moves no window to another day.
        let (clock, began) = (wall.without_change_at(unix_s), unix_s - since_s);
        since_s < self.length_s
            && self.days & 1 << clock.weekday(began) != 0
            && self.has_month(&clock, began)
    }

    fn has_month(&self, wall: &Wall, unix_s: f64) -> bool {
        self.months & 1 << (wall.month(unix_s).month - 1) != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_starts() {
        let text = |text: &str| Some(text.to_owned());
        let config = WindowConfig {
            from: text("22:07"),
            to: text("6:00"),
            days: text("Sat-Sunday"),
            season: text("may-jun"),
        };
        let window = Window::new("lease", &config).unwrap();
        // Hours from Monday, 1 June 2026.
        let inside = [-2.0, -1.8, 5.9, 6.0, 23.0]
            .map(|h| window.contains(&Wall::fixed(1_780_272_000.0 + 3600.0 * h, 0)));
        assert_eq!(inside, [false, true, true, false, false]);
    }
}
