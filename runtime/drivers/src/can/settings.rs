use std::{sync::Arc, time::Duration};

use sitewatt_config::{Device, Problems};

use super::{
    Address,
    battery::Protocol,
    dbc::{self, Signal},
};

const PROTOCOLS: [(&str, Protocol); 2] =
    [("pylontech", Protocol::Pylontech), ("sma", Protocol::Sma)];

pub(super) struct Settings {
    pub address: Address,
    pub protocol: Option<Protocol>,
    pub keep_alive: bool,
    pub channels: Vec<Channel>,
    pub poll: Duration,
}

pub(super) struct Channel {
    pub name: Arc<str>,
    pub max_age: Duration,
    /// With its scale. A channel without one is the battery's.
    pub signal: Option<(Signal, f64)>,
}

impl Settings {
    pub fn read(device: &Device, problems: &Problems) -> Option<Self> {
        let mut section = device.settings.open(problems);
        let address = (section.need("url", "\"socketcan://can0\""))
            .convert("url", |value| value.as_str().unwrap_or_default().parse());
        match section.has("channels") {
            true => section.need("dbc", "\"genset.dbc\""),
            false => section.need("protocol", "\"pylontech\""),
        };
        let protocol = section.choice("protocol", &PROTOCOLS);
        // An SMA inverter on the same bus sends other bytes under this id, which would collide.
        let keep_alive = section.get("keep_alive").unwrap_or(protocol == Some(Protocol::Pylontech));
        let file = section.convert("dbc", |value| {
            dbc::load(&device.folder.file(value.as_str().ok_or("expected a path in quotes")?))
        });
        let mut channels: Vec<_> = (device.spec.reads.iter())
            .map(|read| Channel { name: (*read.name).into(), max_age: read.max_age, signal: None })
            .collect();
        for (name, mut entry) in section.tables("channels") {
            let signal = entry.need("signal", "\"Engine.Speed\"").text("signal");
            let signal = file.as_ref().zip(signal).and_then(|(file, signal)| {
                let report = |why| entry.error("signal", format!("`signal`: {why}"));
                Signal::find(file, signal.trim()).map_err(report).ok()
            });
            let scale = entry.number("scale", -1e12..=1e12).unwrap_or(1.0);
            for key in Device::CHANNEL_KEYS {
                entry.value(key);
            }
            entry.finish();
            if let Some(channel) = channels.iter_mut().find(|channel| *channel.name == name) {
                channel.signal = signal.map(|signal| (signal, scale));
            }
        }
        section.finish();
        Some(Self { address: address?, protocol, keep_alive, channels, poll: device.poll })
    }
}
