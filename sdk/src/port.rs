//! A plugin's inputs, controls and outputs.

pub(crate) mod kinds;
pub(crate) mod typed;

use crate::guest::wit::{self, Role};

/// A port with no type of its own, so that its misuse shows only when the plugin runs. Prefer
/// [`ports!`](crate::ports).
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Port {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) role: Role,
    pub(crate) unit: &'static str,
    pub(crate) wants: &'static [&'static str],
    pub(crate) follows: Option<&'static str>,
    pub(crate) optional: bool,
    pub(crate) explicit: bool,
    pub(crate) many: bool,
    pub(crate) series: bool,
    pub(crate) item: usize,
    pub(crate) is_typed: bool,
}

impl Port {
    const fn new(name: &'static str, unit: &'static str, role: Role) -> Self {
        Self {
            name,
            summary: "",
            role,
            unit,
            wants: &[],
            follows: None,
            optional: false,
            explicit: false,
            many: false,
            series: false,
            item: 0,
            is_typed: false,
        }
    }

    /// Something to read: a device's reading, an applied set-point, or another plugin's output.
    pub const fn input(name: &'static str, unit: &'static str) -> Self {
        Self::new(name, unit, Role::Input)
    }

    /// Something to steer.
    pub const fn control(name: &'static str, unit: &'static str) -> Self {
        Self::new(name, unit, Role::Control)
    }

    /// Something to publish, as the channel `<plugin>.<name>`.
    pub const fn output(name: &'static str, unit: &'static str) -> Self {
        Self::new(name, unit, Role::Output)
    }

    pub const fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// The channels that it binds to by itself, as `<kind>.<quantity>`. The kind `plugin` means
    /// any plugin's output, and `*` anything.
    pub const fn wants(self, wants: &'static [&'static str]) -> Self {
        Self { wants, ..self }
    }

    /// Takes the devices of an earlier port, item for item.
    ///
    /// An output that follows a device is found by inputs that follow the same device. One that
    /// follows a list becomes the channels `<plugin>.<name>_<device>`.
    pub const fn follows(self, leader: Self) -> Self {
        Self { follows: Some(leader.name), ..self }
    }

    /// The plugin runs while this port is unbound or its value is absent.
    pub const fn optional(self) -> Self {
        Self { optional: true, ..self }
    }

    /// Binds only where the site file says so.
    pub const fn explicit(self) -> Self {
        Self { explicit: true, ..self }
    }

    /// Takes every channel that fits. The plugin runs while some of them are absent.
    pub const fn list(self) -> Self {
        Self { many: true, ..self }
    }

    /// Carries a series. A port without this, bound to a series, sees the slot that covers now.
    pub const fn series(self) -> Self {
        Self { series: true, ..self }
    }

    /// One channel of a list, or of a port that follows a list.
    pub const fn item(self, item: usize) -> Self {
        Self { item, ..self }
    }

    /// Its place among a plugin's ports.
    #[expect(clippy::panic, reason = "a mistake in the plugin, which its first test finds")]
    pub(crate) fn index_in(&self, ports: &[Self]) -> usize {
        let index = ports.iter().position(|port| port.name == self.name);
        index.unwrap_or_else(|| panic!("port `{}` is not in the plugin's description", self.name))
    }

    pub(crate) fn leader_in<'a>(&self, ports: &'a [Self]) -> Option<&'a Self> {
        ports.iter().find(|other| Some(other.name) == self.follows)
    }

    pub(crate) fn address_in(&self, ports: &[Self]) -> wit::Address {
        let narrow = |index| u16::try_from(index).unwrap_or(u16::MAX);
        wit::Address { port: narrow(self.index_in(ports)), item: narrow(self.item) }
    }

    pub(crate) fn to_wit(self) -> wit::Port {
        wit::Port {
            name: self.name.to_owned(),
            summary: self.summary.to_owned(),
            role: self.role,
            unit: self.unit.to_owned(),
            wants: self.wants.iter().map(|&pattern| pattern.to_owned()).collect(),
            follows: self.follows.map(str::to_owned),
            optional: self.optional,
            explicit: self.explicit,
            many: self.many,
            series: self.series,
        }
    }
}
