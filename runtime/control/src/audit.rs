//! Notices a device that does not follow its set-point, or reads far outside its nameplate.
//!
//! It only raises alarms, and changes no reading or set-point. A reading is compared with the span
//! of all that the device was allowed during its `follow_within`, so a lag up to that is no fault:
//!
//! | Told in the last minute | Reads | Verdict           |
//! |-------------------------|-------|-------------------|
//! | 4 kW, then 1 kW         | 3 kW  | On its way        |
//! | 1 kW throughout         | 3 kW  | Does not follow   |
//! | Released, then 1 kW     | 9 kW  | Not yet judged    |

mod expectation;
pub(crate) mod plausibility;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use self::expectation::{Expectation, expect};
use crate::{DeviceSpec, DeviceView, Event, EventKind, Pending, SiteSpec, Snapshot};

/// A fault must last this long to raise an alarm, and be gone as long to clear it.
const CONFIRM_S: f64 = 5.0;

#[derive(Default)]
struct Case {
    quantity: &'static str,
    /// Times, with the lowest and the highest reading that was right then.
    allowed: VecDeque<(f64, f64, f64)>,
    /// Since when the readings have spoken against the present verdict.
    doubted_s: Option<f64>,
    alarm: Option<String>,
}

#[derive(Default)]
pub struct Audit {
    /// Nominal volts and hertz.
    nominal: (f64, f64),
    /// With the time that each has to follow.
    devices: Vec<(DeviceSpec, Duration)>,
    /// By device, and channel or control.
    cases: BTreeMap<(String, String), Case>,
}

impl Audit {
    /// The alarms of devices that are as they were stay.
    pub fn watch(&mut self, site: &SiteSpec, devices: Vec<(DeviceSpec, Duration)>) {
        let kept = self.devices.iter().filter(|old| devices.contains(old));
        let kept: Vec<_> = kept.map(|(spec, _)| &spec.name).collect();
        self.cases.retain(|(device, _), _| kept.contains(&device));
        (self.nominal, self.devices) =
            ((site.nominal_voltage_v, site.nominal_frequency_hz), devices);
    }

    pub fn alarms(&self) -> Vec<String> {
        let show = |((device, _), case): (&(String, _), &Case)| {
            Some(format!("{device}: {}", case.alarm.as_ref()?))
        };
        self.cases.iter().filter_map(show).collect()
    }

    /// To be called about once a second. Gives the alarms that have come or gone.
    pub fn check(&mut self, site: &Snapshot) -> Vec<Event> {
        let mut events = Vec::new();
        for (spec, within) in &self.devices {
            let Some(device) = site.device(&spec.name) else { continue };
            let mut tell =
                |(kind, message)| events.push(Event::new(kind, site.unix_s, &spec.name, message));
            let key = |name: &String| (spec.name.clone(), name.clone());
            for channel in &device.channels {
                let Some(range) = plausibility::range(spec, &channel.name, self.nominal) else {
                    continue;
                };
                let (name, unit, (low, high)) = (&channel.name, &channel.unit, range);
                let fault = channel.value.or(channel.disbelieved).map(|value| {
                    let limits = format!(
                        "far outside its nameplate ({low:.0} to {high:.0} {unit} would pass)"
                    );
                    (value < low || value > high)
                        .then(|| format!("{name} reads {value:.0} {unit}, {limits}"))
                });
                let case = self.cases.entry(key(name)).or_default();
                case.judge(site.uptime_s, fault).into_iter().for_each(|alarm| match alarm {
                    Some(message) => tell((EventKind::ReadingImplausible, message)),
                    None => tell((EventKind::AlarmCleared, format!("{name} is plausible again"))),
                });
            }
            for control in device.controls.iter().filter(|control| control.driven) {
                let (name, case) =
                    (&control.name, self.cases.entry(key(&control.name)).or_default());
                let expectation = expect(spec, device, control, site);
                let fault = case.compare(site.uptime_s, within.as_secs_f64(), expectation, device);
                let fault = fault.map(|reading| {
                    let told = format!("{} {}", rounded(control.setpoint), control.unit);
                    reading.map(|reading| {
                        format!("does not follow {name} of {}: {reading}", told.trim_end())
                    })
                });
                case.judge(site.uptime_s, fault).into_iter().for_each(|alarm| match alarm {
                    Some(message) => tell((EventKind::SetpointIgnored, message)),
                    None => {
                        tell((EventKind::AlarmCleared, format!("is no longer at odds with {name}")))
                    }
                });
            }
        }
        events
    }
}

/// None if nothing can be said; else what is wrong, if anything.
type Finding = Option<Option<String>>;

fn rounded(Pending { value, min, max }: Pending) -> Pending {
    let [value, min, max] = [value, min, max].map(|number| number.map(f64::round));
    Pending { value, min, max }
}

fn value(device: &DeviceView, quantity: &str) -> Option<f64> {
    device.channels.iter().find(|channel| channel.name == quantity)?.value
}

impl Case {
    fn compare(
        &mut self,
        now_s: f64,
        within_s: f64,
        expectation: Option<Expectation>,
        device: &DeviceView,
    ) -> Finding {
        let Some(Expectation { quantity, low, high }) = expectation else {
            self.allowed.clear();
            return Some(None);
        };
        // `enabled` is judged by one quantity when on, and by another when off.
        if self.quantity != quantity {
            (self.quantity, self.allowed) = (quantity, VecDeque::new());
        }
        self.allowed.push_back((now_s, low, high));
        while self.allowed.get(1).is_some_and(|(then_s, ..)| now_s - then_s >= within_s) {
            self.allowed.pop_front();
        }
        let reading = value(device, quantity)?;
        let above = self.allowed.iter().all(|(_, _, high)| reading > *high);
        let below = self.allowed.iter().all(|(_, low, _)| reading < *low);
        let had_time = self.allowed.front().is_some_and(|(then_s, ..)| now_s - then_s >= within_s);
        match above || below {
            true => had_time.then(|| Some(format!("{quantity} is {reading:.0}"))),
            false => Some(None),
        }
    }

    /// Gives the new verdict when it changes.
    fn judge(&mut self, now_s: f64, finding: Finding) -> Finding {
        let Some(fault) = finding.filter(|fault| fault.is_some() != self.alarm.is_some()) else {
            self.doubted_s = None;
            return None;
        };
        if now_s - *self.doubted_s.get_or_insert(now_s) < CONFIRM_S {
            return None;
        }
        (self.doubted_s, self.alarm) = (None, fault.clone());
        Some(fault)
    }
}
