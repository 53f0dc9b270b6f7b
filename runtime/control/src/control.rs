//! One control of one device: its chain of requests in this cycle, and where that ended.

use crate::arbiter::{self, BadRequest, Limits};
use crate::bms::Bms;
use crate::channel::Channels;
use crate::engine::Coupled;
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
    /// It is a member's part of a request on its group.
    pub is_share: bool,
}

/// What a battery can do now is narrower than its nameplate.
#[derive(Debug)]
struct BatteryLimits {
    max_charge_power: Option<ChannelId>,
    max_discharge_power: Option<ChannelId>,
    soc: Option<ChannelId>,
    min_soc: Option<f64>,
    max_soc: Option<f64>,
    /// Of a hybrid: the PV's power, and the rating of the AC stage that the two share.
    ac_stage: Option<(ChannelId, f64)>,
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
    /// For a group's control: those of its members, in their order.
    pub members: Vec<usize>,
    /// For a member's control: that of its group.
    pub group: Option<usize>,
    /// For the cap of a hybrid's PV.
    pub coupled_battery: Option<Coupled>,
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
            members: Vec::new(),
            group: None,
            coupled_battery: None,
            measured: spec.measured.as_deref().and_then(find),
            battery: is_battery_power.then(|| BatteryLimits {
                max_charge_power: find("max_charge_power"),
                max_discharge_power: find("max_discharge_power"),
                soc: find("soc"),
                min_soc: device.nameplate.number("min_soc"),
                max_soc: device.nameplate.number("max_soc"),
                ac_stage: None,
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

    /// Nothing is written to it: its members get shares.
    pub fn is_of_group(&self) -> bool {
        !self.members.is_empty()
    }

    pub fn share_ac_stage(&mut self, pv_power: ChannelId, rating_w: f64) {
        self.battery.iter_mut().for_each(|it| it.ac_stage = Some((pv_power, rating_w)));
    }

    pub fn begin(&mut self) {
        self.pending = Pending::default();
        self.chain.clear();
    }

    pub fn try_request(&self, request: &Request) -> Result<Pending, BadRequest> {
        self.pending.apply(request, self.spec.style)
    }

    pub fn request(
        &mut self,
        plugin: Option<usize>,
        request: Request,
        fallback: bool,
        shadow: bool,
    ) {
        self.add(Link { plugin, request, fallback, result: self.pending, is_share: false }, shadow);
    }

    /// Adds a link. A shadow plugin's is recorded with what it would have led to, and no more.
    pub fn add(&mut self, link: Link, shadow: bool) {
        // Only a fallback can fail here, by offsetting no cap; its bounds still count.
        let result = (self.try_request(&link.request))
            .or_else(|_| self.try_request(&Request { offset: None, ..link.request }))
            .unwrap_or(self.pending);
        self.chain.push(Link { result, ..link });
        if !shadow {
            self.pending = result;
        }
    }

    /// A battery's own, or else that of its BMS.
    pub fn soc(&self, channels: &Channels, now: &Now) -> Option<f64> {
        let sources = [self.battery.as_ref()?.soc, self.bms.as_ref().and_then(|bms| bms.soc)];
        sources.into_iter().flatten().find_map(|id| channels.value(id, now))
    }

    /// Narrows a battery's limits to what it can do now.
    pub fn update_limits(&mut self, channels: &Channels, now: &Now) {
        let Some(battery) = &self.battery else { return };
        let read = |id: Option<ChannelId>| id.and_then(|id| channels.value(id, now));
        let soc = self.soc(channels, now);
        let full = soc.zip(battery.max_soc).is_some_and(|(soc, max)| soc >= max);
        let empty = soc.zip(battery.min_soc).is_some_and(|(soc, min)| soc <= min);
        let allowed = |blocked: bool, reported| match blocked {
            true => 0.0,
            false => read(reported).map_or(f64::INFINITY, f64::abs),
        };
        self.limits.min = self.spec.min.max(0.0 - allowed(full, battery.max_charge_power));
        self.limits.max = self.spec.max.min(allowed(empty, battery.max_discharge_power));
        if let Some((pv_power, rating_w)) = battery.ac_stage {
            let pv_w = read(Some(pv_power)).unwrap_or(0.0).max(0.0);
            self.limits.min = self.limits.min.max(-rating_w - pv_w);
            self.limits.max = self.limits.max.min((rating_w - pv_w).max(0.0));
        }
    }

    pub fn limits_with_bms(&self, channels: &Channels, now: &Now) -> Limits {
        let bms = self.bms.as_ref().map(|bms| bms.request_at(channels, now)).unwrap_or_default();
        let Limits { min, max, .. } = self.limits;
        let (min, max) = (min.max(bms.min.unwrap_or(min)), max.min(bms.max.unwrap_or(max)));
        Limits { min, max, ..self.limits }
    }

    /// Adds the device's own limits to the chain, and ends it.
    pub fn settle(&mut self, channels: &Channels, now: &Now) {
        self.update_limits(channels, now);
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
