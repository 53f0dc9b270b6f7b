//! The flight recorder.
//!
//! An engine is a function of its configuration and of its inputs. The [`Recorder`] notes each input
//! as it passes it on, with a checkpoint now and then so that it can forget the oldest. A
//! [`Recording`] is the oldest checkpoint and every input since, with the plugins' own code, and a
//! [`Replay`] applies the same inputs again.

mod blueprint;
mod entry;
mod file;
mod recorder;
mod recording_dir;
mod replay;

pub use blueprint::Blueprint;
pub use file::{Error, Recording};
pub use recorder::Recorder;
pub use recording_dir::RecordingDir;
pub use replay::{Mismatch, Replay};
