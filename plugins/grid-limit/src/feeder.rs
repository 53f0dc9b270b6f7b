//! The grid connection and the circuits behind it: what each feeds, and what its meter shows.

use sitewatt_sdk::{Device, OptionalInput, Refusal, Sample, Setup, Step};

use crate::config::Config;
use crate::currents::directed;
use crate::devices::Devices;
use crate::ports::*;
use crate::room::Side;

/// A voltage further than this share from nominal is not that of a phase to neutral.
const SOUND_VOLTS: f64 = 0.3;

pub struct Feeder {
    /// None for the grid connection.
    pub circuit: Option<Circuit>,
    /// For each device, whether its power passes here.
    pub feeds: Vec<bool>,
    /// By side, on each phase.
    pub limits_a: [Option<f64>; 2],
    /// The site's phase at each of its own.
    pub phases: Vec<usize>,
    /// Some device says where it is wired, so the phases differ. Else the fullest stands for all.
    pub tells_phases_apart: bool,
    power: OptionalInput,
    currents: [OptionalInput; 3],
    powers: [OptionalInput; 3],
}

pub struct Circuit {
    pub name: String,
    pub is_metered: bool,
    /// With that of the circuits that it feeds.
    pub other_load_a: f64,
}

/// One thing on a feeder that has limits: its total, or a phase.
#[derive(Clone, Copy)]
pub struct Lane {
    pub part: Part,
    /// In W. None if no meter shows it.
    pub sample: Option<Sample>,
    /// By side.
    pub limits_w: [Option<f64>; 2],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Total,
    /// A phase of the site, or with none whichever is fullest.
    Phase(Option<usize>),
}

/// A feeder's meter in one step.
pub struct Metering {
    pub total: Sample,
    /// With their signs. They are 0 where no limit needs them.
    amps: [f64; 3],
    amps_sampled_s: f64,
}

impl Feeder {
    /// The connection first, then the circuits.
    pub fn all(config: &Config, devices: &Devices, setup: &Setup) -> Result<Vec<Self>, Refusal> {
        let limits_a = [config.phase_import_limit_a, config.phase_export_limit_a];
        let phases: Vec<_> =
            (0..setup.require_device(GRID)?.phases().unwrap_or(3.0) as usize).collect();
        if limits_a != [None; 2] && !CURRENTS[..phases.len()].iter().all(|it| setup.is_bound(*it)) {
            let count = phases.len();
            let why =
                format!("a limit by phase needs the meter's {count} currents; see its `phases`");
            return Err(Refusal::new(why));
        }
        let feeds = vec![true; devices.all.len()];
        let connection = Self {
            circuit: None,
            tells_phases_apart: devices.is_any_wired(&feeds),
            feeds,
            limits_a,
            phases,
            power: GRID,
            currents: CURRENTS,
            powers: PHASE_POWERS,
        };
        let circuit = |port: OptionalInput| Self::circuit(port, setup, devices);
        [Ok(connection)].into_iter().chain(setup.items(CIRCUITS).map(circuit)).collect()
    }

    fn circuit(port: OptionalInput, setup: &Setup, devices: &Devices) -> Result<Self, Refusal> {
        let (item, device) = (port.index(), setup.require_device(port)?);
        let is_within =
            |it: &&Device| it.name() == device.name() || it.circuits().any(|c| c == device.name());
        let within = setup.items(CIRCUITS).filter_map(|it| setup.device(it)).filter(is_within);
        let other_load_a = within.filter_map(|it| it.number("other_load_a")).sum();
        let (name, fuse_a) = (device.name().to_owned(), device.require("fuse_a")?);
        let feeds: Vec<_> = devices.all.iter().map(|it| it.circuits.contains(&name)).collect();
        let (count, wired_to) = (device.phases().unwrap_or(3.0) as usize, device.wired_to());
        let is_placed = count == 3 || !wired_to.is_empty();
        let can_export = feeds[..devices.chargers().start].contains(&true);
        Ok(Self {
            circuit: Some(Circuit { name, is_metered: device.is_metered(), other_load_a }),
            tells_phases_apart: is_placed && devices.is_any_wired(&feeds),
            feeds,
            limits_a: [Some(fuse_a), can_export.then_some(fuse_a)],
            phases: if wired_to.is_empty() { (0..count).collect() } else { wired_to },
            power: CIRCUIT_POWER.item(item),
            currents: CIRCUIT_CURRENTS.map(|port| port.item(item)),
            powers: CIRCUIT_PHASE_POWERS.map(|port| port.item(item)),
        })
    }

    /// None if a reading that a limit needs is absent.
    pub fn metering(&self, volts: f64, step: &Step) -> Option<Metering> {
        let (mut amps, mut amps_sampled_s) = ([0.0; 3], f64::MIN);
        let needed = if self.limits_a == [None; 2] { 0 } else { self.phases.len() };
        for (amps, port) in amps.iter_mut().zip(self.currents).take(needed) {
            let sample = step.sample(port)?;
            (*amps, amps_sampled_s) = (sample.value, amps_sampled_s.max(sample.sampled_s));
        }
        let total = step.sample(self.power);
        let powers_w = self.powers.map(|port| step.optional(port));
        let amps = directed(amps, powers_w, total.map(|total| total.value / volts));
        let by_currents =
            Sample { value: volts * amps.iter().sum::<f64>(), sampled_s: amps_sampled_s };
        let total = total.or(self.circuit.as_ref().map(|_| by_currents))?;
        Some(Metering { total, amps, amps_sampled_s })
    }

    /// The total first. A feeder has the same lanes in every step.
    pub fn lanes(
        &self,
        metering: Option<&Metering>,
        total_limits_w: [Option<f64>; 2],
        volts: f64,
    ) -> Vec<Lane> {
        let sample = metering.map(|metering| metering.total);
        let mut lanes = vec![Lane { part: Part::Total, sample, limits_w: total_limits_w }];
        let limits_w = self.limits_a.map(|amps| Some(amps? * volts));
        let of = |amps: &dyn Fn(&[f64]) -> f64| {
            metering.map(|it| Sample {
                value: volts * amps(&it.amps[..self.phases.len()]),
                sampled_s: it.amps_sampled_s,
            })
        };
        if self.tells_phases_apart && limits_w != [None; 2] {
            lanes.extend(self.phases.iter().enumerate().map(|(own, &phase)| Lane {
                part: Part::Phase(Some(phase)),
                sample: of(&|amps| amps[own]),
                limits_w,
            }));
            return lanes;
        }
        for side in Side::BOTH.into_iter().filter(|side| limits_w[*side as usize].is_some()) {
            let fullest = |amps: &[f64]| {
                side.sign() * amps.iter().map(|it| side.sign() * it).fold(f64::MIN, f64::max)
            };
            let limits_w = Side::BOTH.map(|it| limits_w[it as usize].filter(|_| it == side));
            lanes.push(Lane { part: Part::Phase(None), sample: of(&fullest), limits_w });
        }
        lanes
    }
}

/// The meter's voltage, or else the nominal one.
pub fn volts(nominal_v: f64, step: &Step) -> f64 {
    let is_sound = |volts: &f64| (volts / nominal_v - 1.0).abs() < SOUND_VOLTS;
    step.optional(VOLTAGE).filter(is_sound).unwrap_or(nominal_v)
}
