//! Input files: tables of time series as loggers, portals and spreadsheets write them.
//!
//! Each file is read through once when it is opened, so that a bad cell is reported before a run
//! starts. A [`Track`] then reads one quantity again as time advances. Every track has a reader
//! of its own, which lets it look past empty cells or a day ahead in constant memory.

mod clock;
mod conventions;
mod file;
mod header;
mod layout;
mod mapping;
mod quantity;
mod records;
mod sessions;
mod track;
mod units;

use std::path::PathBuf;
use std::sync::Arc;

use jiff::tz::TimeZone;

pub use clock::TimeForm;
pub use dates::{DateOrder, parse_offset};
pub use mapping::Mapping;
pub use numbers::DecimalMark;
pub use quantity::{Key, Quantity};
pub(crate) use sessions::read_sessions;
use sitewatt_table::{dates, numbers, table};
pub use track::{Slot, Track};

use crate::time::{Micros, SECOND};
use file::InputFile;
use track::Part;

/// A longer input is refused, since it nearly always comes from a mistyped date.
const MAX_YEARS: i64 = 50;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InputError(pub String);

impl InputError {
    fn at(file: &str, line: u64, cause: impl std::fmt::Display) -> Self {
        Self(format!("{file}, line {line}: {cause}"))
    }

    fn of(file: &str, cause: impl std::fmt::Display) -> Self {
        Self(format!("{file}: {cause}"))
    }
}

/// What the files cannot say about themselves.
#[derive(Clone, Debug)]
pub struct Options {
    pub mappings: Vec<Mapping>,
    /// The channels that a column may be named after.
    pub channels: Vec<String>,
    /// The zone of times that state none, if it is not the site's.
    pub zone: Option<TimeZone>,
    pub site_zone: TimeZone,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
}

impl Options {
    pub fn new(site_zone: TimeZone) -> Self {
        Self {
            mappings: Vec::new(),
            channels: Vec::new(),
            zone: None,
            site_zone,
            date_order: None,
            decimal_mark: None,
        }
    }
}

/// Any number of files on one time axis.
pub struct Input {
    parts: Vec<(Key, Vec<Part>)>,
    supplied: Vec<(Key, Vec<Slot>)>,
    pub start: Micros,
    pub end: Micros,
    pub form: TimeForm,
    /// What was assumed, skipped or left unused.
    pub notes: Vec<String>,
}

impl Input {
    pub fn open(paths: &[PathBuf], options: &Options) -> Result<Self, InputError> {
        let mut notes = Vec::new();
        let mut files = Vec::new();
        for path in paths {
            files.push(Arc::new(InputFile::open(path, options, &mut notes)?));
        }
        check_mappings(&files, options)?;

        let dated = files.iter().filter(|file| !file.relative).min_by_key(|file| file.start);
        let origin = dated.map_or_else(|| undated_origin(&options.site_zone), |file| file.start);
        let form = dated.map_or(TimeForm::Seconds { origin }, |file| file.form.clone());
        let mut input = Self {
            parts: Vec::new(),
            supplied: Vec::new(),
            start: Micros::MAX,
            end: Micros::MIN,
            form,
            notes,
        };
        for file in &files {
            if let (true, Some(dated)) = (file.relative, dated) {
                let note = format!("{}: seconds count from the start of {}", file.name, dated.name);
                input.notes.push(note);
            }
            input.add(file, if file.relative { origin } else { 0 });
        }
        if files.is_empty() {
            (input.start, input.end) = (origin, origin);
        }
        input.order_parts()?;
        if input.end - input.start > MAX_YEARS * 366 * 86_400 * SECOND {
            let (from, to) = (input.form.show(input.start), input.form.show(input.end));
            return Err(InputError(format!(
                "the input runs from {from} to {to}, which is more than {MAX_YEARS} years"
            )));
        }
        Ok(input)
    }

    fn add(&mut self, file: &Arc<InputFile>, shift: Micros) {
        self.start = self.start.min(file.start + shift);
        self.end = self.end.max(file.end + shift);
        for (index, column) in file.columns().iter().enumerate() {
            if file.surveys[index].values == 0 {
                continue;
            }
            let part = Part { file: Arc::clone(file), column: index, shift };
            match self.parts.iter_mut().find(|(key, _)| *key == column.key) {
                Some((_, parts)) => parts.push(part),
                None => self.parts.push((column.key.clone(), vec![part])),
            }
        }
    }

    /// Files may continue each other, but two that overlap leave open which one is meant.
    fn order_parts(&mut self) -> Result<(), InputError> {
        for (key, parts) in &mut self.parts {
            parts.sort_by_key(Part::start);
            if let Some(pair) = parts.windows(2).find(|pair| pair[1].start() < pair[0].last_row()) {
                return Err(InputError(format!(
                    "{} and {} both give {key} at {}; keep it in one of them",
                    pair[0].file.name,
                    pair[1].file.name,
                    self.form.show(pair[1].start())
                )));
            }
            let (Some(first), Some(last)) = (parts.first(), parts.last()) else { continue };
            if first.start() > self.start || last.end() < self.end {
                let (from, to) = (self.form.show(first.start()), self.form.show(last.end()));
                self.notes.push(format!("{key} is given only from {from} to {to}"));
            }
        }
        Ok(())
    }

    /// Everything that some column gives.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.parts.iter().map(|(key, _)| key).chain(self.supplied.iter().map(|(key, _)| key))
    }

    /// Lets a series from elsewhere stand in for a column.
    pub(crate) fn supply(&mut self, key: Key, slots: Vec<Slot>) {
        self.supplied.push((key, slots));
    }

    fn parts_of(&self, key: &Key) -> Option<&[Part]> {
        self.parts.iter().find(|(known, _)| known == key).map(|(_, parts)| parts.as_slice())
    }

    /// A new reader of `key` from its beginning, if a column gives it.
    pub fn track(&self, key: &Key) -> Option<Track> {
        let supplied = self.supplied.iter().find(|(known, _)| known == key);
        (self.parts_of(key).map(|parts| Track::new(parts.to_vec(), key.is_interpolated())))
            .or_else(|| supplied.map(|(_, slots)| Track::of_slots(slots)))
    }

    /// The mean of the rows that give `key`.
    pub fn mean(&self, key: &Key) -> Option<f64> {
        let surveys = self.parts_of(key)?.iter().map(|part| &part.file.surveys[part.column]);
        let (sum, count) = surveys.fold((0.0, 0), |(s, n), one| (s + one.sum, n + one.values));
        Some(sum / count as f64)
    }
}

/// Plugins need a calendar, so a run in plain seconds starts at a fixed local midnight.
fn undated_origin(zone: &TimeZone) -> Micros {
    let midnight = jiff::civil::date(2025, 6, 21).at(0, 0, 0, 0);
    zone.to_timestamp(midnight).map_or(0, |time| time.as_microsecond())
}

fn check_mappings(files: &[Arc<InputFile>], options: &Options) -> Result<(), InputError> {
    for (index, mapping) in options.mappings.iter().enumerate() {
        mapping.key(&options.channels)?;
        if !files.iter().any(|file| file.layout.header.mappings_used.contains(&index)) {
            let titles: Vec<_> =
                files.iter().flat_map(|file| file.layout.titles.iter().cloned()).collect();
            return Err(InputError(mapping.not_found(&titles)));
        }
    }
    Ok(())
}
