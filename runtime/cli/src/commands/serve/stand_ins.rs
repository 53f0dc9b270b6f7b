//! Opens what each device's driver needs in order to be run against a model.

use sitewatt_config::Site;
use sitewatt_drivers::PreparedDrivers;
use sitewatt_drivers::stand_in::StandIn;
use sitewatt_simulator::Plant;
use tokio::runtime::{Builder, Runtime};

use super::sockets::{Ports, Sockets};
use super::topics::Topics;

/// Serves until it is dropped.
pub struct StandIns {
    pub sockets: Sockets,
    /// None if no device is on MQTT.
    pub topics: Option<Topics>,
    _runtime: Runtime,
}

impl StandIns {
    pub fn open(
        site: &Site,
        drivers: &PreparedDrivers,
        plant: &Plant,
        ports: Ports,
    ) -> anyhow::Result<Self> {
        let (mut units, mut topics) = (Vec::new(), Vec::new());
        for (index, device) in site.devices.iter().enumerate() {
            let name = &device.spec.name;
            match drivers.get(name).map_or(StandIn::Impossible, |driver| driver.stand_in(device)) {
                StandIn::Unit(unit) => units.push((index, unit)),
                StandIn::Topics(device_topics) => topics.push((index, device_topics)),
                StandIn::NotNeeded => {}
                StandIn::Impossible => eprintln!(
                    "warning: `{name}` is not served: it is not a SunSpec meter, PV, battery or \
                     weather station, nor on a register map, nor readings on MQTT"
                ),
            }
        }
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (sockets, topics) = runtime.block_on(async {
            anyhow::Ok((Sockets::open(units, plant, ports).await?, Topics::open(topics, site)?))
        })?;
        Ok(Self { sockets, topics, _runtime: runtime })
    }

    /// One line for each device that is served.
    pub fn listing(&self) -> String {
        let topics = self.topics.iter().flat_map(|topics| topics.listing.clone());
        self.sockets.listing().chain(topics).map(|line| line + "\n").collect()
    }
}
