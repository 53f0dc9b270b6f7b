//! The plant and the engine in one loop, in virtual time.
//!
//! A step of the plant begins whenever a device is to be read, a cycle is due, or an event or a
//! device's delay ends. The plant moves to that instant, due devices are read, and the engine runs.
//! Its writes take effect in a later step, so what the trace shows as measured is also what the
//! summary adds up.
//!
//! The length of a step must be fixed before the engine has run in it. If the engine then asks to
//! run sooner, as for a refresh or a plugin's period, it does so within that step.

mod interruption;

use sitewatt_config::{Calendar, Site};
use sitewatt_control::{
    Action, ChannelId, Engine, Event, EventKind, Feedback, Input as EngineInput, NextRun,
    PluginState, Setpoint, Slot,
};

use self::interruption::Disk;
pub use self::interruption::Interruption;
use crate::input::{Input, InputError, TimeForm};
use crate::plant::Plant;
use crate::summary::{Charging, PluginOutcome, Summary, SummaryBuilder};
use crate::time::{HOUR, Micros, SECOND, micros, seconds};
use crate::wiring::Wiring;

/// The models move on at least this often, however slow the site's cycle is.
const LONGEST_STEP: Micros = 10 * SECOND;
/// A failed plugin restarts from its last save.
const BETWEEN_SAVES: Micros = HOUR;
/// A plugin that fails all day would otherwise bury the summary.
const MOST_EVENTS: usize = 10;

type Truth = (&'static str, &'static str, fn(&Plant) -> Option<f64>);

/// The models' own values, which no sensor has touched.
const TRUTH: [Truth; 13] = [
    ("sim.irradiance", "W/m²", |plant| Some(plant.step.conditions.irradiance)),
    ("sim.module_temperature", "°C", |plant| Some(plant.step.conditions.module_temperature)),
    ("sim.frequency", "Hz", |plant| Some(plant.step.supply.frequency)),
    ("sim.voltage", "V", |plant| Some(plant.step.supply.voltage)),
    ("sim.pv_available_power", "W", |plant| Some(plant.flows.pv_available)),
    ("sim.pv_power", "W", |plant| Some(plant.flows.pv)),
    ("sim.battery_power", "W", |plant| Some(plant.flows.battery)),
    ("sim.load_power", "W", |plant| Some(plant.flows.load)),
    ("sim.grid_power", "W", |plant| Some(plant.flows.grid())),
    ("sim.import_price", "/kWh", |plant| plant.step.conditions.import_price),
    ("sim.export_price", "/kWh", |plant| plant.step.conditions.export_price),
    ("sim.bus_voltage", "V", |plant| plant.step.supply.bus_voltage),
    ("sim.genset_power", "W", |plant| Some(plant.flows.genset)),
];

pub struct ClosedLoop {
    engine: Engine,
    plant: Plant,
    wiring: Wiring,
    calendar: Calendar,
    form: TimeForm,
    start: Micros,
    end: Micros,
    time: Micros,
    /// When the plant's present step ends.
    step_ends: Micros,
    /// One `site.cycle` after the last cycle.
    cycle_ends: Micros,
    /// When the engine has asked for its next cycle, and its writer for the next tick.
    cycle_due: Micros,
    tick_due: Micros,
    save_due: Micros,
    /// Only for a run that is to be interrupted.
    disk: Option<Disk>,
    is_interrupted: bool,
    summary: SummaryBuilder,
    events: Vec<String>,
    notes: Vec<String>,
}

impl ClosedLoop {
    /// `engine` and `plant` are both those of `site`.
    pub fn new(
        engine: Engine,
        mut plant: Plant,
        site: &Site,
        input: &Input,
    ) -> Result<Self, InputError> {
        if input.end <= input.start {
            return Err(InputError("the input covers no time: it needs two rows or more".into()));
        }
        let wiring = Wiring::new(&engine, &mut plant, site, input)?;
        let notes = input.notes.iter().cloned().chain(plant.environment.assumptions()).collect();
        Ok(Self {
            engine,
            summary: std::mem::take(&mut plant.summary),
            plant,
            wiring,
            calendar: Calendar::new(site.zone.clone()),
            form: input.form.clone(),
            start: input.start,
            end: input.end,
            time: input.start,
            step_ends: input.start,
            cycle_ends: input.start,
            cycle_due: input.start,
            tick_due: input.start,
            save_due: input.start + BETWEEN_SAVES,
            disk: None,
            is_interrupted: false,
            events: Vec::new(),
            notes,
        })
    }

    pub fn warnings(&self) -> &[String] {
        &self.plant.warnings
    }

    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Runs up to the next instant at which anything happens, and gives that time. Gives none once
    /// the input is used up.
    pub fn step(&mut self) -> Result<Option<Micros>, InputError> {
        let time = self.time;
        if time >= self.end {
            return Ok(None);
        } else if self.is_interrupted {
            return self.step_without_gateway().map(Some);
        }
        let now_s = seconds(time - self.start);
        let cycles = self.cycle_due <= time || self.wiring.reads_at(time);
        if cycles {
            self.cycle_ends = time + micros(self.engine.site().cycle).max(1);
        }
        if time >= self.step_ends {
            self.step_ends = self.end_of_step(time, cycles || self.tick_due <= time);
            self.advance_plant(time)?;
            self.wiring.read(&mut self.plant, &mut self.engine, now_s)?;
        }
        if cycles {
            let now = self.now();
            self.apply(EngineInput::Cycle(now))?;
            self.save_if_due()?;
        } else {
            self.apply(EngineInput::Tick { at_s: now_s })?;
        }
        if cycles && time >= self.save_due {
            self.save_due = time + BETWEEN_SAVES;
            self.apply(EngineInput::SaveStates)?;
        }
        self.note_next_run();
        self.time = self.step_ends.min(self.cycle_due).min(self.tick_due);
        Ok(Some(self.time))
    }

