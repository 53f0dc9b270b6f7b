//! The writing half of the driver: puts each of the engine's writes into the device's models.

use std::sync::Arc;

use sitewatt_control::{Purpose, Setpoint, SetpointWrite, Write, WriteOutcome};
use tokio::time::Instant;

use super::{
    actuator::Actuator,
    driver::{CONTROL, Device},
    polling::Findings,
    program::{Program, Revert},
};
use crate::{
    Writes,
    modbus::{outcome::failed_write, read_back::ReadBack},
};

/// Between a function's value and the point that enables it lie its timers.
const MOST_UNUSED: usize = 8;

struct Sender<'a> {
    device: &'a Device,
    /// What each function has taken last, with the control that it serves.
    taken: Vec<(Arc<str>, Program)>,
    read_back: ReadBack,
    has_warned: bool,
}

pub(super) async fn run(device: &Device, findings: &Findings, writes: &Writes) {
    let read_back = ReadBack::new(device.settings.poll, MOST_UNUSED);
    let mut sender = Sender { device, taken: Vec::new(), read_back, has_warned: false };
    loop {
        let pending = sender.read_back.until_write(&device.unit, &device.reporter, writes).await;
        let actuator = findings.actuator.borrow().clone();
        let outcome = match (&pending.write, actuator) {
            (Write::Setpoint(write), Some(actuator)) => sender.set(write, &actuator).await,
            (Write::Setpoint(_), None) => {
                findings.look_again.notify_one();
                WriteOutcome::Refused(format!("{} does not answer", device.unit))
            }
            (Write::Start | Write::Heartbeat(_), _) => WriteOutcome::Unchanged,
        };
        pending.answer(outcome);
    }
}

impl Sender<'_> {
    async fn set(&mut self, write: &SetpointWrite, actuator: &Actuator) -> WriteOutcome {
        self.warn_once(write, actuator);
        let programs = match self.programs(write, actuator) {
            Ok(programs) => programs,
            Err(why) => return WriteOutcome::Refused(why),
        };
        let outcome = self.send(write, &programs).await;
        let expected = match outcome {
            WriteOutcome::Refused(_) => return outcome,
            WriteOutcome::Uncertain(_) => Vec::new(),
            _ if write.setpoint == Setpoint::Released => Vec::new(),
            // No restart switches an inverter off, so whoever has done that must not be overruled.
            _ if *write.control == *"enabled" && write.setpoint != Setpoint::Value(0.0) => {
                Vec::new()
            }
            _ => programs.iter().flat_map(|program| program.expected.clone()).collect(),
        };
        self.read_back.expect(&write.control, expected, Instant::now());
        outcome
    }

    async fn send(&mut self, write: &SetpointWrite, programs: &[Program]) -> WriteOutcome {
        let (unit, mut requests) = (&self.device.unit, 0);
        if write.purpose == Purpose::Restore {
            self.taken.retain(|(control, _)| *control != write.control);
        }
        for program in programs {
            let is_there = self.taken.iter().any(|(_, taken)| taken == program);
            if is_there && !(write.purpose == Purpose::Refresh && program.enabled) {
                continue;
            }
            self.taken.retain(|(_, taken)| taken.function != program.function);
            for (address, words) in &program.writes {
                if let Err(error) = unit.write(*address, words.clone()).await {
                    return failed_write(unit, &error, requests);
                }
                requests += 1;
            }
            self.taken.push((write.control.clone(), program.clone()));
        }
        if requests == 0 { WriteOutcome::Unchanged } else { WriteOutcome::Taken }
    }

    fn programs(&self, write: &SetpointWrite, actuator: &Actuator) -> Result<Vec<Program>, String> {
        let settings = &self.device.settings;
        let revert = match settings.revert_after.filter(|_| !write.parks) {
            Some(after) => {
                Revert { seconds: after.as_secs() as f64, to: settings.fallback(&write.control) }
            }
            None => Revert { seconds: 0.0, to: None },
        };
        let (value, reactive) = (write.setpoint.value(), &actuator.reactive);
        let program = match &*write.control {
            CONTROL => return actuator.programs(write.setpoint, revert),
            // Someone else may have switched it off, and a release must not undo that.
            "enabled" if value.is_none() && !write.was_switched_off => None,
            "enabled" => reactive.connection(value != Some(0.0), revert),
            "reactive_power_setpoint" => reactive.var(value, revert),
            "power_factor_setpoint" => reactive.factor(value, settings.invert_power_factor, revert),
            _ => return Err("the sunspec driver has no model for it".to_owned()),
        };
        match program {
            None if value.is_some() => {
                Err("the device does not implement it in model 123, 703 or 704".to_owned())
            }
            program => program.into_iter().collect(),
        }
    }

    fn warn_once(&mut self, write: &SetpointWrite, actuator: &Actuator) {
        let has_fallback = self.device.settings.fallback(CONTROL).is_some();
        if *write.control == *CONTROL
            && !std::mem::replace(&mut self.has_warned, true)
            && let Some(shortcoming) = actuator.shortcoming(has_fallback)
        {
            tracing::warn!("{} {shortcoming}", self.device.reporter.device());
        }
    }
}
