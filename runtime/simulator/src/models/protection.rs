//! An inverter's own trips: `[simulation.devices.<name>.protection]`.

use std::ops::RangeInclusive;
use std::time::Duration;

use sitewatt_config::Section;
use sitewatt_control::SiteSpec;

use super::Step;
use super::relay::Relay;
use crate::grid::Former;

const MOST_ROWS: usize = 16;
const LONGEST: Duration = Duration::from_secs(86_400);
/// A tripped inverter comes back within these ranges, per unit.
const NORMAL_VOLTAGE: RangeInclusive<f64> = 0.917..=1.05;
const NORMAL_FREQUENCY: RangeInclusive<f64> = 59.5 / 60.0..=60.1 / 60.0;

/// One of the four ways in which the supply can be wrong.
struct Fault {
    key: &'static str,
    words: &'static str,
    of_voltage: bool,
    is_over: bool,
}

const FAULTS: [Fault; 4] = [
    Fault { key: "over_voltage", words: "over-voltage", of_voltage: true, is_over: true },
    Fault { key: "under_voltage", words: "under-voltage", of_voltage: true, is_over: false },
    Fault { key: "over_frequency", words: "over-frequency", of_voltage: false, is_over: true },
    Fault { key: "under_frequency", words: "under-frequency", of_voltage: false, is_over: false },
];

/// For each of [`FAULTS`], its thresholds with their clearing times in seconds. A threshold is per
/// unit for a voltage, and in Hz of a 60 Hz grid for a frequency.
type Preset = [&'static [(f64, f64)]; 4];

const FAST: &[(f64, f64)] = &[(61.2, 300.0), (62.0, 0.16)];
const SLOW: &[(f64, f64)] = &[(58.5, 300.0), (56.5, 0.16)];
const CATEGORY_III: Preset = [&[(1.1, 13.0), (1.2, 0.16)], &[(0.88, 21.0), (0.5, 2.0)], FAST, SLOW];
const PRESETS: [(&str, Preset); 4] = [
    ("ieee1547-i", [&[(1.1, 2.0), (1.2, 0.16)], &[(0.7, 2.0), (0.45, 0.16)], FAST, SLOW]),
    ("ieee1547-ii", [&[(1.1, 2.0), (1.2, 0.16)], &[(0.7, 10.0), (0.45, 0.16)], FAST, SLOW]),
    ("ieee1547-iii", CATEGORY_III),
    (
        "ieee1547-2003",
        [&[(1.1, 1.0), (1.2, 0.16)], &[(0.88, 2.0), (0.5, 0.16)], &[(60.5, 0.16)], &[(59.3, 0.16)]],
    ),
];

#[derive(Clone, Debug)]
struct Stage {
    threshold_pu: f64,
    delay: Relay,
}

#[derive(Clone, Debug)]
pub struct Protection {
    nominal_v: f64,
    nominal_hz: f64,
    /// In the order of [`FAULTS`].
    stages: [Vec<Stage>; 4],
    island: Relay,
    reconnect: Relay,
    tripped: bool,
}

impl Fault {
    /// The table's rows for this fault, or else the preset's.
    fn read_stages(
        &self,
        table: &mut Section,
        preset: &[(f64, f64)],
        site: &SiteSpec,
    ) -> Vec<Stage> {
        let (unit, preset_nominal, nominal) = if self.of_voltage {
            ("pu", 1.0, 1.0)
        } else {
            ("hz", 60.0, site.nominal_frequency_hz)
        };
        if !table.has(self.key) {
            let stage = |&(threshold, after_s): &(f64, f64)| Stage {
                threshold_pu: threshold / preset_nominal,
                delay: Relay::new(after_s),
            };
            return preset.iter().map(stage).collect();
        }
        let rows = table.list(self.key);
        if rows.len() > MOST_ROWS {
            table.error(self.key, format!("more than {MOST_ROWS} rows"));
        }
        let range = if self.is_over { nominal..=2.0 * nominal } else { 0.0..=nominal };
        let stage = |mut row: Section| {
            row.need(unit, &nominal.to_string()).need("after", "\"2s\"");
            let threshold = row.number(unit, range.clone());
            let after = row.duration("after", Duration::ZERO..=LONGEST);
            row.finish();
            Some(Stage {
                threshold_pu: threshold? / nominal,
                delay: Relay::new(after?.as_secs_f64()),
            })
        };
        rows.into_iter().filter_map(stage).collect()
    }
}

impl Protection {
    pub(crate) fn read(mut table: Section, site: &SiteSpec) -> Self {
        let preset = table.choice("preset", &PRESETS).unwrap_or(CATEGORY_III);
        let stages = std::array::from_fn(|i| FAULTS[i].read_stages(&mut table, preset[i], site));
        let mut relay = |key, usual_s| {
            let given = table.duration(key, Duration::ZERO..=LONGEST);
            Relay::new(given.map_or(usual_s, |given| given.as_secs_f64()))
        };
        let (island, reconnect) = (relay("anti_islanding", 2.0), relay("reconnect", 300.0));
        table.finish();
        let (nominal_v, nominal_hz) = (site.nominal_voltage_v, site.nominal_frequency_hz);
        Self { nominal_v, nominal_hz, stages, island, reconnect, tripped: false }
    }

    pub fn is_tripped(&self) -> bool {
        self.tripped
    }

    /// Gives the cause in the step in which it trips.
    pub fn watch(&mut self, step: &Step) -> Option<&'static str> {
        let Step { supply, length_s, .. } = *step;
        let voltage = supply.voltage / self.nominal_v;
        let frequency = if supply.energised { supply.frequency / self.nominal_hz } else { 1.0 };
        let unformed = supply.former == Some(Former::Nothing);
        let mut cause = self.island.operates(unformed, length_s).then_some("an island");
        for (fault, stages) in FAULTS.iter().zip(&mut self.stages) {
            let value = if fault.of_voltage { voltage } else { frequency };
            for Stage { threshold_pu, delay } in stages {
                let beyond =
                    if fault.is_over { value > *threshold_pu } else { value < *threshold_pu };
                cause = cause.or(delay.operates(beyond, length_s).then_some(fault.words));
            }
        }
        let normal = NORMAL_VOLTAGE.contains(&voltage) && NORMAL_FREQUENCY.contains(&frequency);
        let was_tripped = self.tripped;
        let returns = self.reconnect.operates(was_tripped && normal && cause.is_none(), length_s);
        self.tripped = cause.is_some() || (was_tripped && !returns);
        cause.filter(|_| !was_tripped)
    }
}
