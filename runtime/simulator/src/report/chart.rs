//! One plot of columns that share a unit, as SVG with a legend.

use std::fmt::{self, Display, Formatter};

use super::axis::{Scale, time_ticks};
use super::{Column, Escaped, Span, Spread};
use crate::time::Micros;

/// The style sheet has so many colours.
pub const MOST_LINES: usize = 7;
const LEFT: f64 = 58.0;
const WIDTH: f64 = 900.0;
const TOP: f64 = 10.0;

pub struct Line<'a> {
    pub label: &'a str,
    pub colour: usize,
    pub is_dashed: bool,
    pub column: &'a Column,
}

impl<'a> Line<'a> {
    /// A set-point is dashed, so that the reading which follows it shows through.
    pub fn new(label: &'a str, colour: usize, column: &'a Column) -> Self {
        Self { label, colour, is_dashed: column.name.contains("_setpoint"), column }
    }
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub lines: Vec<Line<'a>>,
    pub span: &'a Span,
    pub height: f64,
}

impl Chart<'_> {
    fn x(&self, time: Micros) -> f64 {
        let Span { start, end, .. } = *self.span;
        LEFT + WIDTH * (time.min(end) - start) as f64 / (end - start) as f64
    }

    fn y(&self, scale: &Scale, value: f64) -> f64 {
        TOP + self.height * (scale.high - value) / (scale.high - scale.low)
    }

    fn axes(&self, f: &mut Formatter, scale: &Scale) -> fmt::Result {
        for (value, label) in scale.ticks() {
            let y = self.y(scale, value);
            let class = if value.abs() < 1e-12 { "zero" } else { "rule" };
            write!(f, r#"<path class="{class}" d="M{LEFT} {y:.1}h{WIDTH}"/>"#)?;
            let (x, y) = (LEFT - 8.0, y + 4.0);
            write!(f, r#"<text x="{x}" y="{y:.1}" text-anchor="end">{label}</text>"#)?;
        }
        for (time, label) in time_ticks(self.span) {
            let (x, y) = (self.x(time), TOP + self.height + 19.0);
            write!(f, r#"<path class="rule" d="M{x:.1} {TOP}v{}"/>"#, self.height + 4.0)?;
            write!(f, r#"<text x="{x:.1}" y="{y}" text-anchor="middle">{label}</text>"#)?;
        }
        Ok(())
    }

    /// A line through the means, on a band from the lowest to the highest, for each unbroken run.
    fn draw(&self, f: &mut Formatter, scale: &Scale, column: &Column) -> fmt::Result {
        let Span { start, interval, .. } = *self.span;
        let middles = (0..).map(|index| self.x(start + index * interval + interval / 2));
        let points: Vec<_> = middles.zip(&column.intervals).collect();
        let path = |points: &mut dyn Iterator<Item = (f64, f64)>| {
            let point = |(x, value)| format!("{x:.1} {:.1} ", self.y(scale, value));
            points.map(point).collect::<String>()
        };
        for run in points.split(|(_, spread)| spread.is_empty()).filter(|run| !run.is_empty()) {
            if run.iter().any(|(_, s)| self.y(scale, s.low) - self.y(scale, s.high) > 1.0) {
                let lows = run.iter().rev().map(|(x, spread)| (*x + 0.4, spread.low));
                let outline = path(&mut run.iter().map(|(x, s)| (*x - 0.4, s.high)).chain(lows));
                write!(f, r#"<path class="band" d="M{outline}z"/>"#)?;
            }
            let means = path(&mut run.iter().map(|(x, spread)| (*x, spread.mean())));
            write!(f, r#"<path class="line" d="M{means}h0"/>"#)?;
        }
        Ok(())
    }
}

impl Display for Chart<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let all = self.lines.iter().fold(Spread::EMPTY, |all, line| all.with(&line.column.whole()));
        let Some(Line { column: first, .. }) = self.lines.first().filter(|_| !all.is_empty())
        else {
            return Ok(());
        };
        let scale = Scale::new(all.low, all.high, &first.unit, self.height / 24.0);
        let (title, unit) = (Escaped(self.title), Escaped(&scale.unit));
        write!(f, "<figure><figcaption>{title} <small>{unit}</small></figcaption>")?;
        let (width, height) = (LEFT + WIDTH + 42.0, TOP + self.height + 26.0);
        write!(f, r#"<svg viewBox="0 0 {width} {height}" role="img" aria-label="{title}">"#)?;
        self.axes(f, &scale)?;
        for Line { colour, is_dashed, column, .. } in &self.lines {
            let told = if *is_dashed { " told" } else { "" };
            write!(f, r#"<g class="c{colour}{told}">"#)?;
            self.draw(f, &scale, column)?;
            write!(f, "</g>")?;
        }
        write!(f, "</svg><ul>")?;
        for Line { label, colour, column, .. } in &self.lines {
            let whole = column.whole();
            let [low, high, mean] = [whole.low, whole.high, whole.mean()].map(|v| scale.show(v));
            write!(f, r#"<li><i class="c{colour}"></i>{} "#, Escaped(label))?;
            write!(f, "<small>{low} to {high}, mean {mean}</small></li>")?;
        }
        writeln!(f, "</ul></figure>")
    }
}