    fn end_of_step(&self, time: Micros, engine_runs: bool) -> Micros {
        // A dead time must not end within a step, whenever it is that the engine writes.
        let for_slow_devices = match self.plant.longest_step_after_write() {
            None => Micros::MAX,
            Some(longest) if engine_runs => time + longest,
            Some(_) => self.cycle_due.min(self.tick_due),
        };
        let due = self.wiring.next_read(time).min(self.cycle_ends).min(self.plant.next_edge(time));
        due.min(for_slow_devices).min(time + LONGEST_STEP).min(self.end)
    }

    fn advance_plant(&mut self, time: Micros) -> Result<(), InputError> {
        self.plant.advance(time, self.step_ends - time)?;
        self.summary.add(&self.plant.step, &self.plant.flows);
        for trip in self.plant.trips.iter().take(MOST_EVENTS.saturating_sub(self.events.len())) {
            self.events.push(format!("at {}, {trip}", self.form.show(time)));
        }
        Ok(())
    }

    /// The engine allows a microsecond for rounding in a cycle's time, but none in a tick's.
    fn note_next_run(&mut self) {
        let NextRun { cycle_s, tick_s } = self.engine.next_run();
        let later = |micros: f64| self.start.saturating_add(micros as Micros).max(self.time + 1);
        let cycle_due = later((cycle_s * 1e6).round()).min(self.cycle_ends);
        (self.cycle_due, self.tick_due) = (cycle_due, later((tick_s * 1e6).ceil()));
    }

    /// Gives the engine an input, and carries out all that follows from it.
    fn apply(&mut self, input: EngineInput) -> Result<(), InputError> {
        self.engine.apply(input).map_err(InputError)?;
        while let Some(action) = self.engine.next_action() {
            let answer = match action {
                Action::Write { driver, write } => {
                    let outcome = self.wiring.write(driver, &write, &mut self.plant, self.time);
                    let at_s = seconds(self.time - self.start);
                    EngineInput::Driver { driver, feedback: Feedback::Written(outcome), at_s }
                }
                Action::Run(task) => EngineInput::Finished(task.run()),
                Action::Announce(event) => {
                    self.keep_event(&event);
                    continue;
                }
                // A simulation is not reconfigured, and has no drivers to end.
                _ => continue,
            };
            self.engine.apply(answer).map_err(InputError)?;
        }
        Ok(())
    }

    fn keep_event(&mut self, event: &Event) {
        use EventKind::*;
        // What a plugin merely tells leaves room for what goes wrong.
        let room = match event.kind {
            PluginFailed | PluginWaiting | DeviceProblem | PluginAlarm => MOST_EVENTS,
            PluginWarning | PluginNotice | AlarmCleared => MOST_EVENTS / 2,
            _ => 0,
        };
        if self.events.len() < room {
            let time = self.form.show(self.time);
            self.events.push(format!("at {time}, {}: {}", event.subject, event.message));
        }
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The models during the last step.
    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    /// For an event that depends on what the run has shown so far.
    pub fn add_event(&mut self, event: crate::events::Event) {
        self.plant.events.add(event);
    }

    /// Shows `slots` in a plugin's series, in place of what the plugin itself gives.
    pub fn impose_series(
        &mut self,
        channel: ChannelId,
        slots: Vec<Slot>,
    ) -> Result<(), InputError> {
        let sampled_s = seconds(self.time - self.start);
        self.apply(EngineInput::ImposedSeries { channel, slots, sampled_s })
    }

    /// What the model of `device` has in its registers for `control`, unless it ignores that.
    pub fn device_setpoint(&self, device: &str, control: &str) -> Option<Setpoint> {
        let model = self.plant.devices.iter().find(|model| model.name == device)?;
        Some(model.stored(model.controls.iter().position(|name| *name == control)?))
    }

    /// The trace's columns after `time`.
    pub fn columns(&self) -> Vec<String> {
        self.wiring.columns().chain(TRUTH.map(|(name, ..)| name.to_owned())).collect()
    }

    /// The units of [`Self::columns`].
    pub fn units(&self) -> Vec<String> {
        let site = self.engine.snapshot();
        let unit = |name: String| {
            let control = name.strip_suffix("_min").or(name.strip_suffix("_max")).unwrap_or(&name);
            let unit = site.channel(&name).map(|channel| &channel.unit);
            unit.or(site.control(control).map(|control| &control.unit)).cloned().unwrap_or_default()
        };
        self.wiring.columns().map(unit).chain(TRUTH.map(|(_, unit, _)| unit.to_owned())).collect()
    }

    /// The values of [`Self::columns`] during the last step.
    pub fn values(&self, values: &mut Vec<Option<f64>>) {
        values.clear();
        self.wiring.values(&self.engine, values);
        values.extend(TRUTH.iter().map(|(.., truth)| truth(&self.plant)));
    }

    pub fn finish(self) -> Summary {
        let snapshot = self.engine.snapshot();
        let plugins = snapshot.plugins.into_iter().map(|plugin| PluginOutcome {
            name: plugin.name,
            steps: plugin.steps,
            failures: plugin.failures,
            last_failure: plugin.last_failure,
            waiting: (plugin.state == PluginState::Waiting).then_some(plugin.status),
        });
        Summary {
            site: snapshot.site,
            cycles: snapshot.cycles,
            charging: self.plant.devices.iter().filter_map(|d| d.charging()).reduce(Charging::plus),
            plugins: plugins.collect(),
            events: self.events,
            warnings: self.plant.warnings,
            notes: self.notes,
            ..self.summary.finish(&self.form, self.start, self.time)
        }
    }
}
