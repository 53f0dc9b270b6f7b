//! The page: the summary, the site's true values, then each device and plugin.

use std::fmt::{self, Display, Formatter};

use super::chart::{Chart, Line, MOST_LINES};
use super::{Column, Escaped, Report};
use crate::Summary;

const STYLE: &str = include_str!("style.css");

/// The plots of the models' truth. A label's place gives its colour.
const OVERVIEW: [(&str, &[(&str, &str)]); 5] = [
    (
        "Power",
        &[
            ("Grid, import positive", "sim.grid_power"),
            ("PV available", "sim.pv_available_power"),
            ("Battery, discharge positive", "sim.battery_power"),
            ("PV", "sim.pv_power"),
            ("Load", "sim.load_power"),
        ],
    ),
    ("Frequency", &[("Frequency", "sim.frequency")]),
    ("Voltage", &[("Voltage", "sim.voltage")]),
    ("DC bus", &[("Voltage", "sim.bus_voltage")]),
    ("Prices", &[("Import", "sim.import_price"), ("Export", "sim.export_price")]),
];

pub struct Page<'a> {
    pub report: &'a Report,
    pub summary: &'a Summary,
}

impl Page<'_> {
    fn summary(&self, f: &mut Formatter) -> fmt::Result {
        for warning in &self.summary.warnings {
            writeln!(f, r#"<p class="warning">{}</p>"#, Escaped(warning))?;
        }
        writeln!(f, "<h2>Summary</h2><dl>")?;
        for (label, text) in self.summary.rows() {
            writeln!(
                f,
                "<div><dt>{}</dt><dd>{}</dd></div>",
                Escaped(&label),
                Escaped(&text.trim().replace(" Hz", "\u{a0}Hz"))
            )?;
        }
        writeln!(f, "</dl>")
    }

    fn overview(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "<h2>The site</h2>")?;
        for (index, (title, wanted)) in OVERVIEW.into_iter().enumerate() {
            let line = |(colour, &(label, name)): (usize, &(&'static str, &str))| {
                let column = self.report.columns.iter().find(|column| column.name == name)?;
                let whole = column.whole();
                let idle = whole.is_empty() || (whole.low == 0.0 && whole.high == 0.0);
                (!idle).then(|| Line::new(label, colour, column))
            };
            let lines: Vec<_> = wanted.iter().enumerate().filter_map(line).collect();
            let height = if index == 0 { 260.0 } else { 150.0 };
            if index == 0 || lines.iter().any(|line| line.column.varies()) {
                Chart { title, lines, span: &self.report.span, height }.fmt(f)?;
            }
        }
        Ok(())
    }

    /// A plot for each unit. What never changes is listed instead.
    fn owner(&self, f: &mut Formatter, owner: &str) -> fmt::Result {
        let own = self.report.columns.iter().filter(|column| column.owner() == owner);
        let (varying, steady): (Vec<_>, Vec<_>) =
            own.filter(|column| !column.whole().is_empty()).partition(|column| column.varies());
        if varying.is_empty() && steady.is_empty() {
            return Ok(());
        }
        let open = self.summary.plugins.iter().any(|plugin| plugin.name == owner)
            || varying.iter().any(|c| c.name.contains("_setpoint") || c.name.ends_with(".enabled"));
        let open = if open { " open" } else { "" };
        writeln!(f, "<details{open}><summary>{}</summary>", Escaped(owner))?;
        let label = |column: &Column| column.name[owner.len()..].trim_start_matches('.').to_owned();
        for unit in distinct(varying.iter().map(|column| column.unit.as_str())) {
            let alike: Vec<_> = varying.iter().copied().filter(|c| c.unit == unit).collect();
            for columns in alike.chunks(MOST_LINES) {
                let title = &columns.iter().map(|c| label(c)).collect::<Vec<_>>().join(", ");
                let lines = columns.iter().enumerate().map(|(i, c)| Line::new(&c.name, i, c));
                Chart { title, lines: lines.collect(), span: &self.report.span, height: 130.0 }
                    .fmt(f)?;
            }
        }
        let value = |column: &&Column| {
            let value = (column.whole().low * 1e4).round() / 1e4 + 0.0;
            format!("{} {value} {}", label(column), column.unit).trim_end().to_owned()
        };
        if !steady.is_empty() {
            let values = steady.iter().map(value).collect::<Vec<_>>().join(", ");
            writeln!(f, r#"<p class="note">Throughout: {}.</p>"#, Escaped(&values))?;
        }
        writeln!(f, "</details>")
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    names.fold(Vec::new(), |mut seen, name| {
        seen.extend((!seen.contains(&name)).then_some(name));
        seen
    })
}

/// A page up to its heading.
pub struct Head<'a> {
    pub site: &'a str,
    /// Such as "simulation".
    pub subject: &'a str,
    /// Rules beyond those of the plots.
    pub style: &'static str,
}

impl Display for Head<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (site, subject, own_style) = (Escaped(self.site), Escaped(self.subject), self.style);
        write!(
            f,
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{site}: sitewatt {subject}</title>
<style>{STYLE}{own_style}</style></head><body>
<h1>{site}</h1>"#
        )
    }
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        Head { site: &self.summary.site, subject: "simulation", style: "" }.fmt(f)?;
        writeln!(f, r#"<p class="note">Simulated from {}</p>"#, Escaped(&self.summary.span()))?;
        self.summary(f)?;
        self.overview(f)?;
        writeln!(f, "<h2>Devices and plugins</h2>")?;
        let owners = distinct(self.report.columns.iter().map(Column::owner));
        owners.into_iter().filter(|o| *o != "sim").try_for_each(|owner| self.owner(f, owner))?;
        writeln!(f, "<h2>Notes</h2>")?;
        for note in &self.summary.notes {
            writeln!(f, r#"<p class="note">{}</p>"#, Escaped(note))?;
        }
        let interval = jiff::SignedDuration::from_micros(self.report.span.interval);
        let seconds = interval.as_secs_f64();
        writeln!(
            f,
            "<p class=\"note\">A line joins means over {seconds:.3} s. The band around it spans \
             the lowest and highest values. A gap is an absent value or a released set-point. \
             Set-points are dashed.</p>\n\
             </body></html>"
        )
    }
}
