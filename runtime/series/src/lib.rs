//! Tariffs and other series: schedules in the site file, and the exports of markets.
//!
//! A [`Feed`] says where one channel's series comes from, and its [`Recipe`] how to make slots of
//! that. The gateway and the simulator use both; only the gateway fetches.

mod feed;
mod formats;
mod recipe;
mod schedule;
#[cfg(test)]
mod tests;

pub use feed::{Feed, Origin, Url, read_file};
pub use formats::select;
pub use recipe::Recipe;
