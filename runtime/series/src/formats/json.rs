//! Lists of slots in JSON: our own form, aWATTar, Nord Pool, Energy-Charts and their like.

use serde_json::{Map, Value};

use super::{Options, Parsed, Row, excerpt, listed};

/// No date in seconds is this large, and none in milliseconds after 1973 is smaller.
const MILLISECONDS_FROM: f64 = 1e11;
// In lower case, and without `_`.
const STARTS: [&str; 11] = [
    "start",
    "starttimestamp",
    "deliverystart",
    "startsat",
    "starttime",
    "timestart",
    "periodstart",
    "validfrom",
    "from",
    "time",
    "timestamp",
];
const ENDS: [&str; 10] = [
    "end",
    "endtimestamp",
    "deliveryend",
    "endsat",
    "endtime",
    "timeend",
    "periodend",
    "validto",
    "to",
    "till",
];
const VALUES: [&str; 5] = ["value", "marketprice", "entryperarea", "total", "price"];

type Object = Map<String, Value>;

/// Follows a dotted path through objects and lists. A key may itself hold dots.
pub fn select<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    let child = |key: &str| match value {
        Value::Array(items) => items.get(key.parse::<usize>().ok()?),
        _ => value.get(key),
    };
    let deeper = |(dot, _)| select(child(&path[..dot])?, &path[dot + 1..]);
    child(path).or_else(|| path.match_indices('.').find_map(deeper))
}

fn find<'a>(object: &'a Object, names: &[&str]) -> Option<(&'a String, &'a Value)> {
    let plain = |text: &str| text.to_lowercase().replace('_', "");
    names.iter().find_map(|name| object.iter().find(|(key, _)| plain(key) == plain(name)))
}

pub fn read(text: &str, options: &Options) -> Parsed {
    let whole: Value = serde_json::from_str(text).map_err(|error| format!("bad JSON: {error}"))?;
    let root = match &options.field {
        Some(field) => select(&whole, field).ok_or_else(|| format!("there is no field {field}"))?,
        None => &whole,
    };
    if let (Some(times), Some(prices)) = (root["unix_seconds"].as_array(), root["price"].as_array())
    {
        let row =
            |(time, price)| Ok(Row { start: unix_s(time)?, end: None, value: number(price)? });
        let rows: Result<_, String> = times.iter().zip(prices).map(row).collect();
        return Ok((rows?, root["unit"].as_str().unwrap_or_default().to_owned()));
    }
    let mut lists = Vec::new();
    match root {
        Value::Array(list) => lists.push(list),
        Value::Null => return Ok(Default::default()),
        _ => gather(root, options, &mut lists),
    }
    if lists.is_empty() {
        return Err(
            "found no list of slots with a start and a value; see `field` and `column`".into()
        );
    }
    let (mut rows, mut unit) = (Vec::new(), root["unit"].as_str().unwrap_or_default().to_owned());
    for (index, item) in lists.into_iter().flatten().enumerate() {
        rows.push(
            row(item, options, &mut unit).map_err(|why| format!("slot {}: {why}", index + 1))?,
        );
    }
    Ok((rows, unit))
}

fn value_of<'a>(item: &'a Object, options: &Options) -> Option<(&'a String, &'a Value)> {
    match &options.column {
        Some(column) => find(item, &[column, "entryperarea"]),
        None => find(item, &VALUES),
    }
}

/// Every list of slots, such as today's and tomorrow's. The parser has bounded the depth.
fn gather<'a>(value: &'a Value, options: &Options, lists: &mut Vec<&'a Vec<Value>>) {
    let is_slot = |item: &Object| find(item, &STARTS).and(value_of(item, options)).is_some();
    match value {
        Value::Array(items) if items.first().and_then(Value::as_object).is_some_and(is_slot) => {
            lists.push(items)
        }
        Value::Array(items) => items.iter().for_each(|item| gather(item, options, lists)),
        Value::Object(object) => object.values().for_each(|item| gather(item, options, lists)),
        _ => {}
    }
}

fn row(item: &Value, options: &Options, unit: &mut String) -> Result<Row, String> {
    let item = item.as_object().ok_or("a slot is an object with start, end and value")?;
    let start = unix_s(find(item, &STARTS).ok_or("`start` is missing")?.1)?;
    let end = find(item, &ENDS).filter(|(_, end)| !end.is_null()).map(|(_, end)| unix_s(end));
    let missing =
        || format!("`value` is missing; name one of {} with `column`", listed(item.keys()));
    let (key, mut value) = value_of(item, options).ok_or_else(missing)?;
    if let Some(areas) = value.as_object() {
        let only = areas.iter().next().filter(|_| areas.len() == 1);
        let area = options.column.as_deref().map_or(only, |column| find(areas, &[column]));
        value =
            area.ok_or_else(|| format!("name one of {} with `column`", listed(areas.keys())))?.1;
        // Nord Pool does not say so.
        "/MWh".clone_into(unit);
    } else if let Some(stated) = item.get("unit").and_then(Value::as_str) {
        stated.clone_into(unit);
    } else if unit.is_empty() {
        key.clone_into(unit);
    }
    Ok(Row { start, end: end.transpose()?, value: number(value)? })
}

fn number(value: &Value) -> Result<Option<f64>, String> {
    let number =
        match value {
            Value::Null => None,
            Value::Number(number) => number.as_f64(),
            Value::Bool(on) => Some(f64::from(*on)),
            Value::String(text) => match text.trim().to_ascii_lowercase().as_str() {
                "" | "none" | "unknown" | "unavailable" => None,
                text => Some(text.parse().map_err(|_| {
                    format!("{} is not a number with a decimal point", excerpt(text))
                })?),
            },
            _ => return Err("the value is not a number".to_owned()),
        };
    Ok(number.filter(|number: &f64| number.is_finite()))
}

fn unix_s(time: &Value) -> Result<f64, String> {
    if let Some(count) = time.as_f64() {
        return Ok(if count >= MILLISECONDS_FROM { count / 1e3 } else { count });
    }
    let stamp = time.as_str().and_then(|text| text.parse::<jiff::Timestamp>().ok());
    let stamp =
        stamp.ok_or("a time is Unix seconds or has its offset, as 2026-06-01T12:00+02:00")?;
    Ok(stamp.as_duration().as_secs_f64())
}
