//! Durations in a configuration.

use std::borrow::Cow;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::calendar::DAY_S;

/// A duration in a configuration, written as `"50ms"`, `"2.5s"`, `"1h30m"` or `"7d"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Seconds(pub f64);

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let error = || format!("{text:?} is not a duration such as \"50ms\", \"5s\" or \"1h30m\"");
        let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
        let compact = text.to_ascii_lowercase().replace(' ', "");
        let (mut rest, mut total) = (compact.as_str(), None);
        while !rest.is_empty() {
            let (number, tail) = rest.split_at(rest.find(|c| !is_numeric(c)).ok_or_else(error)?);
            let (unit, tail) = tail.split_at(tail.find(is_numeric).unwrap_or(tail.len()));
            let number: f64 = number.parse().map_err(|_| error())?;
            *total.get_or_insert(0.0) += match unit {
                "ms" => number / 1000.0,
                "s" | "sec" | "secs" | "second" | "seconds" => number,
                "m" | "min" | "mins" | "minute" | "minutes" => number * 60.0,
                "h" | "hr" | "hrs" | "hour" | "hours" => number * 3600.0,
                "d" | "day" | "days" => number * DAY_S,
                _ => return Err(error()),
            };
            rest = tail;
        }
        total.filter(|total: &f64| total.is_finite()).map(Self).ok_or_else(error)
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl Serialize for Seconds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}s", self.0))
    }
}

impl JsonSchema for Seconds {
    fn schema_name() -> Cow<'static, str> {
        "Seconds".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "examples": ["5s"] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_as_people_write_them() {
        let read = |text: &str| text.parse::<Seconds>().ok().map(|seconds| seconds.0);
        assert_eq!(["50ms", "1h30m", "2.5 S"].map(read), [0.05, 5400.0, 2.5].map(Some));
        assert_eq!(["", "5", "-1s", "s", "1,5s", "5 weeks"].map(read), [None; 6]);
    }
}
