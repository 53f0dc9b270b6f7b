//! The trait that a plugin implements.

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::job::{Worker, work};
use crate::{Command, Job, Port, Refusal, Setup, Step};

/// One control function.
///
/// `Self` holds what follows from the configuration and never changes. All that a step remembers
/// goes in [`Plugin::State`], which the gateway saves and hands to a successor.
pub trait Plugin: Sized + 'static {
    /// The `config` table. Its doc comments, ranges and defaults become the plugin's schema.
    type Config: DeserializeOwned + JsonSchema;

    /// It may come from a run with other settings or bindings, or from long ago: see
    /// [`Step::unwatched_s`]. Give it `#[serde(default, deny_unknown_fields)]`: fields can then be
    /// added freely, and a swap that would drop one is refused.
    type State: Serialize + DeserializeOwned + Default;

    const DESCRIPTION: Description;

    /// Raise this when [`Plugin::State`] changes so that old states need [`Plugin::migrate`].
    const STATE_VERSION: u32 = 1;

    /// What it can be told to do. For each it implements [`Obey`](crate::Obey).
    const COMMANDS: &'static [Command<Self>] = &[];

    /// Runs away from the cycle, so this is the place for fits and tables.
    fn start(config: Self::Config, setup: &mut Setup) -> Result<Self, Refusal>;

    /// Runs when an input or a pending set-point is new, and at least once a period.
    fn step(&self, state: &mut Self::State, step: &mut Step);

    /// Does a job in another instance, away from the cycle. A plugin with a [`Job`] leaves this
    /// out.
    fn work(job: &[u8]) -> Result<Vec<u8>, String> {
        let worker = Self::DESCRIPTION.worker;
        worker.ok_or("this plugin does no jobs: its description names none")?(job)
    }

    /// Reads a state of another version, with [`decode`](crate::decode).
    fn migrate(version: u32, _state: &[u8]) -> Result<Self::State, String> {
        Err(format!("it is version {version}, and this plugin reads {}", Self::STATE_VERSION))
    }
}

/// What a plugin says of itself.
#[derive(Debug, Clone, Copy)]
pub struct Description {
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) ports: &'static [Port],
    pub(crate) period_s: f64,
    pub(crate) priority: u8,
    pub(crate) protective: bool,
    worker: Option<Worker>,
}

impl Description {
    /// State is handed over only between plugins of the same name.
    pub const fn new(name: &'static str, version: &'static str) -> Self {
        Self {
            name,
            version,
            summary: "",
            ports: &[],
            period_s: 1.0,
            priority: 10,
            protective: false,
            worker: None,
        }
    }

    pub const fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// Give it the `PORTS` that [`ports!`](crate::ports) declares.
    pub const fn ports(self, ports: &'static [Port]) -> Self {
        Self { ports, ..self }
    }

    /// The longest time between steps: 1 s unless set. With 0 it is the site's cycle.
    pub const fn period_s(self, period_s: f64) -> Self {
        Self { period_s, ..self }
    }

    /// Estimators 0, economy and smoothing 10 to 49, grid services 50 to 89, protection 90 to 100.
    pub const fn priority(self, priority: u8) -> Self {
        Self { priority, ..self }
    }

    /// The type of the jobs that its steps start.
    pub const fn job<J: Job>(self) -> Self {
        Self { worker: Some(work::<J>), ..self }
    }

    /// A protective plugin is refused unless it has a fallback: see [`Setup::fallback`].
    pub const fn protective(self) -> Self {
        Self { protective: true, ..self }
    }
}
