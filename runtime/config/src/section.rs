//! Reads one table of the site file, reporting each problem at its key and going on.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use sitewatt_control::{Problem, did_you_mean};

use crate::Problems;
use crate::quantity::{parse_duration, parse_size, size_text};

/// The keys of a table that belong to someone else: a driver, or the simulator.
#[derive(Clone, Default)]
pub struct Settings {
    path: Vec<String>,
    table: Map<String, Value>,
    /// The keys asked for so far, from which a misspelt one gets its suggestion.
    known: Vec<String>,
}

impl Settings {
    pub fn new(table: Map<String, Value>) -> Self {
        Self { table, ..Self::default() }
    }

    /// The values at a dotted key, in which `*` is any one part.
    pub fn matching(&self, key: &str) -> Vec<&Value> {
        let (mut tables, mut found) = (vec![&self.table], Vec::new());
        for part in key.split('.') {
            let entries = tables.into_iter().flatten();
            found = entries.filter(|(key, _)| part == "*" || *key == part).map(|it| it.1).collect();
            tables = found.iter().filter_map(|value| value.as_object()).collect();
        }
        found
    }

    pub fn open<'a>(&self, problems: &'a Problems) -> Section<'a> {
        Section { settings: self.clone(), problems }
    }
}

impl PartialEq for Settings {
    fn eq(&self, other: &Self) -> bool {
        self.table == other.table
    }
}

/// Shows keys only, since a value may be a password.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.table.keys()).finish()
    }
}

/// A table being read. Each getter takes its key out, and gives `None` if the key is absent or its
/// value has been reported. [`Section::finish`] reports the keys that nobody took.
pub struct Section<'a> {
    settings: Settings,
    problems: &'a Problems,
}

impl<'a> Section<'a> {
    pub fn has(&self, key: &str) -> bool {
        self.settings.table.contains_key(key)
    }

    /// The keys not yet taken, in alphabetical order.
    pub fn keys(&self) -> Vec<String> {
        self.settings.table.keys().cloned().collect()
    }

    /// An error at one of this table's keys, to be given to [`Self::report`].
    pub fn problem(&self, key: &str, message: impl Into<String>) -> Problem {
        Problem::error(&self.path_to(key), message)
    }

    pub fn report(&self, problem: Problem) {
        self.problems.push(problem);
    }

    pub fn error(&self, key: &str, message: impl Into<String>) {
        self.report(self.problem(key, message));
    }

    /// Reports a key that is not there. `example` is a value for it, in TOML.
    pub fn need(&mut self, key: &str, example: &str) -> &mut Self {
        if !self.has(key) {
            let problem =
                self.problem(key, format!("`{}` is missing", self.path_to(key).join(".")));
            self.report(problem.help(format!("add a line such as {key} = {example}")));
        }
        self
    }

    /// Gives a key this value, unless it has one.
    pub fn or_default(&mut self, key: &str, value: Value) {
        self.settings.table.entry(key).or_insert(value);
    }

    pub fn value(&mut self, key: &str) -> Option<Value> {
        self.note(key, || []);
        self.settings.known.push(key.to_owned());
        self.settings.table.remove(key)
    }

    pub fn get<T: DeserializeOwned>(&mut self, key: &str) -> Option<T> {
        let samples = || [json!(true), json!(1), json!("text"), json!([]), json!({})].into_iter();
        self.note(key, || samples().filter(|sample| T::deserialize(sample).is_ok()));
        let result = serde_path_to_error::deserialize(self.value(key)?);
        let report = |error: serde_path_to_error::Error<serde_json::Error>| {
            let mut problem = self.problem(key, format!("`{key}`: {}", error.inner()));
            let inner = error.path().iter().map(|part| part.to_string().replace(['[', ']'], ""));
            problem.key.extend(inner);
            self.report(problem);
        };
        result.map_err(report).ok()
    }

    /// Takes a value through a conversion whose error is a sentence about it.
    pub fn convert<T>(
        &mut self,
        key: &str,
        convert: impl FnOnce(Value) -> Result<T, String>,
    ) -> Option<T> {
        convert(self.value(key)?).map_err(|why| self.error(key, format!("`{key}`: {why}"))).ok()
    }

    /// Text. A whole number counts too, because `--set` and variables cannot tell them apart.
    pub fn text(&mut self, key: &str) -> Option<String> {
        self.convert(key, |value| match value {
            Value::String(text) => Ok(text),
            Value::Number(number) if !number.is_f64() => Ok(number.to_string()),
            _ => Err("expected text in quotes".to_owned()),
        })
    }

    pub fn number(&mut self, key: &str, range: RangeInclusive<f64>) -> Option<f64> {
        self.note(key, || [*range.start(), *range.end()].map(Value::from));
        self.convert(key, |value| within(value.as_f64(), &value, &range, "a number"))
    }

