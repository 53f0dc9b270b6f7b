//! How long a voltage or frequency may last before the plant must leave the grid.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Refusal, Seconds};

use crate::Config;

const MOST_ROWS: usize = 16;
/// Sums of steps do not add up exactly.
const TOLERANCE_S: f64 = 1e-6;

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub enum Preset {
    #[serde(rename = "ieee1547-i")]
    CategoryI,
    #[serde(rename = "ieee1547-ii")]
    CategoryII,
    #[serde(rename = "ieee1547-iii")]
    CategoryIII,
    #[serde(rename = "ieee1547-2003")]
    Edition2003,
    #[serde(rename = "rule21")]
    Rule21,
    #[serde(rename = "blackstone")]
    Blackstone,
}

/// Limits with their clearing times: over- and under-voltage in pu, then frequency at 60 Hz.
type Rows = [&'static [(f64, f64)]; 4];

impl Preset {
    fn rows(self) -> Rows {
        const OVER_HZ: &[(f64, f64)] = &[(61.2, 300.0), (62.0, 0.16)];
        const UNDER_HZ: &[(f64, f64)] = &[(58.5, 300.0), (56.5, 0.16)];
        match self {
            Self::CategoryI => {
                [&[(1.1, 2.0), (1.2, 0.16)], &[(0.7, 2.0), (0.45, 0.16)], OVER_HZ, UNDER_HZ]
            }
            Self::CategoryII => {
                [&[(1.1, 2.0), (1.2, 0.16)], &[(0.7, 10.0), (0.45, 0.16)], OVER_HZ, UNDER_HZ]
            }
            Self::CategoryIII => {
                [&[(1.1, 13.0), (1.2, 0.16)], &[(0.88, 21.0), (0.5, 2.0)], OVER_HZ, UNDER_HZ]
            }
            Self::Edition2003 => [
                &[(1.1, 1.0), (1.2, 0.16)],
                &[(0.88, 2.0), (0.5, 0.16)],
                &[(60.5, 0.16)],
                &[(59.3, 0.16)],
            ],
            // UL 1741 SA, Table SA9.1, for the voltages.
            Self::Rule21 => [
                &[(1.1, 13.0), (1.2, 0.16)],
                &[(0.88, 21.0), (0.7, 11.0), (0.5, 1.5)],
                &[(60.5, 300.0), (62.0, 0.16)],
                &[(58.5, 300.0), (57.0, 0.16)],
            ],
            // His Tables 4.3 and 4.4.
            Self::Blackstone => [
                &[(1.1, 13.0), (1.2, 0.16)],
                &[(0.88, 21.0), (0.6, 11.0), (0.45, 2.5)],
                &[(60.5, 300.0), (62.0, 0.16)],
                &[(58.5, 300.0), (57.0, 0.16)],
            ],
        }
    }

    /// Outside these voltages the plant stays connected but gives no power.
    pub fn producing_pu(self) -> [f64; 2] {
        match self {
            Self::CategoryI | Self::Edition2003 => [0.5, 1.2],
            Self::CategoryII => [0.3, 1.2],
            Self::CategoryIII | Self::Rule21 | Self::Blackstone => [0.5, 1.1],
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct VoltageRow {
    #[schemars(range(min = 0, max = 2))]
    pu: f64,
    /// The clearing time.
    after: Seconds,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrequencyRow {
    #[schemars(range(min = 0, max = 1000))]
    hz: f64,
    /// The clearing time.
    after: Seconds,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Row {
    is_voltage: bool,
    over: bool,
    limit: f64,
}

pub struct Table(Vec<(Row, f64)>);

/// The rows that are passed now, and for how long. A timer outlasts a change of its clearing time.
#[derive(Default, Serialize, Deserialize)]
pub struct Timers(Vec<(Row, f64)>);

impl std::fmt::Display for Row {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (side, unit) =
            (if self.over { "above" } else { "below" }, if self.is_voltage { "pu" } else { "Hz" });
        write!(f, "{side} {:.2} {unit}", self.limit)
    }
}

impl Table {
    pub fn new(config: &Config, nominal_hz: f64) -> Result<Self, Refusal> {
        let volts = |rows: &Option<Vec<VoltageRow>>| {
            Some(rows.as_ref()?.iter().map(|row| (row.pu, row.after.0)).collect())
        };
        let hertz = |rows: &Option<Vec<FrequencyRow>>| {
            Some(rows.as_ref()?.iter().map(|row| (row.hz, row.after.0)).collect())
        };
        let own: [(&str, Option<Vec<_>>); 4] = [
            ("over_voltage", volts(&config.over_voltage)),
            ("under_voltage", volts(&config.under_voltage)),
            ("over_frequency", hertz(&config.over_frequency)),
            ("under_frequency", hertz(&config.under_frequency)),
        ];
        let mut table = Vec::new();
        for ((key, own), preset) in own.into_iter().zip(config.preset.rows()) {
            let (is_voltage, over) = (key.ends_with("voltage"), key.starts_with("over"));
            let (nominal, scale) =
                if is_voltage { (1.0, 1.0) } else { (nominal_hz, nominal_hz / 60.0) };
            let rows = own
                .unwrap_or_else(|| preset.iter().map(|(limit, s)| (limit * scale, *s)).collect());
            if rows.len() > MOST_ROWS {
                return Err(Refusal::at(key, format!("a table has {MOST_ROWS} rows at most")));
            }
            if let Some((limit, _)) =
                rows.iter().find(|(limit, _)| *limit == nominal || (*limit > nominal) != over)
            {
                return Err(Refusal::at(
                    key,
                    format!("{limit} would trip at the nominal {nominal}"),
                ));
            }
            table.extend(
                rows.into_iter().map(|(limit, after_s)| (Row { is_voltage, over, limit }, after_s)),
            );
        }
        Ok(Self(table))
    }

    /// The row that is nearest to tripping, and the seconds that it has left.
    pub fn watch(
        &self,
        timers: &mut Timers,
        pu: f64,
        hz: Option<f64>,
        elapsed_s: f64,
    ) -> Option<(Row, f64)> {
        let before = std::mem::take(&mut timers.0);
        let passed = |row: &Row| {
            let value = if row.is_voltage { Some(pu) } else { hz };
            value.is_some_and(|value| if row.over { value > row.limit } else { value < row.limit })
        };
        let left = self.0.iter().filter(|(row, _)| passed(row)).map(|&(row, after_s)| {
            let lasted_s = elapsed_s
                + before.iter().find(|(known, _)| *known == row).map_or(0.0, |timer| timer.1);
            timers.0.push((row, lasted_s));
            (row, after_s - lasted_s - TOLERANCE_S)
        });
        left.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
