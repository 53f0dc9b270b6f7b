//! One device as the gateway meets it: a model, and all that makes it slow, late or silent.
//!
//! ```text
//! write -> SetpointPath -> Model -> Sensor -> Reports -> readings
//! ```

use sitewatt_control::{DeviceSpec, Kind, Setpoint};

use super::reports::Reports;
use super::sensor::Sensor;
use super::setpoints::SetpointPath;
use crate::events::{Absence, Timeline};
use crate::grid::Former;
use crate::input::{Input, InputError};
use crate::models::{Cells, Flows, Model, Protection, Step};
use crate::settings::{Behaviour, Settings};
use crate::summary::Charging;
use crate::time::{Micros, Recurring, SECOND};

/// Power is constant within a step, so a ramp needs short steps for its energy to be right.
const STEP_WHILE_RAMPING: Micros = SECOND / 10;

/// One device, with its latest readings and the set-points that it follows.
pub struct ModelledDevice {
    pub name: String,
    kind: Kind,
    model: Option<Box<dyn Model>>,
    protection: Option<Protection>,
    behaviour: Behaviour,
    /// The model's quantities come first. `sensors` and `readings` are in the same order.
    pub quantities: Vec<String>,
    sensors: Vec<Sensor>,
    pub readings: Vec<Option<f64>>,
    reports: Option<Reports>,
    reports_sent: u64,
    /// `paths` and `setpoints` are in the same order.
    pub controls: &'static [&'static str],
    paths: Vec<SetpointPath>,
    setpoints: Vec<Setpoint>,
    /// Known from the first step on, since a run may skip the start of its input.
    answers_from: Option<Micros>,
    absence: Option<Absence>,
    /// What it drew from the site's bus in the last step.
    pub(super) drawn_w: f64,
    is_ramping: bool,
}

impl ModelledDevice {
    pub(super) fn new(
        spec: &DeviceSpec,
        model: Option<Box<dyn Model>>,
        settings: &Settings,
        input: &Input,
    ) -> Self {
        let own = model.as_ref().map_or(&[][..], |model| model.quantities());
        let reads = spec.reads.iter().filter(|read| !read.series).map(|read| read.name.as_str());
        let others = reads.filter(|name| !own.contains(name));
        let quantities: Vec<_> = own.iter().copied().chain(others).map(str::to_owned).collect();
        let controls = model.as_ref().map_or(&[][..], |model| model.controls());
        let behaviour = settings.device(&spec.name).behaviour;
        let path = |name: &&str| {
            let control = spec.controls.iter().find(|control| control.name == *name);
            SetpointPath::new(name, control, &behaviour)
        };
        Self {
            name: spec.name.clone(),
            kind: spec.kind,
            model,
            protection: settings.device(&spec.name).protection,
            behaviour,
            sensors: quantities.iter().map(|q| Sensor::new(spec, q, settings, input)).collect(),
            readings: vec![None; quantities.len()],
            quantities,
            reports: Reports::new(&behaviour, input.start + settings.report_offset(&spec.name)),
            reports_sent: 0,
            controls,
            paths: controls.iter().map(path).collect(),
            setpoints: vec![Setpoint::Released; controls.len()],
            answers_from: None,
            absence: None,
            drawn_w: 0.0,
            is_ramping: false,
        }
    }

    /// Whether it gives readings and takes writes in the present step.
    pub fn answers(&self) -> bool {
        self.absence.is_none()
    }

    /// Whether it is restarting, and has no flash in which its set-points would outlast that.
    pub fn is_forgetting(&self) -> bool {
        self.is_restarting() && self.paths.iter().all(|path| !path.is_in_flash)
    }

    fn is_restarting(&self) -> bool {
        self.absence == Some(Absence::Restarting)
    }

    /// False for a battery that takes only a value, whatever its driver can write.
    pub fn takes_bounds(&self) -> bool {
        !self.behaviour.refuses_bounds
    }

    /// For a device with `report_every`, a count that rises whenever it sends a report.
    pub fn reports_sent(&self) -> Option<u64> {
        self.reports.as_ref().filter(|reports| reports.has_period).map(|_| self.reports_sent)
    }

