//! `simulate --report`: one HTML page with the summary and plots, which needs no other file.
//!
//! The run is cut into a fixed number of intervals, and each keeps the lowest, mean and highest
//! value of every column. So memory and the page's size do not grow with the run, and no spike is
//! lost. The page has no script.

mod axis;
mod chart;
mod page;

use std::fmt::Display;
use std::io::{self, Write};

pub use self::chart::MOST_LINES;
use self::chart::{Chart, Line};
pub use self::page::Head;
use crate::Summary;
use crate::input::TimeForm;
use crate::time::Micros;

const INTERVALS: i64 = 720;

#[derive(Clone, Copy)]
struct Spread {
    low: f64,
    high: f64,
    sum: f64,
    weight: f64,
}

impl Spread {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, sum: 0.0, weight: 0.0 };

    fn of(value: f64, weight: f64) -> Self {
        Self { low: value, high: value, sum: value * weight, weight }
    }

    fn with(self, other: &Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            sum: self.sum + other.sum,
            weight: self.weight + other.weight,
        }
    }

    fn is_empty(&self) -> bool {
        self.weight == 0.0
    }

    fn mean(&self) -> f64 {
        self.sum / self.weight
    }
}

struct Column {
    name: String,
    unit: String,
    intervals: Vec<Spread>,
}

impl Column {
    fn whole(&self) -> Spread {
        self.intervals.iter().fold(Spread::EMPTY, Spread::with)
    }

    fn owner(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    /// It takes two values, or comes and goes.
    fn varies(&self) -> bool {
        let whole = self.whole();
        // A set-point is absent before the first cycle.
        let lapses = self.intervals.iter().skip(1).any(Spread::is_empty);
        !whole.is_empty() && (lapses || whole.high - whole.low > 1e-9 * whole.high.abs().max(1.0))
    }
}

/// The stretch of time that the plots show.
struct Span {
    form: TimeForm,
    start: Micros,
    end: Micros,
    interval: Micros,
}

/// One line of a plot for another page.
pub struct PlotLine {
    pub label: String,
    /// Its place among the report's columns.
    pub column: usize,
    /// Below [`MOST_LINES`].
    pub colour: usize,
    pub is_dashed: bool,
}

pub struct Report {
    span: Span,
    reached: Micros,
    columns: Vec<Column>,
}

impl Report {
    /// `columns` are names with their units.
    pub fn new(
        columns: impl IntoIterator<Item = (String, String)>,
        form: TimeForm,
        start: Micros,
        end: Micros,
    ) -> Self {
        let length = (end - start).max(1);
        let interval = (length + INTERVALS - 1) / INTERVALS;
        let intervals = vec![Spread::EMPTY; ((length + interval - 1) / interval) as usize];
        let column = |(name, unit)| Column { name, unit, intervals: intervals.clone() };
        let columns = columns.into_iter().map(column).collect();
        Self { span: Span { form, start, end: start + length, interval }, reached: start, columns }
    }

    /// Records that `values` held from the last call up to `until`.
    pub fn hold(&mut self, values: &[Option<f64>], until: Micros) {
        let Span { start, end, interval, .. } = self.span;
        while self.reached < until.min(end) {
            let index = (self.reached - start) / interval;
            let to = until.min(start + (index + 1) * interval);
            let weight = (to - self.reached) as f64;
            for (column, value) in self.columns.iter_mut().zip(values) {
                // Far larger numbers would overflow a sum or an axis.
                if let Some(value) = value.filter(|value| value.abs() < 1e100) {
                    let spread = &mut column.intervals[index as usize];
                    *spread = spread.with(&Spread::of(value, weight));
                }
            }
            self.reached = to;
        }
    }

    /// A figure for a page that begins with a [`Head`]. The columns must share a unit.
    pub fn plot<'a>(&'a self, title: &'a str, lines: &'a [PlotLine], height: f64) -> impl Display {
        let line = |PlotLine { label, column, colour, is_dashed }: &'a PlotLine| {
            let column = self.columns.get(*column).filter(|it| !it.whole().is_empty())?;
            Some(Line { label, colour: *colour, is_dashed: *is_dashed, column })
        };
        Chart { title, lines: lines.iter().filter_map(line).collect(), span: &self.span, height }
    }

    pub fn write(&self, summary: &Summary, out: &mut impl Write) -> io::Result<()> {
        write!(out, "{}", page::Page { report: self, summary })
    }
}

/// Text that stays text in HTML and SVG.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => write!(f, "{c}"),
        })
    }
}
