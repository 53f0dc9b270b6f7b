//! The site file: reading, checking, comparing and editing.
//!
//! A [`Source`] is the file's text with its overrides. [`Source::site`] reads it into a [`Site`]
//! and collects every problem rather than the first. Drivers and the simulator read their own keys
//! through the same [`Section`], so their problems are reported in the same way.

mod calendar;
mod controls;
mod declaration;
mod device;
mod difference;
mod document;
mod edit;
mod folder;
mod group;
mod http;
mod map;
mod mqtt;
mod nameplate;
mod plugin;
mod problems;
mod quantity;
mod recorder;
mod report;
mod secret;
mod section;
mod site;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod wiring;

pub use calendar::{Calendar, unix_s};
pub use declaration::{Declaration, Declare, Provider, Readings};
pub use device::Device;
pub use difference::differences;
pub use edit::{Change, changes, edit};
pub use folder::{Copies, Folder};
pub use http::{DEFAULT_HTTP_ADDRESS, Http};
pub use map::SHIPPED_MAPS;
pub use mqtt::{Mqtt, Tls};
pub use plugin::{Limits, MAX_FUEL, MAX_JOB_FUEL, MAX_PLUGIN_MEMORY_BYTES, Origin, Plugin};
pub use problems::{Problems, Survey};
pub use quantity::parse_duration;
pub use recorder::RecorderSettings;
pub use report::Finding;
pub use secret::Secret;
pub use section::{Section, Settings};
pub use site::Site;
pub use source::{Override, Source, SourceError, is_cut_from, parse_toml};
pub use text::read as read_text;
