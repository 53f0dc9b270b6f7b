//! From a site file to an engine that is ready to run, or to the list of what is wrong with it.

mod missing_files;

use std::path::PathBuf;
use std::sync::Arc;

use sitewatt_config::{Finding, Problems, Site, Source, SourceError};
use sitewatt_control::{Engine, Problem, Program, Role, Severity};
use sitewatt_drivers::{BUILT_IN, PreparedDrivers};
use sitewatt_recorder::Blueprint;
use sitewatt_remote::Party;

use crate::plugins::PluginLoader;

const MOST_ERRORS_TOLD: usize = 5;
const SMALLEST_DISK_BLOCK_BYTES: usize = 512;

/// Where the site file is, and the `key.path=value` overrides that are laid over it.
#[derive(Clone)]
pub struct SiteFile {
    pub path: PathBuf,
    pub overrides: Vec<String>,
}

impl SiteFile {
    pub fn load(&self) -> Result<Source, SourceError> {
        Source::load(&self.path, &self.overrides)
    }
}

/// A site that is checked, compiled and started.
pub struct Built {
    pub site: Site,
    pub drivers: PreparedDrivers,
    pub engine: Engine,
    pub blueprint: Arc<Blueprint>,
    pub parties: Vec<Party>,
    pub warnings: Vec<Finding>,
    /// For the last good configuration: what it must do without, since a secret is missing.
    pub lacks: Vec<String>,
}

/// What the devices will be.
#[derive(Clone, Copy, PartialEq)]
pub enum Devices {
    /// Their drivers must be able to write every control that a plugin steers.
    Real,
    Modelled,
}

/// Goes as far as it can, so that one run reports as much as possible.
pub fn build(
    source: &Source,
    devices: Devices,
    loader: &mut PluginLoader,
) -> Result<Built, Vec<Finding>> {
    let problems = Problems::default();
    let Checked { mut site, mut drivers, parties } = read_checked(source, &problems);
    let (mut programs, mut plugins) = (Vec::new(), Vec::new());
    for plugin in &site.plugins {
        match loader.load(plugin) {
            Ok(program) => {
                plugins.push((plugin.spec.clone(), program.code().clone()));
                programs.push((plugin.spec.clone(), program as Arc<dyn Program>));
            }
            Err(problem) => problems.push(problem),
        }
    }
    let specs = site.device_specs();
    let built = Engine::build(&site.spec, &specs, &programs);
    let mut problems = problems.into_vec();
    let lacks = match site.folder.has_copies() {
        true => missing_files::do_without(&mut problems, &mut site, &mut drivers),
        false => Vec::new(),
    };
    match &built {
        Err(found) => problems.extend_from_slice(found),
        Ok(engine) => {
            problems.extend_from_slice(engine.warnings());
            problems.extend(drivers.check_uses(&site, engine));
            if devices == Devices::Real && !problems.iter().any(Problem::is_error) {
                problems.extend(unwritable_controls(&drivers, engine));
            }
        }
    }
    let findings = source.locate(&problems);
    let Some(engine) = built.ok().filter(|_| !problems.iter().any(Problem::is_error)) else {
        return Err(findings);
    };
    let blueprint = Arc::new(Blueprint { site: site.spec.clone(), devices: specs, plugins });
    Ok(Built { site, drivers, engine, blueprint, parties, warnings: findings, lacks })
}

/// All of a site but its plugins.
pub struct Checked {
    pub site: Site,
    pub drivers: PreparedDrivers,
    pub parties: Vec<Party>,
}

/// The result is sound only if no error was added to `problems`.
pub fn read_checked(source: &Source, problems: &Problems) -> Checked {
    let (site, drivers) = BUILT_IN.read(source, problems);
    sitewatt_simulator::check(&site, problems);
    let parties = sitewatt_remote::parties(&site, problems, sitewatt_config::read_text);
    if let Some(Err((key, why))) =
        site.mqtt.iter().flat_map(|mqtt| &mqtt.tls).map(sitewatt_uplink::check_tls).next()
    {
        problems.push(Problem::error(&["mqtt", key], format!("`{key}`: {why}")));
    }
    Checked { site, drivers, parties }
}

fn unwritable_controls(drivers: &PreparedDrivers, engine: &Engine) -> Vec<Problem> {
    let mut problems = Vec::new();
    let site = engine.snapshot();
    for plugin in site.plugins.iter().filter(|plugin| !plugin.shadow) {
        for port in plugin.ports.iter().filter(|port| port.role == Role::Control) {
            let refusals = port.channels.iter().filter_map(|channel| {
                let (device, control) = channel.split_once('.')?;
                let members = site.device(device)?.members.iter().map(String::as_str);
                let mut written = members.chain([device]);
                let why = written.find_map(|device| drivers.can_write(device, control).err())?;
                let message = format!("plugin `{}` cannot steer {channel}: {why}", plugin.name);
                Some(Problem::error(&["plugins", &plugin.name, "bind", &port.name], message))
            });
            problems.extend(refusals);
        }
    }
    problems
}

/// Refuses a file that is the text `whole`, cut off where no person would cut it.
///
/// A power cut or a full disk can leave the first blocks of a file, and `limit_w = 5000` can be
/// valid without its last digits. Any other file that ends with a whole line is meant so.
pub(crate) fn check_not_cut(source: &Source, whole: &str) -> Result<(), Vec<Finding>> {
    let text = source.text();
    let rest = whole.strip_prefix(text).unwrap_or_default();
    let place = if rest.trim().is_empty() {
        return Ok(());
    } else if !text.ends_with('\n') && !rest.starts_with(['\r', '\n']) {
        "in the middle of a line"
    } else if text.len().is_multiple_of(SMALLEST_DISK_BLOCK_BYTES) {
        "at the end of a disk block"
    } else {
        return Ok(());
    };
    let problem = Problem::error::<&str>(&[], format!("the file is cut short {place}"))
        .help("if it is meant so, add a line break at its end");
    Err(source.locate(&[problem]))
}

pub fn errors(findings: &[Finding]) -> impl Iterator<Item = &Finding> {
    findings.iter().filter(|finding| finding.severity == Severity::Error)
}

/// The first few, on one line.
pub(crate) fn brief_errors(findings: &[Finding]) -> String {
    errors(findings).take(MOST_ERRORS_TOLD).map(Finding::brief).collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_cut_within_a_line_or_at_a_block_and_not_where_a_person_has_ended_it() {
        let block = format!("#{}\n", "-".repeat(510));
        for (text, rest, is_cut) in [
            ("a = 50", "00\n", true),
            ("# the li", "mit\na = 5000\n", true),
            (&block, "a = 5000\n", true),
            (&format!("{block}\n"), "a = 5000\n", false),
            (&block, "\n", false),
            ("a = 5000\n", "b = 1\n", false),
            ("a = 5000", "\r\nb = 1\r\n", false),
            ("a = 5000", "", false),
        ] {
            let source = Source::from_text("site.toml".as_ref(), text).unwrap();
            let verdict = check_not_cut(&source, &format!("{text}{rest}"));
            assert_eq!(verdict.is_err(), is_cut, "{text:?} of {rest:?}");
        }
    }
}
