//! A battery's own limits, as the last link in its inverter's chain.
//!
//! They are a link, and not part of the device's limits, so that they also bound an inverter that
//! no plugin asks anything of. A limit that is absent counts as zero.

use crate::channel::Channels;
use crate::{ChannelId, LinkView, Now, Pending, Problem, Request, Style};

/// Above that of every plugin.
const PRIORITY: i32 = 101;
const LIMITS: [&str; 2] = ["max_charge_power", "max_discharge_power"];

#[derive(Debug)]
pub(crate) struct Bms {
    pub device: String,
    /// In the order of `LIMITS`.
    pub channels: [ChannelId; 2],
    pub soc: Option<ChannelId>,
    allowed: [Option<f64>; 2],
    pub result: Pending,
}

fn request_for(allowed: [Option<f64>; 2]) -> Request {
    let [charge, discharge] = allowed.map(|limit| limit.map_or(0.0, f64::abs));
    Request { min: Some(0.0 - charge), max: Some(discharge), ..Request::default() }
}

impl Bms {
    pub fn find(inverter: &str, device: &str, all: &Channels) -> Result<Self, Problem> {
        let [Some(charge), Some(discharge)] = LIMITS.map(|limit| all.find(device, limit)) else {
            let message = format!("no device `{device}` reports {}", LIMITS.join(" and "));
            return Err(Problem::error(&["devices", inverter, "bms"], message)
                .help("name the device that reads the battery's management system"));
        };
        Ok(Self {
            device: device.to_owned(),
            channels: [charge, discharge],
            soc: all.find(device, "soc"),
            allowed: [None; 2],
            result: Pending::default(),
        })
    }

    pub fn bound(&mut self, pending: Pending, channels: &Channels, now: &Now) -> Pending {
        self.allowed = self.channels.map(|id| channels.value(id, now));
        let rest = Pending { value: Some(0.0), ..Pending::default() };
        self.result = pending.apply(&self.request(), Style::Range).unwrap_or(rest);
        self.result
    }

    fn request(&self) -> Request {
        request_for(self.allowed)
    }

    pub fn request_at(&self, channels: &Channels, now: &Now) -> Request {
        request_for(self.channels.map(|id| channels.value(id, now)))
    }

    pub fn view(&self) -> LinkView {
        let absent = self.allowed.iter().position(Option::is_none);
        LinkView {
            plugin: self.device.clone(),
            priority: PRIORITY,
            request: self.request(),
            result: self.result,
            fallback: absent.is_some(),
            shadow: false,
            reason: match absent {
                Some(index) => format!("{}.{} is absent", self.device, LIMITS[index]),
                None => "the battery's own limits".to_owned(),
            },
        }
    }
}
