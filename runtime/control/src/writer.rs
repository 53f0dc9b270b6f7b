//! Decides what is written to each device, and when. Drivers and device models only carry it out.
//!
//! The engine tells the writer each control's set-point in every cycle. The writer hands out one
//! [`Write`] at a time for each device, and is told how it went.
//!
//! | When                                    | The writer                                    |
//! |-----------------------------------------|-----------------------------------------------|
//! | The set-point changes                   | Writes it, as soon as the device's pace allows|
//! | The device's timer needs it             | Writes it again                               |
//! | A write fails                           | Tries again, ever more slowly                 |
//! | The device is back, or has forgotten    | Writes everything again                       |
//! | The registers are in flash              | Keeps to a [budget](budget)                   |
//! | The device takes a value, but no bounds | [Holds it at a bound](bounds) while it must   |
//! | The device leaves the site              | Parks it: writes its fallback, or releases it |
//! | The gateway stops                       | Parks it so, or where the engine says         |
//!
//! There is no I/O here and no clock, so all of it is tested in virtual time. Recordings store the
//! writer's state, so a new field needs `#[serde(default)]`.

mod bounds;
mod budget;
mod device;
mod interruption;
mod output;
mod retry;
mod rules;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::bounds::Observed;
pub(crate) use self::budget::FlashWrites;
use self::device::DeviceWriter;
use self::output::Output;
pub(crate) use self::output::{Left, Parking};
pub use self::rules::{FlashBudget, RaiseGap, Upkeep, WriteRules};
use crate::{Action, DeviceSpec, Setpoint};

/// A device is given up this long after the last one was parked, or after the order to park it.
const PARKING_PATIENCE_S: f64 = 3.0;
/// A long, slow line may take more than that for all its devices, but never more than this.
const LONGEST_PARKING_S: f64 = 20.0;

/// One run of one device's driver. A driver that is restarted gets a new id, so that a late
/// answer from the old one is not mistaken for its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DriverId(u32);

/// Something for a driver to send. It must be answered with [`Feedback::Written`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Write {
    Setpoint(SetpointWrite),
    /// What a device needs once, whenever it has been away. See [`Upkeep`].
    Start,
    /// The beats are counted from 1.
    Heartbeat(u64),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SetpointWrite {
    pub control: Arc<str>,
    /// Bounds come only to a device that has said that it takes them.
    pub setpoint: Setpoint,
    pub purpose: Purpose,
    /// Nothing will follow, so the device is to keep this with no revert timer.
    pub parks: bool,
    /// For a switch: whether the gateway has switched it off, and not yet back.
    pub was_switched_off: bool,
}

/// Says how much of a write a driver may leave out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// What the device has already need not be sent.
    Change,
    /// What runs on a timer must be sent, even if it is the same.
    Refresh,
    /// Nothing is known of what the device has, so all must be sent.
    Restore,
}

/// What a driver tells the writer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Feedback {
    /// The device can be written to. Said again, it means that the device may have restarted.
    Connected {
        takes_bounds: bool,
    },
    Lost,
    /// The answer to the last [`Write`].
    Written(WriteOutcome),
    /// The device no longer has what was written to this control.
    Undone {
        control: Arc<str>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum WriteOutcome {
    Taken,
    /// It came to what the device has already, so nothing was sent.
    Unchanged,
    /// The device is as it was, for this reason.
    Refused(String),
    /// The device may have taken all of it, a part or nothing.
    Uncertain(String),
}

/// What an edit of the site means for a device that keeps its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum DriverChange {
    /// Its driver starts again, as for a new password. Its readings are still good.
    Restarted,
    /// It is the same equipment with other settings, so its readings are dropped.
    Reconfigured,
    /// It is other equipment. The old one is parked.
    Replaced,
}

/// A control's place in the writer.
#[derive(Debug, Clone, Copy)]
pub(crate) struct OutputId {
    pub device: usize,
    pub control: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Writer {
    /// In the order of the site's devices.
    devices: Vec<DeviceWriter>,
    /// Devices that have left the site, and are not parked yet.
    departed: Vec<DeviceWriter>,
    next_id: u32,
    /// When a device that was being parked last took a write.
    parked_s: f64,
}

impl Writer {
    pub fn new(devices: &[DeviceSpec]) -> Self {
        let with_id = |(spec, id)| DeviceWriter::new(DriverId(id), spec);
        Self {
            devices: devices.iter().zip(0..).map(with_id).collect(),
            departed: Vec::new(),
            next_id: devices.len() as u32,
            parked_s: f64::NEG_INFINITY,
        }
    }

    pub fn driver_id(&self, device: usize) -> DriverId {
        self.devices[device].id
    }

    /// Fits a set-point to what the device can take.
    pub fn fit(&mut self, id: OutputId, asked: Setpoint, seen: Observed, now_s: f64) -> Setpoint {
        self.devices[id.device].fit(id.control, asked, seen, now_s)
    }

    /// What [`Self::fit`] would give. It changes nothing.
    pub fn preview(&self, id: OutputId, asked: Setpoint, seen: Observed, now_s: f64) -> Setpoint {
        let takes_bounds = self.devices[id.device].takes_bounds;
        self.output(id).preview(asked, takes_bounds, seen, now_s)
    }

