//! The arguments that name a site file, and the printing of what is wrong with it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use sitewatt_config::{Finding, Problems, Source};
pub use sitewatt_gateway::site::{Built, Checked, Devices, build};
use sitewatt_gateway::site::{SiteFile, errors, read_checked};
use sitewatt_gateway::{Gateway, PluginLoader, StartError};

use crate::exit::BadInput;
use crate::plugins;

#[derive(clap::Args, Clone)]
pub struct SiteArgs {
    /// The site file
    pub site: PathBuf,
    /// Override a key of the site file with a TOML value, or else with text
    #[arg(long, value_name = "KEY.PATH=VALUE")]
    pub set: Vec<String>,
}

pub fn source(args: &SiteArgs) -> Result<Source, BadInput> {
    Source::load(&args.site, &args.set).map_err(|error| BadInput(error.to_string()))
}

/// Reads a site without its plugins.
pub fn read(args: &SiteArgs) -> anyhow::Result<(Source, Checked)> {
    let (source, problems) = (source(args)?, Problems::default());
    let checked = read_checked(&source, &problems);
    refuse_errors(&source, problems)?;
    Ok((source, checked))
}

/// Prints the warnings, if there is no error.
pub fn build_or_refuse(
    source: &Source,
    devices: Devices,
    loader: &mut PluginLoader,
) -> Result<Built, BadInput> {
    let built = build(source, devices, loader).map_err(|findings| refusal(&findings))?;
    refuse(&built.warnings).map(|()| built)
}

pub fn start_gateway(args: &SiteArgs, state_folder: &Path) -> anyhow::Result<Gateway> {
    let file = SiteFile { path: args.site.clone(), overrides: args.set.clone() };
    let started = Gateway::start(&file, state_folder, plugins::loader()?, print_warnings);
    started.map_err(|error| match error {
        StartError::Unreadable(why) => BadInput(why.to_string()).into(),
        StartError::Invalid(findings) => refusal(&findings).into(),
        StartError::System(why) => why,
    })
}

/// Fails if there is an error, and otherwise prints the warnings.
pub fn refuse_errors(source: &Source, problems: Problems) -> anyhow::Result<()> {
    Ok(refuse(&source.locate(&problems.into_vec()))?)
}

fn refusal(findings: &[Finding]) -> BadInput {
    let text: Vec<_> = findings.iter().map(|finding| finding.rendered.as_str()).collect();
    BadInput(text.join("\n\n"))
}

pub fn refuse(findings: &[Finding]) -> Result<(), BadInput> {
    if errors(findings).next().is_some() {
        return Err(refusal(findings));
    }
    print_warnings(findings);
    Ok(())
}

fn print_warnings(warnings: &[Finding]) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "{}\n", warning.rendered);
    }
}
