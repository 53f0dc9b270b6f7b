//! One charger, as its connection and the devices of its connectors share it.

use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;
use sitewatt_config::Secret;
use subtle::ConstantTimeEq;
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::timeout,
};

use super::charger::Charger;

/// For a call that waits behind those of other connectors.
const CALL_PATIENCE: Duration = Duration::from_secs(60);

/// It outlives a connection, and an edit of the site file.
#[derive(Default)]
pub(super) struct Station {
    pub terms: watch::Sender<Terms>,
    pub state: watch::Sender<State>,
}

/// What the site file says of the charger as a whole.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Terms {
    pub password: Option<Secret>,
    pub tags: Option<Vec<String>>,
    pub nominal_voltage_v: f64,
    pub timeout: Duration,
}

#[derive(Default)]
pub(super) struct State {
    pub charger: Charger,
    pub link: Option<Link>,
    pub heard: Option<Instant>,
    /// Why there is no link.
    pub parting: Option<String>,
}

#[derive(Clone)]
pub(super) struct Link(pub mpsc::Sender<Call>);

pub(super) struct Call {
    pub action: &'static str,
    pub payload: Value,
    pub reply: oneshot::Sender<Result<Value, String>>,
}

impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        self.0.same_channel(&other.0)
    }
}

impl Link {
    pub async fn call(&self, action: &'static str, payload: Value) -> Result<Value, String> {
        let (reply, answer) = oneshot::channel();
        let exchange = async {
            self.0.send(Call { action, payload, reply }).await.ok()?;
            answer.await.ok()
        };
        let answer = timeout(CALL_PATIENCE, exchange).await.ok().flatten();
        answer.unwrap_or_else(|| Err("no answer".to_owned()))
    }
}

impl Terms {
    /// Checks an `Authorization` header. The standard has the key typed in hexadecimal and sent
    /// as bytes, and chargers do it either way.
    pub fn admits(&self, id: &str, header: Option<&[u8]>) -> bool {
        let Some(password) = self.password.as_ref().map(Secret::reveal) else { return true };
        let given = header.and_then(|header| {
            let (scheme, encoded) = str::from_utf8(header).ok()?.trim().split_once(' ')?;
            BASE64_STANDARD
                .decode(encoded.trim())
                .ok()
                .filter(|_| scheme.eq_ignore_ascii_case("basic"))
        });
        let given =
            given.as_deref().and_then(|both| both.strip_prefix(format!("{id}:").as_bytes()));
        given.is_some_and(|given| {
            let hex: String = given.iter().map(|byte| format!("{byte:02x}")).collect();
            let in_hex = hex.as_bytes().ct_eq(password.to_ascii_lowercase().as_bytes());
            (given.ct_eq(password.as_bytes()) | in_hex).into()
        })
    }
}
