//! Tries a site on slow models through steps and faults, and judges its limits.
//!
//! [`rehearse`] slows the site's models, learns its limits from a short run at rest, and sizes a
//! script for each scenario. Each script runs in a closed loop of its own, where judges watch the
//! models' true values. No plugin is known by name: only ports and settings are.

mod advice;
mod delays;
mod findings;
mod forecast;
mod judge;
mod limits;
mod outline;
mod page;
mod plots;
mod rehearsal;
mod run;
mod scenarios;
mod script;
mod signals;
mod sizes;
mod stage;
mod words;

pub use findings::{Findings, Verdict};
pub use page::Page;
pub use rehearsal::{Options, RehearsalError, rehearse};
pub use stage::Programs;
