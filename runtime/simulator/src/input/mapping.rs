//! `--map quantity=COLUMN[:UNIT][*SCALE]`.

use std::str::FromStr;

use super::InputError;
use super::quantity::{Key, Quantity};
use super::units::{simplified, split_bracket};

#[derive(Clone, Debug)]
pub struct Mapping {
    target: String,
    source: String,
}

/// A mapping as it applies to one header.
pub(super) struct Found<'a> {
    /// More than one only for a time that is split over columns.
    pub columns: Vec<usize>,
    pub unit: Option<&'a str>,
    pub scale: f64,
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once('=').map(|(target, source)| (target.trim(), source.trim())) {
            Some((target, source)) if !target.is_empty() && !source.is_empty() => {
                Ok(Self { target: target.into(), source: source.into() })
            }
            _ => Err("write QUANTITY=COLUMN, such as irradiance=GHI or load_power=Load:kW".into()),
        }
    }
}

impl Mapping {
    pub(super) fn is_time(&self) -> bool {
        self.target.eq_ignore_ascii_case("time")
    }

    /// What the column stands for; none for the time.
    pub(super) fn key(&self, channels: &[String]) -> Result<Option<Key>, InputError> {
        let key = Key::all(channels).find(|key| simplified(key.name()) == simplified(&self.target));
        if key.is_some() || self.is_time() {
            return Ok(key);
        }
        let names: Vec<_> = Key::all(channels).map(|key| key.to_string()).collect();
        Err(InputError(format!(
            "--map: `{}` is not time, a channel of this site or one of {}{}",
            self.target,
            Quantity::list(),
            suggestion(&self.target, &names)
        )))
    }

    /// Titles may themselves hold `:`, `*` and `+`, so the longest reading that fits wins.
    pub(super) fn find(&self, titles: &[String]) -> Option<Found<'_>> {
        let (mut name, mut unit, mut scale) = (self.source.as_str(), None, 1.0);
        loop {
            if let Some(columns) = self.columns(name, titles) {
                return Some(Found { columns, unit, scale });
            }
            let (rest, suffix) = name.rsplit_once([':', '*'])?;
            match suffix.trim().parse::<f64>() {
                Ok(factor) if factor.is_finite() => scale *= factor,
                _ if unit.is_none() => unit = Some(suffix.trim()),
                _ => return None,
            }
            name = rest;
        }
    }

    fn columns(&self, name: &str, titles: &[String]) -> Option<Vec<usize>> {
        match position(name, titles) {
            Some(column) => Some(vec![column]),
            None if self.is_time() => name.split('+').map(|part| position(part, titles)).collect(),
            None => None,
        }
    }

    pub(super) fn is_by_number(&self) -> bool {
        self.source.starts_with('#')
    }

    pub(super) fn not_found(&self, titles: &[String]) -> String {
        format!(
            "--map {}={}: there is no such column among {}{}",
            self.target,
            self.source,
            quoted(titles),
            suggestion(&self.source, titles)
        )
    }
}

fn position(name: &str, titles: &[String]) -> Option<usize> {
    let name = name.trim();
    let only = |fits: &dyn Fn(&str) -> bool| {
        let mut fitting = (0..titles.len()).filter(|index| fits(&titles[*index]));
        fitting.next().filter(|_| fitting.next().is_none())
    };
    let numbered = name.strip_prefix('#').and_then(|number| number.parse::<usize>().ok());
    if let Some(number) = numbered {
        return (1..=titles.len()).contains(&number).then(|| number - 1);
    }
    let exact = only(&|title| title == name);
    if exact.is_some() || name.contains([':', '*', '+']) {
        return exact;
    }
    only(&|title| simplified(title) == simplified(name))
        .or_else(|| only(&|title| simplified(split_bracket(title).0) == simplified(name)))
}

fn suggestion(wrong: &str, names: &[String]) -> String {
    let scored = names
        .iter()
        .map(|name| (strsim::jaro_winkler(&simplified(wrong), &simplified(name)), name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, name)) if score > 0.8 => format!("; did you mean {name:?}?"),
        _ => String::new(),
    }
}

/// A list for a message, cut short so that a wide or binary file does not fill the screen.
pub(super) fn quoted(titles: &[String]) -> String {
    const SHOWN: usize = 16;
    let shown: Vec<_> = titles.iter().take(SHOWN).map(|title| excerpt(title)).collect();
    match titles.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

pub(super) fn excerpt(cell: &str) -> String {
    format!("{:?}", cell.chars().take(60).collect::<String>())
}
