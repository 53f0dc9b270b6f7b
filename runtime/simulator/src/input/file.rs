//! One input file: its conventions, a survey of its rows, and a reader of them.

use std::path::Path;

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use super::clock::{Clock, TimeForm, TimeKind};
use super::conventions;
use super::header::Column;
use super::layout::Layout;
use super::mapping::{excerpt, quoted};
use super::records::Records;
use super::table::Source;
use super::{InputError, Options};
use crate::time::{Micros, seconds};

/// A file that is out of order is sorted in memory, 16 bytes a row for each column in use.
const MAX_UNSORTED_ROWS: u64 = 20_000_000;
/// A step this many times the mean of the others is reported as a gap.
const GAP_FACTOR: i64 = 5;

#[derive(Clone, Default)]
pub struct ColumnSurvey {
    pub values: u64,
    pub sum: f64,
}

pub struct InputFile {
    pub name: String,
    pub source: Source,
    pub layout: Layout,
    pub clock: Clock,
    pub surveys: Vec<ColumnSurvey>,
    pub sorted: bool,
    /// Whether the times count from an unstated start.
    pub relative: bool,
    pub form: TimeForm,
    pub start: Micros,
    pub last_row: Micros,
    /// One slot after the last row if a column holds its value, else the last row.
    pub end: Micros,
}

/// What a pass over the times has shown.
#[derive(Default)]
struct TimeSurvey {
    rows: u64,
    repeated: u64,
    previous: Option<Micros>,
    latest: Option<Micros>,
    second_latest: Option<Micros>,
    earliest: Option<(Micros, TimeKind)>,
    /// The first line at which time goes backwards.
    out_of_order: Option<u64>,
    /// With the line at which it ends.
    longest_step: (Micros, u64),
}

impl TimeSurvey {
    fn add(&mut self, time: Micros, kind: TimeKind, line: u64) {
        self.rows += 1;
        match self.previous.replace(time).map(|previous| time - previous) {
            Some(0) => self.repeated += 1,
            Some(..0) => self.out_of_order = self.out_of_order.or(Some(line)),
            Some(step) if step > self.longest_step.0 => self.longest_step = (step, line),
            _ => {}
        }
        if Some(time) > self.latest {
            self.second_latest = self.latest.replace(time);
        } else if Some(time) < self.latest {
            self.second_latest = self.second_latest.max(Some(time));
        }
        if self.earliest.is_none_or(|(earliest, _)| time < earliest) {
            self.earliest = Some((time, kind));
        }
    }

    fn notes(&self, span: Micros) -> Vec<String> {
        let mut notes = Vec::new();
        let (step, line) = self.longest_step;
        let others = (self.rows - self.repeated) as i64 - 2;
        if let Some(line) = self.out_of_order {
            notes.push(format!("time goes backwards at line {line}; the rows were sorted"));
        } else if others > 0 && step > GAP_FACTOR * ((span - step) / others) {
            let step = seconds(step);
            notes.push(format!("gaps are bridged; the longest is {step} s, before line {line}"));
        }
        if self.repeated > 0 {
            let count = self.repeated;
            notes.push(format!("{count} rows repeat a time; the last of each holds from then on"));
        }
        notes
    }
}

