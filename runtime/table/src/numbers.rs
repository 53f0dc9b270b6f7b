//! Numbers with either decimal mark, and the ways that loggers say "no value".

use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl FromStr for DecimalMark {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("write point or comma".into()),
        }
    }
}

/// A cell that holds neither a value nor a word for "no value".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotANumber;

const NO_VALUE: [&str; 11] = ["", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "null", "none"];
const NO_VALUE_CODES: [f64; 5] = [-7999.0, -9999.0, -9999.9, -9999.99, -99999.0];

impl DecimalMark {
    /// The mark that a cell must be using, if only one fits. Both fit `1,234`, but only the comma
    /// fits `1,23` and `1.234,5`.
    pub fn shown_by(cell: &str) -> Option<Self> {
        let at = cell.rfind(['.', ','])?;
        let (last, other) = match &cell[at..=at] {
            "." => (Self::Point, Self::Comma),
            _ => (Self::Comma, Self::Point),
        };
        match (last.parse(cell), other.parse(cell)) {
            (Some(_), None) => Some(last),
            (None, Some(_)) => Some(other),
            _ => None,
        }
    }

    pub fn parse(self, cell: &str) -> Option<f64> {
        if self == Self::Point
            && let Ok(value) = cell.parse::<f64>()
        {
            return value.is_finite().then_some(value);
        }
        let (mark, grouping) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let cell = without_currency(cell.replace(['−', '–'], "-"));
        let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
        let groups: Vec<_> =
            whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']).collect();
        let first = groups[0].trim_start_matches(['-', '+']);
        let well_grouped = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        if groups.len() > 1 && !well_grouped {
            return None;
        }
        let point = if fraction.is_empty() { "" } else { "." };
        let plain = format!("{}{point}{fraction}", groups.concat());
        plain.parse().ok().filter(|value: &f64| value.is_finite())
    }

    /// A measurement or a switch's state. None for a cell that says it has no value.
    pub fn reading(self, cell: &str) -> Result<Option<f64>, NotANumber> {
        if let Some(value) = self.parse(cell) {
            return Ok(Some(value).filter(|value| !NO_VALUE_CODES.contains(value)));
        }
        match cell.to_lowercase().as_str() {
            "true" | "on" => Ok(Some(1.0)),
            "false" | "off" => Ok(Some(0.0)),
            word if NO_VALUE.contains(&word) => Ok(None),
            _ => Err(NotANumber),
        }
    }
}

/// A spreadsheet saves a price as it shows it: `-$0.21`, or `0,21 €`.
fn without_currency(cell: String) -> String {
    match cell.split_once(['$', '€', '£']) {
        Some((sign @ ("" | "-"), amount)) => format!("{sign}{}", amount.trim_start()),
        Some((amount, "")) => amount.trim_end().to_owned(),
        _ => cell,
    }
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{self, Comma, Point};

    #[test]
    fn only_a_cell_with_one_reading_proves_the_mark() {
        for (cell, mark) in [
            ("1,234", None),
            ("50.016", None),
            ("0,123", Some(Comma)),
            ("1.234,5", Some(Comma)),
            ("1,234,567", Some(Point)),
            ("1234.567", Some(Point)),
        ] {
            assert_eq!(DecimalMark::shown_by(cell), mark, "{cell}");
        }
    }

    #[test]
    fn a_currency_sign_at_either_end_is_dropped() {
        let read = [Point.parse("-$1,200.5"), Comma.parse("0,21\u{a0}€"), Point.parse("1$2")];
        assert_eq!(read, [Some(-1200.5), Some(0.21), None]);
    }

    #[test]
    fn a_misplaced_group_mark_is_not_dropped() {
        assert_eq!(Point.parse("1,5"), None);
        assert_eq!(Comma.parse("49.95"), None);
        assert_eq!(Comma.parse("−1 234,5"), Some(-1234.5));
    }
}
