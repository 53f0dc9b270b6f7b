//! The `modbus` driver: any device, by a register map.
//!
//! The site file's reader has laid the device's own table over its map, so the two are one here.

mod channel;
mod control;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz_checks;
mod polling;
mod requests;
pub(crate) mod served;
mod writing;

use std::{sync::Arc, time::Duration};

use channel::{Channel, Table};
use control::{Control, Heartbeat, Sequence};
pub use polling::Reading;
use requests::Requests;
use served::ServedMap;
use sitewatt_config::{Declaration, Device, Problems};
use sitewatt_control::{Kind, Upkeep, WriteRules};

use crate::{
    Claim, Context, Driver, DriverType, Work,
    modbus::{Address, Links, MAX_READ, field::Layout},
    stand_in::{ModbusUnit, Registers, StandIn},
};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "modbus",
    keys: include_str!("keys.toml"),
    files: &[],
    declare: |_| Declaration::default(),
    prepare: |device, problems| Some(Arc::new(Map::read(device, problems)?)),
};

const MAX_CHANNELS: usize = 500;

struct Map {
    address: Address,
    is_grid_meter: bool,
    poll: Duration,
    channels: Vec<Channel>,
    requests: Requests,
    controls: Vec<Control>,
    /// Written whenever the device has been away.
    start: Sequence,
    heartbeat: Option<Heartbeat>,
}

impl Map {
    fn read(device: &Device, problems: &Problems) -> Option<Self> {
        let mut section = device.settings.open(problems);
        if !section.has("channels") && !section.has("controls") && !section.has("map") {
            section.need("map", "\"eastron-sdm630\"");
        }
        section.value("map");
        let (address, layout) = (Address::read(&mut section), Layout::read(&mut section));
        let table = Table::read(&mut section).unwrap_or(Table::Holding);
        let most =
            section.integer("max_registers", 4..=MAX_READ as i64).map_or(MAX_READ, |n| n as usize);
        let bridged = section.integer("max_unused", 0..=120).unwrap_or(0) as usize;
        let invert = section.get("invert").unwrap_or(false);
        let entries = section.tables("channels");
        if entries.len() > MAX_CHANNELS {
            section.error("channels", format!("a device has {MAX_CHANNELS} channels at most"));
        }
        let channel = |(name, entry)| Channel::read(name, entry, layout, table, invert);
        let channels: Vec<_> = entries.into_iter().take(MAX_CHANNELS).filter_map(channel).collect();
        let requests = Requests::plan(&channels, most, bridged);
        let requests = requests.map_err(|name| {
            section.error(
                "channels",
                format!("`{name}` and its scale or sign do not fit in one request"),
            );
        });
        let style = control::Style::read(&mut section, layout);
        let control = |(name, entry): (String, _)| Control::read(device, &name, entry, style);
        let controls = section.tables("controls").into_iter().filter_map(control).collect();
        let start = Sequence::constant(&mut section, "start", style);
        let heartbeat = section.table("heartbeat").and_then(|entry| Heartbeat::read(entry, style));
        section.finish();
        Some(Self {
            address: address?,
            is_grid_meter: device.spec.kind == Kind::Grid,
            poll: device.poll,
            channels,
            requests: requests.ok()?,
            controls,
            start,
            heartbeat,
        })
    }

    fn control(&self, name: &str) -> Result<&Control, String> {
        let found = self.controls.iter().find(|control| control.name == name);
        found.ok_or_else(|| format!("the map has no `controls.{name}`"))
    }
}

/// Reads a device once, for a person who is commissioning it. It writes nothing.
pub async fn scan(device: &Device) -> Result<Vec<Reading>, String> {
    let map = Map::read(device, &Problems::default()).ok_or("the map is not valid")?;
    let unit = map.address.open(&mut Links::default());
    polling::inspect(&map, &unit).await.map_err(|why| format!("{unit}: {why}"))
}

impl Driver for Map {
    fn equipment(&self) -> String {
        let places: Vec<_> =
            self.controls.iter().map(|control| (&control.name, control.set.addresses())).collect();
        format!("{} {} {places:?}", self.address.endpoint, self.address.unit)
    }

    fn write_rules(&self, control: &str) -> Result<WriteRules, String> {
        let control = self.control(control)?;
        control.lack.clone().map_or(Ok(control.rules), Err)
    }

    fn upkeep(&self) -> Upkeep {
        let heartbeat = self.heartbeat.as_ref().map(|heartbeat| heartbeat.every);
        Upkeep { start: !self.start.addresses().is_empty(), heartbeat }
    }

    fn claims(&self) -> Vec<Claim> {
        self.address.endpoint.claims()
    }

    fn stand_in(&self, _: &Device) -> StandIn {
        StandIn::Unit(ModbusUnit {
            endpoint: self.address.endpoint.clone(),
            number: self.address.unit,
            registers: Registers::of_map(ServedMap::new(&self.channels, &self.controls)),
            // A map is often on a serial line, or played by another program.
            is_optional: true,
        })
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let Context { reporter, writes, shared, .. } = context;
        let unit = shared.with(|links| self.address.open(links)).vital(self.is_grid_meter);
        Box::pin(async move {
            tokio::select! {
                biased;
                () = writing::run(&self, &unit, &reporter, &writes) => {}
                () = polling::run(&self, &unit, &reporter) => {}
            }
        })
    }
}
