//! Signed messages. The payload travels as text, so that its very bytes are what is signed.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{PrivateKey, PublicKey};

const FORMAT: u32 = 1;
pub const MAX_MESSAGE_BYTES: usize = 128 << 10;
const MAX_REASON_CHARS: usize = 500;

/// Why a message changes nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refusal {
    /// The key of the overlay that is at fault, if one is.
    pub key: Option<String>,
    pub reason: String,
}

impl Refusal {
    /// It may quote a stranger, so it is cut short and made safe to print.
    pub fn new(reason: impl AsRef<str>) -> Self {
        Self { key: None, reason: sitewatt_control::excerpt(reason.as_ref(), MAX_REASON_CHARS) }
    }

    pub fn at(key: &str, reason: impl AsRef<str>) -> Self {
        Self { key: Some(Self::new(key).reason), ..Self::new(reason) }
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.key.iter().try_for_each(|key| write!(f, "{key}: "))?;
        f.write_str(&self.reason)
    }
}

#[derive(Serialize, Deserialize)]
struct Envelope {
    format: u32,
    payload: String,
    signature: String,
}

/// Times are Unix seconds. A field that is not known is refused, since it might be a condition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Push {
    pub site: String,
    pub party: String,
    pub version: u64,
    pub valid_from: f64,
    pub valid_until: f64,
    /// TOML.
    pub overlay: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lapses_at: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub plugins: Vec<Component>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shadow_s: Option<f64>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shadow_only: bool,
    /// For the sender's own undo. The gateway does not read it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<Replaced>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Replaced {
    pub overlay: String,
    pub lapses_at: Option<f64>,
    pub plugins: Vec<Component>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Component {
    pub sha256: String,
    pub bytes: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Command {
    pub site: String,
    pub party: String,
    pub id: String,
    pub issued: f64,
    /// The signal is absent again from then on.
    pub expires: f64,
    pub signal: String,
    pub value: Option<f64>,
}

/// One of the commands that a plugin declares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PluginCommand {
    pub site: String,
    pub party: String,
    pub id: String,
    pub issued: f64,
    /// It is refused from then on.
    pub expires: f64,
    /// The name in the site file.
    pub plugin: String,
    pub command: String,
    #[serde(default)]
    pub arguments: Map<String, Value>,
}

pub trait Signed: Serialize + DeserializeOwned {
    /// It is signed in front of the payload, so that one kind of message cannot pass for another.
    const PREFIX: &str;

    fn sign(&self, key: &PrivateKey) -> String {
        let payload = serde_json::to_string(self).unwrap_or_default();
        let signature = STANDARD.encode(key.sign([Self::PREFIX, &payload].concat().as_bytes()));
        serde_json::to_string(&Envelope { format: FORMAT, payload, signature }).unwrap_or_default()
    }

    fn verify(message: &[u8], keys: &[PublicKey]) -> Result<Self, Refusal> {
        let Envelope { payload, signature, .. } = open(message)?;
        let (signed, signature) =
            ([Self::PREFIX, &payload].concat(), STANDARD.decode(signature).unwrap_or_default());
        if !keys.iter().any(|key| key.has_signed(signed.as_bytes(), &signature)) {
            return Err(Refusal::new("it is not signed with a key of this party"));
        }
        read(&payload)
    }

    /// What it says, with no proof of who says so.
    fn unverified(message: &[u8]) -> Result<Self, Refusal> {
        read(&open(message)?.payload)
    }
}

impl Signed for Push {
    const PREFIX: &str = "sitewatt push 1\n";
}

impl Signed for Command {
    const PREFIX: &str = "sitewatt command 1\n";
}

impl Signed for PluginCommand {
    const PREFIX: &str = "sitewatt plugin command 1\n";
}

fn open(message: &[u8]) -> Result<Envelope, Refusal> {
    if message.len() > MAX_MESSAGE_BYTES {
        return Err(Refusal::new(format!("it is larger than {} KiB", MAX_MESSAGE_BYTES >> 10)));
    }
    match serde_json::from_slice::<Envelope>(message) {
        Ok(envelope) if envelope.format == FORMAT => Ok(envelope),
        Ok(_) => Err(Refusal::new(format!("this gateway reads format {FORMAT} only"))),
        Err(_) => {
            Err(Refusal::new("it is not signed: expected JSON with format, payload and signature"))
        }
    }
}

fn read<T: DeserializeOwned>(payload: &str) -> Result<T, Refusal> {
    serde_json::from_str(payload)
        .map_err(|why| Refusal::new(format!("its payload is wrong: {why}")))
}
