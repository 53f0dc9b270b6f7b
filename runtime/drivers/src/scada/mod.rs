//! The `modbus-server` driver: offers channels and the site to SCADA or a second program, and
//! takes the writes that the site file permits as this device's signals.

mod idle_timeout;
mod service;
mod settings;

use std::{future::ready, sync::Arc, time::Duration};

use idle_timeout::IdleTimeoutStream;
use service::{Client, Shared};
use settings::Settings;
use sitewatt_config::{Declaration, Device, Readings};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::sleep,
};
use tokio_modbus::server::tcp::Server;

use crate::{Context, Driver, DriverType, Side, Use, Work, stand_in::StandIn};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "modbus-server",
    keys: include_str!("keys.toml"),
    files: &[],
    declare: |_| Declaration { readings: Readings::PUSHED, ..Declaration::default() },
    prepare: |device, problems| Some(Arc::new(Settings::read(device, problems))),
};

const MAX_CLIENTS: usize = 16;
const RETRY: Duration = Duration::from_millis(500);

impl Driver for Settings {
    fn stand_in(&self, _: &Device) -> StandIn {
        StandIn::NotNeeded
    }

    fn equipment(&self) -> String {
        format!("modbus-server {}", self.listen)
    }

    fn uses(&self) -> Vec<Use> {
        let channels = self.offers.iter().enumerate().map(|(index, offer)| Use::Channel {
            key: vec!["offer".into(), index.to_string()],
            name: offer.channel.clone(),
        });
        let devices = self.units.iter().map(|(name, _)| Use::Device {
            key: vec!["units".into(), name.clone()],
            name: name.clone(),
        });
        channels.chain(devices).collect()
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let Context { reporter, snapshots, .. } = context;
        let shared = Arc::new(Shared::new(self, reporter, snapshots));
        Box::pin(async move {
            // Connections have tasks of their own, which end when this is dropped.
            let alive = tokio::sync::watch::Sender::new(());
            let places = Arc::new(Semaphore::new(MAX_CLIENTS));
            let admit = |stream: TcpStream, _| {
                let place = places
                    .clone()
                    .try_acquire_owned()
                    .ok()
                    .filter(|_| stream.set_nodelay(true).is_ok());
                let client = |place| {
                    (
                        Client::new(shared.clone(), place),
                        IdleTimeoutStream::new(stream, alive.subscribe()),
                    )
                };
                ready(Ok(place.map(client)))
            };
            let (address, reporter) = (shared.settings.listen, &shared.reporter);
            loop {
                let error = match TcpListener::bind(address).await {
                    Ok(listener) => {
                        let at = listener.local_addr().unwrap_or(address);
                        tracing::info!("{} serves Modbus at {at}", reporter.device());
                        reporter.health(Side::Reading, None);
                        Server::new(listener).serve(&admit, drop).await.err()
                    }
                    Err(error) => Some(error),
                };
                let problem = error.map(|why| format!("cannot listen on {address}: {why}"));
                reporter.health(Side::Reading, problem);
                sleep(RETRY).await;
            }
        })
    }
}
