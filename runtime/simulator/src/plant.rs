//! The modelled site: its devices, their surroundings and the grid, stepped together.

mod device;
mod phases;
mod reports;
mod sensor;
mod setpoints;

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};

pub use device::ModelledDevice;
use sitewatt_config::{Problems, Site};
use sitewatt_control::{DeviceSpec, Kind, Problem, SiteSpec};

use self::phases::PhaseWiring;
use crate::cars::Bookings;
use crate::environment::{self, Environment, Filler};
use crate::events::{Event, EventSender, MOST_EVENTS, Timeline};
use crate::grid::{DieselGrid, Feeder, Former, Grid, Island, Machines, Stiff};
use crate::input::{Input, InputError, Key, Quantity};
use crate::models::{self, Flows, Gensets, Step};
use crate::settings::{GridKind, Settings};
use crate::summary::SummaryBuilder;
use crate::time::{Micros, seconds};

pub struct Plant {
    /// In the order of the specifications that it was built from.
    pub devices: Vec<ModelledDevice>,
    /// Batteries come last, because their own mode answers what the others do.
    order: Vec<usize>,
    /// The same with the generating sets last, for when they take up an island's balance.
    order_under_gensets: Vec<usize>,
    /// Each modelled BMS with its battery, as places in `devices`.
    packs: Vec<(usize, usize)>,
    /// The same for each hybrid's PV with its battery.
    hybrids: Vec<[usize; 2]>,
    phases: PhaseWiring,
    pub environment: Environment,
    /// Events can be added while it runs.
    pub events: Timeline,
    grid: Box<dyn Grid>,
    kind: GridKind,
    inbox: (SyncSender<Event>, Receiver<Event>),
    feeder: Option<Feeder>,
    /// What has tripped in the present step, and on what.
    pub trips: Vec<String>,
    /// Whether `load` devices draw the input's `load_power`, so that it must not be added again.
    load_has_devices: bool,
    /// Ready to add up a run of this plant.
    pub(crate) summary: SummaryBuilder,
    pub step: Step,
    pub flows: Flows,
    /// Where the input does not suit the site.
    pub warnings: Vec<String>,
}

impl Plant {
    /// The models of a site file's devices, with its `[simulation]` table.
    pub fn of(site: &Site, input: &Input, filler: Filler) -> Result<Self, Vec<Problem>> {
        let problems = Problems::default();
        let settings = Settings::read(site, &problems);
        if problems.has_errors() {
            return Err(problems.into_vec());
        }
        Self::new(&site.spec, &site.device_specs(), &settings, input, filler)
    }

