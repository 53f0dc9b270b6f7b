//! What happens in one scenario: stretches of equal length, each of which begins with one change.

use jiff::tz::TimeZone;
use sitewatt_config::Site;
use sitewatt_control::{DeviceSpec, Kind};
use sitewatt_simulator::Interruption;
use sitewatt_simulator::events::{Absence, Effect, Event, When};
use sitewatt_simulator::input::{Key, Quantity};
use sitewatt_simulator::time::{Micros, SECOND};

use crate::limits::Measure;
use crate::outline::devices_of;

/// Three times the longest allowance, so that what lasts has time to show.
pub const STRETCH: Micros = 180 * SECOND;

const FULL_SUN_W_M2: f64 = 1000.0;
const CLOUD_EDGE: Micros = 5 * SECOND;

#[derive(Clone, Copy, PartialEq)]
pub enum Hour {
    Noon,
    Night,
}

impl Hour {
    /// On a Wednesday in summer. The date is fixed, so that a rehearsal repeats exactly.
    pub fn start(self, zone: &TimeZone) -> Micros {
        let hour = if self == Self::Noon { 12 } else { 2 };
        let local = jiff::civil::date(2025, 6, 18).at(hour, 0, 0, 0);
        zone.to_timestamp(local).map_or(0, |time| time.as_microsecond())
    }
}

/// The load that no plugin has asked for.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Load {
    pub house_w: f64,
    /// Whether the `load` devices that have a rating want to run.
    pub with_devices: bool,
}

#[derive(Clone, PartialEq)]
pub enum Fault {
    Lost(Vec<String>),
    FrozenMeter,
    Outage,
    /// The gateway goes at the start of the stretch, and is back after its [`downtime`].
    Restart(Interruption),
}

#[derive(Clone, Default)]
pub struct Conditions {
    /// As a share of full sun.
    pub sun: f64,
    pub load: Load,
    /// So many chargers have a car, the first by name first.
    pub cars: usize,
    /// Channels of `signals` devices with their values. All others are absent.
    pub signals: Vec<(String, f64)>,
    /// The limit that those signals state outright, whatever a plugin makes of it.
    pub ordered_limit: Option<(Measure, f64)>,
    pub fault: Option<Fault>,
}

pub struct Stretch {
    /// The change with which it begins.
    pub what: String,
    pub conditions: Conditions,
}

pub struct Script {
    pub hour: Hour,
    pub has_full_batteries: bool,
    pub stretches: Vec<Stretch>,
}

impl Script {
    /// Adds a stretch that is like the last, but for `change`.
    pub fn then(mut self, what: impl Into<String>, change: impl FnOnce(&mut Conditions)) -> Self {
        let last = self.stretches.last().map(|stretch| stretch.conditions.clone());
        let mut conditions = last.unwrap_or_default();
        change(&mut conditions);
        self.stretches.push(Stretch { what: what.into(), conditions });
        self
    }

    pub fn length(&self) -> Micros {
        self.stretches.len() as Micros * STRETCH
    }

    /// Each stretch, with the time from the script's start to its own.
    pub fn timed(&self) -> impl Iterator<Item = (Micros, &Stretch)> {
        (0..).map(|place| place * STRETCH).zip(&self.stretches)
    }

    pub fn arrival_of_car(&self, place: usize) -> Option<Micros> {
        self.timed().find(|(_, stretch)| stretch.conditions.cars > place).map(|(start, _)| start)
    }

    pub fn interrupts_gateway(&self) -> bool {
        self.stretches.iter().any(|it| matches!(it.conditions.fault, Some(Fault::Restart(_))))
    }

    /// All but a frozen meter and a restart, which the run itself brings about.
    pub fn events(&self, site: &Site) -> Vec<Event> {
        let mut events = Vec::new();
        for (start, Stretch { conditions, .. }) in self.timed() {
            events.extend(effects(conditions, site).into_iter().map(|it| for_a_stretch(start, it)));
            // It has no end, so that the next edge begins from it.
            let sun = set(Key::Quantity(Quantity::Irradiance), conditions.sun * FULL_SUN_W_M2);
            let ramp = if start == 0 { 0 } else { CLOUD_EDGE };
            events.push(Event { duration: None, ramp, ..for_a_stretch(start, sun) });
        }
        events
    }
}

/// After a crash the service is started again. A stop is for a reboot, which outlasts any
/// allowance: what is broken for as long as the gateway is away must not pass as short.
pub fn downtime(how: Interruption) -> Micros {
    if how == Interruption::Stop { 90 * SECOND } else { 20 * SECOND }
}

pub fn for_a_stretch(start: Micros, effect: Effect) -> Event {
    Event { when: When::After(start), duration: Some(STRETCH), ramp: 0, every: None, effect }
}

fn set(key: Key, value: f64) -> Effect {
    Effect::Set { key, value: Some(value) }
}

fn effects(conditions: &Conditions, site: &Site) -> Vec<Effect> {
    let Conditions { load, signals, fault, .. } = conditions;
    let mut effects = vec![set(Key::Quantity(Quantity::LoadPower), load.house_w)];
    let idle = devices_of(site, Kind::Load).filter(|it| !load.with_devices && can_be_idle(it));
    effects.extend(idle.map(|it| set(Key::Channel(format!("{}.power", it.name)), 0.0)));
    effects.extend(signals.iter().map(|(name, value)| set(Key::Channel(name.clone()), *value)));
    let silence =
        |device: &String| Effect::DeviceAway { device: device.clone(), absence: Absence::Silent };
    match fault {
        Some(Fault::Lost(devices)) => effects.extend(devices.iter().map(silence)),
        Some(Fault::Outage) => effects.push(Effect::Outage),
        Some(Fault::FrozenMeter | Fault::Restart(_)) | None => {}
    }
    effects
}

/// A fan runs all the time, and a load with no rating stands for the house.
pub fn can_be_idle(load: &DeviceSpec) -> bool {
    let is_fan =
        load.nameplate.number("min_speed").or(load.nameplate.number("max_speed")).is_some();
    load.nameplate.rating_w().is_some() && !is_fan
}
