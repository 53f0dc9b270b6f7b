//! The keys of `[simulation.devices.<name>]` that make a model as slow and late as a real device.
//!
//! With none of them, a device follows at once and reports the present.

use std::ops::RangeInclusive;
use std::time::Duration;

use sitewatt_config::Section;
use sitewatt_control::Kind;

use crate::time::{Micros, micros};

/// So many reports of one device can be on their way at once, which bounds the memory they take.
pub const MOST_REPORTS_UNDER_WAY: Micros = 1000;

const DELAYS: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(600);
const DAY: Duration = Duration::from_secs(86_400);
const UP_TO_A_DAY: RangeInclusive<Duration> = Duration::ZERO..=DAY;
const REPORT_PERIODS: RangeInclusive<Duration> = Duration::from_millis(10)..=DAY;
const REVERT_TIMES: RangeInclusive<Duration> = Duration::from_secs(1)..=DAY;

#[derive(Clone, Copy, Debug, Default)]
pub struct Behaviour {
    /// From a write until the device begins to follow it.
    pub dead_time: Micros,
    pub ramp_w_per_s: Option<f64>,
    /// A power set-point that is nearer to zero than this counts as zero.
    pub dead_band_w: f64,
    /// A revert timer of the device's own, in place of the one that its driver sets.
    pub revert_after: Option<Micros>,
    /// Set for a battery that takes a value but no bounds, whatever its driver can write.
    pub refuses_bounds: bool,
    pub report_every: Option<Micros>,
    pub report_delay: Micros,
    pub report_offset: Option<Micros>,
    pub poll_offset: Option<Micros>,
    pub first_answer_after: Micros,
}

impl Behaviour {
    /// Takes the keys that make sense for `kind`, and leaves the others to be reported as unknown.
    pub(super) fn read(kind: Kind, table: &mut Section) -> Self {
        let mut behaviour = Self {
            poll_offset: time(table, "poll_offset", UP_TO_A_DAY),
            first_answer_after: time(table, "first_answer_after", UP_TO_A_DAY).unwrap_or(0),
            ..Self::default()
        };
        // A tariff has only series, which carry their own times.
        if kind != Kind::Tariff {
            behaviour.read_reporting(table);
        }
        let takes_power = matches!(kind, Kind::Pv | Kind::Battery | Kind::EvCharger | Kind::Genset);
        if takes_power || kind == Kind::Load {
            behaviour.dead_time = time(table, "dead_time", DELAYS).unwrap_or(0);
            behaviour.ramp_w_per_s = table.number("ramp_w_per_s", 0.001..=1e12);
            behaviour.revert_after = time(table, "revert_after", REVERT_TIMES);
        }
        if takes_power {
            behaviour.dead_band_w = table.number("dead_band_w", 0.0..=1e12).unwrap_or(0.0);
        }
        if kind == Kind::Battery {
            behaviour.refuses_bounds = table.get("takes_bounds") == Some(false);
        }
        behaviour
    }

    fn read_reporting(&mut self, table: &mut Section) {
        if table.has("report_offset") && !table.has("report_every") {
            table.error("report_offset", "`report_offset` needs `report_every`");
        }
        self.report_every = time(table, "report_every", REPORT_PERIODS);
        self.report_delay = time(table, "report_delay", DELAYS).unwrap_or(0);
        self.report_offset = time(table, "report_offset", UP_TO_A_DAY);
        let longest_delay = self.report_every.map(|every| MOST_REPORTS_UNDER_WAY * every);
        if longest_delay.is_some_and(|longest| self.report_delay > longest) {
            let limit = format!("{MOST_REPORTS_UNDER_WAY} times `report_every`");
            table.error("report_delay", format!("`report_delay` can be at most {limit}"));
        }
    }
}

fn time(table: &mut Section, key: &str, range: RangeInclusive<Duration>) -> Option<Micros> {
    table.duration(key, range).map(micros)
}
