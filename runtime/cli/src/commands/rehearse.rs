//! `sitewatt rehearse`: the site on slow models, through steps and faults, in virtual time.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use sitewatt_config::{Plugin, Source, parse_duration};
use sitewatt_control::Program;
use sitewatt_rehearsal::{Findings, Options, Page, RehearsalError};

use super::output_file::OutputFile;
use super::table;
use crate::exit::BadInput;
use crate::site::{self, Built, Devices, SiteArgs};

const LONGEST_DELAY: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
#[command(after_help = "Exits with 0 if the limits hold, 1 if not, and 2 for a bad site file.\n\n\
                        Example:\n  sitewatt rehearse site.toml --report rehearsal.html")]
pub struct Args {
    #[command(flatten)]
    site: SiteArgs,
    /// Run only this: load-step, clouds, cars, lost-meter, frozen-meter, lost-device,
    /// utility-limit, outage, restart, or one row of the table, such as lost-device:pv
    #[arg(long = "scenario", value_name = "NAME", value_delimiter = ',')]
    scenarios: Vec<String>,
    /// How late every meter reports [default: the site file's report_delay, or 1.5s]
    #[arg(long, value_name = "DURATION", value_parser = delay)]
    meter_delay: Option<Duration>,
    /// How late every inverter and charger obeys [default: the site file's dead_time, or 1.5s
    /// for an inverter and 3s for a charger]
    #[arg(long, value_name = "DURATION", value_parser = delay)]
    dead_time: Option<Duration>,
    /// Exit with 1 for a swing or a fight too
    #[arg(long)]
    strict: bool,
    /// Write the findings and plots to this self-contained HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

fn delay(text: &str) -> Result<Duration, String> {
    let delay = parse_duration(text)?;
    (delay <= LONGEST_DELAY).then_some(delay).ok_or_else(|| "the most is 10m".into())
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (source, mut loader) = (site::source(&args.site)?, crate::plugins::loader()?);
    let Built { site, .. } = site::build_or_refuse(&source, Devices::Modelled, &mut loader)?;
    let load = |plugin: &Plugin| {
        let program = loader.load(plugin).map_err(|problem| BadInput(problem.message))?;
        Ok((plugin.spec.clone(), program as Arc<dyn Program>))
    };
    let programs = site.plugins.iter().map(load).collect::<Result<Vec<_>, BadInput>>()?;
    let create = |path: &PathBuf| OutputFile::create("--report", path, [&args.site.site]);
    let page = args.report.as_ref().map(create).transpose()?;
    let Args { scenarios, meter_delay, dead_time, strict, json, .. } = args;
    let options = Options { scenarios, meter_delay, dead_time, keeps_plots: page.is_some() };
    let findings = sitewatt_rehearsal::rehearse(&source, &site, &programs, &options)
        .map_err(|error| refusal(&source, error))?;

    if let Some(mut page) = page {
        let written = write!(page, "{}", Page(&findings)).and_then(|()| page.commit());
        written.context("cannot write the report")?;
    }
    let printed = match json {
        true => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&findings)?),
        false => print(&findings, &mut io::stdout().lock()),
    };
    // The verdict comes first, so that a closed pipe cannot turn it into success.
    let has_fault = findings.scenarios.iter().any(|outcome| outcome.verdict.is_fault());
    anyhow::ensure!(findings.holds && !(strict && has_fault), "the site fails its rehearsal");
    Ok(printed?)
}

fn refusal(source: &Source, error: RehearsalError) -> BadInput {
    let located = match &error {
        RehearsalError::Site(problems) => site::refuse(&source.locate(problems)).err(),
        RehearsalError::Input(_) => None,
    };
    located.unwrap_or_else(|| BadInput(error.to_string()))
}

fn print(findings: &Findings, out: &mut impl Write) -> io::Result<()> {
    let mut premises = findings.premises();
    premises.push(("Skipped", findings.skipped()));
    let rows = premises.into_iter().flat_map(|(label, lines)| {
        let labels = std::iter::once(label).chain(std::iter::repeat(""));
        labels.zip(lines).map(|(label, line)| vec![label.to_owned(), line])
    });
    table::write(out, 0, &rows.collect::<Vec<_>>())?;
    let rows = findings.table();
    if rows.len() > 1 {
        writeln!(out)?;
        table::write(out, 0, &rows)?;
    }
    for outcome in findings.scenarios.iter().filter(|it| it.why_skipped.is_none()) {
        let is_alone = rows.len() == 2;
        if is_alone || outcome.verdict.is_fault() {
            writeln!(out, "\n{}", outcome.name)?;
        }
        if is_alone {
            let timeline = outcome.timeline().into_iter().map(|(time, text)| vec![time, text]);
            table::write(out, 2, &timeline.collect::<Vec<_>>())?;
        }
        outcome.faults().iter().try_for_each(|fault| writeln!(out, "  {fault}"))?;
    }
    for (place, (advice, scenarios)) in findings.advice().into_iter().enumerate() {
        let heading = if place == 0 { "\nWhat to change\n" } else { "" };
        writeln!(out, "{heading}  {}. {advice} ({})", place + 1, scenarios.join(", "))?;
    }
    writeln!(out, "\n{}", findings.conclusion())
}
