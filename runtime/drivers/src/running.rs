//! The drivers that are running, kept in step with the engine.

use std::{collections::HashMap, sync::Arc};

use sitewatt_config::{Device, Site};
use sitewatt_control::{DriverChange, DriverId, Engine, Write};
use sitewatt_uplink::Broker;
use tokio::sync::{mpsc, watch};

use crate::{
    Context, Driver, PendingWrite, PreparedDrivers, Report, Reporter, Shared, Side, Snapshots,
    Writes, report::Inbox, supervision::Supervised,
};

/// Must be used on a tokio runtime. Nothing here reads a file or waits for a device.
pub struct Drivers {
    inbox: Inbox,
    running: HashMap<DriverId, Running>,
    shared: Shared,
    snapshots: Option<Snapshots>,
}

struct Running {
    device: Device,
    /// Only if the driver uses it.
    broker: Option<Broker>,
    equipment: String,
    /// Its device has left the site, and it runs on only to park that.
    is_leaving: bool,
    reporter: Reporter,
    writes: mpsc::UnboundedSender<PendingWrite>,
    /// Nothing is sent. Its end tells a successor that the equipment is free.
    alive: watch::Sender<()>,
    _task: Supervised,
}

/// A configuration, as far as drivers go.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub site: &'a Site,
    pub drivers: &'a PreparedDrivers,
    pub broker: Option<&'a Broker>,
}

impl<'a> Wanted<'a> {
    fn driver(&self, name: &str) -> Option<(&'a Device, &'a Arc<dyn Driver>)> {
        self.site.device(name).zip(self.drivers.get(name))
    }

    fn broker_for(&self, driver: &dyn Driver) -> Option<Broker> {
        self.broker.filter(|_| driver.needs_broker()).cloned()
    }
}

impl Drivers {
    /// `snapshots` is for drivers that serve the site to others.
    pub fn new(snapshots: Option<Snapshots>) -> Self {
        Self { inbox: Inbox::new(), running: HashMap::new(), shared: Shared::default(), snapshots }
    }

    /// Cancelling this loses no report.
    pub async fn next_report(&mut self) -> Report {
        self.inbox.next().await
    }

    pub fn try_next_report(&mut self) -> Option<Report> {
        self.inbox.try_next()
    }

    /// What `wanted` means for the devices that keep their names, for the engine to be told.
    pub fn changes(&self, wanted: Wanted<'_>) -> Vec<(String, DriverChange)> {
        let present = self.running.values().filter(|running| !running.is_leaving);
        let changed = |old: &Running| Some((old.device.spec.name.clone(), old.change_to(wanted)?));
        let mut changes: Vec<_> = present.filter_map(changed).collect();
        changes.sort_by(|first, second| first.0.cmp(&second.0));
        changes
    }

    /// Starts the drivers that `engine` has and that are not running. Those that it no longer has
    /// are stopped if a successor takes over their equipment, and else run on until [`Self::end`].
    pub fn follow(&mut self, engine: &Engine, wanted: Wanted<'_>) {
        let current: HashMap<_, _> = engine.drivers().map(|(name, id)| (id, name)).collect();
        let is_superseded = |id: &DriverId, old: &mut Running| {
            if old.is_leaving || current.contains_key(id) {
                return false;
            }
            old.reporter.mute();
            let is_gone = wanted.site.device(&old.device.spec.name).is_none();
            old.is_leaving = is_gone || old.change_to(wanted) == Some(DriverChange::Replaced);
            !old.is_leaving
        };
        // They are dropped last, so that their successors find their connections still open.
        let superseded: Vec<_> = self.running.extract_if(is_superseded).collect();
        for (name, id) in engine.drivers() {
            if let Some((device, driver)) = wanted.driver(name)
                && !self.running.contains_key(&id)
            {
                let running = self.start(id, device, driver, wanted.broker_for(driver.as_ref()));
                self.running.insert(id, running);
            }
        }
        drop(superseded);
    }

    pub fn write(&self, driver: DriverId, write: Write) {
        if let Some(running) = self.running.get(&driver) {
            let _ = running.writes.send(PendingWrite::new(write, running.reporter.clone()));
        }
    }

    /// Stops a driver whose device is parked, or that was given up for the reason `failure`.
    pub fn end(&mut self, driver: DriverId, failure: Option<String>) {
        if let Some((running, why)) = self.running.remove(&driver).zip(failure) {
            tracing::warn!("{} is left as it is: {why}", running.device.spec.name);
        }
    }

    fn start(
        &self,
        id: DriverId,
        device: &Device,
        driver: &Arc<dyn Driver>,
        broker: Option<Broker>,
    ) -> Running {
        let (equipment, reporter) =
            (driver.equipment(), self.inbox.reporter(&device.spec.name, id));
        // A predecessor's release must not land after this driver's first set-point.
        let predecessors: Vec<_> = (self.running.values())
            .filter(|other| other.is_leaving && other.equipment == equipment)
            .map(|other| other.alive.subscribe())
            .collect();
        let (sender, writes) = Writes::new();
        let context = Context {
            reporter: reporter.clone(),
            writes,
            broker: broker.clone(),
            shared: self.shared.clone(),
            snapshots: self.snapshots.clone(),
        };
        let driver = driver.clone();
        let start = move || {
            let (work, predecessors) =
                (driver.clone().start(context.clone()), predecessors.clone());
            async move {
                for mut predecessor in predecessors {
                    let _ = predecessor.changed().await;
                }
                work.await;
            }
        };
        let alarm = reporter.clone();
        let failed = move |why| {
            alarm.lost();
            alarm.health(Side::Reading, Some(why));
        };
        Running {
            device: device.clone(),
            broker,
            equipment,
            is_leaving: false,
            reporter,
            writes: sender,
            alive: watch::Sender::new(()),
            _task: Supervised::spawn(start, failed),
        }
    }
}

impl Running {
    /// `None` if it can run on, or if its device is gone.
    fn change_to(&self, wanted: Wanted<'_>) -> Option<DriverChange> {
        let (old, (new, driver)) = (&self.device, wanted.driver(&self.device.spec.name)?);
        if old.driver != new.driver || self.equipment != driver.equipment() {
            Some(DriverChange::Replaced)
        } else if old.settings != new.settings {
            Some(DriverChange::Reconfigured)
        } else {
            let is_same = old == new && self.broker == wanted.broker_for(driver.as_ref());
            (!is_same).then_some(DriverChange::Restarted)
        }
    }
}
