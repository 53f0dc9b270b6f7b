//! Durations and sizes, which the site file writes as text.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

/// Reads `50ms`, `2.5s`, `1h30m` or `7d`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let span = text.trim().to_lowercase().parse::<Span>().ok();
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
        .and_then(|duration| Duration::try_from(duration).ok())
        .ok_or_else(|| format!("{text:?} is not a duration such as \"50ms\", \"5s\" or \"1h30m\""))
}

/// Reads `512KiB` or `32MiB`.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = match unit.trim().to_lowercase().as_str() {
        "" | "b" => Some(1),
        "kib" | "kb" => Some(1 << 10),
        "mib" | "mb" => Some(1 << 20),
        "gib" | "gb" => Some(1 << 30),
        _ => None,
    };
    (number.trim().parse::<u64>().ok().zip(unit))
        .and_then(|(number, unit)| number.checked_mul(unit))
        .ok_or_else(|| format!("{text:?} is not a size such as \"32MiB\""))
}

/// In the largest unit that gives a whole number.
pub(crate) fn size_text(bytes: u64) -> String {
    let mut units = [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter();
    let unit = units.find(|(shift, _)| bytes > 0 && bytes.trailing_zeros() >= *shift);
    unit.map_or_else(|| bytes.to_string(), |(shift, unit)| format!("{}{unit}", bytes >> shift))
}
