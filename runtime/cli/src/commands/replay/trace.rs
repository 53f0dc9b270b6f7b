//! A replay as CSV, one row a cycle.

use std::io::{self, Write};

use sitewatt_control::{Engine, Pending, Setpoint, is_identifier};
use sitewatt_recorder::{Recording, Replay};

use crate::commands::output_file::OutputFile;

pub struct Trace {
    out: OutputFile,
    /// Owner and quantity.
    recorded: Vec<(String, String)>,
    other: Vec<(String, String)>,
}

/// A name from a file goes in a header only if a site file could have held it.
fn split(name: &str) -> Option<(String, String)> {
    let (owner, quantity) = name.split_once('.')?;
    let is_plain =
        is_identifier(owner) && quantity.split('_').all(|p| p.is_empty() || is_identifier(p));
    is_plain.then(|| (owner.to_owned(), quantity.to_owned()))
}

impl Trace {
    pub fn new(
        mut out: OutputFile,
        recording: &Recording,
        replay: &Replay<'_>,
    ) -> io::Result<Self> {
        let recorded: Vec<_> = recording.channels().into_iter().filter_map(split).collect();
        let controls = replay.alternative().into_iter().flat_map(|other| other.engine().controls());
        let other: Vec<_> = controls.filter_map(|(_, name)| split(&name)).collect();
        write!(out, "time,unix_s")?;
        for (prefix, columns) in [("", &recorded), ("other.", &other)] {
            columns
                .iter()
                .try_for_each(|(owner, quantity)| write!(out, ",{prefix}{owner}.{quantity}"))?;
        }
        writeln!(out)?;
        Ok(Self { out, recorded, other })
    }

    pub fn row(&mut self, at_s: f64, replay: &Replay<'_>) -> io::Result<()> {
        write!(self.out, "{at_s:.6},")?;
        if let Some(unix_s) = replay.engine().now().unix_s() {
            write!(self.out, "{unix_s:.6}")?;
        }
        write_cells(&mut self.out, &self.recorded, replay.engine())?;
        if let Some(other) = replay.alternative() {
            write_cells(&mut self.out, &self.other, other.engine())?;
        }
        writeln!(self.out)
    }

    pub fn commit(self) -> io::Result<()> {
        self.out.commit()
    }
}

fn write_cells(
    out: &mut OutputFile,
    columns: &[(String, String)],
    engine: &Engine,
) -> io::Result<()> {
    for (owner, quantity) in columns {
        let value = engine.channel(owner, quantity).and_then(|channel| engine.value(channel));
        match (value, engine.control(owner, quantity).map(|control| engine.setpoint(control))) {
            (_, Some(bounds @ Setpoint::Bounds { .. })) => {
                write!(out, ",bounds: {}", Pending::from(bounds))
            }
            (Some(value), _) => write!(out, ",{value}"),
            (None, _) => write!(out, ","),
        }?;
    }
    Ok(())
}