impl InputFile {
    pub fn open(
        path: &Path,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self, InputError> {
        let name = path.display().to_string();
        let source = Source::new(path).map_err(|error| InputError::of(&name, error))?;
        let (layout, time) =
            Layout::find(&source, options).map_err(|error| InputError::of(&name, error))?;
        let mut own = Vec::new();
        let clock = conventions::clock(&source, &layout, time, options, &mut own)
            .map_err(|error| InputError::of(&name, error))?;
        let mut file = Self {
            surveys: vec![ColumnSurvey::default(); layout.header.columns.len()],
            name,
            source,
            layout,
            clock,
            sorted: true,
            relative: false,
            form: TimeForm::Seconds { origin: 0 },
            start: 0,
            last_row: 0,
            end: 0,
        };
        let times = file.survey(options, &mut own)?;
        file.check_not_day_numbers(times.rows)?;
        own.extend(times.notes(file.last_row - file.start));
        own.extend(file.column_notes(times.rows));
        notes.extend(own.into_iter().map(|note| format!("{}: {note}", file.name)));
        Ok(file)
    }

    pub fn columns(&self) -> &[Column] {
        &self.layout.header.columns
    }

    fn survey(
        &mut self,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<TimeSurvey, InputError> {
        let mut times = TimeSurvey::default();
        let mut records = Records::new(self)?;
        while let Some((time, kind)) = records.next(self)? {
            if times
                .earliest
                .is_some_and(|(_, k)| (k == TimeKind::Relative) != (kind == TimeKind::Relative))
            {
                return Err(records.error(self, "the time column mixes dates with plain seconds"));
            }
            times.add(time, kind, records.line());
            for column in 0..self.surveys.len() {
                if let Some(value) = records.value(self, column)? {
                    self.surveys[column].values += 1;
                    self.surveys[column].sum += value;
                }
            }
        }
        if let Some((line, text)) = &records.footer {
            notes.push(format!("the text from line {line} on, {}, is left out", excerpt(text)));
        }
        let (Some((start, kind)), Some(last)) = (times.earliest, times.latest) else {
            return Err(InputError::of(&self.name, "there are no rows below the header"));
        };
        if self.surveys.iter().all(|survey| survey.values == 0) {
            return Err(InputError::of(&self.name, "the columns in use have no values"));
        }
        if let Some(line) = times.out_of_order.filter(|_| times.rows > MAX_UNSORTED_ROWS) {
            let cause =
                format!("time goes backwards; sort a file of over {MAX_UNSORTED_ROWS} rows");
            return Err(InputError::at(&self.name, line, cause));
        }
        let holds = self.columns().iter().any(|column| !column.key.is_interpolated());
        (self.start, self.last_row) = (start, last);
        self.end = last + times.second_latest.filter(|_| holds).map_or(0, |before| last - before);
        self.sorted = times.out_of_order.is_none();
        self.relative = kind == TimeKind::Relative;
        self.form = self.time_form(kind, options);
        Ok(times)
    }

    /// Spreadsheets write dates as day numbers, which are 30,000 to 60,000 from 1982 to 2064. Read
    /// as seconds, a year of them would make a run of six minutes, so the user must say which.
    fn check_not_day_numbers(&self, rows: u64) -> Result<(), InputError> {
        let (start, last) = (seconds(self.start), seconds(self.last_row));
        let close = last - start < 0.045 * rows as f64;
        if self.clock.columns.unit.is_none() && start > 30_000.0 && last < 60_000.0 && close {
            let cause = format!(
                "the time {start} may be a spreadsheet's day number or seconds; pass \
                 --map time=COLUMN:excel or --map time=COLUMN:s"
            );
            return Err(InputError::of(&self.name, cause));
        }
        Ok(())
    }

    fn time_form(&self, kind: TimeKind, options: &Options) -> TimeForm {
        let start = Timestamp::from_microsecond(self.start).unwrap_or_default();
        match kind {
            TimeKind::Relative | TimeKind::Unix => TimeForm::Seconds { origin: 0 },
            TimeKind::Local => TimeForm::Local(self.clock.zone.clone()),
            TimeKind::WithOffset(Offset::UTC) => TimeForm::WithOffset(TimeZone::UTC),
            // The site's zone knows when the offset changes.
            TimeKind::WithOffset(offset) if options.site_zone.to_offset(start) == offset => {
                TimeForm::WithOffset(options.site_zone.clone())
            }
            TimeKind::WithOffset(offset) => TimeForm::WithOffset(TimeZone::fixed(offset)),
        }
    }

    fn column_notes(&self, rows: u64) -> Vec<String> {
        let mut notes = Vec::new();
        for (column, survey) in self.columns().iter().zip(&self.surveys) {
            let (key, empty) = (&column.key, rows - survey.values);
            let effect = match key.bridges_empty_cells() {
                _ if survey.values == 0 => "so the column is not used",
                true => "which are bridged",
                false => "where it is absent",
            };
            if empty > 0 {
                notes.push(format!("{key} has no value in {empty} of {rows} rows, {effect}"));
            }
        }
        let used = |index: &usize| {
            self.clock.columns.columns.contains(index)
                || self.columns().iter().any(|column| column.index == *index)
        };
        let titles = self.layout.titles.iter().enumerate();
        let unused: Vec<_> = titles
            .filter(|(index, title)| !used(index) && !title.is_empty())
            .map(|(_, title)| title.clone())
            .collect();
        if !unused.is_empty() {
            notes.push(format!("columns not used (see --map): {}", quoted(&unused)));
        }
        notes
    }
}
