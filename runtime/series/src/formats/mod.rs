//! Tells a source's format from its first character, and puts its rows in order.

mod csv;
mod json;
mod time_columns;
mod xml;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use jiff::Timestamp;
use jiff::tz::TimeZone;
pub use json::select;
use sitewatt_config::Section;
use sitewatt_control::Slot;
use sitewatt_table::dates::{DateOrder, parse_offset};
use sitewatt_table::numbers::DecimalMark;

const MAX_ROWS: usize = 1_000_000;
/// 1970 to 2200.
const PLAUSIBLE_UNIX_S: std::ops::Range<f64> = 0.0..7.3e9;

/// What a source cannot say about itself.
pub struct Options {
    pub site_zone: TimeZone,
    zone: Option<TimeZone>,
    /// The column, key or area that holds the value.
    column: Option<String>,
    /// The path to the list, in JSON.
    field: Option<String>,
    date_order: Option<DateOrder>,
    decimal: Option<DecimalMark>,
}

struct Row {
    start: f64,
    end: Option<f64>,
    value: Option<f64>,
}

/// The rows of a source, and a text that may name their unit.
type Parsed = Result<(Vec<Row>, String), String>;

impl Options {
    pub fn new(site_zone: &TimeZone) -> Self {
        let site_zone = site_zone.clone();
        Self { site_zone, zone: None, column: None, field: None, date_order: None, decimal: None }
    }

    pub fn read(entry: &mut Section<'_>, site_zone: &TimeZone) -> Self {
        let zone =
            |text: &str| TimeZone::get(text).ok().or(parse_offset(text).map(TimeZone::fixed));
        let form = "expected a zone such as \"Europe/Vienna\" or \"+01:00\"";
        Self {
            site_zone: site_zone.clone(),
            zone: entry
                .convert("timezone", |value| value.as_str().and_then(zone).ok_or(form.into())),
            column: entry.text("column"),
            field: entry.text("field"),
            date_order: entry.convert("date_order", |value| value.as_str().unwrap_or("").parse()),
            decimal: entry.convert("decimal", |value| value.as_str().unwrap_or("").parse()),
        }
    }
}

fn decode(bytes: &[u8]) -> String {
    let encoding = Encoding::for_bom(bytes).map(|(encoding, _)| encoding).unwrap_or(match bytes {
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    });
    encoding.decode(bytes).0.into_owned()
}

/// Text from a source, cut short and escaped so that it is safe to print.
fn excerpt(text: &str) -> String {
    format!("{:?}", text.chars().take(60).collect::<String>())
}

fn listed<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let short = |name: &String| excerpt(name.split(" [").next().unwrap_or_default());
    names.into_iter().take(24).map(short).collect::<Vec<_>>().join(", ")
}

pub fn parse(bytes: &[u8], options: &Options) -> Result<(Vec<Slot>, String), String> {
    let text = decode(bytes);
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\0');
    let nothing = ["", "null", "none", "unknown", "unavailable"];
    let (rows, unit) = match text.chars().next() {
        _ if nothing.iter().any(|word| text.trim_matches('"').eq_ignore_ascii_case(word)) => {
            Default::default()
        }
        Some('{' | '[') => json::read(text, options)?,
        Some('<') => xml::read(text)?,
        _ => csv::read(bytes, options)?,
    };
    Ok((slots(rows)?, unit))
}

/// A row with no end lasts until the next row, but no longer than its neighbours last. Any time
/// beyond that is a gap in the series.
fn slots(mut rows: Vec<Row>) -> Result<Vec<Slot>, String> {
    if rows.len() > MAX_ROWS {
        return Err(format!("there are more than {MAX_ROWS} rows"));
    }
    if !rows
        .iter()
        .flat_map(|row| [Some(row.start), row.end])
        .flatten()
        .all(|t| PLAUSIBLE_UNIX_S.contains(&t))
    {
        return Err("a time is not between 1970 and 2200".to_owned());
    }
    let when = |row: &Row| Timestamp::from_second(row.start as i64).unwrap_or_default();
    rows.sort_by(|a, b| a.start.total_cmp(&b.start));
    rows.dedup_by(|a, b| (a.start, a.end, a.value) == (b.start, b.end, b.value));
    let step = |index: usize| Some(rows.get(index.checked_add(1)?)?.start - rows.get(index)?.start);
    let mut slots = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let around =
            step(index.wrapping_sub(1)).into_iter().chain(step(index + 1)).reduce(f64::max);
        let length = [step(index), around].into_iter().flatten().reduce(f64::min);
        let end = row.end.or(length.map(|length| row.start + length));
        let end = end.ok_or("one row alone does not show how long it lasts")?;
        let next = rows.get(index + 1).map_or(f64::INFINITY, |next| next.start);
        // Some services end a slot a second before the next.
        let end = if (next - end).abs() <= 1.0 { next } else { end };
        if next < end || next == row.start {
            return Err(format!("two rows give a value for {}", when(&rows[index + 1])));
        } else if end <= row.start {
            return Err(format!("the row of {} does not end after it starts", when(row)));
        }
        slots.extend(row.value.map(|value| Slot { start: row.start, end, value }));
    }
    Ok(slots)
}
