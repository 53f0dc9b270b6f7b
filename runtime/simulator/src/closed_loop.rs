//! The plant and the engine in one loop, in virtual time.
//!
//! A step starts whenever a device is due to be polled or the engine is due to run. The plant
//! moves to that instant, due devices are read, the engine runs, and its set-points take effect
//! at the start of the next step. So a device follows within one cycle, and what the trace shows
//! as measured is also what the summary adds up.

use sitewatt_config::{Calendar, Site};
use sitewatt_control::{
    Action, Engine, Event, EventKind, Feedback, Input as EngineInput, Now, PluginState,
};

use crate::input::{Input, InputError, TimeForm};
use crate::plant::Plant;
use crate::summary::{Charging, PluginOutcome, Summary, Tally};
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
    cycle_due: Micros,
    save_due: Micros,
    tally: Tally,
    events: Vec<String>,
    notes: Vec<String>,
}

impl ClosedLoop {
    /// `engine` and `plant` are both those of `site`.
    pub fn new(
        mut engine: Engine,
        mut plant: Plant,
        site: &Site,
        input: &Input,
    ) -> Result<Self, InputError> {
        if input.end <= input.start {
            return Err(InputError("the input covers no time: it needs two rows or more".into()));
        }
        let wiring = Wiring::new(&engine, &mut plant, site, input)?;
        wiring.connect(&mut engine, &plant);
        let notes = input.notes.iter().cloned().chain(plant.environment.assumptions()).collect();
        Ok(Self {
            engine,
            tally: std::mem::take(&mut plant.tally),
            plant,
            wiring,
            calendar: Calendar::new(site.zone.clone()),
            form: input.form.clone(),
            start: input.start,
            end: input.end,
            time: input.start,
            cycle_due: input.start,
            save_due: input.start + BETWEEN_SAVES,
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

    /// Runs one step and gives the time at its end; none once the input is used up.
    pub fn step(&mut self) -> Result<Option<Micros>, InputError> {
        let time = self.time;
        if time >= self.end {
            return Ok(None);
        }
        let cycles = self.wiring.next_poll(time - 1) == time || self.cycle_due <= time;
        if cycles {
            self.cycle_due = time + micros(self.engine.site().cycle).max(1);
        }
        let next =
            self.wiring.next_poll(time).min(self.cycle_due).min(self.plant.events.next_edge(time));
        self.time = next.min(time + LONGEST_STEP).min(self.end);

        self.plant.advance(time, self.time - time)?;
        self.tally.add(&self.plant.step, &self.plant.flows);
        for trip in self.plant.trips.iter().take(MOST_EVENTS.saturating_sub(self.events.len())) {
            self.events.push(format!("at {}, {trip}", self.form.show(time)));
        }
        if cycles {
            let monotonic_s = seconds(time - self.start);
            self.wiring.read(&mut self.plant, &mut self.engine, monotonic_s)?;
            let now = Now { monotonic_s, wall: self.calendar.wall(seconds(time)) };
            self.apply(EngineInput::Cycle(now), time);
            if time >= self.save_due {
                self.save_due = time + BETWEEN_SAVES;
                self.apply(EngineInput::SaveStates, time);
            }
        }
        Ok(Some(self.time))
    }

    /// Gives the engine an input, and carries out all that follows from it.
    fn apply(&mut self, input: EngineInput, time: Micros) {
        let _ = self.engine.apply(input);
        while let Some(action) = self.engine.next_action() {
            let answer = match action {
                Action::Write { driver, write } => {
                    let feedback =
                        Feedback::Written(self.wiring.write(driver, &write, &mut self.plant));
                    EngineInput::Driver { driver, feedback, at_s: seconds(time - self.start) }
                }
                Action::Run(task) => EngineInput::Finished(task.run()),
                Action::Announce(event) => {
                    self.keep_event(&event, time);
                    continue;
                }
                _ => continue,
            };
            let _ = self.engine.apply(answer);
        }
    }

    fn keep_event(&mut self, event: &Event, time: Micros) {
        let notable = matches!(event.kind, EventKind::PluginFailed | EventKind::PluginWaiting);
        if notable && self.events.len() < MOST_EVENTS {
            let time = self.form.show(time);
            self.events.push(format!("at {time}, {}: {}", event.subject, event.message));
        }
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
            ..self.tally.finish(&self.form, self.start, self.time)
        }
    }
}
