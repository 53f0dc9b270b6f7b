//! A whole rehearsal, from a site to its findings.

use std::collections::BTreeSet;
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use sitewatt_config::{Site, Source};
use sitewatt_control::Problem;
use sitewatt_simulator::input::InputError;

use crate::findings::{Findings, Outcome, Verdict};
use crate::outline::Outline;
use crate::scenarios::{self, Scenario};
use crate::stage::{Programs, Stage};
use crate::{run, words};

#[derive(Default)]
pub struct Options {
    /// Names such as `clouds` or `lost-device:pv`. With none, all are run.
    pub scenarios: Vec<String>,
    /// These two replace what the site file says.
    pub meter_delay: Option<Duration>,
    pub dead_time: Option<Duration>,
    pub keeps_plots: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum RehearsalError {
    /// Each problem has its key in the site file.
    #[error("the site cannot be modelled")]
    Site(Vec<Problem>),
    #[error("{0}")]
    Input(String),
}

impl From<InputError> for RehearsalError {
    fn from(error: InputError) -> Self {
        Self::Input(error.0)
    }
}

/// `site` has been read from `source` with no error, and `programs` are its plugins.
pub fn rehearse(
    source: &Source,
    site: &Site,
    programs: &Programs,
    options: &Options,
) -> Result<Findings, RehearsalError> {
    let stage = Stage::new(source, site, programs, options);
    let outline = Outline::learn(&stage)?;
    let scenarios = scenarios::choose(&outline, &options.scenarios)?;
    let play = |Scenario { name, script }: &Scenario| match script {
        Ok(script) => run::play(&outline, name, script, options.keeps_plots),
        Err(why) => Ok(Outcome::skipped(name, why)),
    };
    let scenarios = in_parallel(&scenarios, play).into_iter().collect::<Result<Vec<_>, _>>()?;
    let notes = [stage.notes.clone(), outline.notes(), idle_plugins(&scenarios)].concat();
    Ok(Findings {
        site: site.spec.id.clone(),
        holds: scenarios.iter().all(|it| !matches!(it.verdict, Verdict::Broken | Verdict::Failed)),
        allowance_s: outline.allowance_s,
        limits: outline.limits.iter().map(|limit| limit.describe()).collect(),
        delays: stage.delays.all.clone(),
        notes,
        scenarios,
    })
}

/// A plugin that never ran has not been tried, which a verdict alone would hide.
fn idle_plugins(outcomes: &[Outcome]) -> Vec<String> {
    let played = outcomes.iter().filter(|outcome| outcome.verdict != Verdict::Skipped);
    let idle = played.map(|outcome| outcome.idle_plugins.iter().collect::<BTreeSet<_>>());
    let always = idle.reduce(|all, next| &all & &next).unwrap_or_default();
    let note = |(plugin, why): &(String, String)| {
        words::sentence(&format!("`{plugin}` has not been tried, since it {why} throughout"))
    };
    always.into_iter().map(note).collect()
}

/// The results are in the order of `items`.
fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        places.map_while(|place| Some((place, work(items.get(place)?)))).collect::<Vec<_>>()
    };
    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(items.len());
    let mut results = thread::scope(|scope| {
        // If the system has no thread to spare, this one does the work.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, take_turns).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        let mut results = take_turns();
        for other in others {
            results.extend(other.join().unwrap_or_else(|why| std::panic::resume_unwind(why)));
        }
        results
    });
    results.sort_by_key(|(place, _)| *place);
    results.into_iter().map(|(_, result)| result).collect()
}
