//! One control of one device: its chain of requests in this cycle, and where that ended.

use crate::arbiter::{self, BadRequest, Limits};
use crate::bms::Bms;
use crate::channel::Channels;
use crate::safe_side::SafeSide;
use crate::writer::{Observed, OutputId};
use crate::{ChannelId, ControlSpec, DeviceSpec, Kind, Now, Pending, Request, Setpoint, Style};

/// A control of one [`Engine`](crate::Engine). It means nothing to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ControlId(pub(crate) usize);

/// One plugin's part in a chain, or with no plugin that of a hold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Link {
    pub plugin: Option<usize>,
    pub request: Request,
    pub fallback: bool,
    pub result: Pending,
}

/// What a battery can do now is narrower than its nameplate.
#[derive(Debug)]
struct BatteryLimits {
    max_charge_power: Option<ChannelId>,
    max_discharge_power: Option<ChannelId>,
    soc: Option<ChannelId>,
    min_soc: Option<f64>,
    max_soc: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct Control {
    pub device: String,
    pub spec: ControlSpec,
    /// The channel from which the applied set-point can be read.
    pub channel: ChannelId,
    pub output: OutputId,
    pub safe_side: SafeSide,
    /// Whether a live plugin or a BMS of this configuration steers it.
    pub is_bound: bool,
    /// Whether anything steers it, or has done so. Other controls are never written.
    pub driven: bool,
    pub pending: Pending,
    pub chain: Vec<Link>,
    /// Has the word after the plugins.
    pub bms: Option<Bms>,
    pub limits: Limits,
    /// Where the chain ended.
    pub asked: Setpoint,
    /// The same, but with bounds that the device cannot take made into a value or a release.
    pub setpoint: Setpoint,
    /// Where the device was last seen while left to itself. Only format 1's rules use it.
    pub uncontrolled_value: Option<f64>,
    pub measured: Option<ChannelId>,
    /// For a battery's power: the site's import, if it has just one meter.
    pub site_import: Option<ChannelId>,
    battery: Option<BatteryLimits>,
}

impl Control {
    pub fn new(
        device: &DeviceSpec,
        spec: &ControlSpec,
        channel: ChannelId,
        output: OutputId,
        all: &Channels,
    ) -> Self {
        let find = |quantity: &str| all.find(&device.name, quantity);
        let is_battery_power = device.kind == Kind::Battery && spec.name == "power_setpoint";
        Self {
            device: device.name.clone(),
            spec: spec.clone(),
            channel,
            output,
            safe_side: SafeSide::of(device.kind, spec),
            is_bound: false,
            driven: false,
            pending: Pending::default(),
            chain: Vec::new(),
            bms: None,
            limits: Limits { min: spec.min, max: spec.max, min_magnitude: spec.min_magnitude },
            asked: Setpoint::Released,
            setpoint: Setpoint::Released,
            uncontrolled_value: None,
            site_import: None,
            measured: spec.measured.as_deref().and_then(find),
            battery: is_battery_power.then(|| BatteryLimits {
                max_charge_power: find("max_charge_power"),
                max_discharge_power: find("max_discharge_power"),
                soc: find("soc"),
                min_soc: device.nameplate.number("min_soc"),
                max_soc: device.nameplate.number("max_soc"),
            }),
        }
    }

    pub fn name(&self) -> String {
        format!("{}.{}", self.device, self.spec.name)
    }

    pub fn bind(&mut self) {
        (self.is_bound, self.driven) = (true, true);
    }

    pub fn is_battery_power(&self) -> bool {
        self.battery.is_some()
    }

    pub fn begin(&mut self) {
        self.pending = Pending::default();
        self.chain.clear();
    }

    pub fn try_request(&self, request: &Request) -> Result<Pending, BadRequest> {
        self.pending.apply(request, self.spec.style)
    }

    /// Adds a link. A shadow plugin's is recorded with what it would have led to, and no more.
    pub fn request(
        &mut self,
        plugin: Option<usize>,
        request: Request,
        fallback: bool,
        shadow: bool,
    ) {
        // Only a fallback can fail here, by offsetting no cap; its bounds still count.
        let result = (self.try_request(&request))
            .or_else(|_| self.try_request(&Request { offset: None, ..request }))
            .unwrap_or(self.pending);
        self.chain.push(Link { plugin, request, fallback, result });
        if !shadow {
            self.pending = result;
        }
    }

    /// Adds the device's own limits to the chain, and ends it.
    pub fn settle(&mut self, channels: &Channels, now: &Now) {
        let read = |id: Option<ChannelId>| id.and_then(|id| channels.value(id, now));
        if let Some(battery) = &self.battery {
            let soc = read(battery.soc).or(read(self.bms.as_ref().and_then(|bms| bms.soc)));
            let full = soc.zip(battery.max_soc).is_some_and(|(soc, max)| soc >= max);
            let empty = soc.zip(battery.min_soc).is_some_and(|(soc, min)| soc <= min);
            let allowed = |blocked: bool, reported| match blocked {
                true => 0.0,
                false => read(reported).map_or(f64::INFINITY, f64::abs),
            };
            self.limits.min = self.spec.min.max(0.0 - allowed(full, battery.max_charge_power));
            self.limits.max = self.spec.max.min(allowed(empty, battery.max_discharge_power));
        }
        if let Some(bms) = &mut self.bms {
            self.pending = bms.bound(self.pending, channels, now);
        }
        self.asked = arbiter::settle(self.pending, self.spec.style, self.limits, &self.spec.states);
    }

    pub fn observe(&self, channels: &Channels, now: &Now) -> Observed {
        Observed {
            device: self.measured.and_then(|id| channels.sample(id, now)),
            import_w: self.site_import.and_then(|id| channels.value(id, now)),
        }
    }

    /// Makes `setpoint` the one that observers and plugins see.
    pub fn publish(&mut self, setpoint: Setpoint, channels: &mut Channels, now: &Now) {
        if setpoint != self.setpoint {
            self.setpoint = setpoint;
            channels.set(self.channel, setpoint.value(), now.monotonic_s);
        }
    }

    /// The readings that its set-point may rest on, apart from those of plugins.
    pub fn own_inputs(&self) -> impl Iterator<Item = ChannelId> {
        let may_keep_bounds = matches!(self.spec.style, Style::Range | Style::Target);
        let of_bms = self.bms.iter().flat_map(|bms| bms.channels);
        of_bms.chain(self.measured.filter(|_| may_keep_bounds))
    }
}
