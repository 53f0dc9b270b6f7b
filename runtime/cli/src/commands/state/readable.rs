//! Shows a saved state as JSON, without the plugin's code, so that one which is set aside shows
//! too.
//!
//! | The state                | Is shown as                          |
//! |--------------------------|--------------------------------------|
//! | Is of the Rust SDK       | `version` and `state`                |
//! | Is JSON, as Python's are | Itself                               |
//! | Is other text, or bytes  | `text` or `base64`                   |

use base64::prelude::{BASE64_STANDARD, Engine};
use ciborium::Value as Cbor;
use serde_json::{Value, json};

pub fn as_json(state: &[u8]) -> Value {
    let plain = || match std::str::from_utf8(state) {
        Ok(text) => serde_json::from_str(&quote_infinities(text))
            .unwrap_or_else(|_| json!({ "text": text })),
        Err(_) => json!({ "base64": BASE64_STANDARD.encode(state) }),
    };
    of_rust_sdk(state).unwrap_or_else(plain)
}

/// Python writes numbers that JSON lacks as bare words. They become text, as the Rust SDK's do.
fn quote_infinities(text: &str) -> String {
    const WORDS: [(&str, &str); 3] =
        [("-Infinity", "\"-inf\""), ("Infinity", "\"inf\""), ("NaN", "\"NaN\"")];
    let (mut quoted, mut rest) = (String::new(), text);
    let (mut is_in_string, mut is_escaped) = (false, false);
    while let Some(next) = rest.chars().next() {
        let word = WORDS.iter().find(|(word, _)| !is_in_string && rest.starts_with(word));
        if let Some((word, as_text)) = word {
            quoted += as_text;
            rest = &rest[word.len()..];
        } else {
            is_in_string ^= next == '"' && !is_escaped;
            is_escaped = next == '\\' && !is_escaped;
            quoted.push(next);
            rest = &rest[next.len_utf8()..];
        }
    }
    quoted
}

/// The layout is in `sdk/src/runner.rs`.
fn of_rust_sdk(saved: &[u8]) -> Option<Value> {
    let (length, rest) = saved.strip_prefix(&[1])?.split_first_chunk()?;
    let (envelope, state) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let [envelope, state] =
        [envelope, state].map(|part| ciborium::from_reader(part).ok().map(from_cbor));
    Some(json!({ "version": envelope?.get("state_version")?, "state": state? }))
}

/// The reader has limited its depth. What JSON cannot hold becomes text.
fn from_cbor(value: Cbor) -> Value {
    let key = |key| match from_cbor(key) {
        Value::String(text) => text,
        other => other.to_string(),
    };
    match value {
        Cbor::Float(number) if !number.is_finite() => number.to_string().into(),
        Cbor::Array(items) => items.into_iter().map(from_cbor).collect(),
        Cbor::Map(pairs) => {
            pairs.into_iter().map(|(name, item)| (key(name), from_cbor(item))).collect()
        }
        Cbor::Tag(_, inner) => from_cbor(*inner),
        plain => serde_json::to_value(&plain).unwrap_or_else(|_| format!("{plain:?}").into()),
    }
}
