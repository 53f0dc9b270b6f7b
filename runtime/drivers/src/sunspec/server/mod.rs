//! Serves devices as SunSpec units on a TCP socket.
//!
//! The caller sets readings by quantity and reads back the set-point that clients have written.

mod image;
mod mirror;
mod profile;

use std::{
    collections::HashMap,
    future::{Ready, ready},
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

pub(crate) use image::BASE;
use image::Image;
pub(crate) use mirror::mirror;
pub use profile::Profile;
use sitewatt_control::Setpoint;
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinHandle,
    time::{Instant, sleep},
};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest, server::tcp};

const MAX_CLIENTS: usize = 32;

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    units: Units,
    task: JoinHandle<()>,
}

/// One served device.
#[derive(Clone)]
pub struct ServedUnit(Arc<Mutex<UnitState>>);

struct UnitState {
    image: Image,
    /// The registers as they are after a restart.
    at_power_on: Image,
    answers: bool,
}

#[derive(Clone, Default)]
struct Units(Arc<Mutex<HashMap<u8, ServedUnit>>>);

impl Server {
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let (address, units) = (listener.local_addr()?, Units::default());
        let task = tokio::spawn(serve(tcp::Server::new(listener), units.clone()));
        Ok(Self { address, units, task })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves a device as `unit`, with `name` as its model name. Its readings start absent.
    pub fn add(&self, unit: u8, name: &str, profile: Profile) -> ServedUnit {
        let image = profile.image(unit, name);
        let state = UnitState { at_power_on: image.clone(), image, answers: true };
        let served = ServedUnit(Arc::new(Mutex::new(state)));
        lock(&self.units.0).insert(unit, served.clone());
        served
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl ServedUnit {
    /// Takes a channel's quantity, unit and sign. One that SunSpec has no point for is ignored.
    pub fn set(&self, quantity: &str, value: Option<f64>) {
        lock(&self.0).image.set_quantity(quantity, value);
    }

    /// While this is false, requests get no reply at all and writes are lost.
    pub fn set_answering(&self, answers: bool) {
        lock(&self.0).answers = answers;
    }

    /// Forgets all that clients have written, and its readings.
    pub fn restart(&self) {
        let mut state = lock(&self.0);
        state.image = state.at_power_on.clone();
    }

    /// What clients have left in force, after any revert timer that has run out.
    pub fn setpoint(&self, control: &str) -> Setpoint {
        let image = &mut lock(&self.0).image;
        image.revert(Instant::now());
        image.setpoint(control)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

async fn serve(server: tcp::Server, units: Units) {
    let admit = |stream: TcpStream, _| {
        // Each client holds the units, as do the `Server` and this task.
        let room = Arc::strong_count(&units.0) < MAX_CLIENTS + 2;
        let admitted = room && stream.set_nodelay(true).is_ok();
        ready(Ok(admitted.then(|| (units.clone(), stream))))
    };
    while let Err(error) = server.serve(&admit, drop).await {
        tracing::warn!("the SunSpec server cannot accept a client: {error}");
        sleep(Duration::from_secs(1)).await;
    }
}

impl Units {
    /// None if the unit is silent.
    fn answer(&self, request: SlaveRequest<'_>) -> Result<Option<Response>, ExceptionCode> {
        let unit = lock(&self.0).get(&request.slave).cloned();
        let unit = unit.ok_or(ExceptionCode::GatewayTargetDevice)?;
        let mut state = lock(&unit.0);
        let answers = state.answers;
        answers.then(|| state.respond(request.request)).transpose()
    }
}

impl UnitState {
    fn respond(&mut self, request: Request<'_>) -> Result<Response, ExceptionCode> {
        let (image, now) = (&mut self.image, Instant::now());
        image.revert(now);
        match request {
            Request::ReadHoldingRegisters(address, count) => {
                image.read(address, count).map(Response::ReadHoldingRegisters)
            }
            Request::WriteSingleRegister(address, word) => {
                image.write(address, &[word], now)?;
                Ok(Response::WriteSingleRegister(address, word))
            }
            Request::WriteMultipleRegisters(address, words) => {
                image.write(address, &words, now)?;
                Ok(Response::WriteMultipleRegisters(address, words.len() as u16))
            }
            _ => Err(ExceptionCode::IllegalFunction),
        }
    }
}

impl tokio_modbus::server::Service for Units {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Option<Response>, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(self.answer(request))
    }
}
