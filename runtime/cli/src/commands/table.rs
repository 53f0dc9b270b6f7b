//! Text for a terminal: aligned columns and short numbers.

use std::io::{self, Write};

pub use sitewatt_control::printable;

pub fn write(out: &mut impl Write, indent: usize, rows: &[Vec<String>]) -> io::Result<()> {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    for row in rows {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}"));
        writeln!(out, "{:indent$}{}", "", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// About five significant digits, with the unit.
pub fn quantity(value: Option<f64>, unit: &str) -> String {
    let Some(value) = value else { return "absent".to_owned() };
    let scale = match value.abs() {
        1000.0.. => 1.0,
        100.0.. => 10.0,
        1.0.. => 1000.0,
        _ => 100_000.0,
    };
    format!("{} {unit}", (value * scale).round() / scale + 0.0).trim_end().to_owned()
}

/// In UTC, to the second.
pub fn time(unix_s: f64) -> String {
    jiff::Timestamp::from_second(unix_s as i64)
        .map_or_else(|_| "never".to_owned(), |time| time.to_string())
}
