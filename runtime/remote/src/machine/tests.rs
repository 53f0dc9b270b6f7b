//! The machine on a fake clock, with a gateway that is only a few variables.

mod commands;
mod plugin_commands;
mod pushes;
mod rig;
