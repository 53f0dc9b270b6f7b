//! One device on a link: its address, its pace, and the calls that drivers make.

use std::{fmt, time::Duration};

use sitewatt_config::Section;
use tokio::{
    sync::{Mutex, oneshot},
    time::{Instant, sleep_until},
};
use tokio_modbus::Request;

use super::{
    Endpoint, Error, Link, Links, Reply,
    link::{Call, Pdu},
};

/// The most registers that one request can read.
pub const MAX_READ: usize = 125;
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// The keys of a device that say where its unit is, and how fast it may be asked.
#[derive(Clone)]
pub struct Address {
    pub endpoint: Endpoint,
    pub unit: u8,
    timeout: Duration,
    gap: Duration,
}

impl Address {
    pub fn read(section: &mut Section<'_>) -> Option<Self> {
        let endpoint = section
            .need("url", "\"tcp://192.0.2.10:502\"")
            .convert("url", |url| url.as_str().ok_or("expected text in quotes")?.parse());
        // On a serial line, 0 is everybody.
        let lowest = i64::from(!matches!(endpoint, None | Some(Endpoint::Tcp(_))));
        let unit = section.integer("unit", lowest..=255).map_or(1, |unit| unit as u8);
        let timeout = section.duration("timeout", DEFAULT_TIMEOUT / 100..=30 * DEFAULT_TIMEOUT);
        let gap = section.duration("gap", Duration::ZERO..=5 * DEFAULT_TIMEOUT).unwrap_or_default();
        Some(Self { endpoint: endpoint?, unit, timeout: timeout.unwrap_or(DEFAULT_TIMEOUT), gap })
    }

    pub fn open(&self, links: &mut Links) -> Unit {
        Unit::new(links.get(&self.endpoint), self.unit, self.timeout, self.gap)
    }
}

/// One device behind a [`Link`], with its own pace.
pub struct Unit {
    link: Link,
    id: u8,
    timeout: Duration,
    gap: Duration,
    vital: bool,
    /// When the gap after the last reply ends. Held during a request, if the device needs a gap.
    quiet_until: Mutex<Instant>,
}

impl Unit {
    /// `gap` is the silence that the device needs between a reply and the next request.
    pub fn new(link: Link, id: u8, timeout: Duration, gap: Duration) -> Self {
        Self { link, id, timeout, gap, vital: false, quiet_until: Mutex::new(Instant::now()) }
    }

    /// A vital unit goes first while the link finds out which of the others are silent. That is
    /// for the site's meter, without which every other device falls back.
    pub fn vital(self, vital: bool) -> Self {
        Self { vital, ..self }
    }

    /// Rises whenever the far end has closed or broken the connection, or could not be connected
    /// to. The device may then have restarted, and forgotten what it was told.
    pub fn interruptions(&self) -> u64 {
        self.link.interruptions()
    }

    /// A call to such a unit must not be dropped half way, or the next would not leave the gap.
    pub(crate) fn needs_gap(&self) -> bool {
        !self.gap.is_zero()
    }

    pub fn id(&self) -> u8 {
        self.id
    }

    /// Returns exactly `count` holding registers.
    pub async fn read(&self, address: u16, count: u16) -> Reply {
        self.call(Request::ReadHoldingRegisters(address, count)).await
    }

    pub async fn write(&self, address: u16, words: Vec<u16>) -> Result<(), Error> {
        self.call(Request::WriteMultipleRegisters(address, words.into())).await.map(drop)
    }

    /// A bit comes back as a word of 0 or 1. If the call is dropped before its request has left,
    /// the request is not sent. The gap is waited for here, so that it delays no other unit.
    pub(crate) async fn call(&self, request: Request<'static>) -> Reply {
        if self.gap.is_zero() {
            return self.ask(&request).await;
        }
        let mut quiet_until = self.quiet_until.lock().await;
        sleep_until(*quiet_until).await;
        let reply = self.ask(&request).await;
        *quiet_until = Instant::now() + self.gap;
        reply
    }

    async fn ask(&self, request: &Request<'_>) -> Reply {
        let (pdu, (reply, answer)) =
            (Pdu::of(request).ok_or(Error::Malformed)?, oneshot::channel());
        let Self { id: unit, timeout, vital, .. } = *self;
        self.link.submit(Call { unit, pdu, timeout, vital, reply }).await;
        answer.await.unwrap_or(Err(Error::Broken))
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} unit {}", self.link.endpoint(), self.id)
    }
}
