//! From a site file to an engine that is ready to run, or to the list of what is wrong with it.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use sitewatt_config::{Finding, Problems, Site, Source};
use sitewatt_control::{Engine, Problem, Program, Role, Severity};
use sitewatt_recorder::Blueprint;
use sitewatt_remote::Party;
use sitewatt_sandbox::Sandbox;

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

/// A site that is checked, compiled and started.
pub struct Built {
    pub site: Site,
    pub engine: Engine,
    pub blueprint: Arc<Blueprint>,
    pub parties: Vec<Party>,
    pub warnings: Vec<Finding>,
}

/// What the devices will be.
#[derive(Clone, Copy, PartialEq)]
pub enum Devices {
    /// Their drivers must be able to write every control that a plugin steers.
    Real,
    Modelled,
}

pub fn source(args: &SiteArgs) -> Result<Source, BadInput> {
    Source::load(&args.site, &args.set).map_err(|error| BadInput(error.to_string()))
}

/// Reads a site without its plugins.
pub fn read(args: &SiteArgs) -> anyhow::Result<(Source, Site)> {
    let (source, problems) = (source(args)?, Problems::default());
    let (site, _) = read_checked(&source, &problems);
    refuse_errors(&source, problems)?;
    Ok((source, site))
}

/// Prints the warnings, if there is no error.
pub fn build_or_refuse(
    source: &Source,
    devices: Devices,
    sandbox: &mut Sandbox,
) -> Result<Built, BadInput> {
    let built = build(source, devices, sandbox).map_err(|findings| refusal(&findings))?;
    refuse(&built.warnings).map(|()| built)
}

/// Goes as far as it can, so that one run reports as much as possible.
pub fn build(
    source: &Source,
    devices: Devices,
    sandbox: &mut Sandbox,
) -> Result<Built, Vec<Finding>> {
    let problems = Problems::default();
    let (site, parties) = read_checked(source, &problems);
    let (mut programs, mut plugins) = (Vec::new(), Vec::new());
    for plugin in &site.plugins {
        match plugins::load(plugin, sandbox) {
            Ok(program) => {
                plugins.push((plugin.spec.clone(), program.code().clone()));
                programs.push((plugin.spec.clone(), program as Arc<dyn Program>));
            }
            Err(problem) => problems.push(problem),
        }
    }
    let mut specs = site.device_specs();
    if devices == Devices::Modelled {
        // A modelled battery states its own limits, and nothing models its BMS.
        specs.iter_mut().for_each(|spec| drop(spec.nameplate.0.remove("bms")));
    }
    let built = Engine::build(&site.spec, &specs, &programs);
    let mut problems = problems.into_vec();
    match &built {
        Err(found) => problems.extend_from_slice(found),
        Ok(engine) => {
            problems.extend_from_slice(engine.warnings());
            problems.extend(sitewatt_drivers::check_uses(&site, engine));
            if devices == Devices::Real && !problems.iter().any(Problem::is_error) {
                problems.extend(unwritable_controls(&site, engine));
            }
        }
    }
    let findings = source.locate(&problems);
    let Some(engine) = built.ok().filter(|_| !problems.iter().any(Problem::is_error)) else {
        return Err(findings);
    };
    let blueprint = Arc::new(Blueprint { site: site.spec.clone(), devices: specs, plugins });
    Ok(Built { site, engine, blueprint, parties, warnings: findings })
}

fn read_checked(source: &Source, problems: &Problems) -> (Site, Vec<Party>) {
    let site = source.site(problems);
    sitewatt_drivers::check(&site, problems);
    sitewatt_simulator::check(&site, problems);
    let parties = sitewatt_remote::parties(&site, problems);
    if let Some(Err((key, why))) =
        site.mqtt.iter().flat_map(|mqtt| &mqtt.tls).map(sitewatt_uplink::check_tls).next()
    {
        problems.push(Problem::error(&["mqtt", key], format!("`{key}`: {why}")));
    }
    (site, parties)
}

fn unwritable_controls(site: &Site, engine: &Engine) -> Vec<Problem> {
    let mut problems = Vec::new();
    for plugin in engine.snapshot().plugins.iter().filter(|plugin| !plugin.shadow) {
        for port in plugin.ports.iter().filter(|port| port.role == Role::Control) {
            let refusals = port.channels.iter().filter_map(|channel| {
                let (device, control) = channel.split_once('.')?;
                let why = sitewatt_drivers::can_write(site.device(device)?, control).err()?;
                let message = format!("plugin `{}` cannot steer {channel}: {why}", plugin.name);
                Some(Problem::error(&["plugins", &plugin.name, "bind", &port.name], message))
            });
            problems.extend(refusals);
        }
    }
    problems
}

/// Fails if there is an error, and otherwise prints the warnings.
pub fn refuse_errors(source: &Source, problems: Problems) -> anyhow::Result<()> {
    Ok(refuse(&source.locate(&problems.into_vec()))?)
}

pub fn errors(findings: &[Finding]) -> impl Iterator<Item = &Finding> {
    findings.iter().filter(|finding| finding.severity == Severity::Error)
}

fn refusal(findings: &[Finding]) -> BadInput {
    let text: Vec<_> = findings.iter().map(|finding| finding.rendered.as_str()).collect();
    BadInput(text.join("\n\n"))
}

pub fn refuse(findings: &[Finding]) -> Result<(), BadInput> {
    if errors(findings).next().is_some() {
        return Err(refusal(findings));
    }
    for warning in findings {
        let _ = writeln!(io::stderr(), "{}\n", warning.rendered);
    }
    Ok(())
}
