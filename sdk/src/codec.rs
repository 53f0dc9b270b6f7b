//! The encoding of states and jobs: CBOR, which keeps every float exactly, infinities included.

use ciborium::de::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// # Panics
/// If the type's own `Serialize` fails, which a derived one never does.
#[expect(clippy::expect_used, reason = "writing to memory cannot fail")]
pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("the value cannot be serialised");
    bytes
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    ciborium::from_reader(bytes).map_err(|error| match error {
        Error::Semantic(_, why) => format!("it cannot be read: {why}"),
        Error::RecursionLimitExceeded => "it cannot be read: it is nested too deeply".to_owned(),
        Error::Io(_) | Error::Syntax(_) => "it cannot be read: it is damaged".to_owned(),
    })
}
