//! Serves models of devices as Modbus units on a TCP socket.
//!
//! The caller sets readings by quantity and reads back the set-points that clients have written.

use std::{
    collections::{HashMap, hash_map::Entry},
    future::{Ready, ready},
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use sitewatt_control::Setpoint;
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinHandle,
    time::sleep,
};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest, server::tcp};

use crate::{
    registers::served::{self, ServedMap},
    sunspec::server::{Profile, SunSpecUnit},
};

const MAX_CLIENTS: usize = 32;

/// What a served device's registers are.
pub struct Registers(Layout);

enum Layout {
    SunSpec(Profile),
    Map(ServedMap),
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    units: Units,
    task: JoinHandle<()>,
}

/// One served device.
#[derive(Clone)]
pub struct ServedUnit {
    unit: Arc<Mutex<UnitState>>,
    /// Among the devices of its unit.
    place: usize,
}

struct UnitState {
    devices: Devices,
    /// By place. A unit is silent if any of its devices is.
    answering: Vec<bool>,
}

enum Devices {
    SunSpec(Box<SunSpecUnit>),
    Maps(Vec<ServedMap>),
}

#[derive(Clone, Default)]
struct Units(Arc<Mutex<HashMap<u8, Arc<Mutex<UnitState>>>>>);

impl From<Profile> for Registers {
    fn from(profile: Profile) -> Self {
        Self(Layout::SunSpec(profile))
    }
}

impl Registers {
    pub(crate) fn of_map(map: ServedMap) -> Self {
        Self(Layout::Map(map))
    }

    /// Leaves out the registers by which a battery takes bounds, if it has any.
    pub fn without_bounds(self) -> Self {
        match self.0 {
            Layout::SunSpec(Profile::Battery { rated_power_w, capacity_wh }) => {
                Profile::ValueOnlyBattery { rated_power_w, capacity_wh }.into()
            }
            layout => Self(layout),
        }
    }
}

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

    /// Serves a device as unit `number`, with its readings absent at first. `None` if the unit is
    /// taken: only devices on maps can share one.
    pub fn add(
        &self,
        number: u8,
        name: &str,
        registers: impl Into<Registers>,
    ) -> Option<ServedUnit> {
        match (lock(&self.units.0).entry(number), registers.into().0) {
            (Entry::Vacant(entry), layout) => {
                let devices = match layout {
                    Layout::SunSpec(profile) => {
                        Devices::SunSpec(Box::new(SunSpecUnit::new(profile, number, name)))
                    }
                    Layout::Map(map) => Devices::Maps(vec![map]),
                };
                let unit = Arc::new(Mutex::new(UnitState { devices, answering: vec![true] }));
                Some(ServedUnit { unit: entry.insert(unit).clone(), place: 0 })
            }
            (Entry::Occupied(entry), Layout::Map(map)) => {
                let mut unit = lock(entry.get());
                let Devices::Maps(maps) = &mut unit.devices else { return None };
                maps.push(map);
                unit.answering.push(true);
                Some(ServedUnit { unit: entry.get().clone(), place: unit.answering.len() - 1 })
            }
            (Entry::Occupied(_), Layout::SunSpec(_)) => None,
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl ServedUnit {
    /// Takes a channel's quantity, unit and sign. One that has no register is ignored.
    pub fn set(&self, quantity: &str, value: Option<f64>) {
        match &mut lock(&self.unit).devices {
            Devices::SunSpec(device) => device.set(quantity, value),
            Devices::Maps(maps) => maps[self.place].set(quantity, value),
        }
    }

    /// While this is false, requests get no reply at all and writes are lost.
    pub fn set_answering(&self, answers: bool) {
        lock(&self.unit).answering[self.place] = answers;
    }

    /// The whole unit forgets its readings, and all that clients have written.
    pub fn restart(&self) {
        match &mut lock(&self.unit).devices {
            Devices::SunSpec(device) => device.restart(),
            Devices::Maps(maps) => maps.iter_mut().for_each(ServedMap::restart),
        }
    }

    /// What clients have left in force, after any revert timer that has run out.
    pub fn setpoint(&self, control: &str) -> Setpoint {
        match &mut lock(&self.unit).devices {
            Devices::SunSpec(device) => device.setpoint(control),
            Devices::Maps(maps) => maps[self.place].setpoint(control),
        }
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
        tracing::warn!("the server of the models cannot accept a client: {error}");
        sleep(Duration::from_secs(1)).await;
    }
}

impl Units {
    /// None if the unit is silent.
    fn answer(&self, number: u8, request: Request<'_>) -> Result<Option<Response>, ExceptionCode> {
        let unit = lock(&self.0).get(&number).cloned().ok_or(ExceptionCode::GatewayTargetDevice)?;
        let mut unit = lock(&unit);
        if unit.answering.contains(&false) {
            return Ok(None);
        }
        match &mut unit.devices {
            Devices::SunSpec(device) => device.respond(request).map(Some),
            Devices::Maps(maps) => served::respond(maps, request).map(Some),
        }
    }
}

impl tokio_modbus::server::Service for Units {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Option<Response>, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(self.answer(request.slave, request.request))
    }
}
