//! The gateway crashes, stops or stalls, while the plant goes on.
//!
//! States go to a disk in memory on the live gateway's schedule, and a new engine is started from
//! that disk as a live one is.

use std::collections::BTreeMap;

use sitewatt_config::Site;
use sitewatt_control::{Engine, InForce, Input as EngineInput, Now, Save, SaveSchedule};

use super::ClosedLoop;
use crate::input::{Input, InputError};
use crate::time::{Micros, micros, seconds};
use crate::wiring::Wiring;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    Crash,
    Stop,
    Stall,
}

pub(super) struct Disk {
    schedule: SaveSchedule,
    /// By plugin.
    states: BTreeMap<String, Vec<u8>>,
    in_force: Option<Vec<u8>>,
    saves: u64,
}

impl ClosedLoop {
    /// From now on a run can be interrupted and started again.
    pub fn keep_saves(&mut self, site: &Site) {
        let (states, in_force, saves) = Default::default();
        self.disk = Some(Disk { schedule: self.new_schedule(site), states, in_force, saves });
    }

    /// How many saves the disk has taken.
    pub fn saves(&self) -> u64 {
        self.disk.as_ref().map_or(0, |disk| disk.saves)
    }

    /// Steps move only the plant, until [`Self::wake`] or [`Self::restart`].
    pub fn interrupt(&mut self, how: Interruption) -> Result<(), InputError> {
        if how == Interruption::Stop {
            self.apply(EngineInput::Stop { at_s: seconds(self.time - self.start) })?;
            self.save(&Save::All)?;
        }
        self.is_interrupted = true;
        Ok(())
    }

    /// Ends a stall. `delay` gives each device's time until it is first read again.
    pub fn wake(&mut self, delay: impl FnMut() -> Micros) -> Result<(), InputError> {
        let at_s = self.now().monotonic_s;
        if self.engine.is_stalled_at(at_s) {
            self.apply(EngineInput::Stalled { at_s })?;
        }
        self.resume(delay);
        Ok(())
    }

    /// Ends a crash or a stop. `engine` is a new one of `site`, and `delay` is as for a stall.
    pub fn restart(
        &mut self,
        mut engine: Engine,
        site: &Site,
        input: &Input,
        delay: impl FnMut() -> Micros,
    ) -> Result<(), InputError> {
        let (now, schedule) = (self.now(), self.new_schedule(site));
        if let Some(disk) = &mut self.disk {
            disk.schedule = schedule;
            let in_force = disk.in_force.as_deref().map(InForce::from_bytes).transpose();
            let state = |plugin: &str, _: &str| disk.states.get(plugin).cloned();
            engine.go_on_from(in_force.map_err(InputError)?.as_ref(), now, state);
        }
        let warnings = self.plant.warnings.len();
        self.wiring = Wiring::new(&engine, &mut self.plant, site, input)?;
        self.plant.warnings.truncate(warnings);
        self.engine = engine;
        self.resume(delay);
        Ok(())
    }

    fn resume(&mut self, delay: impl FnMut() -> Micros) {
        self.wiring.resume_reads(self.time, delay);
        (self.is_interrupted, self.cycle_due) = (false, self.time);
    }

    pub(super) fn step_without_gateway(&mut self) -> Result<Micros, InputError> {
        let time = self.time;
        if time >= self.step_ends {
            let cycle_ends = time + micros(self.engine.site().cycle).max(1);
            self.step_ends = cycle_ends.min(self.plant.next_edge(time)).min(self.end);
            self.advance_plant(time)?;
        }
        self.time = self.step_ends;
        Ok(self.time)
    }

    /// To be called after each cycle.
    pub(super) fn save_if_due(&mut self) -> Result<(), InputError> {
        let due = self.disk.as_mut().and_then(|disk| disk.schedule.due(&self.engine));
        due.map_or(Ok(()), |save| self.save(&save))
    }

    fn save(&mut self, save: &Save) -> Result<(), InputError> {
        save.inputs().into_iter().try_for_each(|input| self.apply(input))?;
        if let Some(disk) = &mut self.disk {
            let states = self.engine.saved_states(save).into_iter();
            disk.states.extend(states.map(|state| (state.plugin, state.bytes)));
            disk.in_force = Some(self.engine.in_force().to_bytes());
            disk.saves += 1;
        }
        Ok(())
    }

    fn new_schedule(&self, site: &Site) -> SaveSchedule {
        SaveSchedule::new(site.save_interval.as_secs_f64(), seconds(self.time - self.start))
    }

    pub(super) fn now(&mut self) -> Now {
        let wall = self.calendar.wall(seconds(self.time));
        Now { monotonic_s: seconds(self.time - self.start), wall }
    }
}
