//! Where an axis has its ticks, and what they say.

use jiff::{Timestamp, ToSpan};

use super::Span;
use crate::input::TimeForm;
use crate::time::{DAY, HOUR, Micros, SECOND};

const MOST_TIME_TICKS: i64 = 9;
const MINUTE: Micros = 60 * SECOND;

/// The least of 1, 2, 5, 10, … that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10_f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].map(|n| n * power).into_iter().find(|s| *s >= least).unwrap_or(10.0 * power)
}

pub struct Scale {
    pub low: f64,
    pub high: f64,
    step: f64,
    /// What a value is divided by to be in `unit`.
    factor: f64,
    pub unit: String,
}

impl Scale {
    pub fn new(low: f64, high: f64, unit: &str, most_steps: f64) -> Self {
        let size = low.abs().max(high.abs());
        let pad = if high - low > 1e-9 * size.max(1.0) { 0.0 } else { (0.01 * size).max(0.5) };
        let step = round_step((high - low + 2.0 * pad) / most_steps);
        let prefixes = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
        let (factor, prefix) = (prefixes.into_iter())
            .find(|(factor, _)| matches!(unit, "W" | "var" | "Wh") && size >= 2.0 * factor)
            .unwrap_or((1.0, ""));
        // A value that is just beyond a tick must not lengthen the axis by a whole step.
        let low = ((low - pad) / step + 0.02).floor() * step;
        let high = ((high + pad) / step - 0.02).ceil() * step;
        Self { low, high, step, factor, unit: format!("{prefix}{unit}") }
    }

    fn show_with(&self, value: f64, more_digits: f64) -> String {
        let decimals = (more_digits - (self.step / self.factor).log10() - 1e-9).ceil().max(0.0);
        let tens = 10_f64.powf(decimals);
        let rounded = (value / self.factor * tens).round() / tens + 0.0;
        match rounded.abs() < 1e7 {
            true => format!("{rounded:.*}", decimals as usize),
            false => format!("{rounded:.2e}"),
        }
    }

    pub fn show(&self, value: f64) -> String {
        self.show_with(value, 1.7)
    }

    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let count = ((self.high - self.low) / self.step).round() as u8;
        let values = (0..=count).map(|index| self.low + f64::from(index) * self.step);
        values.map(|value| (value, self.show_with(value, 0.0)))
    }
}

fn time_step(length: Micros) -> Micros {
    let least = length / MOST_TIME_TICKS + 1;
    let in_units = |unit: Micros| round_step(least as f64 / unit as f64) as Micros * unit;
    let on_the_clock = [30 * SECOND, MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE, 15 * MINUTE];
    let longer = [30 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY];
    match least <= 10 * SECOND {
        true => in_units(1),
        false => (on_the_clock.into_iter().chain(longer).find(|step| *step >= least))
            .unwrap_or_else(|| in_units(DAY)),
    }
}

/// Round times on the site's clock, or round numbers of the input's seconds.
pub fn time_ticks(span: &Span) -> Vec<(Micros, String)> {
    let step = time_step(span.end - span.start);
    let zone = match &span.form {
        TimeForm::Seconds { origin } => return counted_ticks(span, *origin, step),
        TimeForm::Local(zone) | TimeForm::WithOffset(zone) => zone,
    };
    let start = zone.to_datetime(Timestamp::from_microsecond(span.start).unwrap_or_default());
    let midnight = start.start_of_day();
    let into_day = start.duration_since(midnight).as_micros() as Micros;
    let tick = |index: i64| {
        let local = midnight.checked_add(((into_day / step + index) * step).microseconds()).ok()?;
        let time = zone.to_timestamp(local).ok()?.as_microsecond();
        let form = match step {
            _ if step >= 50 * DAY => "%-d %b %Y",
            _ if local == local.start_of_day() => "%-d %b",
            MINUTE.. => "%H:%M",
            _ => "%H:%M:%S%.f",
        };
        (span.start..=span.end).contains(&time).then(|| (time, local.strftime(form).to_string()))
    };
    (0..=MOST_TIME_TICKS + 1).filter_map(tick).collect()
}

fn counted_ticks(span: &Span, origin: Micros, step: Micros) -> Vec<(Micros, String)> {
    let (unit, name) = [(DAY, "d"), (HOUR, "h"), (MINUTE, "min")]
        .into_iter()
        .find(|(unit, _)| step >= *unit)
        .unwrap_or((SECOND, "s"));
    let first = span.start + (origin - span.start).rem_euclid(step);
    let tick = |time| (time, format!("{} {name}", (time - origin) as f64 / unit as f64));
    (first..=span.end).step_by(step as usize).map(tick).collect()
}
