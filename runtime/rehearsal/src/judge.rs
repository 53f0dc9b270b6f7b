//! What watches a run. Each judge sees every step of the plant, and keeps only its tallies.

pub mod alarms;
pub mod excursions;
pub mod fights;
pub mod swings;

use sitewatt_config::Site;
use sitewatt_control::Kind;
use sitewatt_simulator::Plant;

use crate::limits::Measure;

/// Less than this is no excursion, swing or fight.
pub const LEAST_W: f64 = 100.0;
const CURRENTS: [&str; 3] = ["current_l1", "current_l2", "current_l3"];

/// What really flows during one step. The lists are in the order of the site's devices.
#[derive(Clone, Default)]
pub struct Truth {
    /// Positive for import.
    pub grid_w: f64,
    pub curtailed_w: f64,
    pub is_connected: bool,
    pub is_energised: bool,
    /// In the sign of each device's channel. None for a meter, and for a device with no model.
    pub powers_w: Vec<Option<f64>>,
    /// Of meters and circuits, positive for import.
    currents_a: Vec<[Option<f64>; 3]>,
    meter: Option<usize>,
    /// Where `power` and the currents are among each model's values.
    places: Vec<(Option<usize>, [Option<usize>; 3])>,
    values: Vec<Option<f64>>,
}

impl Truth {
    pub fn new(site: &Site, plant: &Plant) -> Self {
        let places = plant.devices.iter().map(|model| {
            let place = |name: &str| model.quantities.iter().position(|known| known == name);
            let spec = site.device(&model.name).map(|device| &device.spec);
            let is_meter = spec.is_some_and(|it| matches!(it.kind, Kind::Grid | Kind::Circuit));
            let is_powered = !is_meter && spec.is_some_and(|it| it.kind != Kind::Signals);
            (place("power").filter(|_| is_powered), CURRENTS.map(place))
        });
        let meter = site.devices.iter().position(|device| device.spec.kind == Kind::Grid);
        Self { places: places.collect(), meter, ..Self::default() }
    }

    pub fn read(&mut self, plant: &Plant) {
        let (flows, supply) = (&plant.flows, &plant.step.supply);
        (self.grid_w, self.curtailed_w) = (flows.grid(), flows.pv_available - flows.pv);
        (self.is_connected, self.is_energised) = (supply.connected, supply.energised);
        self.powers_w.clear();
        self.currents_a.clear();
        for (model, (power, currents)) in plant.devices.iter().zip(&self.places) {
            model.true_values(&plant.step, flows, &mut self.values);
            let value = |place: Option<usize>| *self.values.get(place?)?;
            self.powers_w.push(value(*power));
            self.currents_a.push(currents.map(value));
        }
    }

    /// What a limit bounds, in its unit and its direction: one value, or one for each phase.
    pub fn measure(&self, measure: Measure) -> impl Iterator<Item = f64> + use<> {
        let currents = |place: Option<usize>| self.currents_a.get(place?).copied();
        let values = match measure {
            Measure::Import | Measure::Export => Some([Some(self.grid_w), None, None]),
            Measure::PhaseImport | Measure::PhaseExport => currents(self.meter),
            Measure::Fuse(circuit) => currents(Some(circuit)),
        };
        values.into_iter().flatten().flatten().map(move |value| match measure {
            Measure::Fuse(_) => value.abs(),
            _ if measure.is_export() => -value,
            _ => value,
        })
    }
}
