//! Checks a plugin's configuration, or a command's arguments, against the plugin's own JSON Schema.

use jsonschema::error::ValidationErrorKind;
use jsonschema::{PatternOptions, ValidationError, Validator};
use serde_json::Value;
use sitewatt_control::did_you_mean;

use crate::log::printable;

const MAX_ERRORS: usize = 50;

/// The path within the configuration, and what is wrong there.
pub(crate) type Violation = (Vec<String>, String);

/// A schema is untrusted and is evaluated outside the sandbox, so it must cost no more than its
/// size: references, which can multiply or loop, are left to the plugin's own `start` to check.
pub(crate) struct Schema {
    pub json: Value,
    validator: Validator,
    /// What messages call one of its keys.
    noun: &'static str,
}

impl Schema {
    pub fn new(json: Value, noun: &'static str) -> Result<Self, String> {
        Ok(Self { validator: validator(&json)?, json, noun })
    }

    pub fn parse(text: &str, most_bytes: usize, noun: &'static str) -> Result<Self, String> {
        if text.len() > most_bytes {
            return Err(format!("its schema is larger than {} KiB", most_bytes >> 10));
        }
        let json =
            serde_json::from_str(text).map_err(|why| format!("its schema is not JSON: {why}"))?;
        Self::new(json, noun)
    }

    pub fn validate(&self, value: &Value) -> Result<(), Vec<Violation>> {
        let errors = self.validator.iter_errors(value).take(MAX_ERRORS);
        let reasons: Vec<_> = errors.flat_map(|it| explain(&it, &self.json, self.noun)).collect();
        if reasons.is_empty() { Ok(()) } else { Err(reasons) }
    }
}

fn validator(schema: &Value) -> Result<Validator, String> {
    let mut schema = schema.clone();
    drop_references(&mut schema);
    let options = jsonschema::options().with_pattern_options(PatternOptions::regex());
    options.build(&schema).map_err(|why| printable(&format!("its schema is not valid: {why}")))
}

fn drop_references(schema: &mut Value) {
    match schema {
        Value::Object(keywords) => {
            keywords
                .retain(|key, _| !["$ref", "$dynamicRef", "$recursiveRef"].contains(&key.as_str()));
            keywords.values_mut().for_each(drop_references);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_references),
        _ => {}
    }
}

fn explain(error: &ValidationError<'_>, schema: &Value, noun: &str) -> Vec<Violation> {
    let pointer = error.instance_path().as_str();
    let path: Vec<_> = pointer.split('/').skip(1).map(str::to_owned).collect();
    let keyword = error.schema_path().as_str();
    let here = keyword.rsplit_once('/').and_then(|(parent, _)| schema.pointer(parent));
    let subject = if path.is_empty() { String::new() } else { format!("`{}`: ", path.join(".")) };
    let unknown = |name: &String| {
        let properties = here.and_then(|here| here["properties"].as_object());
        let advice = did_you_mean(name, properties.into_iter().flat_map(|known| known.keys()));
        let path = path.iter().chain([name]).cloned().collect();
        let advice = if properties.is_none_or(|it| it.is_empty()) {
            format!("it takes no {noun}s")
        } else {
            advice
        };
        (path, printable(&format!("unknown {noun} `{name}`; {advice}")))
    };
    let words = here.map(words).unwrap_or_default();
    let message = match (error.kind(), error.instance().as_str()) {
        (ValidationErrorKind::AdditionalProperties { unexpected }, _) => {
            return unexpected.iter().map(unknown).collect();
        }
        (ValidationErrorKind::FalseSchema, _) if keyword.ends_with("/additionalProperties") => {
            format!("it takes no {noun}s")
        }
        (_, Some(word)) if !words.is_empty() => {
            format!("unknown choice {word:?}; {}", did_you_mean(word, words))
        }
        _ => match here.and_then(|here| here["examples"].get(0)) {
            Some(example) => format!("{error}; write it like {example}"),
            None => error.to_string(),
        },
    };
    vec![(path.clone(), printable(&format!("{subject}{message}")))]
}

/// The words that a schema offers to choose from.
fn words(schema: &Value) -> Vec<&str> {
    let list = |key| schema[key].as_array().into_iter().flatten();
    let own = list("enum").chain([&schema["const"]]).filter_map(Value::as_str);
    own.chain(list("oneOf").chain(list("anyOf")).flat_map(words)).collect()
}
