//! Makes readings absent that cannot be true: far outside a nameplate, or of a frozen meter.

use super::Engine;
use crate::audit::plausibility;
use crate::channel::Channels;
use crate::control::Control;
use crate::stillness::{Behind, Giving};
use crate::{ChannelId, DeviceSpec, Kind, SiteSpec};

/// A meter must show a move of these watts, or of this share of all ratings if that is more.
const CLEAR_W: f64 = 250.0;
const CLEAR_SHARE: f64 = 0.01;

pub(super) struct Belief {
    /// By channel.
    ranges: Vec<Option<(f64, f64)>>,
    /// None unless the site has just one, since nobody knows what is behind each of several.
    meter: Option<Meter>,
}

struct Meter {
    device: usize,
    power: ChannelId,
    connected: Option<ChannelId>,
    flows: Vec<Flow>,
    clear_w: f64,
}

struct Flow {
    power: ChannelId,
    control: Option<usize>,
    kind: Kind,
}

impl Belief {
    pub fn new(
        site: &SiteSpec,
        devices: &[DeviceSpec],
        channels: &Channels,
        controls: &[Control],
    ) -> Self {
        let nominal = (site.nominal_voltage_v, site.nominal_frequency_hz);
        let mut ranges = vec![None; channels.iter().count()];
        for device in devices.iter().filter(|device| !device.is_always_believed) {
            for (&id, read) in channels.of(&device.name).iter().zip(&device.reads) {
                ranges[id.index()] = plausibility::believable(device, &read.name, nominal);
            }
        }
        Self { ranges, meter: Meter::new(devices, channels, controls) }
    }
}

impl Meter {
    fn new(devices: &[DeviceSpec], channels: &Channels, controls: &[Control]) -> Option<Self> {
        let mut meters = devices.iter().enumerate().filter(|(_, it)| it.kind == Kind::Grid);
        let (device, spec) = meters.next().filter(|(_, it)| !it.is_always_believed)?;
        let flow = |device: &DeviceSpec| {
            let is_its =
                |it: &Control| it.device == device.name && it.spec.name == "power_setpoint";
            let power = channels.find(&device.name, "power")?;
            Some(Flow { power, control: controls.iter().position(is_its), kind: device.kind })
        };
        let behind = devices.iter().filter(|it| {
            !(matches!(it.kind, Kind::Grid | Kind::Signals | Kind::Circuit) || it.is_group())
        });
        let rated_w: f64 = behind.clone().filter_map(|it| it.nameplate.rating_w()).sum();
        let meter = Self {
            device,
            power: channels.find(&spec.name, "power")?,
            connected: channels.find(&spec.name, "connected"),
            flows: behind.filter_map(flow).collect(),
            clear_w: CLEAR_W.max(CLEAR_SHARE * rated_w),
        };
        meters.next().is_none().then_some(meter)
    }
}

impl Engine {
    pub(super) fn take_reading(&mut self, channel: ChannelId, value: Option<f64>, sampled_s: f64) {
        self.channels.set(channel, value, sampled_s);
        let Some(value) = value.filter(|it| it.is_finite() && !self.follows_format_1) else {
            return;
        };
        let range = self.belief.ranges.get(channel.index()).copied().flatten();
        let is_outside = range.is_some_and(|(low, high)| !(low..=high).contains(&value));
        if is_outside || self.is_frozen(channel, value, sampled_s) {
            self.channels.disbelieve(channel);
        }
    }

    /// For a reading that has just come.
    fn is_frozen(&mut self, channel: ChannelId, value: f64, sampled_s: f64) -> bool {
        let Some(meter) = self.belief.meter.as_ref().filter(|it| it.power == channel) else {
            return false;
        };
        let giving = |flow: &Flow| {
            let sign = if matches!(flow.kind, Kind::Load | Kind::EvCharger) { -1.0 } else { 1.0 };
            let told_w = flow.control.and_then(|index| self.controls[index].setpoint.value());
            let [watts, told_w] =
                [self.channels.value(flow.power, &self.now), told_w].map(|it| Some(sign * it?));
            Giving { watts, told_w }
        };
        let devices: Vec<_> = meter.flows.iter().map(giving).collect();
        // In an island the meter stands at zero, and a battery or a set takes up the balance.
        let connected = meter.connected.and_then(|id| self.channels.value(id, &self.now));
        let can_form = |flow: &Flow| matches!(flow.kind, Kind::Battery | Kind::Genset);
        let may_be_island =
            connected.map_or(value == 0.0 && meter.flows.iter().any(can_form), |it| it == 0.0);
        let may_balance =
            |place: usize| can_form(&meter.flows[place]) && devices[place].told_w.is_none();
        let behind = Behind {
            devices: if may_be_island { &[] } else { &devices },
            may_balance: &may_balance,
            clear_w: meter.clear_w,
            max_age_s: self.channels.info(channel).max_age_s,
        };
        let stillness = self.channels.stillness_mut(channel).get_or_insert_default();
        let was_frozen = stillness.is_frozen;
        stillness.note(value, sampled_s, &behind);
        let (is_frozen, device) = (stillness.is_frozen, meter.device);
        if is_frozen != was_frozen {
            self.announce_problem(device);
        }
        is_frozen
    }

    pub(super) fn frozen_problem(&self, device: usize) -> Option<String> {
        let meter = self.belief.meter.as_ref().filter(|meter| meter.device == device)?;
        let watts = self.channels.stillness(meter.power).filter(|it| it.is_frozen)?.value;
        Some(format!(
            "seems frozen: its power has stayed at {watts:.0} W while other devices have moved"
        ))
    }
}
