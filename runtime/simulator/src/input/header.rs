//! What each title in a header row stands for.

use jiff::tz::Offset;

use super::Options;
use super::dates::{DateOrder, named_offset};
use super::mapping::excerpt;
use super::quantity::Key;
use super::units::{Conversion, Dimension, simplified, split_bracket, suffix_splits};

const TIME_TITLES: [&str; 13] = [
    "time",
    "timestamp",
    "datetime",
    "t",
    "timeofday",
    "localtime",
    "elapsed",
    "elapsedtime",
    "seconds",
    "unixtime",
    "zeit",
    "uhrzeit",
    "zeitstempel",
];

#[derive(Clone, Debug)]
pub struct TimeColumns {
    /// One, or date and clock, or year, day of the year and clock, or year, month, day, hour….
    pub columns: Vec<usize>,
    /// Of a time that is a plain number, if one is stated.
    pub unit: Option<Conversion>,
    pub is_date: bool,
    /// From a title such as `MST` or `time_utc`.
    pub offset: Option<Offset>,
    /// From a title such as `DATE (MM/DD/YYYY)`.
    pub order: Option<DateOrder>,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub key: Key,
    pub index: usize,
    pub conversion: Conversion,
}

#[derive(Default)]
pub struct Header {
    pub time: Option<TimeColumns>,
    pub columns: Vec<Column>,
    pub mappings_used: Vec<usize>,
    /// Kept rather than returned, since any row may be tried as the header.
    pub problems: Vec<String>,
}

impl Header {
    pub fn read(titles: &[String], options: &Options) -> Self {
        let mut header = Self::default();
        header.apply_mappings(titles, options);
        let mapped = header.columns.clone();
        for (index, title) in titles.iter().enumerate() {
            let named =
                |key: Key| Some((match_title(title, key.name(), key.dimension())?.unit, key));
            let Some((unit, key)) = Key::all(&options.channels).find_map(named) else { continue };
            if !mapped.iter().any(|column| column.key == key || column.index == index) {
                header.add(key, index, unit, 1.0, titles);
            }
        }
        if header.time.is_none() {
            header.time = find_time(titles).map(|columns| TimeColumns::new(columns, titles));
        }
        header
    }

    fn apply_mappings(&mut self, titles: &[String], options: &Options) {
        for (number, mapping) in options.mappings.iter().enumerate() {
            let Some(found) = mapping.find(titles) else { continue };
            self.mappings_used.push(number);
            if let Ok(Some(key)) = mapping.key(&options.channels) {
                let index = found.columns[0];
                // A scale alone is the whole conversion if the title's unit is not one of ours.
                let stated = stated_unit(&titles[index], key.dimension()).filter(|unit| {
                    found.scale == 1.0 || key.dimension().conversion(unit).is_some()
                });
                self.add(key, index, found.unit.or(stated), found.scale, titles);
            } else if mapping.is_time() {
                let mut time = TimeColumns::new(found.columns, titles);
                if found.unit.is_some() || found.scale != 1.0 {
                    let unit = self.conversion(Dimension::Time, found.unit, "time");
                    time.unit = Some(Conversion { scale: unit.scale * found.scale, ..unit });
                }
                self.time = Some(time);
            }
        }
    }

    fn add(&mut self, key: Key, index: usize, unit: Option<&str>, scale: f64, titles: &[String]) {
        if let Some(other) = self.columns.iter().find(|column| column.key == key) {
            self.problems.push(format!(
                "both {} and {} give {key}; choose one, such as --map '{key}=#{}'",
                excerpt(&titles[other.index]),
                excerpt(&titles[index]),
                index + 1
            ));
        }
        let unit = self.conversion(key.dimension(), unit, key.name());
        let conversion = Conversion { scale: unit.scale * scale, offset: unit.offset * scale };
        self.columns.push(Column { key, index, conversion });
    }

    fn conversion(&mut self, dimension: Dimension, unit: Option<&str>, name: &str) -> Conversion {
        let Some(unit) = unit.filter(|unit| !simplified(unit).is_empty()) else {
            return Conversion::NONE;
        };
        dimension.conversion(unit).unwrap_or_else(|| {
            self.problems.push(format!(
                "{} is not a unit of {name}, which takes {}; state a unit with \
                 --map {name}=COLUMN:UNIT or a factor with --map '{name}=COLUMN*FACTOR'",
                excerpt(unit),
                dimension.units()
            ));
            Conversion::NONE
        })
    }

