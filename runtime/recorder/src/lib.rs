//! The flight recorder.
//!
//! An engine is a function of its configuration and of the calls made on it. The [`Recorder`] makes
//! those calls and notes each one, with a checkpoint now and then so that it can forget the oldest.
//! A [`Recording`] is the oldest checkpoint and every call since, with the plugins' own code, and a
//! [`Replay`] makes the same calls again.

mod blueprint;
mod entry;
mod file;
mod recorder;
mod replay;
mod shelf;

pub use blueprint::Blueprint;
pub use file::{Error, Recording};
pub use recorder::Recorder;
pub use replay::{Mismatch, Replay};
pub use shelf::Shelf;
