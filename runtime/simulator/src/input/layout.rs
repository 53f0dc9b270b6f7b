//! Finds a file's separator and header.
//!
//! Every separator is tried on every early row, and the row that names the most known columns
//! wins. Title rows, comments and `sep=;` lines name none, so they need no rules of their own.

use std::io;

use super::Options;
use super::dates::{self, DateOrder};
use super::header::{Header, TimeColumns};
use super::mapping::quoted;
use super::quantity::Quantity;
use super::table::Source;

const SEPARATORS: [u8; 5] = *b",;\t| ";
const ROWS_SEARCHED: usize = 100;
const MAX_COLUMNS: usize = 4096;

pub struct Layout {
    pub separator: u8,
    /// The last line that is not data.
    pub header_line: u64,
    pub titles: Vec<String>,
    pub header: Header,
}

/// How well a row does as the header. The fields are compared in this order.
#[derive(PartialEq, PartialOrd)]
struct Rank {
    known_columns: usize,
    fits_data: bool,
    width: usize,
}

struct Row {
    line: u64,
    cells: Vec<String>,
}

impl Row {
    fn numbers(&self) -> usize {
        let numeric = |cell: &&String| {
            cell.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
        };
        self.cells.iter().filter(numeric).count()
    }

    fn is_data(&self) -> bool {
        2 * self.numbers() > self.cells.iter().filter(|cell| !cell.is_empty()).count()
            || self.cells.first().is_some_and(|cell| is_date(cell))
    }
}

fn is_date(cell: &str) -> bool {
    [DateOrder::DayFirst, DateOrder::MonthFirst].iter().any(|o| dates::parse(cell, *o).is_some())
}

impl Layout {
    pub fn find(source: &Source, options: &Options) -> Result<(Self, TimeColumns), String> {
        let mut best: Option<(Rank, Self)> = None;
        for separator in SEPARATORS {
            let rows = match early_rows(source, separator) {
                Ok(rows) => rows,
                Err(error) if best.is_none() => return Err(error.to_string()),
                Err(_) => continue,
            };
            for at in 0..rows.len() {
                let Some(layout) = Self::at(&rows, at, separator, options) else { continue };
                let width = layout.titles.len();
                let body = rows.iter().find(|row| row.line > layout.header_line);
                let fits = body.is_some_and(|row| row.is_data() && row.cells.len() == width);
                // Any sentence splits at its spaces, so spaces count only if the data fits too.
                let score = if separator == b' ' && !fits { 0 } else { layout.header.score() };
                let split = if fits && separator != b' ' { width } else { 0 };
                let rank =
                    Rank { known_columns: score, fits_data: fits && width > 1, width: split };
                if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                    best = Some((rank, layout));
                }
            }
        }
        let Some((_, layout)) = best else {
            return Err("there is no header row; add one, or number the columns, such as \
                        --map 'time=#1' --map 'irradiance=#2'"
                .into());
        };
        layout.checked(options)
    }

    /// The layout if row `at` is the header, or the first row of a table without one.
    fn at(rows: &[Row], at: usize, separator: u8, options: &Options) -> Option<Self> {
        let row = &rows[at];
        let mut next = rows.get(at + 1);
        let (mut titles, mut header_line) = (row.cells.clone(), row.line);
        if row.is_data() {
            let numbered = options.mappings.iter().any(|m| m.is_time() && m.is_by_number());
            let continues = at > 0 && rows[at - 1].cells.len() == row.cells.len();
            if !numbered || continues {
                return None;
            }
            titles = (1..=titles.len()).map(|number| format!("#{number}")).collect();
            header_line -= 1;
        } else if let Some(units) = next.filter(|next| is_units_row(next, row, options)) {
            for (title, unit) in titles.iter_mut().zip(&units.cells) {
                let unit = unit.trim_matches(['[', ']', '(', ')']);
                if !unit.is_empty() {
                    *title = format!("{title} [{unit}]");
                }
            }
            (header_line, next) = (units.line, rows.get(at + 2));
        }
        let first_cell = |index: usize| next.and_then(|row| row.cells.get(index));
        // Between spaces, a date and its clock are two cells under one title.
        let split = separator == b' '
            && next.is_some_and(|row| row.cells.len() == titles.len() + 1)
            && first_cell(1).is_some_and(|cell| cell.contains(':'));
        if split {
            titles.insert(0, "date".into());
        }
        let mut header = Header::read(&titles, options);
        if header.time.is_none() && first_cell(0).is_some_and(|cell| is_date(cell)) {
            header.time = Some(TimeColumns::new(vec![0], &titles));
        }
        // A full time stamp needs no help from a date column beside it.
        if let Some(time) = &mut header.time
            && let [_, clock] = time.columns[..]
            && first_cell(clock).is_some_and(|cell| {
                matches!(dates::parse(cell, DateOrder::DayFirst), Some(dates::Stamp::Dated(..)))
            })
        {
            time.columns = vec![clock];
        }
        Some(Self { separator, header_line, titles, header })
    }

    fn checked(self, options: &Options) -> Result<(Self, TimeColumns), String> {
        if let Some(problem) = self.header.problems.first() {
            return Err(problem.clone());
        }
        let missed = |time: bool| {
            let mapping = options.mappings.iter().find(|mapping| mapping.is_time() == time);
            mapping.map(|mapping| mapping.not_found(&self.titles))
        };
        let titles = quoted(&self.titles);
        let Some(time) = self.header.time.clone() else {
            return Err(missed(true).unwrap_or_else(|| {
                format!("there is no time column among {titles}; name it with --map time=COLUMN")
            }));
        };
        if self.header.columns.is_empty() {
            return Err(missed(false).unwrap_or_else(|| {
                format!(
                    "none of the columns {titles} is a channel of the site or one of {}; \
                     say what they hold with --map QUANTITY=COLUMN",
                    Quantity::list()
                )
            }));
        }
        Ok((self, time))
    }
}

fn is_units_row(row: &Row, above: &Row, options: &Options) -> bool {
    row.numbers() == 0
        && row.cells.len() == above.cells.len()
        && !row.cells[0].starts_with('#')
        && Header::read(&row.cells, options)
            .columns
            .iter()
            .all(|column| !row.cells[column.index].eq_ignore_ascii_case(&above.cells[column.index]))
}

/// The rows among which the header must be.
fn early_rows(source: &Source, separator: u8) -> io::Result<Vec<Row>> {
    let mut reader = source.rows(separator)?;
    let mut rows: Vec<Row> = Vec::new();
    while rows.len() < ROWS_SEARCHED && reader.advance()? {
        let mut cells: Vec<_> = reader.cells().take(MAX_COLUMNS).map(String::from).collect();
        if cells.len() > 2 && cells[0] == "#" && separator == b' ' {
            cells.remove(0);
        }
        rows.push(Row { line: reader.line(), cells });
    }
    if rows.is_empty() {
        return Err(io::Error::other("the file is empty"));
    }
    Ok(rows)
}
