//! OCPP-J's envelopes:
//! `[2, id, action, payload]`, `[3, id, payload]` and `[4, id, code, text, {}]`.

use serde_json::{Value, json};

pub(super) const MAX_BYTES: usize = 64 * 1024;
const MAX_DEPTH: usize = 16;
/// The standard says 36.
const MAX_ID: usize = 128;
const MAX_QUOTE: usize = 60;

#[derive(Debug, PartialEq)]
pub(super) enum Frame {
    Call { id: String, action: String, payload: Value },
    Result { id: String, payload: Value },
    Error { id: String, code: String, text: String },
}

/// One of the standard's error codes, and its cause.
#[derive(Debug, PartialEq)]
pub(super) struct Fault(pub &'static str, pub &'static str);

impl Frame {
    /// A call that is wrong but has an id gets an answer, which is the error.
    pub fn parse(bytes: &[u8]) -> Result<Self, Option<Self>> {
        let mut value: Value =
            serde_json::from_str(&String::from_utf8_lossy(bytes)).or(Err(None))?;
        let id = value[1].as_str().filter(|id| id.len() <= MAX_ID).ok_or(None)?.to_owned();
        let text = |index: usize| value[index].as_str().unwrap_or_default().to_owned();
        let formation = |id, why| Err(Some(Self::error(id, Fault("FormationViolation", why))));
        match value[0].as_u64() {
            Some(2) if depth(&value) > MAX_DEPTH => formation(id, "it nests deeper than 16"),
            Some(2) if value[2].is_string() && (value[3].is_object() || value[3].is_null()) => {
                let action = text(2);
                Ok(Self::Call { id, action, payload: take(&mut value, 3) })
            }
            Some(2) => formation(id, "a call has an action and an object"),
            Some(3) if depth(&value) <= MAX_DEPTH => {
                Ok(Self::Result { id, payload: take(&mut value, 2) })
            }
            Some(4) => Ok(Self::Error { id, code: text(2), text: text(3) }),
            _ => Err(None),
        }
    }

    pub fn error(id: String, Fault(code, text): Fault) -> Self {
        Self::Error { id, code: code.to_owned(), text: text.to_owned() }
    }

    pub fn encode(&self) -> String {
        match self {
            Self::Call { id, action, payload } => json!([2, id, action, payload]),
            Self::Result { id, payload } => json!([3, id, payload]),
            Self::Error { id, code, text } => json!([4, id, code, text, {}]),
        }
        .to_string()
    }
}

fn take(list: &mut Value, index: usize) -> Value {
    list.get_mut(index).map(Value::take).unwrap_or_default()
}

/// The parser has stopped at 128.
fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// Chargers put numbers in quotes, and leave the quotes off where they belong.
pub(super) fn number(value: &Value) -> Option<f64> {
    let parsed = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
    parsed.filter(|number| number.abs() < 1e15)
}

/// A charger's text, made fit for a log or a status line.
pub(super) fn quote(text: &str) -> String {
    let printable = |c: char| if c == ' ' || c.is_ascii_graphic() { c } else { '?' };
    text.chars().take(MAX_QUOTE).map(printable).collect()
}
