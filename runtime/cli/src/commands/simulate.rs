//! `sitewatt simulate`: the site's plugins against models of its devices, in virtual time.

mod inputs;
mod progress;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use super::output_file::{self, OutputFile};
use anyhow::Context;
pub use inputs::InputArgs;
use progress::Progress;
use sitewatt_config::{Problems, Site, Source, parse_duration};
use sitewatt_simulator::input::Input;
use sitewatt_simulator::time::micros;
use sitewatt_simulator::trace::Trace;
use sitewatt_simulator::{ClosedLoop, Filler, Plant, Report};

use crate::exit::BadInput;
use crate::log::set_simulated_time;
use crate::site::{self, Built, Devices, SiteArgs};

/// Run a site's plugins against models of its devices, in virtual time
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sitewatt simulate site.toml --input day.csv --map irradiance=GHI \
                  --out trace.csv --every 1s --report day.html",
    mut_arg("files", |files| files.required(true))
)]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// Write every channel, set-point and true value to this CSV file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The interval that a row of the CSV file is the mean of [default: site.cycle]
    #[arg(long, value_name = "DURATION", value_parser = interval)]
    every: Option<Duration>,
    /// Write the summary and plots of the run to this self-contained HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
}

fn interval(text: &str) -> Result<Duration, String> {
    let every = parse_duration(text)?;
    (every >= Duration::from_millis(1)).then_some(every).ok_or_else(|| "the least is 1ms".into())
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let source = site::source(&args.site)?;
    let Built { site, engine, .. } =
        site::build_or_refuse(&source, Devices::Modelled, &mut crate::plugins::loader()?)?;
    let input = args.input.open(&site)?;
    let plant = model(&source, &site, &input, Filler::Ordinary)?;
    let mut simulation = ClosedLoop::new(engine, plant, &site, &input).map_err(BadInput::from)?;
    tell(simulation.notes(), simulation.warnings());

    if args
        .out
        .as_ref()
        .zip(args.report.as_ref())
        .is_some_and(|(a, b)| output_file::same_place(a, b))
    {
        return Err(BadInput("--out and --report name the same file".into()).into());
    }
    let create = |flag, path| {
        OutputFile::create(flag, path, args.input.files.iter().chain([&args.site.site]))
    };
    let page = args.report.as_ref().map(|path| create("--report", path)).transpose()?;
    let mut report = page.as_ref().map(|_| {
        let columns = simulation.columns().into_iter().zip(simulation.units());
        Report::new(columns, input.form.clone(), input.start, input.end)
    });
    let mut trace = None;
    if let Some(path) = &args.out {
        let out = create("--out", path)?;
        let every = micros(args.every.unwrap_or(site.spec.cycle));
        let columns = simulation.columns();
        trace = Some(Trace::new(out, &columns, input.form.clone(), input.start, every)?);
    }
    run_to_end(&mut simulation, &input, trace, &mut report)?;

    let summary = simulation.finish();
    if let Some((report, mut page)) = report.zip(page) {
        let written = report.write(&summary, &mut page).and_then(|()| page.commit());
        written.context("cannot write the report")?;
    }
    let text = match args.json {
        true => serde_json::to_string_pretty(&summary)? + "\n",
        false => summary.to_string(),
    };
    std::io::stdout().write_all(text.as_bytes())?;
    // Fallbacks stood in for such a plugin, so the figures are not those of the site as it is
    // meant.
    let failed = summary.plugins.iter().filter_map(|plugin| {
        Some(format!("plugin `{}` failed: {}", plugin.name, plugin.last_failure.as_ref()?))
    });
    let failures: Vec<_> = failed.collect();
    anyhow::ensure!(failures.is_empty(), "{}", failures.join("; "));
    Ok(())
}

fn run_to_end(
    simulation: &mut ClosedLoop,
    input: &Input,
    mut trace: Option<Trace<OutputFile>>,
    report: &mut Option<Report>,
) -> anyhow::Result<()> {
    const CANNOT_WRITE: &str = "cannot write the trace";
    let (mut progress, mut values) = (Progress::new(), Vec::new());
    set_simulated_time(&input.form, input.start);
    while let Some(reached) = simulation.step().map_err(BadInput::from)? {
        set_simulated_time(&input.form, reached);
        if trace.is_some() || report.is_some() {
            simulation.values(&mut values);
        }
        if let Some(report) = report {
            report.hold(&values, reached);
        }
        if let Some(trace) = &mut trace {
            trace.hold(&values, reached).context(CANNOT_WRITE)?;
        }
        progress.show(reached - input.start, input.end - input.start);
    }
    trace.map_or(Ok(()), |trace| trace.finish()?.commit()).context(CANNOT_WRITE)
}

/// The site's models, or what they lack, shown at its place in the site file.
pub fn model(source: &Source, site: &Site, input: &Input, filler: Filler) -> anyhow::Result<Plant> {
    Plant::of(site, input, filler).or_else(|found| {
        let problems = Problems::default();
        found.into_iter().for_each(|problem| problems.push(problem));
        site::refuse_errors(source, problems)?;
        anyhow::bail!("the site cannot be modelled")
    })
}

pub fn tell(notes: &[String], warnings: &[String]) {
    notes.iter().for_each(|note| eprintln!("note: {note}"));
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
}
