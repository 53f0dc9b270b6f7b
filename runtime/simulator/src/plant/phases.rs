//! Which phases each device's power flows on, and so what each meter and circuit carries.
//!
//! A device that does not say where it is wired is spread evenly over the phases that feed it.

use sitewatt_control::{DeviceSpec, Kind};

use super::ModelledDevice;

/// The site's phase for each of a device's own, counted from 0.
type Phases = Vec<usize>;

pub(super) struct PhaseWiring {
    /// By device. None for one that is spread evenly.
    drawn_on: Vec<Option<Phases>>,
    feeders: Vec<Feeder>,
}

/// The grid connection, or a circuit.
struct Feeder {
    device: usize,
    phases: Phases,
    /// The devices on a circuit. The connection carries all, and the load that no device shows.
    feeds: Option<Vec<usize>>,
}

fn wired_to(spec: &DeviceSpec) -> Option<Phases> {
    let place = |name: &str| ["l1", "l2", "l3"].iter().position(|phase| *phase == name);
    let phases: Phases = spec.nameplate.names("wired_to").filter_map(place).collect();
    (!phases.is_empty()).then_some(phases)
}

impl PhaseWiring {
    /// `used` gives the number of phases that a device's car has, if that is fewer than its own.
    pub fn new(specs: &[DeviceSpec], used: impl Fn(&DeviceSpec) -> Option<usize>) -> Self {
        let drawn_on = |spec: &DeviceSpec| match used(spec) {
            Some(count) => {
                Some(wired_to(spec).unwrap_or(vec![0, 1, 2]).into_iter().take(count).collect())
            }
            None => wired_to(spec),
        };
        let feeder = |(device, spec): (usize, &DeviceSpec)| {
            let count = spec.nameplate.number("phases").unwrap_or(3.0) as usize;
            let is_on =
                |it: &usize| specs[*it].nameplate.names("circuits").any(|it| it == spec.name);
            let feeds = match spec.kind {
                Kind::Grid => None,
                Kind::Circuit => Some((0..specs.len()).filter(is_on).collect()),
                _ => return None,
            };
            Some(Feeder { device, phases: wired_to(spec).unwrap_or((0..count).collect()), feeds })
        };
        Self {
            drawn_on: specs.iter().map(drawn_on).collect(),
            feeders: specs.iter().enumerate().filter_map(feeder).collect(),
        }
    }

    /// Shows each meter and circuit the power on its own phases. `import_w` is the whole site's.
    pub fn measure(&self, devices: &mut [ModelledDevice], import_w: f64) {
        for Feeder { device, phases, feeds } in &self.feeders {
            let drawn_w = |index: usize| devices[index].drawn_w;
            let is_fed = |index: &usize| feeds.as_ref().is_none_or(|it| it.contains(index));
            let fed = || (0..self.drawn_on.len()).filter(is_fed);
            let mut even_w = if feeds.is_some() { fed().map(drawn_w).sum() } else { import_w };
            let mut by_phase_w = [0.0; 3];
            for (index, on) in fed().filter_map(|it| Some((it, self.drawn_on[it].as_ref()?))) {
                let each_w = drawn_w(index) / on.len() as f64;
                for own in on.iter().filter_map(|it| phases.iter().position(|phase| phase == it)) {
                    by_phase_w[own] += each_w;
                    even_w -= each_w;
                }
            }
            let on_own = by_phase_w.iter_mut().take(phases.len());
            on_own.for_each(|watts| *watts += even_w / phases.len() as f64);
            devices[*device].measure_phases(by_phase_w);
        }
    }
}
