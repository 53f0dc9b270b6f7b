//! The writing half of the driver: sends the map's sequence for each of the engine's writes.

use std::{collections::HashMap, sync::Arc};

use sitewatt_control::{Purpose, SetpointWrite, Write, WriteOutcome};
use tokio::time::{Instant, sleep};

use super::{Map, control::RegisterWrite};
use crate::{
    Reporter, Writes,
    modbus::{Unit, outcome::failed_write, read_back::ReadBack},
};

struct Sender<'a> {
    map: &'a Map,
    unit: &'a Unit,
    /// Each control's last sequence that the device took whole.
    taken: HashMap<Arc<str>, Vec<RegisterWrite>>,
    read_back: ReadBack,
}

pub(super) async fn run(map: &Map, unit: &Unit, reporter: &Reporter, writes: &Writes) {
    let read_back = ReadBack::new(map.poll, 0);
    let mut sender = Sender { map, unit, taken: HashMap::new(), read_back };
    loop {
        let pending = sender.read_back.until_write(unit, reporter, writes).await;
        let outcome = sender.carry_out(&pending.write).await;
        pending.answer(outcome.unwrap_or_else(WriteOutcome::Refused));
    }
}

impl Sender<'_> {
    /// The error says why the write cannot be put into registers.
    async fn carry_out(&mut self, write: &Write) -> Result<WriteOutcome, String> {
        let sequence = match write {
            Write::Setpoint(write) => return self.set(write).await,
            Write::Start => self.map.start.writes(0.0, None)?,
            Write::Heartbeat(count) => {
                self.map.heartbeat.iter().map(|it| it.beat(*count)).collect::<Result<_, _>>()?
            }
        };
        Ok(self.send(&sequence).await)
    }

    async fn set(&mut self, write: &SetpointWrite) -> Result<WriteOutcome, String> {
        let (control, value) = (self.map.control(&write.control)?, write.setpoint.value());
        let sequence = control.writes(value)?;
        let before = self.taken.get(&write.control).filter(|_| write.purpose == Purpose::Change);
        let is_needed = |step: &&RegisterWrite| {
            !step.on_change || before.is_none_or(|before| !before.contains(step))
        };
        if before == Some(&sequence) {
            return Ok(WriteOutcome::Unchanged);
        }
        let needed: Vec<_> = sequence.iter().filter(is_needed).cloned().collect();
        let outcome = self.send(&needed).await;
        let expected = match outcome {
            WriteOutcome::Refused(_) => return Ok(outcome),
            WriteOutcome::Uncertain(_) => {
                self.taken.remove(&write.control);
                Vec::new()
            }
            WriteOutcome::Taken | WriteOutcome::Unchanged => {
                let expected = value.map(|_| control.expected(&sequence)).unwrap_or_default();
                self.taken.insert(write.control.clone(), sequence);
                expected
            }
        };
        self.read_back.expect(&write.control, expected, Instant::now());
        Ok(outcome)
    }

    async fn send(&self, sequence: &[RegisterWrite]) -> WriteOutcome {
        for (taken, step) in sequence.iter().enumerate() {
            if let Err(error) = self.unit.call(step.request.clone()).await {
                return failed_write(self.unit, &error, taken);
            }
            if !step.wait.is_zero() {
                sleep(step.wait).await;
            }
        }
        if sequence.is_empty() { WriteOutcome::Unchanged } else { WriteOutcome::Taken }
    }
}
