//! What the gateway keeps on disk, in sled. Every call blocks.
//!
//! | In the state folder | Is                                                                |
//! |---------------------|-------------------------------------------------------------------|
//! | `FORMAT`            | A number for all of it, so that a newer store is refused unopened |
//! | `states`            | The [`Store`] of plugin states                                    |
//! | `history`           | The [`History`] of every channel                                  |
//! | `outbox`            | The [`Backlog`] for the broker, while there is one                |
//!
//! The three are apart because sled reads its whole log on opening and never shrinks. So the first
//! cycle waits for the small one alone, and damage to one costs nothing of the others.

mod backlog;
mod database;
mod deflate;
mod file;
mod folder;
pub mod history;
mod states;

pub use backlog::{Backlog, QueuedMessage};
pub use file::{replace_file, replace_private_file};
pub use folder::Error;
pub use history::History;
pub use states::{Contents, Stamp, StateKey, Store};
