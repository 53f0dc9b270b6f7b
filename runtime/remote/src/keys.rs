//! Ed25519 keys, in the PEM text that OpenSSL and most libraries read.
//!
//! An error is worded to follow the name of the key's file, and never shows its text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::rand::{SecureRandom, SystemRandom};
use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};

/// What stands before the 32 bytes of a key in DER (RFC 8410).
const BEFORE_SEED: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const BEFORE_PUBLIC: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

#[derive(Clone, Debug, PartialEq)]
pub struct PublicKey(Vec<u8>);

pub struct PrivateKey(Ed25519KeyPair);

fn pem(label: &str, der: &[u8]) -> String {
    format!("-----BEGIN {label} KEY-----\n{}\n-----END {label} KEY-----\n", STANDARD.encode(der))
}

fn der(text: &str, label: &str) -> Result<Vec<u8>, String> {
    let body = text
        .split_once(&format!("-----BEGIN {label} KEY-----"))
        .and_then(|(_, rest)| rest.split_once("-----"));
    let der = body
        .and_then(|(body, _)| STANDARD.decode(body.split_whitespace().collect::<String>()).ok());
    let ending = if label == "PUBLIC" { "pub" } else { "key" };
    der.ok_or_else(|| {
        format!(
            "holds no {} key; that is the .{ending} file of `sitewatt keygen`",
            label.to_lowercase()
        )
    })
}

impl PublicKey {
    pub fn from_pem(text: &str) -> Result<Self, String> {
        let der = der(text, "PUBLIC")?;
        let key = der.strip_prefix(BEFORE_PUBLIC).filter(|key| key.len() == 32);
        key.map(|key| Self(key.to_vec())).ok_or_else(|| "is no Ed25519 key".to_owned())
    }

    pub fn to_pem(&self) -> String {
        pem("PUBLIC", &[BEFORE_PUBLIC, &self.0].concat())
    }

    pub(crate) fn has_signed(&self, bytes: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, &self.0).verify(bytes, signature).is_ok()
    }
}

impl PrivateKey {
    /// A new key, and the text of its file.
    pub fn generate() -> Result<(Self, String), String> {
        let mut seed = [0; 32];
        SystemRandom::new().fill(&mut seed).map_err(|_| "the system gives no random numbers")?;
        let pair = Ed25519KeyPair::from_seed_unchecked(&seed).map_err(|why| why.to_string())?;
        Ok((Self(pair), pem("PRIVATE", &[BEFORE_SEED, &seed].concat())))
    }

    pub fn from_pem(text: &str) -> Result<Self, String> {
        let pair = Ed25519KeyPair::from_pkcs8_maybe_unchecked(&der(text, "PRIVATE")?);
        pair.map(Self).map_err(|_| "is no Ed25519 key".to_owned())
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.public_key().as_ref().to_vec())
    }

    pub(crate) fn sign(&self, bytes: &[u8]) -> Vec<u8> {
        self.0.sign(bytes).as_ref().to_vec()
    }
}