    /// For a device with `report_every`, when its reports arrive.
    pub(crate) fn report_times(&self) -> Option<Recurring> {
        self.reports.as_ref().filter(|reports| reports.has_period).map(Reports::arrivals)
    }

    /// What a driver would read back from the control at `place`. The model may not follow it yet.
    pub(crate) fn stored(&self, place: usize) -> Setpoint {
        self.paths[place].stored
    }

    /// Writes to the control at `place` in [`Self::controls`]. A silent device hears nothing.
    pub fn write(&mut self, place: usize, setpoint: Setpoint, time: Micros) {
        if self.answers() {
            self.paths[place].write(setpoint, time);
        }
    }

    /// The same for the last write before a stop, which starts no revert timer.
    pub fn park(&mut self, place: usize, setpoint: Setpoint, time: Micros) {
        self.paths[place].park(setpoint, time);
    }

    /// The same for a set-point that is already in the device, as in a served unit's registers.
    /// It counts even while the device is silent.
    pub fn obey(&mut self, place: usize, setpoint: Setpoint, time: Micros) {
        self.paths[place].write(setpoint, time);
    }

    /// Tells a late device when it will be polled, so that its answers have just the right age.
    pub fn expect_polls(&mut self, polls: Recurring) {
        if let Some(reports) = &mut self.reports {
            reports.expect_polls(polls);
        }
    }

    /// What its model does in `step`, in the order of `quantities`, with no delay, noise or fault.
    pub fn true_values(&self, step: &Step, flows: &Flows, values: &mut Vec<Option<f64>>) {
        values.clear();
        if let Some(model) = &self.model {
            values.resize(model.quantities().len(), None);
            model.read(step, flows, values);
        }
    }

    pub(crate) fn charging(&self) -> Option<Charging> {
        self.model.as_ref()?.charging()
    }

    /// Whether its model gives this quantity, with no column or event.
    pub(super) fn models(&self, quantity: &str) -> bool {
        self.model.as_ref().is_some_and(|model| model.quantities().contains(&quantity))
    }

    pub(super) fn cells(&self, step: &Step) -> Option<Cells> {
        self.model.as_ref()?.cells(step)
    }

    pub(super) fn measure_cells(&mut self, cells: Cells) {
        if let Some(model) = &mut self.model {
            model.measure_cells(cells);
        }
    }

    pub(super) fn measure_phases(&mut self, by_phase_w: [f64; 3]) {
        self.model.iter_mut().for_each(|model| model.measure_phases(by_phase_w));
    }

    /// Holds a hybrid's PV and its battery within their AC stage. The battery yields first.
    pub(super) fn share_ac_stage(&mut self, battery: &mut Self, step: &Step, flows: &mut Flows) {
        let Some((pv, cells)) = self.model.as_mut().zip(battery.model.as_mut()) else { return };
        // An island that a battery forms gets what it needs.
        let limit_w = pv.ac_limit_w().filter(|_| step.supply.former != Some(Former::Battery));
        let excess_w = limit_w.map_or(0.0, |limit_w| -self.drawn_w - battery.drawn_w - limit_w);
        let from_battery_w = cells.give_less(excess_w, flows);
        battery.drawn_w += from_battery_w;
        self.drawn_w += pv.give_less(excess_w - from_battery_w, flows);
        pv.note_coupled_charge(battery.drawn_w.max(0.0));
    }

    /// The first instant after `time` at which a step must begin for its delays to be exact.
    pub(super) fn next_edge(&self, time: Micros) -> Micros {
        let mut edge = self.reports.as_ref().map_or(Micros::MAX, |r| r.next_edge(time));
        for path in &self.paths {
            edge = edge.min(path.next_edge(time));
        }
        let first_answer = self.answers_from.unwrap_or(time + self.behaviour.first_answer_after);
        if first_answer > time {
            edge = edge.min(first_answer);
        }
        let has_ramp = self.behaviour.ramp_w_per_s.is_some();
        if has_ramp && (self.is_ramping || self.paths.iter().any(|path| path.changes_at(time))) {
            edge = edge.min(time + STEP_WHILE_RAMPING);
        }
        edge
    }

