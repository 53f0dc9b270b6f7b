//! Work that is too long for a step.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{decode, encode};

/// A problem that another instance solves, away from the cycle, with its own fuel.
///
/// Name it with [`Description::job`](crate::Description::job), begin it with
/// [`Step::start`](crate::Step::start), and collect it with
/// [`Step::take_done`](crate::Step::take_done). A plugin has one type of job, which may be an enum.
pub trait Job: Serialize + DeserializeOwned + 'static {
    type Done: Serialize + DeserializeOwned;

    fn run(self) -> Result<Self::Done, String>;
}

pub(crate) type Worker = fn(&[u8]) -> Result<Vec<u8>, String>;

pub(crate) fn work<J: Job>(job: &[u8]) -> Result<Vec<u8>, String> {
    decode::<J>(job)?.run().map(|done| encode(&done))
}
