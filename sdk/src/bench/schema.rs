//! Checks what a schema says and serde does not: ranges, lengths and unknown keys.
//!
//! The gateway has a whole validator, which would take each plugin's first test a minute to build.
//! `BenchBuilder::start_on_site` uses that one, and so checks patterns too.

use serde_json::Value;

use crate::Refusal;

type Breaks = fn(f64, f64) -> bool;

const BOUNDS: [(&str, Breaks, &str); 4] = [
    ("minimum", |value, bound| value < bound, "less than the minimum of"),
    ("maximum", |value, bound| value > bound, "greater than the maximum of"),
    ("exclusiveMinimum", |value, bound| value <= bound, "not above"),
    ("exclusiveMaximum", |value, bound| value >= bound, "not below"),
];

pub(super) fn check(schema: &Value, value: &Value) -> Result<(), Refusal> {
    let violation = |why: String| Err(Refusal::new(why));
    match value {
        Value::Number(number) => {
            for (keyword, breaks, words) in BOUNDS {
                let pair = number.as_f64().zip(schema[keyword].as_f64());
                if pair.is_some_and(|(number, bound)| breaks(number, bound)) {
                    return violation(format!("{number} is {words} {}", schema[keyword]));
                }
            }
        }
        Value::String(text) => check_length(schema, "Length", text.chars().count(), "characters")?,
        Value::Array(items) => {
            check_length(schema, "Items", items.len(), "items")?;
            for (index, item) in items.iter().enumerate() {
                let inner = schema["prefixItems"].get(index).unwrap_or(&schema["items"]);
                check(inner, item).map_err(|refusal| within(index.to_string(), refusal))?;
            }
        }
        Value::Object(table) => {
            for (key, item) in table {
                let inner =
                    schema["properties"].get(key).unwrap_or(&schema["additionalProperties"]);
                let checked = if *inner == false {
                    violation(format!("unknown key `{key}`"))
                } else {
                    check(inner, item)
                };
                checked.map_err(|refusal| within(key.clone(), refusal))?;
            }
        }
        Value::Null | Value::Bool(_) => {}
    }
    check_forms(schema, value)
}

fn check_length(schema: &Value, keyword: &str, length: usize, noun: &str) -> Result<(), Refusal> {
    let [least, most] = ["min", "max"].map(|end| schema[format!("{end}{keyword}")].as_u64());
    match (least.filter(|it| *it > length as u64), most.filter(|it| *it < length as u64)) {
        (Some(least), _) => Err(Refusal::new(format!("it has fewer than {least} {noun}"))),
        (_, Some(most)) => Err(Refusal::new(format!("it has more than {most} {noun}"))),
        (None, None) => Ok(()),
    }
}

/// Of the forms that have the value's type, one must take it.
fn check_forms(schema: &Value, value: &Value) -> Result<(), Refusal> {
    let forms = ["anyOf", "oneOf"].into_iter().filter_map(|word| schema[word].as_array()).flatten();
    let checked = forms.filter(|form| has_type(form, value)).map(|form| check(form, value));
    checked.reduce(|first, next| next.or(first)).unwrap_or(Ok(()))
}

fn has_type(schema: &Value, value: &Value) -> bool {
    let names: &[&str] = match value {
        Value::Null => &["null"],
        Value::Bool(_) => &["boolean"],
        Value::Number(_) => &["number", "integer"],
        Value::String(_) => &["string"],
        Value::Array(_) => &["array"],
        Value::Object(_) => &["object"],
    };
    let types =
        schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    types.iter().any(|it| it.as_str().is_none_or(|name| names.contains(&name)))
}

fn within(key: String, mut refusal: Refusal) -> Refusal {
    refusal.key.insert(0, key);
    refusal
}