    pub(super) fn longest_step_after_write(&self) -> Option<Micros> {
        self.paths.iter().filter_map(SetpointPath::longest_step_after_write).min()
    }

    /// Moves on to `step` and adds its power to `flows`. Gives the cause if the device trips.
    pub(super) fn step(
        &mut self,
        step: &Step,
        events: &Timeline,
        flows: &mut Flows,
    ) -> Result<Option<&'static str>, InputError> {
        self.update_absence(step.time, events);
        self.update_setpoints(step.time);
        let (mut seen, mut trip) = (*step, None);
        // A load or a generating set runs on while the controller in front of it restarts.
        let is_converter = matches!(self.kind, Kind::Pv | Kind::Battery | Kind::EvCharger);
        seen.supply.energised &= !(is_converter && self.is_restarting());
        let forms = self.kind == Kind::Battery && step.supply.former == Some(Former::Battery);
        if let Some(protection) = self.protection.as_mut().filter(|_| !forms) {
            trip = protection.watch(step);
            seen.supply.energised &= !protection.is_tripped();
        }
        let Some(model) = &mut self.model else { return Ok(None) };
        let others_w = flows.grid();
        model.apply_events(step, events)?;
        model.step(&seen, &self.setpoints, flows)?;
        let trip = trip.or(model.take_trip());
        self.note_power(flows.grid() - others_w, step);
        Ok(trip)
    }

    fn update_absence(&mut self, time: Micros, events: &Timeline) {
        let from = *self.answers_from.get_or_insert(time + self.behaviour.first_answer_after);
        let not_yet = (time < from).then_some(Absence::Silent);
        self.absence = events.absence(&self.name, time).or(not_yet);
    }

    fn update_setpoints(&mut self, time: Micros) {
        let is_restarting = self.is_restarting();
        for (path, in_force) in self.paths.iter_mut().zip(&mut self.setpoints) {
            if is_restarting && !path.is_in_flash {
                path.forget(in_force);
            }
            path.advance(time, in_force);
        }
    }

    /// Power that moved at half of the ramp's rate or more is taken to be still on its way.
    fn note_power(&mut self, drawn_w: f64, step: &Step) {
        let moved_w = (drawn_w - std::mem::replace(&mut self.drawn_w, drawn_w)).abs();
        let rate = self.behaviour.ramp_w_per_s;
        self.is_ramping = rate.is_some_and(|rate| moved_w > rate * step.elapsed_s / 2.0);
    }

    /// Lets a device that is seldom or late measure and report, once every device has stepped.
    pub(super) fn report(
        &mut self,
        step: &Step,
        events: &Timeline,
        flows: &Flows,
    ) -> Result<(), InputError> {
        let is_due = self.reports.as_ref().is_some_and(|r| r.wants_measurement(step.time));
        if is_due {
            self.measure(step, events, flows)?;
        }
        let Some(reports) = &mut self.reports else { return Ok(()) };
        if is_due {
            reports.add(step.time, &self.readings);
        }
        if reports.deliver(step.time) && self.answers() {
            self.reports_sent += 1;
        }
        Ok(())
    }

    /// Sets `readings` to what it would tell the gateway now.
    pub(super) fn sample(
        &mut self,
        step: &Step,
        events: &Timeline,
        flows: &Flows,
    ) -> Result<(), InputError> {
        match &self.reports {
            _ if !self.answers() => self.readings.fill(None),
            Some(reports) => self.readings.clone_from(&reports.latest),
            None => self.measure(step, events, flows)?,
        }
        Ok(())
    }

    fn measure(&mut self, step: &Step, events: &Timeline, flows: &Flows) -> Result<(), InputError> {
        self.readings.fill(None);
        if let Some(model) = &self.model {
            model.read(step, flows, &mut self.readings[..model.quantities().len()]);
        }
        for (reading, sensor) in self.readings.iter_mut().zip(&mut self.sensors) {
            *reading = sensor.read(*reading, step.time, events)?;
        }
        Ok(())
    }
}
