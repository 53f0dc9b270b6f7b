//! Tables with a time and a value: SMARD's and ENTSO-E's exports, and what a spreadsheet saves.

use jiff::tz::TimeZone;
use sitewatt_table::numbers::DecimalMark;
use sitewatt_table::table::Source;

use super::time_columns::{Line, TimeColumns, day_numbers_to_dates};
use super::{MAX_ROWS, Options, Parsed, Row, excerpt, listed};

const SEPARATORS: [u8; 4] = *b";\t,|";
const MAX_TITLE_ROWS: usize = 50;
const MAX_COLUMNS: usize = 256;
/// Words in the time column's title that give its zone. SMARD states none, and means Germany's.
const ZONES: [(&str, &str); 5] = [
    ("utc", "UTC"),
    ("cet/cest", "Europe/Berlin"),
    ("eet/eest", "Europe/Helsinki"),
    ("wet/west", "Europe/Lisbon"),
    ("datum von", "Europe/Berlin"),
];

struct Table {
    titles: Vec<String>,
    time_columns: TimeColumns,
    lines: Vec<Line>,
    separator: u8,
}

impl Table {
    /// None if this separator gives no row with a time and something beside it.
    fn split(source: &Source, separator: u8, day_numbers: bool) -> std::io::Result<Option<Self>> {
        let (mut rows, mut lines) = (source.rows(separator)?, Vec::<Line>::new());
        let mut found = None;
        while rows.advance()? && lines.len() <= MAX_ROWS + MAX_TITLE_ROWS {
            let mut cells: Vec<_> = rows.cells().take(MAX_COLUMNS).map(str::to_owned).collect();
            if day_numbers && !day_numbers_to_dates(&mut cells) {
                return Ok(None);
            }
            if rows.cell(0).starts_with('#') && (found.is_some() || cells.len() < 2) {
                continue;
            }
            if found.is_none() {
                let beside = |time_columns: &TimeColumns| {
                    (0..cells.len()).any(|c| !time_columns.includes(c) && !cells[c].is_empty())
                };
                found = TimeColumns::find(&cells)
                    .filter(beside)
                    .map(|time_columns| (lines.len(), time_columns));
                if found.is_none() && lines.len() == MAX_TITLE_ROWS {
                    break;
                }
            }
            lines.push((rows.line(), cells));
        }
        let Some((first, time_columns)) = found else { return Ok(None) };
        let mut data = lines.split_off(first);
        let mut titles = lines.pop().map(|(_, cells)| cells).unwrap_or_default();
        // Files that were joined repeat their header, and a total may follow the last row.
        data.retain(|(_, cells)| *cells != titles);
        while data.last().is_some_and(|(_, cells)| {
            TimeColumns::find(cells).is_none() && cells[0].starts_with(char::is_alphabetic)
        }) {
            data.pop();
        }
        if let Some((_, names)) =
            lines.pop().filter(|(_, names)| are_units(&titles, names, time_columns))
        {
            data.retain(|(_, cells)| *cells != names);
            let titled = |(name, unit): (&String, &String)| format!("{name} [{unit}]");
            titles = names.iter().zip(&titles).map(titled).collect();
        }
        if titles.len() < 2 {
            titles = (1..=data[0].1.len()).map(|number| format!("#{number}")).collect();
        }
        Ok(Some(Self { titles, time_columns, lines: data, separator }))
    }

    /// Swaps the time columns if the end comes first. Taking ends for starts would shift every
    /// price by one slot.
    fn put_starts_first(&mut self) -> Result<(), String> {
        let (start, end) = self.time_columns.start_and_end();
        let Some(title) = self.titles.get(start).filter(|title| names_an_end(title)) else {
            return Ok(());
        };
        let end = end.ok_or_else(|| {
            format!("{} is when a slot ends; put its start in the column before", excerpt(title))
        })?;
        let rows = self.lines.iter_mut().map(|(_, cells)| cells).chain([&mut self.titles]);
        rows.filter(|cells| cells.len() > end).for_each(|cells| cells.swap(start, end));
        Ok(())
    }

    fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.lines.iter().map(move |(_, cells)| cells.get(column).map_or("", String::as_str))
    }

    fn value_column(&self, options: &Options) -> Result<usize, String> {
        let numeric = |cell: &str| {
            [DecimalMark::Point, DecimalMark::Comma]
                .iter()
                .any(|m| m.parse(without_currency(cell)).is_some())
        };
        let columns = (0..self.titles.len())
            .filter(|&c| !self.time_columns.includes(c) && self.cells(c).any(numeric));
        let all: Vec<_> = columns.collect();
        let fitting = |fits: &dyn Fn(&str) -> bool| {
            all.iter()
                .copied()
                .filter(|&c| fits(&self.titles[c].to_lowercase()))
                .collect::<Vec<_>>()
        };
        let chosen = match options.column.as_deref().map(str::to_lowercase) {
            None => all.clone(),
            Some(name) => Some(fitting(&|title| {
                title == name || title.split(['[', '(']).next().is_some_and(|t| t.trim() == name)
            }))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| fitting(&|title| title.contains(&name))),
        };
        match chosen[..] {
            [only] => Ok(only),
            _ if all.is_empty() => Err("no column holds numbers".to_owned()),
            _ => Err(format!(
                "name one of these with `column`: {}",
                listed(all.iter().map(|&c| &self.titles[c]))
            )),
        }
    }

    fn decimal_mark(&self, column: usize) -> Result<DecimalMark, String> {
        let shown =
            self.cells(column).find_map(|cell| DecimalMark::shown_by(without_currency(cell)));
        match (shown, self.cells(column).find(|cell| cell.contains(','))) {
            (Some(mark), _) => Ok(mark),
            (None, None) => Ok(DecimalMark::Point),
            (None, Some(_)) if self.separator == b';' => Ok(DecimalMark::Comma),
            (None, Some(cell)) => Err(format!(
                "the comma of {} may mark decimals or thousands; \
                 set decimal = \"comma\" or \"point\"",
                excerpt(cell)
            )),
        }
    }

    fn zone(&self, options: &Options) -> TimeZone {
        let title = (0..self.titles.len())
            .find(|&c| self.time_columns.includes(c))
            .map(|c| self.titles[c].to_lowercase());
        let smard = self.titles.iter().any(|title| title.ends_with(" resolutions"));
        let stated =
            ZONES.iter().find(|(word, _)| title.as_ref().is_some_and(|t| t.contains(word)));
        let offset = title.as_ref().and_then(|t| t.split_once("utc")).and_then(|(_, rest)| {
            sitewatt_table::dates::parse_offset(rest.trim_end_matches([')', ']']))
        });
        let name = stated.map(|(_, zone)| *zone).or(smard.then_some("Europe/Berlin"));
        (options.zone.clone().or(offset.map(TimeZone::fixed)))
            .or(name.and_then(|name| TimeZone::get(name).ok()))
            .unwrap_or_else(|| options.site_zone.clone())
    }
}

/// Whether the row above the data only adds units to the names above it.
fn are_units(row: &[String], names: &[String], time_columns: TimeColumns) -> bool {
    let (time, _) = time_columns.start_and_end();
    let is_no_name = |cell: &String| {
        cell.is_empty() || cell.starts_with(['[', '(']) || cell.to_lowercase().contains("yy")
    };
    row.len() == names.len()
        && row.get(time).is_some_and(is_no_name)
        && row.iter().zip(names).all(|(unit, name)| unit.is_empty() || !name.is_empty())
}

fn names_an_end(title: &str) -> bool {
    let title = title.to_lowercase();
    let has =
        |words: &[&str]| title.split(|c: char| !c.is_alphabetic()).any(|w| words.contains(&w));
    has(&["end", "ending", "endtime", "to", "till", "until", "bis", "ende"])
        && !has(&["start", "from", "von", "begin", "beginn"])
}

fn without_currency(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || "€$£".contains(c))
}

pub fn read(bytes: &[u8], options: &Options) -> Parsed {
    let source = Source::InMemory(bytes.into());
    // A value can look like a day number, so those count only in a table with no other date.
    let mut ways = [false, true].into_iter().flat_map(|days| SEPARATORS.map(|mark| (mark, days)));
    let found = ways.find_map(|(mark, days)| Table::split(&source, mark, days).transpose());
    let mut table = found
        .ok_or("expected JSON, XML, or a table with a date and time and a value in each row")?
        .map_err(|error| error.to_string())?;
    table.put_starts_first()?;
    // ENTSO-E lists a second auction beside the coupled one.
    if let Some(column) = table.titles.iter().position(|title| title == "Sequence") {
        let later = |cell: &String| cell.ends_with(|c| ('2'..='9').contains(&c));
        table.lines.retain(|(_, cells)| !cells.get(column).is_some_and(later));
    }
    let column = table.value_column(options)?;
    let mark = options.decimal.map_or_else(|| table.decimal_mark(column), Ok)?;
    let times = table.time_columns.times(&table.lines, &table.zone(options), options)?;
    let mut rows = Vec::new();
    for (((line, cells), cell), (start, end)) in
        table.lines.iter().zip(table.cells(column)).zip(times)
    {
        if cells.iter().skip(table.titles.len()).any(|cell| !cell.is_empty()) {
            return Err(format!(
                "line {line}: more cells than the header; \
                 a decimal comma needs quotes or another separator"
            ));
        }
        // ENTSO-E writes `n/e` where it expects no value.
        let value = if cell == "n/e" { Ok(None) } else { mark.reading(without_currency(cell)) };
        let value = value.map_err(|_| format!("line {line}: {} is not a number", excerpt(cell)))?;
        rows.push(Row { start, end, value });
    }
    spread_hours(&mut rows);
    Ok((rows, table.titles.swap_remove(column)))
}

/// SMARD puts an hour's price in its first quarter, and leaves the other three empty.
fn spread_hours(rows: &mut [Row]) {
    for first in 0..rows.len().saturating_sub(3) {
        let Row { start, value, .. } = rows[first];
        let empty = |quarter: usize| {
            let row = &rows[first + quarter];
            row.value.is_none() && row.start == start + 900.0 * quarter as f64
        };
        if start % 3600.0 == 0.0 && (1..4).all(empty) {
            rows[first..first + 4].iter_mut().for_each(|row| row.value = value);
        }
    }
}