    /// Whether the device takes this set-point as it is.
    pub fn takes(&self, id: OutputId, setpoint: Setpoint) -> bool {
        self.output(id).takes(setpoint, self.devices[id.device].takes_bounds)
    }

    pub fn has_heartbeat(&self, id: OutputId) -> bool {
        self.devices[id.device].upkeep.heartbeat.is_some()
    }

    fn output(&self, id: OutputId) -> &Output {
        &self.devices[id.device].outputs[id.control]
    }

    fn output_mut(&mut self, id: OutputId) -> &mut Output {
        &mut self.devices[id.device].outputs[id.control]
    }

    /// Takes a set-point from [`Self::fit`]. A control is left alone until it is first given one.
    pub fn want(&mut self, id: OutputId, setpoint: Setpoint) {
        self.devices[id.device].want(id.control, setpoint);
    }

    pub fn is_steering(&self, id: OutputId) -> bool {
        self.output(id).wanted.is_some()
    }

    /// What a flash budget has left the device with, in place of its set-point.
    pub fn rationed(&self, id: OutputId) -> Option<Setpoint> {
        self.output(id).rationed()
    }

    /// Gives the device's place, if it is still one of the site's.
    pub fn hear(&mut self, driver: DriverId, feedback: Feedback, now_s: f64) -> Option<usize> {
        let count = self.devices.len();
        let mut all = self.devices.iter_mut().chain(&mut self.departed).enumerate();
        let (index, device) = all.find(|(_, device)| device.id == driver)?;
        if device.parking_since_s.is_some() && feedback == Feedback::Written(WriteOutcome::Taken) {
            self.parked_s = now_s;
        }
        device.hear(feedback, now_s);
        (index < count).then_some(index)
    }

    pub fn park_all(&mut self, now_s: f64) {
        self.devices.iter_mut().for_each(|device| device.park(now_s));
    }

    /// Whether every device is parked or given up, after [`Self::park_all`].
    pub fn is_finished(&self) -> bool {
        self.departed.is_empty() && self.devices.iter().all(|device| device.is_finished)
    }

    /// Hands out what is due. Gives the devices whose [`Self::problem`] has changed.
    pub fn advance(&mut self, now_s: f64, actions: &mut VecDeque<Action>) -> Vec<usize> {
        for device in &mut self.departed {
            device.advance(now_s, give_up_s(device, self.parked_s), actions);
        }
        self.departed.retain(|device| !device.is_finished);
        (0..self.devices.len()).filter(|&index| self.advance_one(index, now_s, actions)).collect()
    }

    /// The same for one device. Says whether its problem has changed.
    pub fn advance_one(&mut self, index: usize, now_s: f64, out: &mut VecDeque<Action>) -> bool {
        let device = &mut self.devices[index];
        device.advance(now_s, give_up_s(device, self.parked_s), out);
        device.update_problem(now_s)
    }

    /// When [`Self::advance`] has more to do, if nothing else happens before.
    pub fn next_due_s(&self) -> f64 {
        let unfinished = self.devices.iter().chain(&self.departed).filter(|d| !d.is_finished);
        let due_s = |device: &DeviceWriter| device.due_s.min(give_up_s(device, self.parked_s));
        unfinished.map(due_s).fold(f64::INFINITY, f64::min)
    }

    /// Why the device does not have its set-points.
    pub fn problem(&self, device: usize) -> Option<&str> {
        self.devices[device].problem.as_deref()
    }

    /// Goes on from the writer of the last configuration. A device that is gone gets parked.
    pub fn take_over(&mut self, old: &mut Self, changes: &[(String, DriverChange)], now_s: f64) {
        (self.next_id, self.parked_s) = (old.next_id, old.parked_s);
        self.departed = std::mem::take(&mut old.departed);
        let mut before = std::mem::take(&mut old.devices);
        for device in &mut self.devices {
            let change = changes.iter().find(|(name, _)| *name == device.name).map(|(_, c)| *c);
            let same = before.iter().position(|previous| previous.name == device.name);
            let same = same.filter(|_| change != Some(DriverChange::Replaced));
            match same.map(|index| before.swap_remove(index)) {
                Some(previous) if change.is_none() && device.is_like(&previous) => {
                    *device = previous;
                    continue;
                }
                Some(previous) => device.succeed(previous),
                None => {}
            }
            device.id = DriverId(self.next_id);
            self.next_id = self.next_id.wrapping_add(1);
        }
        before.iter_mut().for_each(|device| device.park(now_s));
        self.departed.append(&mut before);
    }

    /// An estimate of its size in memory.
    pub fn bytes(&self) -> usize {
        self.devices.iter().chain(&self.departed).map(DeviceWriter::bytes).sum()
    }

    /// Takes the state of a writer from a checkpoint, if that is of the same devices.
    pub fn resume(&mut self, saved: &Self) {
        let alike = |(own, saved): (&DeviceWriter, _)| own.is_like(saved);
        if self.devices.len() == saved.devices.len()
            && self.devices.iter().zip(&saved.devices).all(alike)
        {
            self.clone_from(saved);
        }
    }
}

fn give_up_s(device: &DeviceWriter, parked_s: f64) -> f64 {
    device.parking_since_s.map_or(f64::INFINITY, |since_s| {
        (since_s.max(parked_s) + PARKING_PATIENCE_S).min(since_s + LONGEST_PARKING_S)
    })
}
