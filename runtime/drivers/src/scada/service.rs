//! Answers one client's requests from the latest snapshot.

use std::{
    collections::HashMap,
    ops::Range,
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use sitewatt_control::Snapshot;
use tokio::{
    sync::{OwnedSemaphorePermit, oneshot},
    time::{Instant, sleep_until},
};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest, server::Service};

use super::settings::{SITE_UNIT, Settings};
use crate::{
    Reporter, Snapshots,
    modbus::MAX_READ,
    sunspec::server::{BASE, mirror},
};

/// The server shares the cycle's thread, so both of these are bounded.
const BETWEEN_SNAPSHOTS: Duration = Duration::from_millis(100);
const BETWEEN_REQUESTS: Duration = Duration::from_millis(5);

pub(super) struct Shared {
    pub settings: Arc<Settings>,
    pub reporter: Reporter,
    snapshots: Option<Snapshots>,
    latest: tokio::sync::Mutex<Option<View>>,
}

struct View {
    taken: Instant,
    site: Snapshot,
    /// The SunSpec registers of the units that have been asked for.
    images: HashMap<u8, Option<Vec<u16>>>,
}

pub(super) struct Client {
    shared: Arc<Shared>,
    next_turn: Mutex<Instant>,
    _place: OwnedSemaphorePermit,
}

impl Client {
    pub fn new(shared: Arc<Shared>, place: OwnedSemaphorePermit) -> Self {
        Self { shared, next_turn: Mutex::new(Instant::now()), _place: place }
    }
}

impl Service for Client {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Response, ExceptionCode>> + Send>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let mut next_turn = self.next_turn.lock().unwrap_or_else(PoisonError::into_inner);
        let (turn, shared) = (Instant::now().max(*next_turn), self.shared.clone());
        *next_turn = turn + BETWEEN_REQUESTS;
        Box::pin(async move {
            sleep_until(turn).await;
            // A client that speaks to the server itself, and to no unit, uses 0 or 255.
            let unit = if [0, 255].contains(&slave) { SITE_UNIT } else { slave };
            let span = |at: u16, count: usize| usize::from(at)..usize::from(at) + count;
            Ok(match request {
                Request::ReadHoldingRegisters(at, count) => {
                    Response::ReadHoldingRegisters(shared.read(unit, span(at, count.into())).await?)
                }
                Request::ReadInputRegisters(at, count) => {
                    Response::ReadInputRegisters(shared.read(unit, span(at, count.into())).await?)
                }
                Request::WriteSingleRegister(at, word) => {
                    shared.write(unit, span(at, 1), &[word]).await?;
                    Response::WriteSingleRegister(at, word)
                }
                Request::WriteMultipleRegisters(at, words) => {
                    shared.write(unit, span(at, words.len()), &words).await?;
                    Response::WriteMultipleRegisters(at, words.len() as u16)
                }
                _ => return Err(ExceptionCode::IllegalFunction),
            })
        })
    }
}

impl Shared {
    pub fn new(settings: Arc<Settings>, reporter: Reporter, snapshots: Option<Snapshots>) -> Self {
        Self { settings, reporter, snapshots, latest: Default::default() }
    }

    async fn look(&self) -> Option<View> {
        let (reply, answer) = oneshot::channel();
        self.snapshots.as_ref()?.send(reply).await.ok()?;
        Some(View { site: answer.await.ok()?, taken: Instant::now(), images: HashMap::new() })
    }

    async fn read(&self, unit: u8, span: Range<usize>) -> Result<Vec<u16>, ExceptionCode> {
        let device =
            self.settings.units.iter().find(|(_, own)| *own == unit).map(|(name, _)| name.as_str());
        if unit != SITE_UNIT && device.is_none() {
            return Err(ExceptionCode::GatewayTargetDevice);
        } else if !(1..=MAX_READ).contains(&span.len()) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let mut latest = self.latest.lock().await;
        if latest.as_ref().is_none_or(|view| view.taken.elapsed() >= BETWEEN_SNAPSHOTS) {
            *latest = self.look().await;
        }
        let View { site, images, .. } =
            latest.as_mut().ok_or(ExceptionCode::ServerDeviceFailure)?;
        let words = match span.start.checked_sub(BASE.into()) {
            Some(offset) => {
                let image = images.entry(unit).or_insert_with(|| mirror(site, device, unit));
                image
                    .as_ref()
                    .and_then(|image| image.get(offset..offset + span.len()))
                    .map(<[_]>::to_vec)
            }
            None => self.offered(site, span).filter(|_| unit == SITE_UNIT),
        };
        words.ok_or(ExceptionCode::IllegalDataAddress)
    }

    /// Registers between offers read as 0xFFFF. A request must touch at least one offer.
    fn offered(&self, site: &Snapshot, span: Range<usize>) -> Option<Vec<u16>> {
        let mut words = None;
        for offer in &self.settings.offers {
            let own = offer.field.span();
            if own.start < span.end && span.start < own.end {
                let value = site.channel(&offer.channel).and_then(|channel| channel.value);
                let encoded =
                    value.and_then(|value| offer.field.encode(value / offer.scale, f64::round));
                let encoded = encoded.unwrap_or_else(|| offer.field.words(offer.field.sentinel()));
                let words = words.get_or_insert_with(|| vec![u16::MAX; span.len()]);
                own.zip(encoded)
                    .filter(|(at, _)| span.contains(at))
                    .for_each(|(at, word)| words[at - span.start] = word);
            }
        }
        words
    }

    /// Whole signals only, and all of them or none.
    async fn write(
        &self,
        unit: u8,
        span: Range<usize>,
        words: &[u16],
    ) -> Result<(), ExceptionCode> {
        let (mut values, mut covered) = (Vec::new(), 0);
        for offer in self.settings.offers.iter().filter(|_| unit == SITE_UNIT) {
            let own = offer.field.span();
            let Some((signal, allowed)) =
                offer.signal.as_ref().filter(|_| span.start <= own.start && own.end <= span.end)
            else {
                continue;
            };
            let value = offer.scale
                * offer
                    .field
                    .number(offer.field.bits(&words[own.start - span.start..own.end - span.start]));
            if !allowed.contains(&value) {
                return Err(ExceptionCode::IllegalDataValue);
            }
            values.push((signal.clone(), Some(value)));
            covered += own.len();
        }
        if covered != span.len() || values.is_empty() {
            return Err(ExceptionCode::IllegalDataAddress);
        }
        self.reporter.readings(std::time::Instant::now(), values).await;
        Ok(())
    }
}
