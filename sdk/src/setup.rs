//! What a plugin is told at its start.

use std::fmt;

use crate::guest::wit;
use crate::port::kinds::Many;
use crate::{Device, OneChannel, Port, Request, Steerable, TypedPort};

/// Why a plugin will not start. The gateway shows it at the line of the site file.
#[derive(Debug, Clone, PartialEq)]
pub struct Refusal {
    pub(crate) key: Vec<String>,
    pub(crate) message: String,
}

impl Refusal {
    pub fn new(message: impl Into<String>) -> Self {
        Self { key: Vec::new(), message: message.into() }
    }

    /// About one setting, by its dotted path within `config`.
    pub fn at(key: &str, message: impl Into<String>) -> Self {
        Self { key: key.split('.').map(str::to_owned).collect(), message: message.into() }
    }

    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.key.is_empty() { "" } else { ": " };
        write!(f, "{}{separator}{}", self.key.join("."), self.message)
    }
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Site {
    pub id: String,
    pub timezone: String,
    pub nominal_frequency_hz: f64,
    pub nominal_voltage_v: f64,
    pub cycle_s: f64,
}

/// What a device takes on one control, by its nameplate. An end that it lacks is infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ControlRange {
    pub min: f64,
    pub max: f64,
    /// A smaller magnitude becomes zero, as a charger's power below 6 A does.
    pub least: f64,
}

/// The site, and what each port is bound to.
#[derive(Debug)]
pub struct Setup {
    ports: &'static [Port],
    site: Site,
    pub(crate) period_s: f64,
    devices: Vec<Device>,
    controls: Vec<wit::ControlSpec>,
    pub(crate) bindings: Vec<Vec<Option<wit::Binding>>>,
    pub(crate) fallbacks: Vec<wit::Request>,
}

impl Setup {
    pub(crate) fn new(setup: wit::Setup, ports: &'static [Port]) -> Self {
        let wit::Site { id, timezone, nominal_frequency_hz, nominal_voltage_v, cycle_s } =
            setup.site;
        Self {
            ports,
            site: Site { id, timezone, nominal_frequency_hz, nominal_voltage_v, cycle_s },
            period_s: setup.period_s,
            devices: setup.devices.into_iter().map(Device::from_wit).collect(),
            controls: setup.controls,
            bindings: setup.bindings,
            fallbacks: Vec::new(),
        }
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    /// The longest time between two steps while the inputs are there.
    pub fn period_s(&self) -> f64 {
        self.period_s
    }

    /// How many items a list port has.
    pub fn count(&self, port: impl Into<Port>) -> usize {
        self.bindings[port.into().index_in(self.ports)].len()
    }

    /// Each item of a list. The set-up can be changed while going through them.
    pub fn items<K: Copy>(
        &self,
        list: TypedPort<Many<K>>,
    ) -> impl ExactSizeIterator<Item = TypedPort<K>> + Clone + use<K> {
        (0..self.count(list)).map(move |index| list.item(index))
    }

    pub fn is_bound(&self, port: impl OneChannel) -> bool {
        self.channel(port).is_some()
    }

    /// The name of the channel that a port is bound to.
    pub fn channel(&self, port: impl OneChannel) -> Option<&str> {
        Some(&self.binding(port.into())?.channel)
    }

    /// The device that a port's channel tells of.
    pub fn device(&self, port: impl OneChannel) -> Option<&Device> {
        let name = self.binding(port.into())?.device.as_ref()?;
        self.devices.iter().find(|device| device.name() == name)
    }

    pub fn require_device(&self, port: impl OneChannel) -> Result<&Device, Refusal> {
        let Port { name, .. } = port.into();
        self.device(port)
            .ok_or_else(|| Refusal::new(format!("port `{name}` must be bound to a device")))
    }

    /// Refuses a port for a meter that is bound to a device which gives or takes power.
    pub fn require_meter(&self, port: impl OneChannel) -> Result<(), Refusal> {
        let Port { name, .. } = port.into();
        match self.device(port).map(Device::kind).zip(self.channel(port)) {
            None | Some(("grid" | "circuit" | "signals", _)) => Ok(()),
            Some((_, channel)) => Err(Refusal::new(format!(
                "port `{name}` needs a meter's channel, and `{channel}` is not that of a meter"
            ))),
        }
    }

    /// `None` if the control is not bound.
    pub fn range(&self, control: impl Steerable) -> Option<ControlRange> {
        let &wit::ControlSpec { min, max, least, .. } = self.control(control.into())?;
        Some(ControlRange { min, max, least })
    }

    /// The name and the value of each state of a control that has named ones, in rising order.
    pub fn states(&self, control: impl Steerable) -> impl Iterator<Item = (&str, f64)> {
        let states = self.control(control.into()).into_iter().flat_map(|spec| &spec.states);
        states.map(|state| (state.name.as_str(), state.value))
    }

    /// The value to ask for, to put a control in the state of this name, in any case.
    pub fn state(&self, control: impl Steerable, name: &str) -> Result<f64, Refusal> {
        let found = self.states(control).find(|(own, _)| own.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value).ok_or_else(|| {
            let port: Port = control.into();
            let names: Vec<_> = self.states(control).map(|(own, _)| own).collect();
            let has = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
            let channel = self.channel(port).unwrap_or(port.name);
            Refusal::new(format!("{channel} has no state {name:?}; it has {has}"))
        })
    }

    /// Sets the request that stands while the plugin is failed or lacks a required input. The site
    /// file can give another.
    pub fn fallback(&mut self, control: impl Steerable, request: Request) {
        let address = Port::address_in(&control.into(), self.ports);
        self.fallbacks.retain(|other| other.control != address);
        self.fallbacks.push(request.to_wit(address));
    }

    fn control(&self, port: Port) -> Option<&wit::ControlSpec> {
        let address = port.address_in(self.ports);
        self.controls.iter().find(|spec| spec.control == address)
    }

    fn binding(&self, port: Port) -> Option<&wit::Binding> {
        self.bindings[port.index_in(self.ports)].get(port.item)?.as_ref()
    }
}
