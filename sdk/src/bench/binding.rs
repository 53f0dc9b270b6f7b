//! Binds a plugin's ports to the bench's devices, and refuses what a gateway would.
//!
//! A device is taken to have every channel of its kind. A test need not declare the devices that
//! its plugin only reads: an input that fits none gets a channel of no device.

use crate::guest::wit::{self, Role};
use crate::{Port, Refusal};

/// The device of each item. `None` is a channel of no device.
type Devices = Vec<Option<String>>;

pub(super) struct Binder<'a> {
    pub ports: &'static [Port],
    pub devices: &'a [wit::Device],
    /// What the test has bound, by the port's name.
    pub chosen: &'a [(&'static str, Vec<String>)],
}

impl Binder<'_> {
    pub fn bind(&self, port: &Port) -> Result<Vec<Option<wit::Binding>>, Refusal> {
        let devices = self.devices_of(port)?;
        let follows_none = port.leader_in(self.ports).map(|it| self.devices_of(it)).transpose()?;
        let may_be_empty = port.optional
            || port.role == Role::Output
            || follows_none.is_some_and(|it| it.is_empty());
        if devices.is_empty() && !may_be_empty {
            let wants = if port.explicit { "`bind`".into() } else { port.wants.join(" or ") };
            return Err(refusal(port, &format!("has no channel; it wants {wants}")));
        }
        let binding = |device: Option<String>| {
            let channel = format!("{}.{}", device.as_deref().unwrap_or("bench"), port.name);
            Some(wit::Binding { channel, device })
        };
        Ok(devices.into_iter().map(binding).collect())
    }

    fn devices_of(&self, port: &Port) -> Result<Devices, Refusal> {
        let leader = port.leader_in(self.ports);
        if let Some((_, names)) = self.chosen.iter().find(|(name, _)| *name == port.name) {
            if names.len() > 1 && !leader.unwrap_or(port).many {
                return Err(refusal(port, "takes one channel, not a list"));
            }
            return Ok(names.iter().cloned().map(Some).collect());
        } else if port.explicit {
            return Ok(Vec::new());
        } else if let Some(leader) = leader {
            let devices = self.devices_of(leader)?;
            let lone_output = port.role == Role::Output && !leader.many;
            return Ok(if lone_output && devices.is_empty() { vec![None] } else { devices });
        }
        let is_wanted = |device: &&wit::Device| {
            port.wants.iter().any(|pattern| pattern.split('.').next() == Some(&device.kind))
        };
        let fits: Vec<_> = self.devices.iter().filter(is_wanted).collect();
        let names = || fits.iter().map(|device| Some(device.name.clone()));
        match fits[..] {
            _ if port.many => Ok(names().collect()),
            [] if port.role == Role::Control && port.optional => Ok(Vec::new()),
            [] => Ok(vec![None]),
            // Devices of different kinds may well not all have such a reading.
            [first, second, ..] if port.role == Role::Control || first.kind == second.kind => {
                let all = names().flatten().collect::<Vec<_>>().join(", ");
                Err(refusal(port, &format!("fits several devices: {all}; say which with `bind`")))
            }
            _ => Ok(names().take(1).collect()),
        }
    }
}

fn refusal(port: &Port, predicate: &str) -> Refusal {
    Refusal::new(format!("port `{}` {predicate}", port.name))
}