    /// How much of a row was understood.
    pub fn score(&self) -> usize {
        self.columns.len() + usize::from(self.time.is_some())
    }
}

/// A title that gives the name that was looked for.
struct TitleMatch<'a> {
    unit: Option<&'a str>,
}

/// None unless `title` is `name`, alone or followed by a unit.
fn match_title<'a>(title: &'a str, name: &str, dimension: Dimension) -> Option<TitleMatch<'a>> {
    let name = simplified(name);
    let (bare, unit) = split_bracket(title);
    if simplified(bare) == name {
        return Some(TitleMatch { unit });
    }
    suffix_splits(title)
        .find(|(bare, unit)| simplified(bare) == name && dimension.conversion(unit).is_some())
        .map(|(_, unit)| TitleMatch { unit: Some(unit) })
}

/// The unit in any title. Round brackets often hold a remark instead, as in `GHI (roof)`.
fn stated_unit(title: &str, dimension: Dimension) -> Option<&str> {
    let known = |unit: &&str| dimension.conversion(unit).is_some();
    let is_unit =
        |unit: &&str| title.ends_with(']') || simplified(unit).ends_with("wh") || known(unit);
    // A single letter is as likely a sensor's label (`temp_f`, `temp_k`) as a unit.
    let suffixes = suffix_splits(title).map(|(_, unit)| unit);
    let mut suffixes = suffixes.filter(|unit| unit.len() > 1 || dimension == Dimension::Time);
    split_bracket(title).1.filter(is_unit).or_else(|| suffixes.find(known))
}

fn is_date_title(title: &str) -> bool {
    matches!(simplified(split_bracket(title).0).as_str(), "date" | "datum" | "localdate")
}

fn title_offset(title: &str) -> Option<Offset> {
    let last = split_bracket(title).1.or_else(|| title.rsplit(['_', ' ']).next())?;
    // In a title, "CET" usually means the zone with its summer time, which the site's zone has.
    let vague =
        last.len() < 3 || ["cet", "mez", "eet", "wet", "west"].contains(&&*simplified(last));
    super::dates::parse_offset(last).or_else(|| named_offset(last)).filter(|_| !vague)
}

fn find_time(titles: &[String]) -> Option<Vec<usize>> {
    let named =
        |names: &[&str]| titles.iter().position(|title| names.contains(&&*simplified(title)));
    let is_time = |title: &str, name: &str| {
        match_title(title, name, Dimension::Time).is_some()
            || suffix_splits(title).any(|(bare, zone)| {
                simplified(bare) == name
                    && (named_offset(zone).is_some() || simplified(zone) == "local")
            })
    };
    let clock = TIME_TITLES
        .iter()
        .find_map(|name| titles.iter().position(|title| is_time(title, name)))
        .or_else(|| titles.iter().position(|t| t.len() > 2 && named_offset(t).is_some()));
    let date = titles.iter().position(|title| is_date_title(title));
    let year = named(&["year"]);
    let parts: Vec<_> = [&["year"][..], &["month"], &["day"], &["hour"], &["minute", "min"]]
        .into_iter()
        .chain([&["second", "sec"][..]])
        .map_while(named)
        .collect();
    match (date, year, named(&["doy", "dayofyear"]), clock) {
        (Some(date), _, _, Some(clock)) => Some(vec![date, clock]),
        (_, Some(year), Some(day), Some(clock)) => Some(vec![year, day, clock]),
        (.., None) if parts.len() >= 4 => Some(parts),
        _ => clock.or(date).map(|only| vec![only]),
    }
}

impl TimeColumns {
    pub fn new(columns: Vec<usize>, titles: &[String]) -> Self {
        let titles: Vec<_> = columns.iter().filter_map(|column| titles.get(*column)).collect();
        let unit = titles.first().and_then(|title| stated_unit(title, Dimension::Time));
        let order = |title: &&String| match simplified(title) {
            title if title.contains("yymmdd") => Some(DateOrder::YearFirst),
            title if title.contains("mmdd") => Some(DateOrder::MonthFirst),
            title => title.contains("ddmm").then_some(DateOrder::DayFirst),
        };
        Self {
            columns,
            unit: unit.and_then(|unit| Dimension::Time.conversion(unit)),
            is_date: titles.iter().any(|title| is_date_title(title)),
            offset: titles.iter().find_map(|title| title_offset(title)),
            order: titles.iter().find_map(order),
        }
    }
}
