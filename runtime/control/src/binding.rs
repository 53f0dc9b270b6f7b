//! Resolves a plugin's ports to channels. Bindings are a plugin's only capabilities.
//!
//! Inputs may want other plugins' outputs, and outputs may be named after the devices that a port
//! is bound to. So every plugin is bound in three rounds: ports that take only devices' channels,
//! then outputs, then the remaining inputs.

mod descriptor;

pub(crate) use descriptor::check_descriptor;

use crate::channel::{ChannelInfo, Channels, Origin};
use crate::{ChannelId, Descriptor, PluginSpec, Port, Problem, Role, did_you_mean};

/// The channels of one port. `None` marks a followed device that lacks the channel.
pub(crate) type Items = Vec<Option<ChannelId>>;

pub(crate) struct Binder<'a> {
    spec: &'a PluginSpec,
    descriptor: &'a Descriptor,
    /// By port; `None` until its round, and after an error.
    bound: Vec<Option<Items>>,
}

impl<'a> Binder<'a> {
    pub fn new(spec: &'a PluginSpec, descriptor: &'a Descriptor, out: &mut Vec<Problem>) -> Self {
        let binder = Self { spec, descriptor, bound: vec![None; descriptor.ports.len()] };
        let names = |fits: fn(Role) -> bool| -> Vec<&str> {
            descriptor.ports.iter().filter(|p| fits(p.role)).map(|p| p.name.as_str()).collect()
        };
        let bindable = names(|role| role != Role::Output);
        let controls = names(|role| role == Role::Control);
        let bind = spec.bind.keys().map(|name| ("bind", "port", name, &bindable));
        let fallback = spec.fallback.keys().map(|name| ("fallback", "control", name, &controls));
        for (table, noun, name, known) in bind.chain(fallback) {
            if !known.contains(&name.as_str()) {
                let message = format!("`{}` has no {noun} `{name}`", descriptor.name);
                let key = ["plugins", &spec.name, table, name];
                out.push(Problem::error(&key, message).help(did_you_mean(name, known)));
            }
        }
        binder
    }

    /// The first round: controls, and the inputs that others follow.
    pub fn bind_devices(&mut self, channels: &Channels, problems: &mut Vec<Problem>) {
        self.bind_where(channels, problems, true);
    }

    /// The second round.
    pub fn declare_outputs(&mut self, channels: &mut Channels, max_age_s: f64) {
        for (index, port) in self.descriptor.ports.iter().enumerate() {
            if port.role != Role::Output {
                continue;
            }
            let devices = match self.anchor(port) {
                None => vec![None],
                Some(anchor) => {
                    let mut devices = self.devices_of(anchor, channels).unwrap_or_default();
                    if devices.is_empty() && !self.descriptor.ports[anchor].list {
                        devices.push(None);
                    }
                    devices
                }
            };
            let per_device = self.anchor(port).is_some_and(|i| self.descriptor.ports[i].list);
            let items = devices.into_iter().map(|device| {
                let quantity = match &device {
                    Some(device) if per_device => format!("{}_{device}", port.name),
                    _ => port.name.clone(),
                };
                Some(channels.add(ChannelInfo {
                    owner: self.spec.name.clone(),
                    quantity,
                    unit: port.unit.clone(),
                    series: port.series,
                    origin: Origin::Output { shadow: self.spec.shadow },
                    device,
                    max_age_s,
                    is_of_member: false,
                }))
            });
            self.bound[index] = Some(items.collect());
        }
    }

    /// The last round. Gives the items of every port, unless one could not be bound.
    pub fn finish(mut self, channels: &Channels, out: &mut Vec<Problem>) -> Option<Vec<Items>> {
        self.bind_where(channels, out, false);
        self.bound.into_iter().collect()
    }

    fn bind_where(&mut self, channels: &Channels, problems: &mut Vec<Problem>, first_round: bool) {
        for (index, port) in self.descriptor.ports.iter().enumerate() {
            if port.role == Role::Output || self.takes_devices_only(port) != first_round {
                continue;
            }
            let devices = match self.anchor(port).map(|anchor| self.devices_of(anchor, channels)) {
                // The port that it follows has been reported already.
                Some(None) => continue,
                other => other.flatten(),
            };
            match self.bind(port, devices.as_deref(), channels) {
                Ok(items) => self.bound[index] = Some(items),
                Err(problem) => problems.push(problem),
            }
        }
    }

    fn takes_devices_only(&self, port: &Port) -> bool {
        port.role == Role::Control
            || self.descriptor.ports.iter().any(|other| other.follows.as_ref() == Some(&port.name))
    }

    fn anchor(&self, port: &Port) -> Option<usize> {
        let name = port.follows.as_ref()?;
        self.descriptor.ports.iter().position(|other| &other.name == name)
    }

    fn devices_of(&self, port: usize, channels: &Channels) -> Option<Vec<Option<String>>> {
        let items = self.bound[port].as_ref()?;
        Some(items.iter().map(|id| id.and_then(|id| channels.info(id).device.clone())).collect())
    }

