//! The delays of each model: the command line's, else the site file's, else ordinary slow ones.

use serde::Serialize;
use serde_json::Value;
use sitewatt_config::{Device, Site, parse_duration};
use sitewatt_control::Kind;
use sitewatt_simulator::ordinary_delay;

use crate::Options;
use crate::outline::is_meter;

const REPORT_EVERY: &str = "report_every";
const REPORT_DELAY: &str = "report_delay";
const DEAD_TIME: &str = "dead_time";
const LAG: &str = "lag";

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    Assumed,
    SiteFile,
    Flag,
}

#[derive(Clone, Debug, Serialize)]
pub struct Delay {
    pub device: String,
    /// Under `[simulation.devices.<name>]`.
    pub key: &'static str,
    pub seconds: f64,
    pub from: Origin,
}

pub struct Delays {
    pub all: Vec<Delay>,
}

impl Delays {
    /// `simulation` is the site file's table.
    pub fn choose(site: &Site, simulation: &Value, options: &Options) -> Self {
        let is_unmetered = |it: &Device| it.spec.kind == Kind::Circuit && !is_meter(it);
        let devices = site.devices.iter().filter(|it| !it.spec.is_group() && !is_unmetered(it));
        let of_device = |device| {
            let keys = [REPORT_EVERY, REPORT_DELAY, DEAD_TIME, LAG].into_iter();
            keys.filter_map(move |key| choose_one(device, key, simulation, options))
        };
        Self { all: devices.flat_map(of_device).collect() }
    }

    /// How old a reading can be when the device gives it.
    pub fn reading_s(&self, device: &str) -> f64 {
        self.seconds(device, REPORT_EVERY) + self.seconds(device, REPORT_DELAY)
    }

    /// From a write until the device has all but followed it: three lags take it 95 % of the way.
    pub fn following_s(&self, device: &str) -> f64 {
        self.seconds(device, DEAD_TIME) + 3.0 * self.seconds(device, LAG)
    }

    fn seconds(&self, device: &str, key: &str) -> f64 {
        self.all.iter().find(|it| it.device == device && it.key == key).map_or(0.0, |it| it.seconds)
    }
}

fn choose_one(
    device: &Device,
    key: &'static str,
    simulation: &Value,
    options: &Options,
) -> Option<Delay> {
    let spec = &device.spec;
    let is_meter = is_meter(device);
    let is_inverter = matches!(spec.kind, Kind::Pv | Kind::Battery);
    let flag = match key {
        REPORT_DELAY if is_meter => options.meter_delay,
        DEAD_TIME if is_inverter || spec.kind == Kind::EvCharger => options.dead_time,
        _ => None,
    };
    let for_all = simulation.get(LAG).filter(|_| key == LAG && is_inverter);
    let written = simulation["devices"][&spec.name].get(key).or(for_all);
    let written = written.and_then(|value| parse_duration(value.as_str()?).ok());
    let ordinary = ordinary_delay(device, key);
    let choices = [(flag, Origin::Flag), (written, Origin::SiteFile), (ordinary, Origin::Assumed)];
    let (delay, from) = choices.into_iter().find_map(|(delay, from)| Some((delay?, from)))?;
    Some(Delay { device: spec.name.clone(), key, seconds: delay.as_secs_f64(), from })
}
