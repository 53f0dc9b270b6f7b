//! Numbers out of the payloads that devices really send.

use std::sync::{LazyLock, mpsc};

use serde_json::Value;
use sitewatt_uplink::{MAX_PAYLOAD, Message};
use tokio::sync::oneshot;

/// Parsed, an object takes some 600 bytes however short its text is.
const MOST_BRACKETS: usize = 10_000;
/// Drivers share the cycle's thread, which has no time to parse more.
const QUICK_BYTES: usize = 4 << 10;

/// One thread for all devices, since the allocator keeps each thread's peak of memory. A device
/// waits for its answer, so it has one task here at most.
static PARSER: LazyLock<mpsc::Sender<Box<dyn FnOnce() + Send>>> = LazyLock::new(|| {
    let (sender, tasks) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
    // A task that panics loses its own message, and no later one.
    let run = |task| drop(std::panic::catch_unwind(std::panic::AssertUnwindSafe(task)));
    let work = move || tasks.into_iter().for_each(run);
    if let Err(why) = std::thread::Builder::new().name("payloads".into()).spawn(work) {
        tracing::error!("large MQTT messages cannot be read: {why}");
    }
    sender
});

/// A message's payload, unless it would take too much memory.
pub(crate) fn of(message: &Message) -> Result<&[u8], String> {
    let too_large = |_| format!("refused a message over {} KiB", MAX_PAYLOAD >> 10);
    let payload = message.payload.as_deref().map_err(too_large)?;
    check_brackets(payload).map(|()| payload)
}

pub(crate) fn check_brackets(text: &[u8]) -> Result<(), String> {
    match text.iter().filter(|byte| matches!(byte, b'{' | b'[')).count() {
        ..=MOST_BRACKETS => Ok(()),
        _ => Err(format!("refused JSON with over {MOST_BRACKETS} objects and lists")),
    }
}

/// What `pick` takes from the parsed payload. Large ones are parsed aside, one at a time.
pub(super) async fn read<T: Send + 'static>(
    payload: &[u8],
    pick: impl FnOnce(&Value) -> T + Send + 'static,
) -> Option<T> {
    if payload.len() <= QUICK_BYTES {
        return Some(pick(&parse(payload)));
    }
    let (payload, (reply, picked)) = (payload.to_vec(), oneshot::channel());
    PARSER.send(Box::new(move || drop(reply.send(pick(&parse(&payload)))))).ok()?;
    picked.await.ok()
}

/// JSON if it is JSON, else a bare word.
pub(crate) fn parse(payload: &[u8]) -> Value {
    let text = String::from_utf8_lossy(payload);
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}' || c == '\0');
    serde_json::from_str(text).unwrap_or_else(|_| text.into())
}

/// `Ok(None)` is the sender saying that it has no value.
pub(crate) fn number(value: &Value, scale: f64) -> Result<Option<f64>, String> {
    let number = match value {
        Value::Null => None,
        Value::Bool(on) => return Ok(Some(u8::from(*on).into())),
        Value::Number(number) => number.as_f64(),
        Value::String(text) => match text.trim().to_ascii_lowercase().as_str() {
            "true" | "on" => return Ok(Some(1.0)),
            "false" | "off" => return Ok(Some(0.0)),
            "" | "none" | "unknown" | "unavailable" => None,
            text if text.contains(',') && text.replace(',', "").parse::<f64>().is_ok() => {
                return Err("a comma may mark decimals or thousands; send a point".to_owned());
            }
            text => Some(text.parse().map_err(|_| "the text is not a number, on or off")?),
        },
        _ => return Err("found a JSON object or list; name the number with `field`".to_owned()),
    };
    Ok(number.map(|number| number * scale).filter(|number| number.is_finite()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bare(payload: &str) -> Result<Option<f64>, String> {
        number(&parse(payload.as_bytes()), 1.0)
    }

    #[test]
    fn bare_values_read_however_they_are_spelled() {
        for payload in ["1", " +1.0\r\n", "\"1\"", "ON", "true", "\u{FEFF}1e0", "1\0"] {
            assert_eq!(bare(payload), Ok(Some(1.0)), "{payload:?}");
        }
        for payload in ["", "null", "unavailable", "NaN", "inf", "1e999"] {
            assert_eq!(bare(payload), Ok(None), "{payload:?}");
        }
        for payload in ["1,500", "12 kW", "{}", "[1]"] {
            assert!(bare(payload).is_err(), "{payload:?}");
        }
    }

    #[test]
    fn no_payload_gives_a_number_that_is_not_finite() {
        let mut random = fastrand::Rng::with_seed(3);
        let pieces = ["[", "]", "{", "}", "\"", "9", "e308", "-", ".", ",", "nan", "é", "\0"];
        for _ in 0..5000 {
            let payload: String =
                (0..random.usize(0..5)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let value = number(&parse(payload.as_bytes()), 1e3).ok().flatten();
            assert!(value.is_none_or(f64::is_finite), "{payload}");
        }
    }
}
