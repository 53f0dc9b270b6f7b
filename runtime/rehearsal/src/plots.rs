//! The plots of one scenario: the connection point against its limits, and the devices.

use std::fmt::{self, Display, Formatter};

use sitewatt_control::Kind;
use sitewatt_simulator::input::Input;
use sitewatt_simulator::time::Micros;
use sitewatt_simulator::{MOST_LINES, PlotLine, Report};

use crate::judge::Truth;
use crate::limits::Measure;
use crate::outline::Outline;

/// More would make the page of a large site too heavy to open.
const MOST_DEVICES: usize = 3 * MOST_LINES;
const LIMIT_COLOURS: [usize; 2] = [3, 4];
const HEIGHT: f64 = 150.0;

pub struct Plots {
    report: Report,
    /// Titles with their lines.
    figures: Vec<(String, Vec<PlotLine>)>,
    /// Places among the site's devices.
    devices: Vec<usize>,
    values: Vec<Option<f64>>,
}

impl Plots {
    /// The columns are the grid's power; then for each limit, its value and its fullest phase;
    /// then the devices.
    pub fn new(outline: &Outline, input: &Input) -> Self {
        let mut columns = Vec::new();
        let mut line = |label: &str, unit: &str, colour, is_dashed| {
            columns.push((label.to_owned(), unit.to_owned()));
            PlotLine { label: label.to_owned(), column: columns.len() - 1, colour, is_dashed }
        };
        let mut at_grid = vec![line("Grid", "W", 0, false)];
        let mut figures = Vec::new();
        for limit in &outline.limits {
            let (label, unit) = (format!("{} limit", limit.name), limit.measure.unit());
            let colour = LIMIT_COLOURS[usize::from(limit.measure.is_export())];
            let bound = line(&label, unit, colour, true);
            if limit.measure.is_by_phase() {
                let lines = vec![line("Fullest phase", unit, 0, false), bound];
                figures.push((format!("Current against the {label}"), lines));
            } else {
                at_grid.push(bound);
            }
        }
        figures.insert(0, ("Connection point, import positive".to_owned(), at_grid));

        let specs = outline.site.devices.iter().map(|device| &device.spec).enumerate();
        let powered = specs.filter(|(_, it)| {
            !matches!(it.kind, Kind::Grid | Kind::Weather | Kind::Tariff | Kind::Signals)
                && !it.is_group()
                && it.kind != Kind::Circuit
        });
        let powered: Vec<_> = powered.take(MOST_DEVICES).collect();
        for some in powered.chunks(MOST_LINES) {
            let lines =
                some.iter().zip(0..).map(|((_, it), colour)| line(&it.name, "W", colour, false));
            figures.push(("Devices, a battery's discharge positive".to_owned(), lines.collect()));
        }
        Self {
            report: Report::new(columns, input.form.clone(), input.start, input.end),
            figures,
            devices: powered.into_iter().map(|(place, _)| place).collect(),
            values: Vec::new(),
        }
    }

    pub fn hold(
        &mut self,
        truth: &Truth,
        limits: impl Iterator<Item = (Measure, Option<f64>)>,
        until: Micros,
    ) {
        self.values.clear();
        self.values.push(Some(truth.grid_w));
        for (measure, limit) in limits {
            self.values.push(limit.map(|it| if measure == Measure::Export { -it } else { it }));
            if measure.is_by_phase() {
                self.values.push(truth.measure(measure).reduce(f64::max));
            }
        }
        self.values.extend(self.devices.iter().map(|place| truth.powers_w[*place]));
        self.report.hold(&self.values, until);
    }
}

impl Display for Plots {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.figures
            .iter()
            .try_for_each(|(title, lines)| self.report.plot(title, lines, HEIGHT).fmt(f))
    }
}