    fn bind(
        &self,
        port: &Port,
        followed: Option<&[Option<String>]>,
        channels: &Channels,
    ) -> Result<Items, Problem> {
        let items = match (self.spec.bind.get(&port.name), followed) {
            (Some(names), _) => self.bind_named(port, names, followed, channels)?,
            (None, None) if port.list => {
                self.candidates(port, None, channels).into_iter().map(Some).collect()
            }
            (None, None) => self.only_fit(port, None, channels)?.map(Some).into_iter().collect(),
            (None, Some(devices)) => devices
                .iter()
                .map(|device| match device {
                    Some(device) => self.only_fit(port, Some(device), channels),
                    None => Ok(None),
                })
                .collect::<Result<_, _>>()?,
        };
        let lacking = items.iter().position(Option::is_none);
        let unbound = items.is_empty() && followed.is_none_or(|devices| !devices.is_empty());
        if port.optional || (lacking.is_none() && !unbound) {
            return Ok(items);
        }
        let device = lacking.and_then(|item| followed?.get(item)?.as_ref());
        let on = device.map(|device| format!(" on `{device}`")).unwrap_or_default();
        let wants =
            if port.wants.is_empty() { "a channel".into() } else { port.wants.join(" or ") };
        Err(self.problem(port, format!("has no channel{on}")).help(format!(
            "it wants {wants}; add what provides that, or name a channel: \
             bind = {{ {} = \"device.quantity\" }}",
            port.name
        )))
    }

    fn bind_named(
        &self,
        port: &Port,
        names: &[String],
        followed: Option<&[Option<String>]>,
        channels: &Channels,
    ) -> Result<Items, Problem> {
        match followed {
            Some(devices) if names.is_empty() => return Ok(vec![None; devices.len()]),
            Some(devices) if names.len() != devices.len() => {
                let anchor = port.follows.as_deref().unwrap_or_default();
                let message =
                    format!("needs one channel for each of `{anchor}`'s {}", devices.len());
                return Err(self.problem(port, message).help("write \"\" for a device with none"));
            }
            None if names.len() > 1 && !port.list => {
                return Err(self.problem(port, "takes one channel, not a list"));
            }
            _ => {}
        }
        let mut items = Items::new();
        for name in names {
            let id = match name.is_empty() && followed.is_some() {
                true => None,
                false => Some(self.named(port, name, channels)?),
            };
            if id.is_some() && items.contains(&id) && followed.is_none() {
                return Err(self.problem(port, format!("names `{name}` twice")));
            }
            items.push(id);
        }
        Ok(items)
    }

    fn named(&self, port: &Port, name: &str, channels: &Channels) -> Result<ChannelId, Problem> {
        let usable = || {
            let usable = channels.iter().filter(|(_, info)| self.obstacle(port, info).is_none());
            usable.map(|(_, info)| info.name())
        };
        let obstacle = match channels.named(name) {
            None if self.takes_devices_only(port) => "no device has that channel".to_owned(),
            None => "there is no such channel".to_owned(),
            Some(id) => match self.obstacle(port, channels.info(id)) {
                None => return Ok(id),
                Some(obstacle) => obstacle,
            },
        };
        let message = format!("cannot be bound to `{name}`: {obstacle}");
        Err(self.problem(port, message).help(did_you_mean(name, usable())))
    }

    /// Why a channel cannot serve a port, even when the site file asks for it.
    fn obstacle(&self, port: &Port, info: &ChannelInfo) -> Option<String> {
        let is_control = matches!(info.origin, Origin::Control(..));
        Some(if port.role == Role::Control && !is_control {
            "it is not a control".to_owned()
        } else if port.role == Role::Control && !port.wants.is_empty() && !wanted(port, info) {
            format!("the port steers {}", port.wants.join(" or "))
        } else if !port.unit.is_empty() && !info.unit.is_empty() && port.unit != info.unit {
            format!("it is in {}, and the port in {}", info.unit, port.unit)
        } else if port.series && !info.series {
            "it is not a series".to_owned()
        } else if info.origin == (Origin::Output { shadow: true }) && !self.spec.shadow {
            "a shadow plugin cannot feed a live one".to_owned()
        } else {
            return None;
        })
    }

    fn candidates(&self, port: &Port, device: Option<&str>, channels: &Channels) -> Vec<ChannelId> {
        let fits = |info: &ChannelInfo| {
            !port.explicit
                && device.map_or(!info.is_of_member, |it| info.device.as_deref() == Some(it))
                && wanted(port, info)
                && info.owner != self.spec.name
                && info.origin != Origin::Output { shadow: true }
                && self.obstacle(port, info).is_none()
        };
        channels.iter().filter(|(_, info)| fits(info)).map(|(id, _)| id).collect()
    }

    fn only_fit(
        &self,
        port: &Port,
        device: Option<&str>,
        channels: &Channels,
    ) -> Result<Option<ChannelId>, Problem> {
        match self.candidates(port, device, channels)[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            ref several => {
                let names: Vec<_> = several.iter().map(|&id| channels.info(id).name()).collect();
                let or_none = if port.optional { ", or [] for none" } else { "" };
                Err(self
                    .problem(port, format!("fits several channels: {}", names.join(", ")))
                    .help(format!(
                        "say which: bind = {{ {} = \"{}\" }}{or_none}",
                        port.name, names[0]
                    )))
            }
        }
    }

    fn problem(&self, port: &Port, predicate: impl AsRef<str>) -> Problem {
        let (plugin, port) = (&self.spec.name, &port.name);
        let message = format!("port `{port}` of plugin `{plugin}` {}", predicate.as_ref());
        Problem::error(&["plugins", plugin, "bind", port], message)
    }
}

fn wanted(port: &Port, info: &ChannelInfo) -> bool {
    let owner = match info.origin {
        Origin::Reading(kind) | Origin::Control(kind, _) => kind.name(),
        Origin::Output { .. } => "plugin",
    };
    (port.wants.iter().filter_map(|pattern| pattern.split_once('.')))
        .any(|(kind, quantity)| (kind == "*" || kind == owner) && quantity == info.quantity)
}