    pub fn integer(&mut self, key: &str, range: RangeInclusive<i64>) -> Option<i64> {
        self.note(key, || [*range.start(), *range.end()].map(Value::from));
        self.convert(key, |value| {
            let whole = value.as_f64().filter(|x| x.fract() == 0.0).map(|x| x as i64);
            within(value.as_i64().or(whole), &value, &range, "a whole number")
        })
    }

    pub fn duration(&mut self, key: &str, range: RangeInclusive<Duration>) -> Option<Duration> {
        self.note(key, || [format!("{:?}", range.end()).into()]);
        self.convert(key, |value| {
            let text = value.as_str().ok_or("expected a duration in quotes, such as \"5s\"")?;
            let duration = parse_duration(text)?;
            let (min, max) = (range.start(), range.end());
            match range.contains(&duration) {
                true => Ok(duration),
                false => Err(format!("{text:?} is not between {min:?} and {max:?}")),
            }
        })
    }

    /// In bytes.
    pub fn size(&mut self, key: &str, range: RangeInclusive<u64>) -> Option<u64> {
        self.note(key, || [size_text(*range.end()).into()]);
        self.convert(key, |value| {
            let bytes = parse_size(value.to_string().trim_matches('"'))?;
            let [min, max] = [*range.start(), *range.end()].map(size_text);
            range.contains(&bytes).then_some(bytes).ok_or(format!("expected {min} to {max}"))
        })
    }

    /// One of some words, in any case.
    pub fn choice<T: Copy>(&mut self, key: &str, choices: &[(&str, T)]) -> Option<T> {
        self.note(key, || choices.iter().map(|(word, _)| Value::from(*word)));
        let word = self.text(key)?;
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
        if found.is_none() {
            let help = did_you_mean(&word, choices.iter().map(|(name, _)| name));
            self.report(self.problem(key, format!("unknown {key} {word:?}")).help(help));
        }
        found.map(|&(_, choice)| choice)
    }

    pub fn table(&mut self, key: &str) -> Option<Section<'a>> {
        let value = self.value(key)?;
        self.child(self.path_to(key), value)
    }

    /// The table, or an empty one in its place.
    pub fn table_or_empty(&mut self, key: &str) -> Section<'a> {
        self.table(key).unwrap_or_else(|| Section {
            settings: Settings { path: self.path_to(key), ..Settings::default() },
            problems: self.problems,
        })
    }

    /// The tables of `[key.<name>]`, with their names.
    pub fn tables(&mut self, key: &str) -> Vec<(String, Section<'a>)> {
        let Some(mut parent) = self.table(key) else { return Vec::new() };
        let names = parent.keys().into_iter();
        names.filter_map(|name| parent.table(&name).map(|table| (name, table))).collect()
    }

    /// The tables of `[[key]]`.
    pub fn list(&mut self, key: &str) -> Vec<Section<'a>> {
        let items: Vec<Value> = self.get(key).unwrap_or_default();
        let child = |(index, item): (usize, Value)| {
            self.child([self.path_to(key), vec![index.to_string()]].concat(), item)
        };
        items.into_iter().enumerate().filter_map(child).collect()
    }

    /// A key's value, left in place for a later reader.
    pub fn peek(&self, key: &str) -> Option<&Value> {
        self.settings.table.get(key)
    }

    /// A second reader of the same keys, which takes nothing from this one.
    pub(crate) fn copy(&self) -> Self {
        self.settings.open(self.problems)
    }

    /// Leaves the remaining keys to someone else.
    pub fn into_settings(self) -> Settings {
        self.settings
    }

    pub fn finish(self) {
        for key in self.settings.table.keys() {
            let message = format!("unknown key `{}`", self.path_to(key).join("."));
            self.report(self.problem(key, message).help(did_you_mean(key, &self.settings.known)));
        }
    }

    fn note<I: IntoIterator<Item = Value>>(&self, key: &str, accepted: impl FnOnce() -> I) {
        if let Some(mut asked) = self.problems.survey() {
            asked.entry(self.path_to(key)).or_default().extend(accepted());
        }
    }

    fn child(&self, path: Vec<String>, value: Value) -> Option<Section<'a>> {
        let Value::Object(table) = value else {
            self.report(Problem::error(&path, format!("`{}` must be a table", path.join("."))));
            return None;
        };
        let settings = Settings { path, table, known: Vec::new() };
        Some(Section { settings, problems: self.problems })
    }

    fn path_to(&self, key: &str) -> Vec<String> {
        self.settings.path.iter().cloned().chain([key.to_owned()]).collect()
    }
}

fn within<T: PartialOrd + fmt::Display>(
    number: Option<T>,
    value: &Value,
    range: &RangeInclusive<T>,
    noun: &str,
) -> Result<T, String> {
    match number {
        Some(number) if range.contains(&number) => Ok(number),
        Some(number) => {
            Err(format!("{number} is not between {} and {}", range.start(), range.end()))
        }
        None if value.is_string() => Err(format!("expected {noun}, with no quotes or unit")),
        None => Err(format!("expected {noun}")),
    }
}
