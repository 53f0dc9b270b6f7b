//! The file of `--sites`: a list of ids, or a table as a spreadsheet saves it.
//!
//! A push moves real power, so a file that could mean two sets of sites is refused.

use std::io;
use std::path::Path;

use sitewatt_control::{excerpt, is_identifier};
use sitewatt_table::table::Source;

use super::target::name;
use crate::exit::BadInput;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// Headings in lower case, and letters only. Two of one rank leave it open which column is meant.
const HEADINGS: [&[&str]; 3] = [&["siteid", "siteids"], &["id", "site", "sites"], &["name"]];
const MOST_TITLE_ROWS: usize = 50;
const MOST_ROWS: usize = 1_000_000;

struct Row {
    line: u64,
    cells: Vec<String>,
}

/// The line at fault, and why.
type Fault = (u64, String);

pub fn read(path: &Path) -> Result<Vec<String>, BadInput> {
    let unreadable = |why| BadInput(format!("cannot read {}: {why}", path.display()));
    let (source, mut readings) = (Source::new(path).map_err(unreadable)?, Vec::new());
    for separator in SEPARATORS {
        let rows = rows(&source, separator).map_err(unreadable)?;
        let header = find_header(&rows);
        readings.push((header, ids(&rows, header)));
    }
    let best = readings.into_iter().min_by_key(|(header, ids)| (header.is_none(), ids.is_err()));
    match best.map_or(Ok(Vec::new()), |(_, ids)| ids) {
        Ok(ids) if ids.is_empty() => Err(BadInput(format!("{} names no site", path.display()))),
        ids => ids.map_err(|(line, why)| BadInput(format!("{}:{line}: {why}", path.display()))),
    }
}

/// Without comments, and without the line that tells a spreadsheet the separator.
fn rows(source: &Source, separator: u8) -> io::Result<Vec<Row>> {
    let (mut reader, mut rows) = (source.rows(separator)?, Vec::new());
    while reader.advance()? {
        let is_comment = reader.cell(0).starts_with('#') && !reader.cells().skip(1).any(is_heading);
        if rows.len() == MOST_ROWS {
            return Err(io::Error::other(format!("it has more than {MOST_ROWS} rows")));
        } else if !is_comment && !reader.cell(0).starts_with("sep=") {
            let cells = reader.cells().map(str::to_owned).collect();
            rows.push(Row { line: reader.line(), cells });
        }
    }
    Ok(rows)
}

/// A title such as `Sites` is the header only if no wider row could be.
fn find_header(rows: &[Row]) -> Option<usize> {
    let headers = (0..rows.len().min(MOST_TITLE_ROWS)).filter(|&i| rows[i].is_header(&rows[..i]));
    headers.min_by_key(|&i| rows[i].width() == 1)
}

fn rank(cell: &str) -> Option<usize> {
    let letters = cell.to_lowercase().replace([' ', '\u{a0}', '_', '-'], "");
    HEADINGS.iter().position(|names| names.contains(&letters.as_str()))
}

fn is_heading(cell: &str) -> bool {
    rank(cell).is_some()
}

impl Row {
    fn width(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// Not if a row above could be a site.
    fn is_header(&self, above: &[Self]) -> bool {
        let is_site = |(index, row): (usize, &Self)| {
            let is_title = row.width() < self.width() && (index == 0 || row.width() > 1);
            is_identifier(row.id(0)) && !is_title
        };
        self.cells.iter().any(|cell| is_heading(cell)) && !above.iter().enumerate().any(is_site)
    }

    fn id_column(&self) -> Result<usize, Fault> {
        let ranks: Vec<_> = self.cells.iter().map(|cell| rank(cell)).collect();
        let best = ranks.iter().flatten().min().copied();
        match (0..ranks.len()).filter(|&column| ranks[column] == best).collect::<Vec<_>>()[..] {
            [column] => Ok(column),
            _ => Err((self.line, "two columns could hold the ids; call one `site id`".to_owned())),
        }
    }

    /// A comment may follow it.
    fn id(&self, column: usize) -> &str {
        self.cells.get(column).and_then(|cell| cell.split('#').next()).unwrap_or_default().trim()
    }
}

fn ids(rows: &[Row], header: Option<usize>) -> Result<Vec<String>, Fault> {
    let (header, rows) = header.map_or((None, rows), |at| (Some(&rows[at]), &rows[at + 1..]));
    let column = header.map_or(Ok(0), Row::id_column)?;
    let rows = match rows {
        [rest @ .., last] if header.is_some() && last.id(0).eq_ignore_ascii_case("total") => rest,
        all => all,
    };
    // Files that were joined repeat their header.
    let sites = rows.iter().filter(|row| header.is_none_or(|header| header.cells != row.cells));
    let id = |row: &Row| match row.id(column) {
        id if is_heading(id) => {
            Err((row.line, format!("{id:?} looks like a heading; put # before the lines above it")))
        }
        id => name(id)
            .map_err(|why| (row.line, format!("{:?} is no site's id: {why}", excerpt(id, 80)))),
    };
    sites.map(id).collect()
}
