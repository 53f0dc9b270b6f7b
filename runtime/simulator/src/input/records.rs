//! A pass over a file's data rows, with errors that name the line.

use super::InputError;
use super::clock::{Clock, TimeKind};
use super::file::InputFile;
use super::mapping::excerpt;
use super::numbers::NotANumber;
use super::table::Rows;
use crate::time::Micros;

pub struct Records {
    rows: Rows,
    clock: Clock,
    /// A row of words such as `Total`: harmless at the end, an error if data follows.
    pub footer: Option<(u64, String)>,
}

impl Records {
    pub fn new(file: &InputFile) -> Result<Self, InputError> {
        let rows = file.source.rows(file.layout.separator);
        let rows = rows.map_err(|error| InputError::of(&file.name, error))?;
        Ok(Self { rows, clock: file.clock.clone(), footer: None })
    }

    pub fn line(&self) -> u64 {
        self.rows.line()
    }

    pub fn error(&self, file: &InputFile, cause: impl std::fmt::Display) -> InputError {
        InputError::at(&file.name, self.line(), cause)
    }

    /// Moves to the next row of data and gives its time.
    pub fn next(&mut self, file: &InputFile) -> Result<Option<(Micros, TimeKind)>, InputError> {
        while self.rows.advance().map_err(|error| self.error(file, error))? {
            let first = self.rows.cell(0);
            if self.line() <= file.layout.header_line || first.starts_with('#') {
                continue;
            }
            match self.clock.read(&self.rows) {
                Ok(time) => return self.check_row(file).map(|()| Some(time)),
                // Files that were joined end to end repeat their header.
                Err(_) if self.rows.cells().eq(&file.layout.titles) => {}
                Err(_) if self.is_words() => {
                    self.footer.get_or_insert((self.rows.line(), first.into()));
                }
                Err(cause) => return Err(self.error(file, cause)),
            }
        }
        Ok(None)
    }

    fn is_words(&self) -> bool {
        let first = self.rows.cell(0);
        let alone = self.rows.cells().skip(1).all(str::is_empty);
        (alone && first.starts_with(char::is_alphabetic))
            || !(first.is_empty() || first.contains(|c: char| c.is_ascii_digit()))
    }

    fn check_row(&self, file: &InputFile) -> Result<(), InputError> {
        if let Some((line, text)) = &self.footer {
            return Err(InputError::at(
                &file.name,
                *line,
                format!("{} is not a time", excerpt(text)),
            ));
        }
        let width = file.layout.titles.len();
        let cause = if self.rows.cells().skip(width).any(|cell| !cell.is_empty()) {
            "more cells than the header; a decimal comma needs quotes or another separator"
        } else if file.layout.separator == b' ' && self.rows.cell(width - 1).is_empty() {
            "fewer cells than the header, and spaces do not show which is missing"
        } else {
            return Ok(());
        };
        Err(self.error(file, format!("the row has {cause}")))
    }

    /// The row's value in one of the columns in use, in the unit of its channel.
    pub fn value(&self, file: &InputFile, column: usize) -> Result<Option<f64>, InputError> {
        let column = &file.columns()[column];
        let (key, cell) = (&column.key, self.rows.cell(column.index));
        let reading = (self.clock.mark.reading(cell)).map_err(|NotANumber| {
            self.error(file, format!("{key} is {}, not a number", excerpt(cell)))
        })?;
        let plausible = key.plausible();
        match reading.map(|raw| column.conversion.apply(raw)) {
            Some(value) if !plausible.contains(&value) => {
                let cause = format!(
                    "{key} is {}, which is outside {} to {} once converted; if its unit is \
                     another, state it with --map {key}=COLUMN:UNIT",
                    excerpt(cell),
                    plausible.start(),
                    plausible.end()
                );
                Err(self.error(file, cause))
            }
            value => Ok(value),
        }
    }
}
