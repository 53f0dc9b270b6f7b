//! What a rehearsal has found. This is the JSON of `rehearse --json`.

use serde::{Serialize, Serializer};

use crate::delays::Delay;
use crate::plots::Plots;

#[derive(Serialize)]
pub struct Findings {
    pub site: String,
    /// No limit was broken, and no plugin failed.
    pub holds: bool,
    pub allowance_s: f64,
    pub limits: Vec<KnownLimit>,
    pub delays: Vec<Delay>,
    pub notes: Vec<String>,
    pub scenarios: Vec<Outcome>,
}

#[derive(Serialize)]
pub struct KnownLimit {
    pub name: String,
    pub unit: &'static str,
    /// None for one that only a utility sets.
    pub value: Option<f64>,
    pub from: String,
    pub is_mean: bool,
}

/// The worst that can be said of a scenario.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Broken,
    /// A plugin has failed, so the run was not that of the site as it is meant.
    Failed,
    Fights,
    Swings,
    Holds,
    /// Nothing went wrong, but no limit was in force.
    Settles,
    #[default]
    Skipped,
}

impl Verdict {
    pub(crate) fn of(outcome: &Outcome) -> Self {
        let Outcome { limits, failures, fights, swings, .. } = outcome;
        let verdicts = [
            (limits.iter().any(|limit| !limit.breaches.is_empty()), Self::Broken),
            (!failures.is_empty(), Self::Failed),
            (!fights.is_empty(), Self::Fights),
            (!swings.is_empty(), Self::Swings),
            (limits.iter().any(|limit| limit.was_in_force), Self::Holds),
        ];
        verdicts.into_iter().find(|(is_so, _)| *is_so).map_or(Self::Settles, |(_, verdict)| verdict)
    }

    pub fn is_fault(self) -> bool {
        matches!(self, Self::Broken | Self::Failed | Self::Fights | Self::Swings)
    }
}

#[derive(Default, Serialize)]
pub struct Outcome {
    pub name: String,
    pub verdict: Verdict,
    pub why_skipped: Option<String>,
    pub changes: Vec<Change>,
    /// In the order of the site's limits.
    pub limits: Vec<Excursions>,
    pub swings: Vec<Swing>,
    pub fights: Vec<Fight>,
    pub alarms: Vec<Alarm>,
    pub failures: Vec<String>,
    /// The time for which the site had no voltage.
    #[serde(serialize_with = "rounded")]
    pub dark_s: f64,
    pub advice: Vec<String>,
    /// The plugins that did nothing but wait, with what for.
    #[serde(skip)]
    pub(crate) idle_plugins: Vec<(String, String)>,
    #[serde(skip)]
    pub(crate) plots: Option<Plots>,
}

impl Outcome {
    pub(crate) fn new(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    pub(crate) fn skipped(name: &str, why: &str) -> Self {
        Self { why_skipped: Some(why.to_owned()), ..Self::new(name) }
    }

    pub(crate) fn advise(&mut self, advice: String) {
        if !self.advice.contains(&advice) {
            self.advice.push(advice);
        }
    }
}

#[derive(Serialize)]
pub struct Change {
    pub at_s: f64,
    pub what: String,
}

/// All the time that one scenario has spent beyond one limit.
#[derive(Default, Serialize)]
pub struct Excursions {
    pub limit: String,
    pub was_in_force: bool,
    #[serde(serialize_with = "rounded")]
    pub beyond_s: f64,
    #[serde(serialize_with = "rounded")]
    pub beyond_wh: f64,
    #[serde(serialize_with = "rounded")]
    pub worst_excess: f64,
    /// Of `worst_excess`.
    pub unit: &'static str,
    pub breaches: Vec<Breach>,
}

/// A change after which the site was beyond a limit for too long.
#[derive(Serialize)]
pub struct Breach {
    pub after: String,
    #[serde(serialize_with = "rounded")]
    pub beyond_s: f64,
    pub allowance_s: f64,
    /// Whether any alarm stood meanwhile.
    pub has_alarm: bool,
}

#[derive(Serialize)]
pub struct Swing {
    pub device: String,
    pub after: String,
    pub moves: usize,
    #[serde(serialize_with = "rounded")]
    pub widest_w: f64,
}

#[derive(Serialize)]
pub struct Fight {
    pub what: String,
    pub after: String,
    #[serde(serialize_with = "rounded")]
    pub seconds: f64,
    #[serde(serialize_with = "rounded")]
    pub energy_wh: f64,
}

#[derive(Serialize)]
pub struct Alarm {
    pub at_s: f64,
    pub source: String,
    pub message: String,
}

/// Sums of many short steps have digits that mean nothing.
fn rounded<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64((value * 100.0).round() / 100.0)
}
