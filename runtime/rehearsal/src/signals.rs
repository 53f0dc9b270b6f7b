//! A utility's signals, known by the input ports to which `signals` devices are bound.

use sitewatt_config::Site;
use sitewatt_control::{Kind, Role, Snapshot};

use crate::limits::{Measure, NO_LIMIT};

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    /// A limit in watts.
    Watts(Measure),
    ExportPercent,
    /// At 1, it holds the export to a share.
    ExportRelay,
    /// At 1, it dims large consumers.
    Dim,
    /// Its plugin's limit holds only while it is 1.
    Curtail,
    /// The site may be in service only while it is 1.
    Permit,
}

impl Meaning {
    fn of(port: &str) -> Option<Self> {
        Some(match port {
            "import_signal" | "import_limit" => Self::Watts(Measure::Import),
            "export_signal" | "export_limit" => Self::Watts(Measure::Export),
            "export_percent" => Self::ExportPercent,
            "dim" => Self::Dim,
            "curtail" => Self::Curtail,
            "permit" => Self::Permit,
            _ if port.starts_with("relay_") => Self::ExportRelay,
            _ => return None,
        })
    }

    /// The value with which it asks for nothing.
    pub fn at_rest(self) -> f64 {
        match self {
            Self::Watts(_) => NO_LIMIT,
            Self::ExportPercent => 100.0,
            Self::Permit => 1.0,
            Self::ExportRelay | Self::Dim | Self::Curtail => 0.0,
        }
    }

    pub fn limits(self) -> Option<Measure> {
        match self {
            Self::Watts(measure) => Some(measure),
            Self::ExportPercent | Self::ExportRelay => Some(Measure::Export),
            Self::Dim | Self::Curtail | Self::Permit => None,
        }
    }
}

pub struct Signal {
    pub channel: String,
    pub meaning: Meaning,
    /// Those that read it.
    pub plugins: Vec<String>,
}

pub fn find(site: &Site, bindings: &Snapshot) -> Vec<Signal> {
    let is_signal = |channel: &&String| {
        let device = channel.split_once('.').and_then(|(device, _)| site.device(device));
        device.is_some_and(|device| device.spec.kind == Kind::Signals)
    };
    let mut signals: Vec<Signal> = Vec::new();
    for plugin in &bindings.plugins {
        for port in plugin.ports.iter().filter(|port| port.role == Role::Input) {
            let Some(meaning) = Meaning::of(&port.name) else { continue };
            for channel in port.channels.iter().filter(is_signal) {
                let (channel, plugin) = (channel.clone(), plugin.name.clone());
                match signals.iter_mut().find(|known| known.channel == channel) {
                    Some(known) => known.plugins.push(plugin),
                    None => signals.push(Signal { channel, meaning, plugins: vec![plugin] }),
                }
            }
        }
    }
    signals
}