    pub fn new(
        site: &SiteSpec,
        specs: &[DeviceSpec],
        settings: &Settings,
        input: &Input,
        filler: Filler,
    ) -> Result<Self, Vec<Problem>> {
        let (mut devices, mut problems) = (Vec::new(), Vec::new());
        let specs = &specs.iter().map(without_group).collect::<Vec<_>>();
        let mut cars = Bookings::new(specs, settings, input).map_err(|problem| vec![problem])?;
        for spec in specs {
            let model = match spec.kind {
                Kind::EvCharger => cars.charger(spec, site, settings, input).map(Some),
                _ => models::build(spec, specs, settings, input),
            };
            match model {
                Ok(model) => devices.push(ModelledDevice::new(spec, model, settings, input)),
                Err(problem) => problems.push(problem),
            }
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        let mut order: Vec<_> = (0..specs.len()).collect();
        order.sort_by_key(|index| specs[*index].kind == Kind::Battery);
        let mut order_under_gensets = order.clone();
        order_under_gensets.sort_by_key(|index| specs[*index].kind == Kind::Genset);
        let rated_w = specs.iter().filter_map(|spec| models::running_w(spec, settings)).sum();
        let pv = specs.iter().filter(|spec| spec.kind == Kind::Pv);
        let pv_rating_w = pv.filter_map(|spec| models::pv_rating_w(spec).ok()).sum();
        let events = Timeline::new(input.start, &settings.events);
        let mismatches = environment::grid_mismatch_warnings(site, specs, input);
        let mut warnings =
            [mismatches, input_warnings(specs, &devices, input, &events), cars.warnings].concat();
        let has = |kind| specs.iter().any(|spec| spec.kind == kind);
        if has(Kind::Genset) && !has(Kind::Grid) && !settings.is_off_grid() {
            warnings.push(
                "the site has a generating set and no grid meter, but is simulated on a grid: \
                 for a site with no grid, set grid = \"diesel\" under [simulation]"
                    .into(),
            );
        }
        let with_battery = |(pack, spec)| Some((pack, models::battery_of_pack(spec, specs)?));
        let with_pv = |(battery, spec): (usize, &DeviceSpec)| {
            let pv = spec.nameplate.names("coupled_to").next()?;
            Some([specs.iter().position(|it| it.name == pv)?, battery])
        };
        let car_phases = |spec: &DeviceSpec| {
            let phases = settings.device(&spec.name).cars.car.phases;
            (phases < spec.nameplate.charger_phases(site.nominal_voltage_v))
                .then_some(phases as usize)
        };
        let mains = wider_grid(site, specs, settings, pv_rating_w);
        let batteries = specs.iter().filter(|spec| spec.kind == Kind::Battery);
        let capacity_wh = batteries.filter_map(|spec| spec.nameplate.number("capacity_wh")).sum();
        Ok(Self {
            devices,
            order,
            packs: specs.iter().enumerate().filter_map(with_battery).collect(),
            hybrids: specs.iter().enumerate().filter_map(with_pv).collect(),
            phases: PhaseWiring::new(specs, car_phases),
            environment: Environment::new(site, specs, input, filler, pv_rating_w),
            events,
            order_under_gensets,
            grid: Box::new(Island::new(mains, settings.island.clone(), site)),
            kind: settings.grid,
            inbox: mpsc::sync_channel(MOST_EVENTS),
            feeder: settings.feeder,
            trips: Vec::new(),
            summary: SummaryBuilder::new(capacity_wh, settings.economics),
            load_has_devices: specs.iter().any(|spec| models::shares_site_load(spec, input)),
            step: Step::default(),
            flows: Flows { gensets: Gensets { rated_w, wave: None }, ..Flows::default() },
            warnings,
        })
    }

    /// A handle by which other threads add events. `site` is the one that it was built from.
    pub fn event_sender(&self, site: &Site) -> EventSender {
        EventSender { site: Arc::new(site.clone()), grid: self.kind, plant: self.inbox.0.clone() }
    }

    /// Finds the power that flows from `time` on, for `length`.
    pub fn advance(&mut self, time: Micros, length: Micros) -> Result<(), InputError> {
        self.events.forget_before(time);
        while !self.events.is_full()
            && let Ok(event) = self.inbox.1.try_recv()
        {
            self.events.add_from(time, event);
        }
        let mut conditions = self.environment.at(time, &self.events)?;
        if matches!(self.kind, GridKind::Absent) {
            conditions.voltage = 0.0;
        }
        let elapsed_s = self.step.length_s;
        let supply = self.grid.step(&conditions, &self.flows, elapsed_s);
        self.step = Step { time, length_s: seconds(length), elapsed_s, conditions, supply };
        self.drop_along_feeder(supply.voltage);
        self.flows = Flows::default();
        if supply.energised {
            let unseen = if self.load_has_devices { 0.0 } else { conditions.load_power };
            self.flows.load = (unseen + conditions.added_load_w) * supply.load_share();
        }
        self.trips.clear();
        let under_gensets = supply.former == Some(Former::Genset);
        for index in if under_gensets { &self.order_under_gensets } else { &self.order } {
            let device = &mut self.devices[*index];
            if let Some(cause) = device.step(&self.step, &self.events, &mut self.flows)? {
                self.trips.push(format!("{}: tripped on {cause}", device.name));
            }
        }
        for &places in &self.hybrids {
            if let Ok([pv, battery]) = self.devices.get_disjoint_mut(places) {
                pv.share_ac_stage(battery, &self.step, &mut self.flows);
            }
        }
        self.drop_along_feeder(supply.voltage);
        if !supply.connected {
            self.flows.unbalanced = self.flows.grid();
        }
        self.measure()
    }

    /// Lets the devices that do not wait for a poll take their measurements.
    fn measure(&mut self) -> Result<(), InputError> {
        for &(pack, battery) in &self.packs {
            if let Some(cells) = self.devices[battery].cells(&self.step) {
                self.devices[pack].measure_cells(cells);
            }
        }
        self.phases.measure(&mut self.devices, self.flows.grid());
        let (step, events, flows) = (&self.step, &self.events, &self.flows);
        self.devices.iter_mut().try_for_each(|device| device.report(step, events, flows))
    }

    /// The first instant after `time` at which a step must begin, for events and the devices'
    /// delays to be exact. A caller whose steps are all very short need not ask.
    pub fn next_edge(&self, time: Micros) -> Micros {
        let edges = self.devices.iter().map(|device| device.next_edge(time));
        edges.fold(self.events.next_edge(time), Micros::min)
    }

    /// How long a step may last if set-points may be written at its start. Its length is fixed
    /// before they are known, and a dead time may end within it.
    pub fn longest_step_after_write(&self) -> Option<Micros> {
        self.devices.iter().filter_map(ModelledDevice::longest_step_after_write).min()
    }

    /// Called twice a step. The devices step with the voltage that the previous flows gave, and
    /// are then read with the voltage that the new flows give.
    fn drop_along_feeder(&mut self, source_v: f64) {
        if let Some(feeder) = self.feeder.filter(|_| self.step.supply.connected) {
            self.step.supply.voltage = feeder.voltage(source_v, &self.flows);
        }
    }

    /// Brings one device's readings up to the present step.
    pub fn sample(&mut self, index: usize) -> Result<&ModelledDevice, InputError> {
        let device = &mut self.devices[index];
        device.sample(&self.step, &self.events, &self.flows)?;
        Ok(device)
    }
}

/// A group keeps its place among the devices, but as one that has nothing to model.
fn without_group(spec: &DeviceSpec) -> DeviceSpec {
    let (nameplate, reads, controls) = Default::default();
    match spec.is_group() {
        true => DeviceSpec { kind: Kind::Signals, nameplate, reads, controls, ..spec.clone() },
        false => spec.clone(),
    }
}

fn wider_grid(
    site: &SiteSpec,
    specs: &[DeviceSpec],
    settings: &Settings,
    pv_rating_w: f64,
) -> Box<dyn Grid> {
    let batteries = specs.iter().filter(|spec| spec.kind == Kind::Battery);
    let rating = |spec: &DeviceSpec| {
        let number = |key| spec.nameplate.number(key);
        number("rated_power_w").or(number("max_discharge_power_w"))
    };
    let rating_w = if pv_rating_w > 0.0 { pv_rating_w } else { batteries.filter_map(rating).sum() };
    match settings.grid {
        GridKind::Stiff | GridKind::Absent => {
            Box::new(Stiff { nominal_voltage_v: site.nominal_voltage_v })
        }
        GridKind::Machines(system) => {
            Box::new(Machines::new(system, site, system.base_w(rating_w)))
        }
        GridKind::Diesel(diesel) => Box::new(DieselGrid::new(diesel, site, rating_w)),
    }
}

/// Signals that nothing gives a value, and columns that no device can use.
fn input_warnings(
    specs: &[DeviceSpec],
    devices: &[ModelledDevice],
    input: &Input,
    events: &Timeline,
) -> Vec<String> {
    let given = |key: Key| input.keys().any(|known| *known == key) || events.sets(&key);
    let mut warnings = Vec::new();
    for (spec, device) in specs.iter().zip(devices).filter(|(spec, _)| spec.kind == Kind::Signals) {
        let unmodelled = spec.reads.iter().filter(|read| !device.models(&read.name));
        let channels = unmodelled.map(|read| format!("{}.{}", spec.name, read.name));
        let absent: Vec<_> = channels.filter(|name| !given(Key::Channel(name.clone()))).collect();
        if !absent.is_empty() {
            warnings.push(format!("no column gives {}: absent throughout", absent.join(", ")));
        }
    }
    if given(Key::Quantity(Quantity::PvAvailablePower)) && specs.iter().all(|s| s.kind != Kind::Pv)
    {
        warnings.push("pv_available_power is not used: the site has no PV".into());
    }
    let outside =
        |start: &Micros| input.end > input.start && !(input.start..input.end).contains(start);
    for start in events.starts().filter(outside).take(3) {
        warnings.push(format!("an event starts at {}, outside the input", input.form.show(start)));
    }
    warnings
}
