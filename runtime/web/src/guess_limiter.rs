//! Slows the guessing of the token. Each address has ten tries, and earns one back a second.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use axum::http::StatusCode;

use crate::Refusal;

const PRICE: Duration = Duration::from_secs(1);
const CREDIT: Duration = Duration::from_secs(9);
/// Addresses beyond this number share one set of tries.
const MOST_ADDRESSES: usize = 64;

/// When each address will have all its tries back.
#[derive(Default)]
pub struct GuessLimiter(HashMap<Option<IpAddr>, Instant>);

impl GuessLimiter {
    /// An address that has no try left is not told even that its token is right.
    pub fn judge(&mut self, from: IpAddr, is_right: impl FnOnce() -> bool) -> Result<(), Refusal> {
        let now = Instant::now();
        self.0.retain(|_, paid| *paid > now);
        let has_room = self.0.len() < MOST_ADDRESSES;
        let account = Some(from).filter(|&from| has_room || self.0.contains_key(&Some(from)));
        let paid = self.0.get(&account).copied().unwrap_or(now);
        if paid > now + CREDIT {
            let why = "too many wrong tokens have come from this address: wait a second";
            return Err(Refusal::new(StatusCode::TOO_MANY_REQUESTS, why));
        }
        if is_right() {
            return Ok(());
        }
        self.0.insert(account, paid + PRICE);
        Err(Refusal::new(StatusCode::UNAUTHORIZED, "that is not the token"))
    }
}
