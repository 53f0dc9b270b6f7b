//! What a plugin is told at its start.

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::guest::wit;
use crate::{Port, Request};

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

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Site {
    pub id: String,
    pub timezone: String,
    pub nominal_frequency_hz: f64,
    pub nominal_voltage_v: f64,
    pub cycle_s: f64,
}

/// A device that the plugin is bound to.
#[derive(Debug, Clone, PartialEq)]
pub struct Device {
    name: String,
    kind: String,
    nameplate: Value,
}

impl Device {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// As in the site file: `pv`, `battery`, `ev-charger` and so on.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// A rating, by its dotted path in the site file: `rated_power_w`, `array.series`.
    pub fn number(&self, path: &str) -> Option<f64> {
        self.value(path)?.as_f64()
    }

    /// A rating that the plugin cannot do without.
    pub fn require(&self, path: &str) -> Result<f64, Refusal> {
        self.number(path).ok_or_else(|| self.lacks(path))
    }

    /// A battery's `max_charge_power_w`, or else its `rated_power_w`.
    pub fn max_charge_w(&self) -> Result<f64, Refusal> {
        self.require_or_rated("max_charge_power_w")
    }

    /// A battery's `max_discharge_power_w`, or else its `rated_power_w`.
    pub fn max_discharge_w(&self) -> Result<f64, Refusal> {
        self.require_or_rated("max_discharge_power_w")
    }

    /// A table of ratings, such as `array`, that the plugin cannot do without.
    pub fn require_table<T: DeserializeOwned>(&self, path: &str) -> Result<T, Refusal> {
        T::deserialize(self.value(path).ok_or_else(|| self.lacks(path))?)
            .map_err(|error| Refusal::new(format!("`devices.{}.{path}`: {error}", self.name)))
    }

    fn require_or_rated(&self, path: &str) -> Result<f64, Refusal> {
        self.number(path).or(self.number("rated_power_w")).ok_or_else(|| self.lacks(path))
    }

    fn value(&self, path: &str) -> Option<&Value> {
        path.split('.').try_fold(&self.nameplate, |value, key| value.get(key))
    }

    fn lacks(&self, path: &str) -> Refusal {
        Refusal::new(format!("it needs `{path}` in [devices.{}]", self.name))
    }
}

/// The site, and what each port is bound to.
#[derive(Debug)]
pub struct Setup {
    ports: &'static [Port],
    site: Site,
    period_s: f64,
    devices: Vec<Device>,
    pub(crate) bindings: Vec<Vec<Option<wit::Binding>>>,
    pub(crate) fallbacks: Vec<wit::Request>,
}

impl Setup {
    pub(crate) fn new(setup: wit::Setup, ports: &'static [Port]) -> Self {
        let wit::Site { id, timezone, nominal_frequency_hz, nominal_voltage_v, cycle_s } =
            setup.site;
        let device = |wit::Device { name, kind, nameplate }| Device {
            name,
            kind,
            nameplate: serde_json::from_str(&nameplate).unwrap_or_default(),
        };
        Self {
            ports,
            site: Site { id, timezone, nominal_frequency_hz, nominal_voltage_v, cycle_s },
            period_s: setup.period_s,
            devices: setup.devices.into_iter().map(device).collect(),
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
    pub fn count(&self, port: Port) -> usize {
        self.bindings[port.index_in(self.ports)].len()
    }

    pub fn is_bound(&self, port: Port) -> bool {
        self.channel(port).is_some()
    }

    /// The name of the channel that a port is bound to.
    pub fn channel(&self, port: Port) -> Option<&str> {
        Some(&self.binding(port)?.channel)
    }

    /// The device that a port's channel tells of.
    pub fn device(&self, port: Port) -> Option<&Device> {
        let name = self.binding(port)?.device.as_ref()?;
        self.devices.iter().find(|device| &device.name == name)
    }

    pub fn require_device(&self, port: Port) -> Result<&Device, Refusal> {
        let refusal = || Refusal::new(format!("port `{}` must be bound to a device", port.name));
        self.device(port).ok_or_else(refusal)
    }

    /// Sets the request that stands while the plugin is failed or lacks a required input. The site
    /// file can give another.
    pub fn fallback(&mut self, control: Port, request: Request) {
        let address = control.address_in(self.ports);
        self.fallbacks.retain(|other| other.control != address);
        self.fallbacks.push(request.to_wit(address));
    }

    fn binding(&self, port: Port) -> Option<&wit::Binding> {
        self.bindings[port.index_in(self.ports)].get(port.item)?.as_ref()
    }
}
